"""How a minibatch solver reacts to the objective after each epoch."""

from ..._problem.clustering import ClusterProblem
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats
from .._monitor import Monitor
from .base import RUNAWAY, StochasticSolver, evaluate
from .batches import Iterates

# The "bold driver" multiplies the step by this when the objective rises.
_SHRINK = 0.5
# Otherwise the step grows by this factor, so that a few unlucky epochs do not slow the
# rest of the run.
_GROW = 1.1
# Noise can hide progress until the step has been shortened to this share of the first.
_SETTLED = 1 / 64


class StepRule:
    """The rule of one run. Divergence is judged against the ``baseline`` objective.

    Under a given learning rate it changes nothing, and the last model is the result.
    Otherwise it recovers from divergence, and the best model is the result.
    """

    def __init__(
        self,
        solver: StochasticSolver,
        iterates: Iterates,
        monitor: Monitor,
        baseline: float,
    ) -> None:
        self._solver, self._iterates = solver, iterates
        self._monitor, self._baseline = monitor, baseline
        self._previous, self._rose = monitor.objective, False

    def review(
        self, problem: LinearProblem | ClusterProblem, params: Floats
    ) -> tuple[Floats, float]:
        """Judge an epoch's model, and return the one from which the run goes on."""
        solver, monitor, iterates = self._solver, self._monitor, self._iterates
        point, objective = evaluate(problem, params)
        if not solver._chooses_model:
            solver._check_progress(objective, self._baseline, final=False)
        elif objective > RUNAWAY * self._baseline + monitor.floor:
            params, objective = monitor.params, monitor.objective
            iterates.recover(params)
        else:
            iterates.repair(point)
            if solver._adapts_steps:
                factor = _SHRINK if objective > self._previous else _GROW
                iterates.step_factor = min(iterates.step_factor * factor, 1)
        monitor.offer(params, objective, force=not solver._chooses_model)
        self._rose, self._previous = objective > self._previous, objective
        return params, objective

    def trusts_plateau(self) -> bool:
        """Return whether a plateau that ends with this epoch may be convergence."""
        is_noisy = self._rose and self._iterates.step_factor > _SETTLED
        return not (self._solver._adapts_steps and is_noisy)

    def escape(self) -> None:
        """Act on a plateau that is far from the optimum: lengthen the step, or stop."""
        if self._solver._adapts_steps:
            # Steps of this size sum to infinity, so they cannot stop short.
            least = (self._monitor.n_iter + 1) ** -0.5
            self._iterates.step_factor = max(self._iterates.step_factor, least)
        else:
            self._monitor.stuck = self._monitor.converged
        self._monitor.converged = False
