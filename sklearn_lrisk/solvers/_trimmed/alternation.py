"""Concentration steps: rank the rows, then refit with the resulting weights.

A trimming risk is the least of many weighted means, so neither step raises the
objective. See Rousseeuw and Van Driessen, "Computing LTS regression for large data
sets", 2006.
"""

from ..._problem.conditioning import Rebasing
from ..._problem.linear import LinearProblem, Point
from ..._problem.row_space import RowSpace
from ..._utils.typing import ROUND_OFF, Floats
from .._base import LinearSolver
from .._full_batch.multipliers import REFRESH
from .._monitor import Monitor, Result, Settings, Start
from .._restating import restating

_MAX_ITER = 1000


def weighed(problem: LinearProblem, params: Floats) -> tuple[Point, Floats]:
    """Return a model's losses, with their risk weights."""
    point = problem.at(params)
    return point, problem.risk.weigh(point.losses).weights


def alternate(
    solver: LinearSolver, problem: LinearProblem, point: Point, settings: Settings
) -> Result:
    """Take concentration steps until the objective settles."""
    monitor = Monitor(settings, _MAX_ITER, problem.floor, convex=False)
    weights = problem.risk.weigh(point.losses).weights
    monitor.offer(point.params, problem.lagrangian(point, weights))
    concentrate = solver._concentrator(problem)
    while not monitor.done:
        before = monitor.objective
        point, passes = concentrate(point, weights)
        weights = problem.risk.weigh(point.losses).weights
        objective = problem.lagrangian(point, weights)
        if objective < REFRESH * before:
            point = problem.at(point.params)
            objective = problem.lagrangian(point, weights)
        monitor.passes += passes
        monitor.offer(point.params, objective)
        monitor.converged = before - objective <= monitor.target + ROUND_OFF * before
        monitor.record(point.params, objective)
    return monitor.result()


def alternate_from(
    solver: LinearSolver, problem: LinearProblem, start: Start, settings: Settings
) -> Result:
    """Alternate in a basis that suits the rows that the start keeps."""

    def decorrelate(problem: LinearProblem) -> Rebasing | None:
        if not Rebasing.may_help(problem):
            return None
        return Rebasing.for_solver(problem, weighed(problem, start.params)[1])

    def run(problem: LinearProblem, start: Start | None, settings: Settings) -> Result:
        assert start is not None
        return alternate(solver, problem, problem.at(start.params), settings)

    minimize = restating(decorrelate, restating(RowSpace.for_solver, run))
    return minimize(problem, start, settings)
