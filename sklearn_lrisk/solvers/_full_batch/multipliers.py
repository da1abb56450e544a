"""The proximal method of multipliers: the outer loop of Newton and L-BFGS.

The multipliers are the risk weights. At a model with the envelope's weights, the
duality gap has two parts::

    slack     = objective - Lagrangian      which a multiplier update lowers
    remainder = Lagrangian - its minimum    which a descent step lowers

The loop descends on one envelope until the remainder is small beside the slack. It
then centres a new envelope on the present weights, with a smaller proximal parameter.
See Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method
for solving Lasso problems", 2018.
"""

from functools import partial

import numpy as np

from ..._problem.certificate import Bound
from ..._problem.envelope import Envelope, loss_scale
from ..._problem.linear import LinearProblem, Point
from ..._utils.typing import Floats
from .._monitor import Monitor, Result, Start
from .descent import Descent

# The stiffness, in units of the mean loss. A warm start is near the optimum already,
# and below the least value the Hessian's pool term drowns the rest.
_WARM_STIFFNESS = 0.02
_MIN_STIFFNESS = 1e-8
# Its factor after an envelope that took few steps, and up to twice as many.
_FAST_DECAY, _SLOW_DECAY = 0.15, 0.5
# Iterations in a row without progress that mean round-off has been reached.
_MAX_STALLS = 8
_ROUND_OFF = 1e-15
# Updated predictions carry the round-off of the larger ones that they came from, so
# they are recomputed once the objective has fallen by this factor.
REFRESH = 1e-8
# Newton steps that tighten a bound for a listener, and at the end of a failed run.
_STEPS_TO_REPORT, _STEPS_TO_FINISH = 3, 20
# Where nothing can be proven, the remainder is taken to be this many decrements.
_UNPROVEN_REMAINDER = 1000


class MultiplierLoop:
    """One run of the outer loop."""

    def __init__(
        self,
        problem: LinearProblem,
        descent: Descent,
        monitor: Monitor,
        start: Start | None,
    ) -> None:
        self._problem, self._descent, self._monitor = problem, descent, monitor
        point = problem.at(problem.cold_start() if start is None else start.params)
        self._enter(self._first_envelope(point, start), point)
        self._refreshed_at = problem.objective(point)
        monitor.offer(point.params, self._refreshed_at)

    def run(self) -> Result:
        """Iterate until the monitor says to stop, or round-off does."""
        monitor, n_stalls = self._monitor, 0
        while not monitor.done and n_stalls < _MAX_STALLS:
            before = self._state.value, monitor.objective, monitor.gap
            decrement = self._descend()
            objective, slack = self._evaluate()
            self._try_to_certify(objective, slack, decrement)
            find_bound = partial(self._bound, _STEPS_TO_REPORT)
            monitor.record(self._state.point.params, objective, find_bound)
            n_stalls = 0 if self._has_progressed(objective, *before) else n_stalls + 1
            if not monitor.done and self._is_minimized(slack, decrement):
                self._update_multipliers()
        if not monitor.converged or monitor.bound is None:
            monitor.offer_bound(self._bound(_STEPS_TO_FINISH))
            monitor.converged = monitor.certified
        return monitor.result()

    def _first_envelope(self, point: Point, start: Start | None) -> Envelope:
        problem, risk = self._problem, self._problem.risk
        if start is None or risk.is_mean:
            # A cold start takes its first step on the plain mean.
            return Envelope(problem, risk.mass, np.inf)
        stiffness, weights = _WARM_STIFFNESS * loss_scale(problem, point), start.weights
        if weights is None:
            weights = risk.weigh(point.losses, risk.smoothing + stiffness).weights
        return Envelope(problem, weights, stiffness)

    def _enter(self, envelope: Envelope, point: Point) -> None:
        self._envelope, self._state = envelope, envelope.at(point)
        self._gradient: Floats | None = None
        self._n_inner_steps = 0

    def _current_gradient(self) -> Floats:
        if self._gradient is None:
            point, weighing, _ = self._state
            self._gradient = self._problem.gradient(point, weighing.weights)
        return self._gradient

    def _descend(self) -> float:
        """Take one step on the envelope, and return its decrement."""
        self._state, decrement = self._descent.step(
            self._envelope, self._state, self._current_gradient()
        )
        self._gradient = None
        self._monitor.passes += self._descent.passes_per_step
        self._n_inner_steps += 1
        return decrement

    def _evaluate(self) -> tuple[float, float]:
        """Offer the model to the monitor, and return its objective and its slack."""
        problem = self._problem
        objective = problem.objective(self._state.point)
        if objective < REFRESH * self._refreshed_at:
            self._state = self._envelope.at(problem.at(self._state.point.params))
            objective = self._refreshed_at = problem.objective(self._state.point)
        point, weighing, _ = self._state
        self._monitor.offer(point.params, objective)
        return objective, objective - problem.lagrangian(point, weighing.weights)

    def _try_to_certify(self, objective: float, slack: float, decrement: float) -> None:
        """Compute a bound if it is expected to be close enough."""
        descent, monitor, lagrangian = self._descent, self._monitor, objective - slack
        # A short step leaves most of what the full one promised.
        remainder = max(descent.remainder, 1 - descent.last_length) * decrement
        if slack + remainder <= monitor.target:
            bound = self._bound(n_steps=0)
            unprovable = self._problem.penalty.is_zero and not bound.collinear
            if bound.estimate == -np.inf and unprovable:
                estimate = lagrangian - _UNPROVEN_REMAINDER * decrement
                bound = bound._replace(estimate=estimate)
            monitor.offer_bound(bound)
            if decrement > 0:
                descent.calibrate((lagrangian - bound.estimate) / decrement)
        monitor.converged = monitor.certified

    def _bound(self, n_steps: int) -> Bound:
        point, weighing, _ = self._state
        return self._descent.certifier.bound(
            point, weighing.weights, self._current_gradient(), n_steps
        )

    def _has_progressed(
        self, objective: float, old_value: float, old_objective: float, old_gap: float
    ) -> bool:
        noise = _ROUND_OFF * objective
        return (
            self._state.value < old_value - noise
            or objective < old_objective - noise
            or self._monitor.gap < old_gap
        )

    def _is_minimized(self, slack: float, decrement: float) -> bool:
        """Return whether the multipliers, not the model, now hold the run back."""
        if self._envelope.stiffness == np.inf:
            return not self._problem.risk.is_mean
        matters = slack > self._monitor.target / 2
        return matters and decrement <= self._descent.inner_tolerance * slack

    def _update_multipliers(self) -> None:
        """Centre a new envelope on the weights, less smooth if the last was easy."""
        point, weighing, _ = self._state
        effort = self._n_inner_steps / self._descent.few_steps
        decay = _FAST_DECAY if effort <= 1 else _SLOW_DECAY if effort <= 2 else 1
        scale = loss_scale(self._problem, point)
        stiffness = min(self._envelope.stiffness * decay, scale)
        stiffness = max(stiffness, _MIN_STIFFNESS * scale)
        self._enter(Envelope(self._problem, weighing.weights, stiffness), point)
        self._descent.forget()
