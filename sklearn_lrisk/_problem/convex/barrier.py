"""The objective with a logarithmic barrier on the multipliers of all its kinks.

A kinked loss and the L1 term have a multiplier for each row or coefficient. So has a
superquantile: each unit's risk weight over its mass lies in ``[0, 1 / (1 - q)]``, and
belongs to the kink of its loss less a threshold (Rockafellar and Uryasev, "Optimization
of conditional value-at-risk", 2000). Any other spectrum has too many thresholds for
that, and keeps the proximal term of :mod:`.envelope`.

Limits have a proximal term too. A barrier would need room inside them, which equalities
do not leave, and would push a model for ever toward an open end that costs nothing.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._kernels.barrier import threshold
from ..._risks.base import Pools, Ranking
from ..._utils.typing import EPS, TINY, Floats
from ...losses._kinks import Barrier, Kink, Scaled, Smoothed, Tangent
from ..penalties.base import Penalty
from ..penalties.proximal import ProximalPenalty
from .envelope import Envelope, State
from .linear import LinearProblem, Point

# Weights count as feasible if their projection changes them by less than this in total.
_FEASIBLE = 1e-9
# Those of the loss's multipliers and of the L1 term's, if they have a barrier.
Margins = tuple[Floats | None, Floats | None]


class Multipliers(NamedTuple):
    """The dual point that a Newton step predicts."""

    weights: Floats
    gradients: Floats  # of the losses
    loss: Tangent | None
    l1: Tangent | None  # of the terms times their factors
    limits: Tangent | None
    feasible: bool  # if so, it is stationary too, and gives a bound up to round-off


@dataclass(frozen=True)
class BarrierProblem:
    """A smooth problem, whose minimiser is on the central path at ``mu``.

    Each kind of kink adds about ``mu`` to the duality gap there.
    """

    exact: LinearProblem
    mu: float
    loss: Barrier | None
    l1: Barrier | None
    tail: Barrier | None
    # A spectrum without a flat tail has a proximal term instead of the barrier `tail`.
    # It holds the weights near `previous`, with the strength `kappa`.
    previous: Floats
    kappa: float
    scales: Floats  # each unit's mass over its share of the barrier `tail`
    limits: ProximalPenalty | None = None

    @classmethod
    def of(cls, problem: LinearProblem, mu: float, weights: Floats) -> Self:
        """Put a barrier on each kink. A proximal term starts from these weights."""
        risk, penalty, kink = problem.risk, problem.penalty, problem.loss._kink
        loss = None if kink is None else Barrier(kink, mu)
        n_coefficients = problem.n_params - problem.shape[0]
        slopes = Kink(-penalty.lasso, penalty.lasso)
        has_l1 = penalty.sparsifies and np.any(_kinked_factors(penalty))
        l1 = Barrier(slopes, mu / n_coefficients) if has_l1 else None
        least = risk.mean_share
        ratios = Kink(least, least + (1 - least) / max(1 - risk.shape.start, EPS))
        tail = Barrier(ratios, mu) if risk.has_flat_tail else None
        # Beside a share of the mean, masses can be very unequal: a few units may stand
        # for most of a table. Shared by mass, the barrier would not smooth the others.
        scales = risk.units.mass * risk.units.n_active * (least > 0)
        scales[scales == 0] = 1
        return cls(problem, mu, loss, l1, tail, weights, mu, scales)

    def lowered_to(self, mu: float) -> Self:
        """Return the problem with all its barriers lowered alike."""
        loss, l1, tail = (
            part and part._replace(mu=part.mu * (mu / self.mu))
            for part in (self.loss, self.l1, self.tail)
        )
        return replace(self, mu=mu, loss=loss, l1=l1, tail=tail)

    def centered_at(self, point: Point) -> Self:
        """Return the problem with the limits' multipliers held near a point's."""
        problem, terms = self.exact, self.exact.terms(point.params)
        if problem.penalty.limits is None:
            return self
        previous = 0 * terms if self.limits is None else self.limits.gradient(terms)
        limits = ProximalPenalty.of(problem, point, previous, self.mu, with_l1=False)
        return replace(self, limits=limits)

    def smoothed(
        self, loss: Smoothed | None, l1: Smoothed | None, limits: Smoothed | None
    ) -> LinearProblem:
        """Return the exact problem with these stand-ins for its kinks."""
        if l1 is not None and isinstance(self.factors, np.ndarray):
            l1 = Scaled(l1, self.factors)
        penalty, straight = self.exact.penalty, None
        if penalty.sparsifies and penalty.limits is not None:
            slopes = penalty.lassos * penalty.limits.signs
            straight = Tangent(slopes, 0 * slopes)
        return self.exact.smoothed(loss, l1, straight, limits)

    @cached_property
    def factors(self) -> Floats | float:
        """The multiples of the terms on which the L1 barrier acts."""
        return _kinked_factors(self.exact.penalty)

    def primal(self) -> Self:
        """Return the problem with its barriers' own curvature, not the predicted."""
        loss, l1, tail = (
            part and part._replace(duals=None)
            for part in (self.loss, self.l1, self.tail)
        )
        return replace(self, loss=loss, l1=l1, tail=tail)

    @cached_property
    def problem(self) -> LinearProblem:
        """The problem with its loss and its penalty smoothed."""
        return self.smoothed(self.loss, self.l1, self.limits)

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(self.problem, self.previous, self.kappa)

    def at(self, point: Point) -> State:
        """Return the weights and the value at a point of the smooth problem."""
        if self.tail is None:
            return self._envelope.at(point)
        return self._with_tail(point, *self._excess(point))

    def _with_tail(self, point: Point, excess: Floats, cutoff: float) -> State:
        assert self.tail is not None
        risk, (values, ratios) = self.exact.risk, self.tail.evaluate(excess)
        value = cutoff + risk.units.mass @ (values / self.scales)
        value += self.problem.penalty_at(point.params)
        return State(point, Ranking.fixed(risk.spread(risk.units.mass * ratios)), value)

    def _excess(self, point: Point) -> tuple[Floats, float]:
        """Return the units' scaled excess over the best threshold, and the latter."""
        assert self.tail is not None
        units, losses = self.exact.risk.units, self.exact.risk.means(point.losses)
        # The threshold is found as one of the losses plus a small rest, which keeps
        # enough digits to tell nearly tied losses apart.
        pivot = units.quantile(losses, units.shape.start)
        losses = losses - pivot
        low, high, _ = self.tail.kink
        rest = threshold(losses, units.mass, self.scales, high - low, self.mu, 1 - low)
        return self.scales * (losses - rest), pivot + rest


