"""Running a solver on an equivalent problem in other coordinates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from .._problem.linear import LinearProblem
from .._utils.typing import Floats
from ._monitor import Iteration, Result, Settings, Start

Minimizer = Callable[[LinearProblem, Start | None, Settings], Result]


class Restatement(Protocol):
    """An equivalent problem, and the maps between its parameters and the original."""

    problem: LinearProblem

    def project(self, params: Floats) -> Floats:
        """Convert the original problem's parameters."""

    def lift(self, params: Floats) -> Floats:
        """Convert parameters back."""


def restating(
    restate: Callable[[LinearProblem], Restatement | None], minimize: Minimizer
) -> Minimizer:
    """Return a minimiser that works in the restatement of a problem, if it has one."""

    def run(problem: LinearProblem, start: Start | None, settings: Settings) -> Result:
        space = restate(problem)
        if space is None:
            return minimize(problem, start, settings)

        def listener(iteration: Iteration) -> bool:
            lifted = iteration._replace(params=space.lift(iteration.params))
            return settings.listener is not None and settings.listener(lifted)

        start = start and start._replace(params=space.project(start.params))
        result = minimize(space.problem, start, replace(settings, listener=listener))
        collinear = result.collinear or not space.problem.basis.is_identity
        resume = result.resume and result.resume._replace(
            params=space.lift(result.resume.params)
        )
        return replace(
            result, resume=resume, params=space.lift(result.params), collinear=collinear
        )

    return run
