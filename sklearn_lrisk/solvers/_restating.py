"""Running a solver on an equivalent problem in other coordinates."""

from collections.abc import Callable
from dataclasses import replace

from .._problem.convex.linear import LinearProblem
from .._problem.restating.conditioning import Rebasing
from .._problem.restating.row_space import RowSpace
from ._monitor import Result, Settings, Start

Minimizer = Callable[[LinearProblem, Start | None, Settings], Result]


def restating(
    restate: Callable[[LinearProblem], Rebasing | RowSpace | None], minimize: Minimizer
) -> Minimizer:
    """Return a minimiser that works in the restatement of a problem, if it has one."""

    def run(problem: LinearProblem, start: Start | None, settings: Settings) -> Result:
        space = restate(problem)
        if space is None:
            return minimize(problem, start, settings)
        settings = settings.translating(
            lambda iteration: iteration._replace(params=space.lift(iteration.params))
        )
        start = start and start._replace(params=space.project(start.params))
        result = minimize(space.problem, start, settings)
        collinear = result.collinear or not space.problem.basis.is_identity
        resume = result.resume and result.resume._replace(
            params=space.lift(result.resume.params)
        )
        return replace(
            result, resume=resume, params=space.lift(result.params), collinear=collinear
        )

    return run