def _kinked_factors(penalty: Penalty) -> Floats | float:
    """Return the factors, but 0 where limits fix a sign and so leave L1 no kink."""
    if penalty.limits is None:
        return penalty.factors
    return penalty.factors * (penalty.limits.signs == 0)


class Linearization:
    """How the multipliers follow the model, near one point of the smooth problem."""

    def __init__(self, barriers: BarrierProblem, point: Point) -> None:
        self._barriers, risk, tail = barriers, barriers.exact.risk, barriers.tail
        if tail is None:
            self.state = barriers.at(point)
            self.pools = risk.pools(self.state.ranking)
        else:
            self._excess, cutoff = barriers._excess(point)
            self.state = barriers._with_tail(point, self._excess, cutoff)
            response = risk.units.mass * barriers.scales * tail.curvature(self._excess)
            one_pool = np.zeros(len(response), np.intc)
            self.pools = Pools(response, one_pool, response.sum(keepdims=True))
        self.weights = self.state.ranking.weights  # of the losses' own curvature
        if tail is not None and tail.duals is not None:
            self.weights = risk.spread(risk.units.mass * tail.duals[1])

    def without_light_rows(self, ratio: float) -> Self:
        """Leave out the units whose weight will stay below this share of their mass."""
        risk, other = self._barriers.exact.risk, copy(self)
        assert self.pools is not None
        spans = self.pools.response * np.abs(risk.means(self.state.point.losses))
        kept = risk.totals(self.weights) + spans >= ratio * risk.units.mass
        response = self.pools.response * kept
        other.pools = Pools(response, self.pools.pool, response.sum(keepdims=True))
        other.weights = self.weights * (risk.spread(kept) > 0)
        return other

    def curvature_along(self, change: Floats) -> float:
        """Return the risk's second derivative along a change of the predictions."""
        ranking, point = self.state.ranking, self.state.point
        moved = self._respond(change)[1] - ranking.weights[:, None] * point.gradients
        return float(np.vdot(moved, change))

    def _rise(self, change: Floats) -> Floats:
        """Return how much each unit's loss rises, beside the others of its pool."""
        assert self.pools is not None
        rise = np.einsum("ij,ij->i", self.state.point.gradients, change)
        return self.pools.centered(self._barriers.exact.risk.means(rise))

    def _respond(self, change: Floats) -> tuple[Floats, Floats]:
        """Return the weights after a change, and those times the gradients."""
        smooth, (point, ranking, _) = self._barriers.problem, self.state
        weights = ranking.weights
        if self.pools is not None:
            moved = self.pools.response * self._rise(change)
            weights = weights + smooth.risk.spread(moved)
        products = weights[:, None] * point.gradients
        products += self.weights[:, None] * smooth.curvature_times(point, change)
        return weights, products

    def follow(self, step: Floats, change: Floats) -> tuple[BarrierProblem, Margins]:
        """Return the barriers after a whole Newton step, and the margins it predicts.

        ``change`` is what the step adds to the raw predictions.
        """
        barriers, point = self._barriers, self.state.point
        problem, of_loss, of_l1 = barriers.exact, None, None
        loss, l1, tail = barriers.loss, barriers.l1, barriers.tail
        if tail is not None:
            tail = tail.followed(self._excess, barriers.scales * self._rise(change))[0]
        if loss is not None:
            loss, of_loss = loss.followed(point.raw - problem.targets[:, None], change)
        if l1 is not None:
            terms = (barriers.factors * problem.terms(x) for x in (point.params, step))
            l1, of_l1 = l1.followed(*terms)
        return replace(barriers, loss=loss, l1=l1, tail=tail), (of_loss, of_l1)

    def multipliers(
        self,
        step: Floats,
        change: Floats,
        margins: Margins,
        share: float,
        feasible: bool,
    ) -> Multipliers:
        """Return the dual point after that step, if that can be ``feasible`` at all.

        The certificate will adjust the point to cancel its round-off, and cannot adjust
        a row without weight. So this ``share`` of the weight is spread over all rows.
        Each row keeps its product of weight and gradient, so the point is stationary.
        """
        barriers, point = self._barriers, self.state.point
        problem, risk = barriers.exact, barriers.exact.risk
        weights, products = self._respond(change)
        if risk.is_averse:
            predicted, weights = weights, risk.nearest_weights(np.maximum(weights, 0))
            feasible &= bool(np.abs(weights - predicted).sum() <= _FEASIBLE)
            # The linear loss has one slope, which the certificate cannot adjust. So
            # spreading the weight would only weaken its bound.
            if not problem.loss._signed:
                weights = (1 - share) * weights + share * risk.mass
        duals = products / np.maximum(weights, TINY)[:, None]
        of_loss = of_l1 = of_limits = None
        scale = problem.loss_scale(problem.at(point.params, point.raw))
        if (loss := barriers.loss) and margins[0] is not None:
            feasible &= bool(((margins[0][..., 0] >= 0) | (risk.mass == 0)).all())
            of_loss = Tangent.within(loss.kink, duals, scale, share)
        if barriers.limits is not None:
            terms, moves = problem.terms(point.params), problem.terms(step)
            of_limits, are_exact = barriers.limits.followed(terms, moves)
            feasible &= are_exact
        if (l1 := barriers.l1) and margins[1] is not None:
            feasible &= bool(margins[1].min() >= 0)
            slopes = l1.multipliers(margins[1])
            of_l1 = Tangent.within(l1.kink, slopes, scale / step.size, share)
        return Multipliers(weights, duals, of_loss, of_l1, of_limits, feasible)
