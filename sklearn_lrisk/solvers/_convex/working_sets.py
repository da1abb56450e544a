"""Solving on the part of a problem that matters, and checking the rest now and then.

Each round minimises over a working set, judges the model on the whole problem, extends
the bound to it, and chooses the next set. See Johnson and Guestrin, "Blitz: A
Principled Meta-Algorithm for Scaling Sparse Optimization", 2015.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

from ..._problem.convex.certificate import Bound
from ..._problem.convex.linear import LinearProblem, Point
from ..._utils.typing import TINY
from .._monitor import Monitor, Result, Settings, Start, first_point, measure_of
from .._restating import Minimizer

_MAX_ROUNDS = 100
# A round's set may still be wrong, so it aims only at this share of the present gap.
# Near the optimum the set is nearly right, and the share falls with the gap.
_REDUCTION = 0.1
_LOOSEST = 0.03  # the tolerance of the first round


class WorkingSet(ABC):
    """Some of the rows or some of the features. The set grows until it suffices."""

    def __init__(self, problem: LinearProblem, start: Start | None) -> None:
        self._problem, self._start = problem, start
        self._point = first_point(problem, start)

    @property
    def _last_share(self) -> float:
        """The share of tol at which the last round aims, to allow for the rest of X."""
        return 0.7

    @abstractmethod
    def restrict(self) -> tuple[LinearProblem, Start | None]:
        """Choose the set at the present model, and return its problem and a start."""

    @abstractmethod
    def extend(self, result: Result) -> tuple[Point, Bound, bool]:
        """Return the whole problem's model and bound, and whether the set sufficed."""

    def minimize(self, inner: Minimizer, settings: Settings) -> Result:
        """Run the inner solver on one set after another. Each is one iteration."""
        problem, tol = self._problem, _LOOSEST
        monitor = Monitor(
            settings, _MAX_ROUNDS, problem.floor, True, measure_of(problem)
        )
        monitor.offer(self._point.params, problem.objective(self._point))
        while not monitor.done:
            part, start = self.restrict()
            is_whole = part.design.shape == problem.design.shape
            tol = (
                settings.tol if is_whole else max(tol, self._last_share * settings.tol)
            )
            result = inner(part, start, Settings(tol, settings.max_iter))
            share = part.design.n_stored / max(problem.design.n_stored, 1)
            # A set is a copy of part of X, so two must not be held at once.
            del part, start
            self._point, bound, sufficed = self.extend(result)
            monitor.passes += 1 + share * result.history["passes"][-1]
            objective = problem.objective(self._point)
            monitor.offer(self._point.params, objective)
            monitor.offer_bound(bound)
            monitor.converged = monitor.certified
            monitor.record(self._point.params, objective)
            if sufficed and (tol <= settings.tol or result.exhausted):
                monitor.exhausted = result.exhausted
                break
            gap = monitor.gap / max(monitor.scale, TINY)
            tol = 0.0 if sufficed else min(min(_REDUCTION, gap) * gap, tol)
        resume = Start(monitor.params, monitor.bound and monitor.bound.weights)
        return replace(monitor.result(), method=result.method, resume=resume)
