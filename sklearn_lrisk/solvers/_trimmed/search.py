"""The search for a start, as in FAST-LTS.

Many starts take a few concentration steps on a sample, and the best go on. See
Rousseeuw and Van Driessen, "Computing LTS regression for large data sets", 2006.
"""

from dataclasses import replace
from itertools import islice

from ..._problem.conditioning import Rebasing
from ..._problem.linear import LinearProblem, Point
from ..._problem.penalty import Ridge
from ..._problem.row_space import RowSpace
from ..._problem.sample import canonical_sample
from ..._utils.typing import Floats
from ...losses._squared_error import SquaredError
from .._base import LinearSolver
from .._full_batch.solvers import Automatic
from .._monitor import Result, Settings, Start
from .._restating import restating
from .alternation import alternate, alternate_from, weighed
from .batched_starts import best_of_batches, can_batch
from .classes import lost_classes
from .subsets import Subsets, central_rows

# The sample has FAST-LTS's 1,500 rows, or enough for a larger model, up to a limit.
_MIN_SAMPLE, _MAX_SAMPLE = 1500, 20_000
_ROWS_PER_PARAM = 20
# The candidates that enter each round, and the steps that each takes there.
_ROUNDS = [(None, 1), (50, 1), (20, 4), (5, 50)]
_ROUNDS_AFTER_BATCHES = [(None, 3), (5, 50)]
_ROUNDS_OF_FIXED_STARTS: list[tuple[int | None, int]] = [(None, 3)]
_TOL = 1e-6
# With this many rows for each feature, a dense model tells outliers as well.
_ROWS_PER_FEATURE = 5
# A fit to a new subset starts far away, so it gets this many times the usual steps.
_FIRST_EFFORT = 4
# The steps that show whether a row is worth winning back.
_TRIAL_STEPS = 3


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
    if (n_init != 1) if start else needs_start:
        found = Start(search(problem, n_init, settings))
        if start is None or _merit(problem, found.params) < _merit(
            problem, start.params
        ):
            start = found
    if start is None or not solver._refits:
        return solver._minimize(problem, start, settings)
    return alternate_from(solver, problem, start, settings)


def search(problem: LinearProblem, n_init: int | None, settings: Settings) -> Floats:
    """Return the best parameters that many starts on a sample lead to."""
    sample = canonical_sample(problem, sample_size(problem), settings.rng)
    return search_on(sample, n_init, settings)


def sample_size(problem: LinearProblem) -> int:
    """Return the number of rows on which the starts compete."""
    return min(max(_MIN_SAMPLE, _ROWS_PER_PARAM * problem.n_params), _MAX_SAMPLE)


def search_on(sample: LinearProblem, n_init: int | None, settings: Settings) -> Floats:
    """Return the best parameters that many starts lead to."""

    def run(sample: LinearProblem, _: Start | None, settings: Settings) -> Result:
        # A rotation would change which rows look central.
        central = central_rows(sample)

        def run_rotated(
            sample: LinearProblem, _: Start | None, settings: Settings
        ) -> Result:
            return _Search(sample, central, settings).best_run(n_init)

        return restating(RowSpace.for_solver, run_rotated)(sample, None, settings)

    return restating(_decorrelate, run)(_smooth(sample), None, settings).params


def _smooth(sample: LinearProblem) -> LinearProblem:
    """Return a problem with much the same outliers, whose refits are cheap.

    Only few rows for the features need a sparse model to tell which are outliers.
    """
    (n, d), penalty = sample.design.shape, sample.penalty
    if penalty.sparsifies and n >= _ROWS_PER_FEATURE * d:
        sample = replace(sample, penalty=Ridge(penalty.ridge))
    if sample.loss._has_kinks and not sample.penalty.sparsifies:
        sample = replace(sample, loss=SquaredError())
    return sample


