"""Linear models under a decreasing spectrum, where the problem is not convex.

Ranking the rows and refitting with the resulting weights never raises the objective.
Many starts take a few such steps on a sample, and the best go on (FAST-LTS).
"""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from .._problem.conditioning import Rebasing
from .._problem.hessian import Factorization, hessian
from .._problem.linear import LinearProblem, Point
from .._problem.proximal import Envelope
from .._problem.sample import canonical_sample
from .._ranking import Weighing
from .._typing import Floats, Indices
from ._base import LinearSolver
from ._lbfgs import LBFGS
from ._line_search import line_search
from ._monitor import Monitor, Settings, Start
from ._multipliers import FullBatchSolver
from ._newton import Newton
from ._restating import restating
from ._screening import can_screen, screen
from ._subsets import Subsets, remoteness

_MAX_ITER = 1000
_SAMPLE_SIZE = 1500
_ROWS_PER_PARAM = 20
_MAX_NEWTON_PARAMS = 300
# The candidates that enter each round, and the steps that each takes there.
_ROUNDS = [(None, 1), (50, 1), (20, 4), (5, 50)]
_ROUNDS_AFTER_SCREENING = [(None, 3), (5, 50)]
# A class is lost if it keeps less than this share of its weight.
_LOST_SHARE = 0.1


def lost_classes(problem: LinearProblem, weights: Floats) -> Indices:
    """Return the classes that these risk weights all but ignore."""
    if problem.loss.quadratic:
        return np.empty(0, np.intp)
    kept, given = map(problem.loss.class_masses, (weights, problem.risk.mass))
    return np.flatnonzero(kept < _LOST_SHARE * given)


def minimize_trimmed(
    solver: LinearSolver,
    problem: LinearProblem,
    start: Start | None,
    n_init: int | None,
    settings: Settings,
) -> Monitor:
    """Search for a start, and run the solver from it.

    A given start is one more candidate, and the only one if ``n_init`` is 1.
    """
    searches = n_init != 1 if start else not (solver._literal and n_init in (None, 1))
    if searches:
        found = Start(search(problem, n_init, settings))
        start = min(start, found, key=partial(_merit, problem)) if start else found
    if start is None or not isinstance(solver, FullBatchSolver):
        return solver._minimize(problem, start, settings)
    return _alternate_from(solver, problem, start, settings)


def search(problem: LinearProblem, n_init: int | None, settings: Settings) -> Floats:
    """Return the best parameters that many starts on a sample lead to."""
    size = min(max(_SAMPLE_SIZE, _ROWS_PER_PARAM * problem.n_params), 20_000)
    sample = canonical_sample(problem, size, settings.rng)

    def decorrelate(sample: LinearProblem) -> Rebasing | None:
        if not Rebasing.may_help(sample):
            return None
        # Leverage points would otherwise decide which features look collinear.
        distances = remoteness(sample.design)
        central = distances <= sample.risk.quantile(distances, 0.5)
        return Rebasing.for_solver(sample, sample.risk.mass * central)

    def run(sample: LinearProblem, _: Start | None, settings: Settings) -> Monitor:
        return _Search(sample, settings).best_run(n_init)

    return restating(decorrelate, run)(sample, None, settings).params


def _merit(problem: LinearProblem, start: Start) -> tuple[int, float]:
    """Rank a start by the classes that it loses, then by its objective."""
    point = problem.at(start.params)
    weights = problem.risk.weigh(point.losses).weights
    return len(lost_classes(problem, weights)), problem.lagrangian(point, weights)


def _alternate_from(
    solver: FullBatchSolver, problem: LinearProblem, start: Start, settings: Settings
) -> Monitor:
    """Alternate in a basis that suits the rows that the start keeps."""

    def decorrelate(problem: LinearProblem) -> Rebasing | None:
        if not Rebasing.may_help(problem):
            return None
        weights = problem.risk.weigh(problem.at(start.params).losses).weights
        return Rebasing.for_solver(problem, weights)

    def run(problem: LinearProblem, start: Start | None, settings: Settings) -> Monitor:
        assert start is not None
        return _alternate(solver, problem, problem.at(start.params), settings)

    return restating(decorrelate, run)(problem, start, settings)


