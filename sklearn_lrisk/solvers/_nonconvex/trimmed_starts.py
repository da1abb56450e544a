"""The search for the start of a trimmed linear fit, as in FAST-LTS.

Fits of small subsets race on a sample, and the winner is finished on all rows. See
Rousseeuw and Van Driessen, "Computing LTS regression for large data sets", 2006.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._problem.convex.linear import LinearProblem
from ..._problem.design.sample import canonical_sample
from ..._problem.penalties.elastic_net import make_penalty
from ..._problem.restating.conditioning import Rebasing
from ..._problem.restating.row_space import RowSpace
from ..._problem.trimming import lost_classes
from ..._utils.typing import Floats
from ...losses._squared_error import SquaredError
from .._base import LinearSolver
from .._convex.solvers import Automatic, FullBatchSolver
from .._monitor import Result, Settings, Start
from .._restating import restating
from .concentration import concentrate
from .fast_lts import FINAL_STEPS, ROUNDS, TOL, SubsetStarts, fast_lts, is_compiled
from .least_trimmed import LinearModels
from .race import race, rounded
from .subsets import Subsets, as_weights, central_rows

_MIN_SAMPLE = 1500  # the rows on which FAST-LTS races its starts
_ROWS_PER_PARAM = 20  # a larger model needs a larger sample
_MAX_SAMPLE = 20_000  # beyond this, the race would cost more than the final fit
TRIAL_STEPS = 3  # enough to show whether a start is promising
# With this many rows for each feature, the search can drop a lasso's L1 term: a model
# of all the features has the same outliers, and is cheaper to refit.
_ROWS_PER_FEATURE = 5


def minimize_trimmed(
    solver: LinearSolver,
    problem: LinearProblem,
    start: Start | None,
    n_init: int | None,
    settings: Settings,
) -> Result:
    """Search for a start, and run the solver from it.

    A given start is one more candidate, and the only one if ``n_init`` is 1.
    """
    # Unless more starts are asked for, a given learning rate runs from its own start.
    needs_start = solver._chooses_model or n_init not in (None, 1)
    candidates = [] if start is None else [problem.within_limits(start.params)]
    if (n_init != 1) if start else needs_start:
        candidates.append(search(problem, n_init, settings))
    start = Start(min(candidates, key=partial(_merit, problem))) if candidates else None
    if start is None or not isinstance(solver, FullBatchSolver):
        return solver._minimize(problem, start, settings)

    def decorrelate(problem: LinearProblem) -> Rebasing | None:
        if not Rebasing.may_help(problem):
            return None
        kept = problem.risk.weigh(problem.at(start.params).losses).weights
        return Rebasing.for_solver(problem, kept)

    def run(problem: LinearProblem, start: Start | None, settings: Settings) -> Result:
        assert start is not None
        models = LinearModels(problem, solver)
        result = concentrate(models, start.params, settings)
        return replace(result, method=models.method)

    minimize = restating(decorrelate, restating(RowSpace.for_solver, run))
    return minimize(problem, start, settings)


def search(problem: LinearProblem, n_init: int | None, settings: Settings) -> Floats:
    """Return the best parameters that many starts on a sample lead to."""
    rng = settings.rng
    sample = _without_kinks(canonical_sample(problem, sample_size(problem), rng))
    # Collinearity is judged on the central rows, where leverage points cannot mask it.
    central = central_rows(sample)
    if (basis := Rebasing.for_solver(sample, central)) is not None:
        sample, central = basis.problem, central_rows(basis.problem)
    # The central rows are found before the rotation, which would change them.
    span = RowSpace.for_solver(sample)
    sample = sample if span is None else span.problem
    subsets = Subsets(sample, central, rng)
    is_brief = n_init is None and subsets.is_hopeless
    settings.announce(f"Trimmed search: racing starts on {len(central)} rows")
    rounds = [(TRIAL_STEPS, 1)] if is_brief else ROUNDS
    params = best_start(sample, subsets.starts(n_init), rounds, rng)
    if is_compiled(sample):
        # Beside a remote row, the kernel's normal equations have lost digits.
        params = _run(sample, 1, params).params
    params = _win_back_rows(sample, subsets, params)
    params = params if span is None else span.lift(params)
    return params if basis is None else basis.lift(params)


def sample_size(problem: LinearProblem) -> int:
    """Return the number of rows on which the starts compete."""
    return min(max(_MIN_SAMPLE, _ROWS_PER_PARAM * problem.n_params), _MAX_SAMPLE)


def best_start(
    sample: LinearProblem,
    starts: SubsetStarts,
    rounds: Sequence[tuple[int, int]],
    rng: np.random.Generator,
) -> Floats:
    """Race the fits of some subsets, and return the winner's parameters."""
    params: Iterable[Floats]
    if not is_compiled(sample):
        cold = sample.at(sample.cold_start())
        fit = partial(LinearModels(sample, Automatic()).fit_subset, cold)
        params = map(fit, as_weights(sample, starts, rng))
    elif sample.risk.shape.flat and sample.risk.groups is None:
        return fast_lts(sample, starts, rounds)[0]
    else:
        # Under another spectrum, or over groups, the last rounds need the true risk.
        params, rounds = fast_lts(sample, starts, rounds[:1]), rounds[1:]
    runs = [(partial(_run, sample, steps), count) for steps, count in rounds]
    return race(params, runs, partial(_rank, sample))[0].params


def _without_kinks(sample: LinearProblem) -> LinearProblem:
    """Return a problem that has much the same outliers, and is cheaper to refit."""
    (n, d), penalty = sample.design.shape, sample.penalty
    if penalty.sparsifies and n >= _ROWS_PER_FEATURE * d:
        ridge = make_penalty(penalty.ridge, 0.0, penalty.factors, penalty.limits)
        sample = replace(sample, penalty=ridge)
    if sample.loss._has_kinks and not sample.penalty.sparsifies:
        sample = replace(sample, loss=SquaredError())
    return sample


def _merit(problem: LinearProblem, params: Floats) -> tuple[int, float]:
    """Rank a model by the number of classes that it loses, then by its objective."""
    point = problem.at(params)
    weights = problem.risk.weigh(point.losses).weights
    return int(lost_classes(problem, weights).sum()), problem.lagrangian(point, weights)


def _rank(sample: LinearProblem, run: Result) -> tuple[int, float]:
    n_lost = _merit(sample, run.params)[0] if sample.loss._has_classes else 0
    return n_lost, max(rounded(run), sample.floor)


def _run(sample: LinearProblem, n_steps: int, start: Floats) -> Result:
    models = LinearModels(sample, Automatic())
    return concentrate(models, start, Settings(TOL, n_steps))


def _win_back_rows(sample: LinearProblem, subsets: Subsets, params: Floats) -> Floats:
    """Try to include, one at a time, trimmed rows that the kept ones say little about.

    A concentration step cannot do that. In a wide table, or once all the clean rows of
    a dummy column are trimmed, such a row has a large loss only because it is left out.
    """
    models = LinearModels(sample, Automatic())
    now = models.ranked(params)
    for row in subsets.unexplained_rows(now.weights):
        if now.weights[row] > sample.risk.mass[row] / 2:
            continue
        forced = now.weights.copy()
        forced[row] += 1
        trial = _run(sample, TRIAL_STEPS, models.fit_subset(now.point, forced))
        if trial.objective < (1 - TOL) * now.objective - sample.floor:
            now = models.ranked(_run(sample, FINAL_STEPS, trial.params).params)
    return now.params
