"""Judging the model after an epoch, as all the stochastic solvers do."""

from typing import Any

import numpy as np

from ..._clustering.models.kmeans import ClusterProblem
from ..._problem.convex.certificate import Bound, Certifier
from ..._problem.convex.linear import LinearProblem
from ..._utils.typing import HUGE, Floats
from .._monitor import Monitor, Settings
from .base import StochasticSolver

_RUNAWAY = 10  # beyond this multiple of the baseline, an automatic step has diverged
_PATIENCE = 5  # this many epochs without improvement make a plateau
_BOUND_STEPS = 10  # Newton steps that tighten the bound from a model that is far off


def evaluate(
    problem: LinearProblem | ClusterProblem, params: Floats
) -> tuple[Any, float]:
    """Return the point and the objective, which is infinite after an overflow."""
    if not np.abs(params).max() < HUGE:
        return None, np.inf
    point: Any = problem.at(params)
    with np.errstate(over="ignore", invalid="ignore"):
        objective = np.inf if np.isnan(point.losses.sum()) else problem.objective(point)
    return point, objective if objective < np.inf else np.inf


class EpochRules:
    """The state of a run between its epochs. ``point`` is where the next one starts.

    Under a given learning rate the last model is the result, and divergence is an
    error. Otherwise the best model is the result, and the run returns to it if it
    diverges. That is judged against the worse of the start and the ``origin``.
    """

    def __init__(
        self,
        solver: StochasticSolver,
        problem: Any,
        start: Floats,
        origin: Floats,
        settings: Settings,
        max_epochs: int,
    ) -> None:
        self._solver, self._problem = solver, problem
        convex = isinstance(problem, LinearProblem) and problem.risk.convex
        self.monitor = Monitor(settings, max_epochs, problem.floor, convex)
        self.point, self._objective = evaluate(problem, start)
        self.monitor.offer(start, self._objective)
        self._baseline = self._objective
        if origin is not start:
            self._baseline = max(self._objective, evaluate(problem, origin)[1])
        self._least, self._n_flat = np.inf, 0

    def _judge(self, params: Floats) -> bool:
        """Take an epoch's model, and return whether it has been dropped as diverged."""
        solver, monitor, diverged = self._solver, self.monitor, False
        self.point, self._objective = evaluate(self._problem, params)
        if not solver._chooses_model:
            solver._check_progress(self._objective, self._baseline, final=False)
        elif diverged := self._objective > _RUNAWAY * self._baseline + monitor.floor:
            self.point, self._objective = evaluate(self._problem, monitor.params)
        keeps_last = not solver._chooses_model
        monitor.offer(self.point.params, self._objective, force=keeps_last)
        improved = self._objective < self._least - monitor.target
        self._n_flat = 0 if improved else self._n_flat + 1
        self._least = min(self._least, self._objective)
        return diverged

    @property
    def _is_on_plateau(self) -> bool:
        """Whether the objective has stopped improving. With ``tol=0`` it never has."""
        return self.monitor.tol > 0 and self._n_flat >= _PATIENCE

    def _bound(self, params: Floats, weights: Floats | None = None) -> Bound:
        """Return a lower bound from a model, by default with its own risk weights."""
        point = self._problem.at(params)
        if weights is None:
            weights = self._problem.risk.weigh(point.losses).weights
        return Certifier(self._problem).bound(point, weights, n_steps=_BOUND_STEPS)
