"""Noticing that a run has stopped improving, and whether it is near the optimum."""

from ..._problem.certificate import Bound
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats
from .._convex.solvers import Automatic
from .._monitor import Monitor, Settings, Start
from .base import bound_at

# This many epochs without improvement make a plateau.
_PATIENCE = 5
# A run that stalls above this multiple of the optimum has not converged.
_FAR = 2.0
# A fit to this relative gap is enough to tell whether a plateau is that far.
_TOL = 0.02
# Noisy steps cannot get closer to an optimum of 0 than this many times round-off.
_NOISE = 1e4


class Plateau:
    """Tells when the objective has stopped improving."""

    def __init__(self, monitor: Monitor, objective: float) -> None:
        self._monitor, self._best = monitor, objective
        self._n_idle = 0

    def update(self, objective: float) -> None:
        """Take an epoch's objective, and mark the run as converged on a plateau."""
        idle = not objective < self._best - self._monitor.target
        self._n_idle = self._n_idle + 1 if idle else 0
        self._best = min(self._best, objective)
        if self._monitor.may_stop and self._n_idle >= _PATIENCE:
            self._monitor.converged = True


class Audit:
    """Lower bounds for a solver whose own iterates give only loose ones."""

    def __init__(self, problem: LinearProblem) -> None:
        self._problem = problem
        self._has_objected = False

    def bound(self, params: Floats) -> Bound:
        """Return the bound that a model's own risk weights give."""
        return bound_at(self._problem, params)

    def objects(self, monitor: Monitor) -> bool:
        """Return whether the run has stalled on a plateau far from the optimum."""
        if monitor.converged and not self._has_objected:
            monitor.offer_bound(self.bound(monitor.params))
            if self._is_far(monitor):
                start, solver = Start(monitor.params), Automatic()
                rough = solver._minimize(self._problem, start, Settings(_TOL))
                assert rough.bound is not None
                monitor.offer_bound(rough.bound)
            self._has_objected = self._is_far(monitor)
        return self._has_objected and self._is_far(monitor)

    def _is_far(self, monitor: Monitor) -> bool:
        assert monitor.bound is not None
        least = max(monitor.bound.estimate, 0)
        return monitor.objective > _FAR * least + _NOISE * self._problem.floor