def _refit(
    solver: FullBatchSolver,
    problem: LinearProblem,
    point: Point,
    weights: Floats,
    effort: int = 1,
) -> tuple[Point, int]:
    """Lower a fixed weighted loss, and count the passes that this took."""
    if isinstance(solver, Newton) and problem.loss.quadratic:
        matrix = hessian(problem, point, Weighing.fixed(weights))
        step = Factorization(matrix).solve(problem.gradient(point, weights))
        return problem.at(point.params - step), 2
    method, envelope = solver._method(problem), Envelope(problem, weights, np.inf)
    state, first, passes = envelope.at(point), 0.0, 0
    for _ in range(method.steps_to_refit * (1 if problem.loss.quadratic else effort)):
        gradient = problem.gradient(state.point, weights)
        direction = method.direction(state, gradient)
        slope = float(np.vdot(gradient, direction))
        passes, first = passes + method.passes, first or slope
        if not slope < 1e-4 * min(first, 0):
            break
        state = line_search(envelope, state, direction, slope, method.flatness)[0]
    return state.point, passes


def _alternate(
    solver: FullBatchSolver, problem: LinearProblem, point: Point, settings: Settings
) -> Monitor:
    """Alternate between ranking and refitting until the objective settles."""
    monitor = Monitor(settings, _MAX_ITER, problem.floor, convex=False)
    weights = problem.risk.weigh(point.losses).weights
    monitor.offer(point.params, problem.lagrangian(point, weights))
    while not monitor.done:
        before = monitor.objective
        point, passes = _refit(solver, problem, point, weights)
        weights = problem.risk.weigh(point.losses).weights
        objective = problem.lagrangian(point, weights)
        if objective < 1e-8 * before:
            # Updated scores carry the round-off of the larger ones before them.
            point = problem.at(point.params)
            objective = problem.lagrangian(point, weights)
        monitor.passes += passes
        monitor.offer(point.params, objective)
        monitor.converged = before - objective <= monitor.target + 1e-14 * before
        monitor.record(point.params, objective)
    return monitor


class _Search:
    """The search for a start, on a sample."""

    def __init__(self, sample: LinearProblem, settings: Settings) -> None:
        self._sample = sample
        self._subsets = Subsets(self._sample, settings.rng)
        self._settings = replace(settings, tol=1e-6, listener=None)
        self._solver = Newton() if sample.n_params <= _MAX_NEWTON_PARAMS else LBFGS()

    def best_run(self, n_init: int | None) -> Monitor:
        """Return the run that wins the last round."""
        cold = self._sample.at(self._sample.cold_start())
        starts, rounds = self._subsets.starts(cold, n_init), _ROUNDS
        if can_screen(self._sample):
            starts, rounds = screen(self._sample, starts), _ROUNDS_AFTER_SCREENING
        candidates = (
            _refit(self._solver, self._sample, cold, weights, effort=4)[0]
            for weights in starts
        )
        for n_kept, n_steps in rounds:
            runs = [self._run(point, n_steps) for point in islice(candidates, n_kept)]
            runs = self._ranked(runs)
            candidates = (self._sample.at(run.params) for run in runs)
        return self._revive(runs[0])

    def _run(self, point: Point, n_steps: int) -> Monitor:
        settings = replace(self._settings, max_iter=n_steps)
        return _alternate(self._solver, self._sample, point, settings)

    def _weigh(self, params: Floats) -> tuple[Point, Floats]:
        point = self._sample.at(params)
        return point, self._sample.risk.weigh(point.losses).weights

    def _rank(self, run: Monitor) -> tuple[int, float]:
        """Prefer a model that keeps every class, then a lower objective."""
        objective = float(f"{max(run.objective, self._sample.floor):.9e}")
        if self._sample.loss.quadratic:
            return 0, objective
        return len(lost_classes(self._sample, self._weigh(run.params)[1])), objective

    def _ranked(self, runs: list[Monitor]) -> list[Monitor]:
        """Sort the runs, and drop those that repeat an earlier one's objective."""
        distinct = {self._rank(run): run for run in reversed(runs)}
        return [distinct[rank] for rank in sorted(distinct)]

    def _revive(self, best: Monitor) -> Monitor:
        """Try to win back trimmed rows that the kept ones say little about.

        Once all the sound rows of a dummy column are trimmed, nothing else moves its
        coefficient toward them.
        """
        point, weights = self._weigh(best.params)
        for row in self._subsets.unexplained_rows(weights):
            forced = weights.copy()
            if weights[row] > 0.5 * self._sample.risk.mass[row]:
                continue
            forced[row] += 1
            refit = _refit(self._solver, self._sample, point, forced, effort=4)[0]
            run = self._run(refit, 3)
            if self._rank(run) < self._rank(best):
                best = self._run(self._sample.at(run.params), _ROUNDS[-1][1])
                point, weights = self._weigh(best.params)
        return best
