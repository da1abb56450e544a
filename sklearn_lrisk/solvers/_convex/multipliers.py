"""The proximal method of multipliers: the outer loop of Newton and L-BFGS.

The multipliers are the risk weights, and the gradients at any kinks. With them, the
duality gap has two parts::

    slack     = objective - Lagrangian      which a multiplier update lowers
    remainder = Lagrangian - its minimum    which a descent step lowers

The loop descends on one envelope until the remainder is small beside the slack. It
then centres a new envelope on the present weights, with a smaller proximal parameter
``kappa``. See Rockafellar, "Augmented Lagrangians and applications of the proximal
point algorithm in convex programming", 1976.
"""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..._problem.convex.certificate import Bound, Certifier
from ..._problem.convex.envelope import Envelope, smoothed
from ..._problem.convex.linear import LinearProblem, Point
from ..._problem.convex.recession import check_direction
from ..._problem.penalties.elastic_net import SmoothedNet
from ..._problem.penalties.proximal import ProximalPenalty, tangent_at
from ..._utils.typing import ROUND_OFF, Floats
from .._monitor import Monitor, Result, Start, first_point
from .descent import Descent

# Updated predictions carry the round-off of the larger ones that they came from, so
# they are recomputed once the objective has fallen by this factor.
_REFRESH = 1e-8
_WARM_KAPPA = 0.02  # the first kappa of a warm start, in units of the mean loss
_LEAST_KAPPA = 1e-8  # a smaller one lets the pools swamp the rest of the Hessian
_FAST_DECAY = 0.15  # kappa's factor after an envelope that took few steps
_SLOW_DECAY = 0.5  # its factor after one that took up to twice as many
# Round-off in the multipliers grows as kappa falls. If there is still no proof when a
# step promises less than this share of the target gap, that round-off is blamed.
_SETTLED = 1e-8
_RETREAT = 30.0  # kappa is then raised by this factor
_MAX_RETREATS = 3  # if that fails this often, round-off lies elsewhere
_MAX_STALLS = 8  # iterations in a row without progress, which end the run
# After a failed proof, the next waits until a step promises this share of the gain.
_BACK_OFF = 0.5
_STEPS_TO_REPORT = 3  # Newton steps that tighten a bound for a listener
_STEPS_TO_FINISH = 20  # those that tighten the bound of a failed run
# Where no bound exists, a run estimates its gap as this multiple of the gain that its
# last step promised. The factor is large because such a promise can be far too small.
_UNPROVEN = 1000.0


def decay(effort: float) -> float:
    """Return kappa's factor. ``effort`` is an envelope's steps over ``few_steps``."""
    return _FAST_DECAY if effort <= 1 else _SLOW_DECAY if effort <= 2 else 1