def central_fit(sample: LinearProblem, settings: Settings) -> Floats:
    """Return where a few steps lead from the rows nearest the middle of X."""

    def run(sample: LinearProblem, _: Start | None, settings: Settings) -> Result:
        solver, cold = Automatic(), sample.at(sample.cold_start())
        point = solver._refit(sample, cold, central_rows(sample), _FIRST_EFFORT)[0]
        few = replace(settings, max_iter=_TRIAL_STEPS, listener=None)
        return alternate(solver, sample, point, few)

    return restating(_decorrelate, run)(sample, None, settings).params


def _decorrelate(sample: LinearProblem) -> Rebasing | None:
    """Judge collinearity on the central rows, which leverage points cannot mask."""
    if not Rebasing.may_help(sample):
        return None
    return Rebasing.for_solver(sample, central_rows(sample))


def _merit(problem: LinearProblem, params: Floats) -> tuple[int, float]:
    """Rank a model by the classes that it loses, then by its objective."""
    point, weights = weighed(problem, params)
    return int(lost_classes(problem, weights).sum()), problem.lagrangian(point, weights)


class _Search:
    """The search on one sample."""

    def __init__(
        self, sample: LinearProblem, central: Floats, settings: Settings
    ) -> None:
        self._sample = sample
        self._subsets = Subsets(sample, central, settings.rng)
        self._settings = replace(settings, tol=_TOL, listener=None)
        self._solver = Automatic()

    def best_run(self, n_init: int | None) -> Result:
        """Return the run that wins the last round."""
        cold = self._sample.at(self._sample.cold_start())
        starts, rounds = self._subsets.starts(cold, n_init), _ROUNDS
        if (
            n_init is None
            and self._subsets.is_hopeless
            and self._sample.loss._has_classes
        ):
            rounds = _ROUNDS_OF_FIXED_STARTS
        elif can_batch(self._sample):
            starts, rounds = (
                best_of_batches(self._sample, starts),
                _ROUNDS_AFTER_BATCHES,
            )
        candidates = (self._fit_subset(cold, weights) for weights in starts)
        for n_kept, n_steps in rounds:
            runs = [self._run(point, n_steps) for point in islice(candidates, n_kept)]
            self._settings.announce(
                f"Trimmed search: {len(runs)} starts on {len(cold.losses)} rows"
            )
            runs = self._ranked(runs)
            candidates = (self._sample.at(run.params) for run in runs)
        best = self._win_back_rows(runs[0])
        self._settings.announce(
            f"Trimmed search: the best start reaches {best.objective:.6g}"
        )
        return best

    def _fit_subset(self, point: Point, weights: Floats) -> Point:
        return self._solver._refit(self._sample, point, weights, _FIRST_EFFORT)[0]

    def _run(self, point: Point, n_steps: int) -> Result:
        settings = replace(self._settings, max_iter=n_steps)
        return alternate(self._solver, self._sample, point, settings)

    def _rank(self, run: Result) -> tuple[int, float]:
        """Return the merit, to the digits in which runs that have met agree."""
        sample = self._sample
        n_lost = _merit(sample, run.params)[0] if sample.loss._has_classes else 0
        return n_lost, float(f"{max(run.objective, sample.floor):.9e}")

    def _ranked(self, runs: list[Result]) -> list[Result]:
        """Sort the runs, and drop those that repeat an earlier one's objective."""
        distinct = {self._rank(run): run for run in reversed(runs)}
        return [distinct[rank] for rank in sorted(distinct)]

    def _win_back_rows(self, best: Result) -> Result:
        """Try to include trimmed rows that the kept ones say little about.

        Once all the sound rows of a dummy column are trimmed, nothing else moves its
        coefficient toward them.
        """
        sample = self._sample
        point, weights = weighed(sample, best.params)
        for row in self._subsets.unexplained_rows(weights):
            if weights[row] > sample.risk.mass[row] / 2:
                continue
            forced = weights.copy()
            forced[row] += 1
            run = self._run(self._fit_subset(point, forced), _TRIAL_STEPS)
            if self._rank(run) < self._rank(best):
                best = self._run(sample.at(run.params), _ROUNDS[-1][1])
                point, weights = weighed(sample, best.params)
        return best
