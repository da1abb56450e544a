"""Solving on the part of a problem that matters, and checking the rest now and then.

Each round minimises over a working set, judges the model on the whole problem, extends
the bound to it, and chooses the next set. See Johnson and Guestrin, "Blitz: A
Principled Meta-Algorithm for Scaling Sparse Optimization", 2015.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..._problem.certificate import Bound
from ..._problem.linear import LinearProblem, Point
from .._monitor import Monitor, Result, Settings, Start
from .._restating import Minimizer

_MAX_ROUNDS = 100
# A round's set may still be wrong, so it aims only at this share of the present gap.
# Near the optimum the set is nearly right, and the share falls with the gap.
_REDUCTION = 0.1
_LOOSEST = 0.03  # the tolerance of the first round
# The last round aims at this share of the tolerance, to allow for the rest of X.
_MARGIN = 0.7
# Rounds in a row that do not narrow the gap mean that round-off has been reached.
_MAX_STALLS = 3


class WorkingSet(ABC):
    """Some of the rows or some of the features, chosen anew in each round."""

    # Whether the last round's set held all that mattered.
    sufficed = False

    @abstractmethod
    def restrict(self, point: Point) -> tuple[LinearProblem, Start | None]:
        """Choose the set at this model, and return its problem and a start."""

    @abstractmethod
    def extend(self, result: Result) -> tuple[Point, Bound]:
        """Return the whole problem's model and bound, from a result on the set."""

    def widen(self) -> bool:
        """Make the next set much larger, and return whether that may help."""
        return False


def minimize_in_rounds(
    problem: LinearProblem,
    part: WorkingSet,
    minimize: Minimizer,
    point: Point,
    settings: Settings,
) -> Result:
    """Minimise from a point. Each round counts as one iteration."""
    monitor = Monitor(settings, _MAX_ROUNDS, problem.floor, convex=True)
    monitor.offer(point.params, problem.objective(point))
    tol, n_stalls = _LOOSEST, 0
    while not monitor.done and n_stalls < _MAX_STALLS:
        before = monitor.gap, monitor.objective
        subproblem, start = part.restrict(point)
        whole = subproblem.design.shape == problem.design.shape
        tol = settings.tol if whole else max(tol, _MARGIN * settings.tol)
        result = minimize(
            subproblem, start, replace(settings, tol=tol, listener=None, budget=np.inf)
        )
        share = subproblem.design.n_stored / max(problem.design.n_stored, 1)
        # A set is a copy of part of X, so two must not be held at once.
        del subproblem, start
        point, bound = part.extend(result)
        monitor.passes += 1 + share * result.history["passes"][-1]
        monitor.offer(point.params, objective := problem.objective(point))
        monitor.offer_bound(bound)
        monitor.converged = monitor.certified
        monitor.record(point.params, objective)
        if not result.converged and part.sufficed:
            return replace(
                monitor.result(),
                exhausted=result.exhausted,
                method=result.method,
                resume=Start(monitor.params),
            )
        progressed = monitor.gap < before[0] or monitor.objective < before[1]
        n_stalls = 0 if progressed or part.widen() else n_stalls + 1
        gap = monitor.gap / max(monitor.objective, np.finfo(float).tiny)
        tol = 0.0 if part.sufficed else min(min(_REDUCTION, gap) * gap, tol)
    return replace(monitor.result(), method=result.method, resume=Start(monitor.params))
