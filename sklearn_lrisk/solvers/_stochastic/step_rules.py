"""How a minibatch solver reacts to the objective after each epoch."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from ..._utils.typing import Floats
from .._monitor import Monitor
from .base import RUNAWAY, StochasticSolver
from .batches import Iterates

# The "bold driver": a rise halves the step, and a fall lets it grow back, without which
# a few unlucky epochs would leave a slow crawl.
_SHRINK, _GROW = 0.5, 1.1
# Noise hides a descent until the step has been shortened to this share.
_SETTLED = 1 / 64


class Epoch(NamedTuple):
    """The model after an epoch."""

    params: Floats
    point: Any
    objective: float


class StepRule(ABC):
    """The rule of one run. Divergence is judged against the ``baseline`` objective."""

    def __init__(
        self,
        solver: StochasticSolver,
        iterates: Iterates,
        monitor: Monitor,
        baseline: float,
    ) -> None:
        self._solver, self._iterates = solver, iterates
        self._monitor, self._baseline = monitor, baseline
        self._previous = monitor.objective

    @abstractmethod
    def review(self, epoch: Epoch) -> Epoch:
        """Offer the model to the monitor, and return the one that the run now has."""

    def trusts_plateau(self) -> bool:
        """Return whether a plateau that ends with this epoch may be convergence."""
        return True

    def escape(self) -> None:
        """Act on a plateau that is far from the optimum."""
        self._monitor.stuck = self._monitor.converged


class GivenRate(StepRule):
    """The user's steps, and the last model."""

    def review(self, epoch: Epoch) -> Epoch:
        self._solver._check_progress(epoch.objective, self._baseline, final=False)
        self._monitor.offer(epoch.params, epoch.objective, force=True)
        return epoch


class GivenSchedule(StepRule):
    """The schedule's steps unless they diverge, and the best model."""

    def review(self, epoch: Epoch) -> Epoch:
        monitor = self._monitor
        if epoch.objective > RUNAWAY * self._baseline + monitor.floor:
            epoch = Epoch(monitor.params, None, monitor.objective)
            self._iterates.recover(epoch.params)
        else:
            self._iterates.repair(epoch.point)
            self._adapt(epoch.objective > self._previous)
        monitor.offer(epoch.params, epoch.objective)
        self._rose, self._previous = epoch.objective > self._previous, epoch.objective
        return epoch

    def _adapt(self, rose: bool) -> None:
        """Change the step after an epoch that did not diverge."""


class AutomaticRate(GivenSchedule):
    """Steps that follow the objective, and the best model."""

    def _adapt(self, rose: bool) -> None:
        factor = self._iterates.step_factor * (_SHRINK if rose else _GROW)
        self._iterates.step_factor = min(factor, 1)

    def trusts_plateau(self) -> bool:
        return not (self._rose and self._iterates.step_factor > _SETTLED)

    def escape(self) -> None:
        # Rises at a kink have shrunk the step too fast. Steps of this size sum to
        # infinity, so they cannot stop short.
        least = (self._monitor.n_iter + 1) ** -0.5
        self._iterates.step_factor = max(self._iterates.step_factor, least)
