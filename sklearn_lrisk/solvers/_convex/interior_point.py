"""A primal-dual interior-point method, for all kinks at once.

Each step is Newton's on the barrier problem, with the curvature of the kinks taken from
the predicted multipliers. That is a descent direction, so a line search makes the
method converge from anywhere, and may step across many kinks at a time.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..._problem.convex.barrier import BarrierProblem, Linearization, Multipliers
from ..._problem.convex.certificate import Bound, Certifier
from ..._problem.convex.costs import Size
from ..._problem.convex.envelope import Envelope
from ..._problem.convex.hessian import Hessian, hessian_with
from ..._problem.convex.linear import LinearProblem, Point
from ..._problem.convex.newton_system import newton_system
from ..._problem.convex.recession import check_direction
from ..._utils.typing import EPS, ROUND_OFF, TINY, Floats
from .._monitor import Monitor, Result, Start, first_point
from .line_search import line_search
from .multipliers import decay
from .newton import remember

_WARM = 0.01  # the first barrier of a warm start, in units of the mean loss
_REDUCTION = 0.1  # the barrier falls by this factor near the central path
# The last barrier adds this share of tol to the gap. A lower one only adds round-off.
_FOR_BARRIER = 0.4
_FOR_ROOM = 0.2  # this share of tol is left to correct round-off
_OUT_OF_REACH = 300.0  # no proof is tried at a barrier of this many times the target
_SHORT_STEP = 0.5  # after a shorter step, the predicted multipliers are poor
_JAM = 0.02  # a shorter step has hit a kink that the multipliers did not show
_LIGHT = 0.2  # a Hessian omits rows whose weight is below this share of their mass
_OMITTED = 0.2  # it stops doing so once they hold this share of the curvature
_NEAR = 10.0  # a model moves onto its limits if that costs this many barriers
_WOLFE = 0.3  # trials are cheap, but the path needs no exact line search
# A coefficient that L1 drops is proportional to its barrier, or at worst to the square
# root. So the dropped ones are found by cutting that barrier by this factor.
_CUT = 1e-4
_FALL = 0.03  # a coefficient that falls to this share of its size is dropped
_STILL_FALLING = 0.8  # one that falls to this share in a step is undecided
_PATIENCE = 6  # this many steps without progress at the last barrier end a run


class CentralPath:
    """One run of the method."""

    max_iter = 300

    def __init__(
        self, problem: LinearProblem, monitor: Monitor, start: Start | None
    ) -> None:
        self._problem, self._monitor, risk = problem, monitor, problem.risk
        self._certifier = Certifier(problem, exact=True)
        self._point = point = first_point(problem, start)
        monitor.offer(point.params, problem.objective(point))
        mu, weights = problem.loss_scale(point), problem.risk.mass
        if start is not None:
            mu *= _WARM
            weights = problem.risk.weigh(point.losses, mu).weights
        self._barriers = BarrierProblem.of(problem, mu, weights).centered_at(point)
        may_omit = risk.has_flat_tail and not problem.loss._has_kinks
        self._omits_light_rows = may_omit and not Size.of(problem).is_small
        self._length, self._n_inner_steps, self._n_idle = 1.0, 0, 0
        self._gap_per_mu = 10.0  # a first guess, which the steps correct
        self._lacks_digits = False
        self._hessian: Hessian | None = None  # of the last step, under a proximal term
        # The coefficients' sizes since the proof, and the last model with their zeros.
        self._sizes: list[Floats] = []
        self._sparse: tuple[Floats, float] | None = None

    def run(self) -> Result:
        """Iterate until the monitor says to stop, or round-off does."""
        monitor = self._monitor
        while not monitor.done and self._n_idle < _PATIENCE:
            decrement, duals = self._step()
            objective = self._evaluate()
            centered = self._length > 0 and (
                self._length >= _SHORT_STEP
                or decrement <= _REDUCTION * self._barriers.mu
                or duals().feasible
            )
            is_near = self._barriers.mu <= _OUT_OF_REACH * monitor.target
            if is_near and not monitor.certified:
                self._try_to_certify(objective, decrement, duals())
            if monitor.certified:
                objective = self._finish(objective, centered)
            elif centered:
                self._advance(objective, decrement)
            self._n_idle += self._length == 0
            monitor.passes += 2
            monitor.record(self._model, objective, lambda: self._bound(duals()))  # noqa: B023
        last = duals()
        if self._sparse:
            monitor.offer(*self._sparse, force=True)
        if monitor.needs_final_bound:
            monitor.offer_bound(self._bound(last))
        monitor.converged = monitor.certified
        of_loss, of_penalty = self._kinks(last)
        resume = Start(self._point.params, last.weights, of_loss, None, of_penalty)
        return replace(monitor.result(), resume=resume)

    def _step(self) -> tuple[float, Callable[[], Multipliers]]:
        """Take a Newton step. Return its decrement, and what gives its multipliers."""
        barriers, smooth = self._barriers, self._barriers.problem
        near = Linearization(barriers, _restated(smooth, self._problem, self._point))
        state = near.state
        gradient = smooth.gradient(state.point, state.ranking.weights)
        blends = self._hessian is not None and self._length < _SHORT_STEP
        if self._omits_light_rows:
            whole, near = near, near.without_light_rows(_LIGHT)
            step, change = self._direction(near, state.point, gradient, blends)
            omitted = whole.curvature_along(change) - near.curvature_along(change)
            if not omitted <= -_OMITTED * np.vdot(gradient, step):
                self._omits_light_rows, near = False, whole
        if not self._omits_light_rows:
            step, change = self._direction(near, state.point, gradient, blends)
        slope = float(np.vdot(gradient, step))
        state, self._length = line_search(barriers, state, step, slope, _WOLFE, change)
        # A model that is already optimal counts as a full step, which moves only the
        # multipliers.
        self._length = self._length or float(abs(slope) <= EPS * barriers.mu)
        self._point = _restated(self._problem, smooth, state.point)
        self._weights = state.ranking.weights
        monitor = self._monitor
        share = _FOR_ROOM * monitor.target / max(monitor.scale, TINY)
        share = min(max(share, ROUND_OFF), _FOR_ROOM)
        self._barriers, margins = near.follow(step, change)
        if 0 < self._length < _JAM:
            self._barriers = self._barriers.primal()
        self._n_inner_steps += 1
        return -slope / 2, cache(
            partial(near.multipliers, step, change, margins, share, not blends)
        )

    def _direction(
        self, near: Linearization, point: Point, gradient: Floats, blends: bool
    ) -> tuple[Floats, Floats]:
        """Return the Newton step, and what it changes in the raw predictions."""
        smooth = self._barriers.problem
        hessian = hessian_with(smooth, point, near.weights, near.pools)
        remember(hessian, self._hessian if blends else None, self._length)
        self._hessian = hessian if self._is_proximal else None
        system = newton_system(smooth, point.params, hessian, damped=False)
        step = -system.solve(gradient)
        return step, smooth.design.matmul(step)

    def _evaluate(self) -> float:
        """Move the model onto its limits, record it, and return its objective."""
        problem, point = self._problem, self._point
        check_direction(problem, point)
        if self._barriers.limits is not None:
            point = problem.at(problem.within_limits(point.params, self._pins()))
        self._model, objective = point.params, problem.objective(point)
        self._monitor.offer(point.params, objective)
        return objective

    def _pins(self) -> Floats:
        """Return the limit that holds each term, or NaN."""
        limits, terms = self._barriers.limits, self._problem.terms(self._point.params)
        return np.full(terms.shape, np.nan) if limits is None else limits.pins(terms)

    def _kinks(self, duals: Multipliers) -> tuple[Floats | None, Floats | None]:
        """Return the nearest feasible duals of the loss and the penalty, if kinked."""
        problem, of_loss, of_penalty = self._problem, None, None
        if duals.loss is not None and (kink := problem.loss._kink):
            of_loss = duals.loss.duals.clip(kink.low, kink.high)
        if problem.penalty.has_kinks:
            lasso = problem.penalty.lasso
            l1 = duals.l1 and duals.l1._replace(
                duals=duals.l1.duals.clip(-lasso, lasso)
            )
            penalty = self._barriers.smoothed(None, l1, duals.limits).penalty
            of_penalty = penalty.gradient(problem.terms(self._point.params))
        return of_loss, of_penalty

    def _try_to_certify(
        self, objective: float, decrement: float, duals: Multipliers
    ) -> None:
        """Compute a bound if it is expected to be close enough."""
        problem, point, monitor = self._problem, self._point, self._monitor
        # Infeasible multipliers must be clipped, which leaves a gradient. The proof can
        # cancel that by a Newton step only if the loss is smooth.
        if duals.loss and not duals.feasible:
            return
        lagrangian = problem.lagrangian_at(point, duals.weights, *self._kinks(duals))
        if duals.feasible and not self._is_proximal and lagrangian > -np.inf:
            room = _FOR_ROOM * monitor.target
            self._gap_per_mu = max(
                (objective - lagrangian - room) / self._barriers.mu, 1
            )
        remainder = min(abs(1 - self._length) + 0.1, 1) * decrement
        if monitor.objective - lagrangian + remainder > monitor.target:
            return
        if duals.loss is None and not (self._lacks_digits or self._n_idle):
            # A proximal step gives the rows outside a tail a weight of exactly 0.
            kappa = np.inf if self._is_proximal else problem.loss_scale(point)
            weights = Envelope(problem, duals.weights, kappa).at(point).ranking.weights
            smooth = self._barriers.smoothed(None, duals.l1, duals.limits)
            bound = self._certifier.bound(point, weights, smooth=smooth, hasty=True)
            monitor.offer_bound(bound)
        if not monitor.certified:
            monitor.offer_bound(self._bound(duals))
        self._lacks_digits = not monitor.certified and (
            self._lacks_digits or duals.feasible
        )
        # Away from the central path, more steps can still lead to a proof.
        settled = duals.feasible and decrement <= _REDUCTION * self._barriers.mu
        self._n_idle = 0 if monitor.certified else self._n_idle + settled

    def _bound(self, duals: Multipliers) -> Bound:
        problem, (params, raw, *_) = self._problem, self._point
        smooth = self._barriers.smoothed(duals.loss, duals.l1, duals.limits)
        given = duals.feasible and not problem.loss._constant_curvature
        if given and duals.loss is None:
            # A predicted slope that the loss never takes would prove nothing.
            gaps = problem.loss._fenchel_gap(problem.targets, raw, duals.gradients)
            given = bool(np.isfinite(gaps).all())
        return self._certifier.bound(
            smooth.at(params, raw),
            duals.weights,
            smooth=smooth,
            duals=duals.gradients if given else None,
        )

    @property
    def _is_proximal(self) -> bool:
        """Whether the risk weights have a proximal term in place of a barrier."""
        return self._barriers.tail is None and self._problem.risk.is_averse

    def _advance(self, objective: float, decrement: float) -> None:
        """Lower the barrier, and update the proximal terms, if the model is ready."""
        problem, barriers = self._problem, self._barriers
        offered = objective
        if barriers.limits is not None:
            objective = problem.objective(self._point)
        slack = self._is_proximal and objective - problem.lagrangian(
            self._point, self._weights
        )
        if decrement > max(barriers.mu, slack / 3):
            return
        scale = problem.loss_scale(self._point)
        target = max(self._monitor.target, ROUND_OFF * scale)
        least = max(_FOR_BARRIER * target / self._gap_per_mu, EPS * scale)
        mu = max(min(_REDUCTION * barriers.mu, scale), least)
        if mu > barriers.mu / 2 and decrement <= ROUND_OFF * self._monitor.scale:
            self._n_idle += 1
        falls = mu < barriers.mu / 2
        is_near = offered - objective <= _NEAR * barriers.mu
        barriers = barriers.lowered_to(mu).centered_at(self._point)
        if barriers.limits is not None and falls and is_near:
            # A term beyond its limit would make a stiffer multiplier overshoot.
            self._point = problem.at(self._model)
        if self._is_proximal:
            matters = slack > max(mu, self._monitor.target / 4)
            factor = decay(self._n_inner_steps / 4 / min(self._length, 1))
            kappa = min((factor if matters else 1) * barriers.kappa, scale)
            barriers = replace(barriers, previous=self._weights, kappa=kappa)
        self._barriers, self._n_inner_steps = barriers, 0

    def _finish(self, objective: float, centered: bool) -> float:
        """End a certified run, with exact zeros where L1 drops a coefficient."""
        problem, monitor, l1 = self._problem, self._monitor, self._barriers.l1
        monitor.converged = l1 is None
        if l1 is None:
            return objective
        sizes = self._barriers.factors * np.abs(problem.terms(self._point.params))
        if self._sizes and centered:
            pins = self._pins()
            loose = np.isnan(pins) & (self._barriers.factors > 0)
            fallen = sizes <= _FALL * self._sizes[0]
            # A coefficient may have been tiny before the cut, and so not have fallen.
            # That also holds for a huge feature in use, so dropping it is only tried.
            small = sizes * problem.penalty.lasso * sizes.size <= self._barriers.mu
            for dropped in loose & (fallen | small), loose & fallen:
                zeros = np.where(dropped, 0, pins)
                sparse = problem.at(problem.within_limits(self._point.params, zeros))
                if monitor.accepts(value := problem.objective(sparse)):
                    self._sparse = sparse.params, value
                    falling = sizes < _STILL_FALLING * self._sizes[-1]
                    monitor.converged = not falling[loose & ~dropped].any()
                    break
        if monitor.converged:
            self._point, self._model = sparse, sparse.params
            return value
        if len(self._sizes) % (_PATIENCE // 2) == 0:
            sharper = l1._replace(mu=_CUT * l1.mu)
            self._barriers = replace(self._barriers, l1=sharper)
        self._sizes.append(sizes)
        self._n_idle = len(self._sizes)
        return objective


def _restated(problem: LinearProblem, other: LinearProblem, point: Point) -> Point:
    """Return another problem's point, under this problem's loss."""
    return point if problem.loss is other.loss else problem.at(point.params, point.raw)