class MultiplierLoop:
    """One run of the outer loop."""

    def __init__(
        self,
        problem: LinearProblem,
        monitor: Monitor,
        start: Start | None,
        descent: Descent,
    ) -> None:
        self._problem, self._monitor, self._descent = problem, monitor, descent
        self._certifier = Certifier(problem, descent.has_hessian or None)
        self._keeps_kinks = problem.penalty.has_kinks and descent.keeps_kinks
        self._smooths_penalty = problem.penalty.has_kinks and not self._keeps_kinks
        self._smooths = self._smooths_penalty or problem.loss._has_kinks
        self._has_multipliers = self._smooths or not problem.risk.is_mean
        point = first_point(problem, start)
        self._enter_first(point, start)
        self._refreshed_at, self._n_retreats = problem.objective(point), 0
        monitor.offer(point.params, self._refreshed_at)

    def run(self) -> Result:
        """Iterate until the monitor says to stop, or round-off does."""
        monitor, n_stalls = self._monitor, 0
        while not monitor.done and n_stalls < _MAX_STALLS:
            before = self._state.value, monitor.objective, monitor.gap
            decrement = self._descend()
            model, objective, lagrangian, slack = self._evaluate()
            self._try_to_certify(lagrangian, decrement)
            if monitor.converged and monitor.bound and monitor.bound.closer is not None:
                # The proof's own Newton step makes the coefficients more accurate.
                point = self._problem.at(monitor.bound.closer)
                monitor.offer(point.params, self._problem.objective(point))
                model, objective = monitor.params, monitor.objective
            monitor.record(model, objective, partial(self._bound, _STEPS_TO_REPORT))
            n_stalls = 0 if self._has_progressed(objective, *before) else n_stalls + 1
            if monitor.done or not self._has_multipliers:
                continue
            is_settled = decrement <= _SETTLED * monitor.target
            if self._is_minimized(objective - lagrangian, slack, decrement):
                self._update_multipliers(decay(self._n_steps / self._descent.few_steps))
            elif is_settled and monitor.gap >= before[2] / 2:
                self._retreat()
        if monitor.needs_final_bound:
            monitor.offer_bound(self._bound(_STEPS_TO_FINISH))
            monitor.converged = monitor.certified
        point, ranking, _ = self._state
        duals = point.gradients if self._problem.loss._has_kinks else None
        of_penalty = self._penalty_duals() if self._problem.penalty.has_kinks else None
        resume = Start(point.params, ranking.weights, duals, self._kappa, of_penalty)
        return replace(monitor.result(), resume=resume)

    def _enter_first(self, point: Point, start: Start | None) -> None:
        problem, risk = self._problem, self._problem.risk
        scale = problem.loss_scale(point)
        start = start or Start(point.params, risk.mass, kappa=scale)
        self._kappa = min(start.kappa or _WARM_KAPPA * scale, scale)
        weights = risk.mass if risk.is_mean else start.weights
        if weights is None:
            weights = risk.weigh(point.losses, risk.smoothing + self._kappa).weights
        duals = start.duals
        if duals is None:
            duals = 0 * point.raw if problem.loss._has_kinks else point.gradients
        penalty, terms, of_penalty = problem.penalty, problem.terms(point.params), None
        if self._smooths_penalty:
            of_penalty = np.zeros_like(terms)
        if self._smooths_penalty and start.penalty_duals is not None:
            left, right = penalty.slopes(terms)
            ends = np.minimum(left, -penalty.lassos), np.maximum(right, penalty.lassos)
            of_penalty = (start.penalty_duals - penalty.ridges * terms).clip(*ends)
        self._enter(point, weights, duals, of_penalty)

    def _enter(
        self, point: Point, weights: Floats, duals: Floats, of_penalty: Floats | None
    ) -> None:
        """Centre a new envelope on these multipliers."""
        problem = self._undamped = self._problem
        if self._smooths:
            problem, self._undamped = smoothed(
                problem, point, duals, of_penalty, self._kappa
            )
            point = problem.at(point.params, point.raw)
        self._envelope = Envelope(problem, weights, self._kappa)
        self._state = self._envelope.at(point)
        self._gradient: Floats | None = None
        self._n_steps, self._next_attempt = 0, np.inf

    def _current_gradient(self) -> Floats:
        if self._gradient is None:
            point, ranking, _ = self._state
            self._gradient = self._envelope.problem.gradient(point, ranking.weights)
        return self._gradient

    def _descend(self) -> float:
        """Take one step on the envelope, and return its decrement."""
        self._state, decrement = self._descent.step(
            self._envelope, self._state, self._current_gradient()
        )
        self._gradient = None
        self._monitor.passes += self._descent.passes_per_step
        self._monitor.budget -= self._descent.cost
        self._n_steps += 1
        return decrement

    def _evaluate(self) -> tuple[Floats, float, float, float]:
        """Offer the model, and return it with its objective, Lagrangian and slack."""
        problem, smooth = self._problem, self._envelope.problem
        check_direction(problem, self._state.point)
        objective = problem.objective(point := self._exact_point())
        if 0 <= objective < _REFRESH * self._refreshed_at:
            self._state = self._envelope.at(smooth.at(point.params))
            objective = problem.objective(point := self._exact_point())
            self._refreshed_at = objective
        lagrangian = problem.lagrangian_at(
            point,
            self._state.ranking.weights,
            self._state.point.gradients if problem.loss._has_kinks else None,
            self._penalty_duals() if self._smooths_penalty else None,
        )
        slack = objective - lagrangian
        if (kinks := self._kinks_of_penalty()) is not None:
            terms = problem.terms(point.params)
            if problem.penalty.limits is not None:
                # A term beyond its limit lowers the objective, which hides its slack.
                gaps = problem.penalty.fenchel_gaps(terms, self._penalty_duals())
                slack -= 2 * np.minimum(gaps, 0).sum()
            point = problem.at(problem.within_limits(point.params, kinks.pins(terms)))
            objective = problem.objective(point)
        self._monitor.offer(point.params, objective)
        return point.params, objective, lagrangian, slack

    def _kinks_of_penalty(self) -> ProximalPenalty | None:
        """Return the smooth stand-in for the L1 term and the limits, if any."""
        net = self._envelope.problem.penalty
        if not isinstance(net, SmoothedNet):
            return None
        return cast(ProximalPenalty, net.functions[0])

    def _exact_point(self) -> Point:
        point, problem = self._state.point, self._problem
        return problem.at(point.params, point.raw) if problem.loss._has_kinks else point

    def _penalty_duals(self) -> Floats:
        """Return the penalty's gradient.

        At a kink that is not smoothed, it is the one that balances that of the losses.
        """
        smooth, params = self._envelope.problem, self._state.point.params
        duals = smooth.penalty.gradient(smooth.terms(params))
        return duals - self._current_gradient()[:, :-1] if self._keeps_kinks else duals

    def _try_to_certify(self, lagrangian: float, decrement: float) -> None:
        """Compute a bound if it is expected to be close enough."""
        monitor = self._monitor
        gap = self._descent.remainder(decrement)
        gap += max(monitor.objective - lagrangian, 0)
        if gap <= monitor.target and decrement <= self._next_attempt:
            bound = self._bound(n_steps=0)
            if self._certifier.is_hopeless:
                bound = bound._replace(estimate=lagrangian - _UNPROVEN * decrement)
            monitor.offer_bound(bound)
            self._next_attempt = _BACK_OFF * decrement
        monitor.converged = monitor.certified

    def _bound(self, n_steps: int) -> Bound:
        point, ranking, _ = self._state
        gradient, smooth = self._current_gradient(), self._undamped
        if self._keeps_kinks:
            tangent = tangent_at(
                self._problem, self._exact_point(), self._penalty_duals()
            )
            gradient = gradient - smooth.penalty_gradient(point.params)
            smooth = smooth.smoothed(None, tangent)
            gradient += smooth.penalty_gradient(point.params)
            # Newton steps would leave the kinks to which those multipliers belong.
            n_steps = 0
        return self._certifier.bound(point, ranking.weights, gradient, n_steps, smooth)

    def _has_progressed(
        self, objective: float, old_value: float, old_objective: float, old_gap: float
    ) -> bool:
        noise = ROUND_OFF / 10 * self._monitor.scale
        return (
            self._state.value < old_value - noise
            or objective < old_objective - noise
            or self._monitor.gap < old_gap
        )

    def _is_minimized(self, excess: float, slack: float, decrement: float) -> bool:
        """Return whether updating the multipliers would gain more than another step.

        The ``excess`` is the slack, plus what moving terms to their kinks has cost.
        """
        matters = excess > self._monitor.target / 2
        return matters and decrement <= self._descent.inner_tolerance * slack

    def _retreat(self) -> None:
        """Smooth more, since only the multipliers' round-off can be hiding a proof."""
        if self._n_retreats < _MAX_RETREATS:
            self._n_retreats += 1
            self._update_multipliers(_RETREAT)

    def _update_multipliers(self, factor: float) -> None:
        """Centre a new envelope on the multipliers, at a multiple of kappa."""
        point, ranking, _ = self._state
        scale = self._problem.loss_scale(self._exact_point())
        self._kappa = max(min(self._kappa * factor, scale), _LEAST_KAPPA * scale)
        terms, kinks = self._problem.terms(point.params), self._kinks_of_penalty()
        of_penalty = None if kinks is None else kinks.gradient(terms)
        self._enter(point, ranking.weights, point.gradients, of_penalty)
        self._descent.forget()
