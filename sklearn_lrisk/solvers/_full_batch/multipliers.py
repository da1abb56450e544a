"""The proximal method of multipliers: the outer loop of Newton and L-BFGS.

The multipliers are the risk weights, and the gradients at any kinks. With them, the
duality gap has two parts::

    slack     = objective - Lagrangian      which a multiplier update lowers
    remainder = Lagrangian - its minimum    which a descent step lowers

The loop descends on one envelope until the remainder is small beside the slack. It
then centres a new envelope on the present weights, with a smaller proximal parameter.
See Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method
for solving Lasso problems", 2018.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._problem.certificate import Bound
from ..._problem.envelope import Envelope, loss_scale, smoothed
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
# Round-off in the multipliers is that of the losses over the stiffness. If a decrement
# is this share of the target and there is no proof, the stiffness goes back up.
_SETTLED, _RETREAT, _MAX_RETREATS = 1e-8, 30, 3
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
        self._enter_first(point, start)
        self._refreshed_at, self._n_retreats = problem.objective(point), 0
        monitor.offer(point.params, self._refreshed_at)

    def run(self) -> Result:
        """Iterate until the monitor says to stop, or round-off does."""
        monitor, n_stalls = self._monitor, 0
        while not monitor.done and n_stalls < _MAX_STALLS:
            before = self._state.value, monitor.objective, monitor.gap
            decrement = self._descend()
            objective, lagrangian, slack = self._evaluate()
            self._try_to_certify(objective, lagrangian, decrement)
            find_bound = partial(self._bound, _STEPS_TO_REPORT)
            monitor.record(self._model, objective, find_bound)
            n_stalls = 0 if self._has_progressed(objective, *before) else n_stalls + 1
            if monitor.done:
                break
            if self._is_minimized(objective - lagrangian, slack, decrement):
                self._update_multipliers(self._decay())
            elif self._is_drowned(decrement) and monitor.gap >= before[2] / 2:
                self._n_retreats += 1
                self._update_multipliers(_RETREAT)
            elif self._is_too_sharp(objective - lagrangian):
                self._update_multipliers(_RETREAT)
        if not monitor.converged or monitor.bound is None:
            monitor.offer_bound(self._bound(_STEPS_TO_FINISH))
            monitor.converged = monitor.certified
        point, weighing, _ = self._state
        duals = point.gradients if self._problem.loss._has_kinks else None
        stiffness = None if self._is_cold else self._stiffness
        pull = self._pull() if self._problem.penalty.sparsifies else None
        resume = Start(point.params, weighing.weights, duals, stiffness, pull)
        return replace(monitor.result(), resume=resume)

    def _enter_first(self, point: Point, start: Start | None) -> None:
        problem, risk = self._problem, self._problem.risk
        scale, start = (
            loss_scale(problem, point),
            start or Start(point.params, risk.mass, stiffness=np.inf),
        )
        # A cold start takes its first step on the plain mean.
        self._is_cold = start.stiffness == np.inf
        self._stiffness = min(start.stiffness or _WARM_STIFFNESS * scale, scale)
        weights = risk.mass if risk.is_mean else start.weights
        if weights is None:
            weights = risk.weigh(point.losses, risk.smoothing + self._stiffness).weights
        duals = start.duals
        if duals is None:
            duals = 0 * point.raw if problem.loss._has_kinks else point.gradients
        pull = np.zeros_like(problem.coef(point.params))
        if start.pull is not None:
            pull = start.pull
        elif problem.penalty.sparsifies and problem.basis.is_identity:
            # At an optimum, the penalty's gradient balances the losses'.
            pull = -problem.design.rmatmul(weights, duals)[:, :-1]
        self._enter(point, weights, duals, pull)

    def _enter(
        self, point: Point, weights: Floats, duals: Floats, pull: Floats
    ) -> None:
        """Centre a new envelope on these multipliers."""
        problem = self._undamped = self._problem
        if problem.has_kinks:
            smooth = partial(smoothed, problem, point, duals, pull, self._stiffness)
            problem, self._undamped = smooth(damped=True), smooth(damped=False)
            point = problem.at(point.params, point.raw)
        stiffness = np.inf if self._is_cold else self._stiffness
        self._envelope = Envelope(problem, weights, stiffness)
        self._state = self._envelope.at(point)
        self._gradient: Floats | None = None
        self._n_inner_steps = 0

    def _current_gradient(self) -> Floats:
        if self._gradient is None:
            point, weighing, _ = self._state
            self._gradient = self._envelope.problem.gradient(point, weighing.weights)
        return self._gradient

    def _descend(self) -> float:
        """Take one step on the envelope, and return its decrement."""
        self._state, decrement = self._descent.step(
            self._envelope, self._state, self._current_gradient(), self._undamped
        )
        self._gradient = None
        self._monitor.passes += self._descent.passes_per_step
        self._n_inner_steps += 1
        return decrement

    def _evaluate(self) -> tuple[float, float, float]:
        """Offer the model. Return its objective, the Lagrangian and the slack."""
        objective = self._problem.objective(point := self._exact_point())
        if objective < REFRESH * self._refreshed_at:
            self._state = self._envelope.at(self._envelope.problem.at(point.params))
            objective = self._problem.objective(point := self._exact_point())
            self._refreshed_at = objective
        lagrangian = self._lagrangian(point)
        slack = objective - lagrangian
        if self._problem.penalty.sparsifies:
            objective = self._problem.objective(point := self._sparse_point())
        self._monitor.offer(point.params, objective)
        self._model = point.params
        return objective, lagrangian, slack

    def _exact_point(self) -> Point:
        point, problem = self._state.point, self._problem
        return problem.at(point.params, point.raw) if problem.loss._has_kinks else point

    def _sparse_point(self) -> Point:
        """Return the model with exact zeros where the penalty holds it at its kink."""
        problem, penalty = self._problem, self._envelope.problem.penalty
        params = problem.basis.lift(self._state.point.params).copy()
        params[:, :-1][penalty.dropped(params[:, :-1])] = 0
        return problem.at(
            params if problem.basis.is_identity else problem.basis.project(params)
        )

    def _lagrangian(self, exact: Point) -> float:
        """Return the value at the present multipliers."""
        problem, (point, weighing, _) = self._problem, self._state
        value = problem.lagrangian(exact, weighing.weights)
        if problem.loss._has_kinks:
            gaps = problem.loss._fenchel_gap(
                problem.targets, point.raw, point.gradients
            )
            value -= float(weighing.weights @ gaps)
        if problem.penalty.sparsifies:
            value -= problem.penalty.fenchel_gap(
                problem.coef(point.params), self._pull()
            )
        return value

    def _pull(self) -> Floats:
        """Return the multipliers of the penalty: its smoothed gradient."""
        smooth = self._envelope.problem
        return smooth.penalty.gradient(smooth.coef(self._state.point.params))

    def _try_to_certify(
        self, objective: float, lagrangian: float, decrement: float
    ) -> None:
        """Compute a bound if it is expected to be close enough."""
        descent, monitor = self._descent, self._monitor
        # A short step leaves most of what the full one promised.
        remainder = max(descent.remainder, 1 - descent.last_length) * decrement
        if objective - lagrangian + remainder <= monitor.target:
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
            point,
            weighing.weights,
            self._current_gradient(),
            n_steps,
            self._undamped,
        )

    def _has_progressed(
        self, objective: float, old_value: float, old_objective: float, old_gap: float
    ) -> bool:
        noise = _ROUND_OFF * self._monitor.objective
        return (
            self._state.value < old_value - noise
            or objective < old_objective - noise
            or self._monitor.gap < old_gap
        )

    def _is_minimized(self, excess: float, slack: float, decrement: float) -> bool:
        """Return whether the multipliers, not the model, now hold the run back.

        The ``excess`` is the slack, plus what setting coefficients to 0 has cost.
        """
        if self._is_cold and self._problem.risk.is_averse:
            return True
        if self._problem.risk.is_mean and not self._problem.has_kinks:
            return False
        matters = excess > self._monitor.target / 2
        return matters and decrement <= self._descent.inner_tolerance * slack

    def _is_drowned(self, decrement: float) -> bool:
        """Return whether only the multipliers' round-off can be hiding the proof."""
        has_multipliers = self._problem.has_kinks or not self._problem.risk.is_mean
        settled = decrement <= _SETTLED * self._monitor.target
        return has_multipliers and settled and self._n_retreats < _MAX_RETREATS

    def _is_too_sharp(self, excess: float) -> bool:
        """Return whether the steps crawl on an envelope that could be smoother."""
        crawls = self._n_inner_steps >= self._descent.too_many_steps
        return crawls and excess <= self._monitor.target / _RETREAT

    def _decay(self) -> float:
        """Return the stiffness's next factor: the easier the envelope, the smaller."""
        effort = self._n_inner_steps / self._descent.few_steps
        return _FAST_DECAY if effort <= 1 else _SLOW_DECAY if effort <= 2 else 1

    def _update_multipliers(self, decay: float) -> None:
        """Centre a new envelope on the multipliers, at a multiple of the stiffness."""
        point, weighing, _ = self._state
        scale = loss_scale(self._problem, self._exact_point())
        stiffness = scale if self._is_cold else min(self._stiffness * decay, scale)
        self._stiffness, self._is_cold = max(stiffness, _MIN_STIFFNESS * scale), False
        self._enter(point, weighing.weights, point.gradients, self._pull())
        self._descent.forget()
