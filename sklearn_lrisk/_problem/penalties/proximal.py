"""The L1 part and the limits of a penalty, smoothed by a proximal term.

The L1 part is a maximum over a multiplier between ``-lasso`` and ``lasso``. A limit
opens that interval at one end, and an equality at both. A proximal term that holds the
multiplier near a previous one makes the maximum smooth.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._utils.typing import ROUND_OFF, TINY, Floats, Indices, Mask
from ...losses._kinks import DAMPING, LEAST_DAMPING, Kink, Tangent
from ..convex.linear import LinearProblem, Point

# An exact fit has no slope, so this multiple of kappa stands in for its square.
_LEAST_SLOPE = 1e-6
# With kappa at the mean loss, a limit curves its term this many times as much as the
# losses do. A stiffer one would cut short the steps that run into it.
_STIFFNESS = 3.0
# Only limits may determine a coefficient that has no ridge. Away from them it keeps
# this share of a typical curvature, so that a Newton step exists.
_TRACE = 1e-9
_BOXED = 0.1  # in a bounded set, the share is this times kappa over the mean loss


class ProximalPenalty(NamedTuple):
    """The L1 part and the limits, with their multipliers ``u`` held near ``previous``.

    The maximum over ``u`` gains the term ``-kappa / 2 * (u - previous)**2``.
    """

    lassos: Floats
    ends: Floats | None  # the lower and the upper limits, stacked
    previous: Floats
    kappa: Floats
    typical: Floats  # about the curvature that the rest of the objective gives a term
    least: Floats  # the curvature away from any kink
    damped: bool

    @classmethod
    def of(
        cls,
        problem: LinearProblem,
        point: Point,
        previous: Floats,
        kappa: float,
        with_l1: bool = True,
    ) -> Self:
        """Return the damped stand-in. ``kappa`` is in the units of the losses."""
        penalty, scale = problem.penalty, problem.loss_scale(point)
        lassos = np.broadcast_to(penalty.lassos, previous.shape[1])
        # Model each loss as a parabola with the same value and slope. Then `squares`
        # is the squared gradient in a term once that term has moved far enough to
        # double the objective. It is the natural unit of that term's multiplier.
        slope = max(problem.mean_square_slope(point.gradients), _LEAST_SLOPE * kappa)
        squares = (
            slope * problem.term_squares() + lassos**2 + 2 * scale * penalty.ridges
        )
        d = problem.design.shape[1]
        squares = penalty.with_constraints(np.maximum(squares[:d], TINY))
        ends, stiffness = None, _STIFFNESS * squares
        if penalty.sparsifies and with_l1:
            of_l1 = _stiffness_of_l1(problem, lassos, slope)
            alone = np.flatnonzero(~penalty.limited(len(of_l1)))
            stiffness[alone] = of_l1[alone]
        if penalty.limits is not None:
            ends = np.array(penalty.ends)
        kappas = 2 * kappa / np.maximum(stiffness, TINY)
        typical = squares / (2 * scale)
        least = np.zeros(len(typical))
        if penalty.limits is not None:
            needs_trace = penalty.limited(d) | problem.loss._signed
            needs_trace &= penalty.of_features(penalty.ridges, d) == 0
            # Within a box, more of it lets a step reach many limits at once.
            trace = max(_TRACE, problem.is_boxed * _BOXED * kappa / scale)
            least[:d] = trace * typical[:d] * needs_trace
        lassos = lassos * with_l1
        return cls(lassos, ends, previous, kappas, typical, least, True)

    def _unclipped(self, x: Floats) -> Floats:
        return x / self.kappa + self.previous

    def gradient(self, x: Floats) -> Floats:
        u = self._unclipped(x).clip(-self.lassos, self.lassos)
        if self.ends is None:
            return u
        return u.clip(*(self._unclipped(x - end) for end in self.ends[::-1]))

    def _nearest(self, x: Floats) -> tuple[Floats, Mask]:
        """Return the terms where the multipliers are exact, and which are kinks."""
        u = self._unclipped(x)
        at_kink = np.abs(u) < self.lassos
        shift = self.kappa * (self.previous - u.clip(-self.lassos, self.lassos))
        nearest = np.where(at_kink, 0, x + shift)
        if self.ends is None:
            return nearest, at_kink
        lower, upper = self.ends
        at_kink |= (nearest <= lower) | (nearest >= upper)
        return nearest.clip(lower, upper), at_kink

    def pins(self, x: Floats) -> Floats:
        """Return the kink that holds each term, or NaN if none does."""
        nearest, at_kink = self._nearest(x)
        return np.where(at_kink, nearest, np.nan)

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        u, nearest = self.gradient(x), self._nearest(x)[0]
        proximal = self.kappa / 2 * (u - self.previous) * (u + self.previous)
        return self.lassos * np.abs(nearest) + proximal, u

    def curvature(self, x: Floats) -> Floats:
        inside = 1 / self.kappa
        outside = LEAST_DAMPING * inside * (self.lassos > 0)
        if self.damped and self.lassos.any():
            beyond = np.maximum(np.abs(self._unclipped(x)), self.lassos) + TINY
            outside = DAMPING * inside * (self.lassos / beyond)
        return np.where(self._nearest(x)[1], inside, outside + self.least)

    def select(self, columns: Indices) -> Self:
        arrays = (None if part is None else part[..., columns] for part in self[:-1])
        return type(self)(*arrays, self.damped)  # type: ignore[call-arg, arg-type]

    def followed(self, x: Floats, change: Floats) -> tuple[Tangent, bool]:
        """Return the multipliers that a Newton step predicts, and if they are exact.

        They are exact if the same terms are at their limits after the step.
        """
        held, later = (self._nearest(terms)[1] for terms in (x, x + change))
        stays = held & later
        curvatures = np.where(stays, self.typical, self.least)
        are_exact = bool((stays == held).all())
        return Tangent(stays * self.gradient(x + change), curvatures), are_exact


def _stiffness_of_l1(problem: LinearProblem, lassos: Floats, slope: float) -> Floats:
    """Return the stiffness at which smoothed L1 curves about as much as the losses."""
    squares = np.where(problem.mean_squares > 0, problem.mean_squares, 1)
    # The losses curve a collinear feature only by the part that the others do not
    # explain. The proximal term must still not cost more than about kappa.
    left = 1 / problem.basis.variances(np.append(1 / squares, 0))[:-1]
    return np.clip(lassos[: len(squares)] ** 2, slope * left, slope * squares)


def tangent_at(problem: LinearProblem, point: Point, duals: Floats) -> Tangent:
    """Return the multipliers of a model whose terms are exactly at their kinks.

    ``duals`` are what the whole penalty's gradient would have to be at an optimum.
    """
    penalty, terms = problem.penalty, problem.terms(point.params)
    (left, right), scale = penalty.slopes(terms), problem.loss_scale(point)
    of_kinks = np.where(left < right, duals - penalty.ridges * terms, left)
    curvatures = np.zeros(terms.shape)
    if penalty.sparsifies:
        lassos = np.broadcast_to(penalty.lassos, terms.shape)
        shares = np.divide(of_kinks, lassos, out=curvatures, where=lassos > 0)
        within = Tangent.within(Kink(-1, 1), shares, scale / terms.size, ROUND_OFF)
        curvatures = lassos**2 * within.curvatures
    if penalty.limits is not None:
        smooth = ProximalPenalty.of(problem, point, 0 * terms, scale)
        is_held = np.isinf(right - left) & (left < of_kinks) & (of_kinks < right)
        curvatures += np.where(is_held, 1 / smooth.kappa, smooth.least)
        of_kinks = np.where(
            np.isinf(right - left), of_kinks.clip(left, right), of_kinks
        )
    return Tangent(of_kinks, curvatures)
