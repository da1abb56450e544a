"""Kinks, and the ways to smooth them.

The absolute, quantile and Huber losses and the L1 term are each a maximum over a
multiplier in an interval. A strongly concave term in the multiplier makes that maximum
smooth, and the multiplier is then its gradient.
"""

from typing import NamedTuple, Protocol, Self

import numpy as np

from .._kernels import barrier
from .._utils.typing import EPS, Floats, Indices

# Away from its kink a term has no curvature, and too few terms may be at theirs to
# determine a Newton step. So such a term gets this share of the kink's curvature, which
# fades with the distance.
DAMPING = 0.03
# A certificate uses only this share, since more would push the multipliers out of their
# interval, which weakens the bound.
LEAST_DAMPING = 1e-8


class Kink(NamedTuple):
    """The function ``max(u * x - base / 2 * u**2)``, over ``low <= u <= high``."""

    low: float
    high: float
    base: float = 0.0

    def feasible_scale(self, duals: Floats) -> float:
        """Return a factor, at most 1, that brings the duals into the interval."""
        excess = max(duals.max(initial=0) / self.high, duals.min(initial=0) / self.low)
        return 1.0 if excess <= 1 else (1 - 2 * EPS) / float(excess)


class Smoothed(Protocol):
    """A smooth stand-in for a kink, for each entry of an array."""

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        """Return its values and its gradients."""

    def gradient(self, x: Floats) -> Floats:
        """Return its gradients alone."""

    def curvature(self, x: Floats) -> Floats:
        """Return the positive curvatures with which to take a Newton step."""

    def select(self, columns: Indices) -> Self:
        """Return the same for some columns of the array."""


class Proximal(NamedTuple):
    """A kink less ``kappa / 2 * (u - previous)**2``, exact where ``u == previous``."""

    kink: Kink
    previous: Floats
    kappa: float
    damped: bool

    def _unclipped(self, x: Floats) -> Floats:
        # In this form, a multiplier at an end of its interval stays exactly there.
        total = self.kink.base + self.kappa
        return x / total + self.kappa / total * self.previous

    def gradient(self, x: Floats) -> Floats:
        return self._unclipped(x).clip(self.kink.low, self.kink.high)

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        u = self.gradient(x)
        proximal = self.kappa / 2 * (u - self.previous) ** 2
        return u * (x - self.kink.base / 2 * u) - proximal, u

    def curvature(self, x: Floats) -> Floats:
        u, (low, high, base) = self._unclipped(x), self.kink
        beyond = np.maximum(u - high, low - u) / (high - low)
        inside = 1 / (base + self.kappa)
        if not self.damped:
            return np.where(beyond < 0, inside, LEAST_DAMPING * inside)
        parabola = inside / (1 + 2 * np.abs(beyond))
        return np.where(beyond < 0, inside, DAMPING * parabola)

    def select(self, columns: Indices) -> Self:
        return self._replace(previous=self.previous[:, columns])


class Barrier(NamedTuple):
    """A kink plus ``mu`` times the logarithms of its multiplier's two margins.

    The curvature is the primal-dual one. It comes from ``duals``, the margins that the
    last Newton step predicted, which a fall in ``mu`` leaves about right.
    """

    kink: Kink
    mu: float
    duals: Floats | None = None  # None stands for the maximiser's own

    def multipliers(self, margins: Floats) -> Floats:
        """Return the multipliers whose ``high - u`` and ``u - low`` are these."""
        above, below = margins
        return np.where(above < below, self.kink.high - above, self.kink.low + below)

    def gradient(self, x: Floats) -> Floats:
        return self.evaluate(x)[1]

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        both = barrier.evaluate(x.ravel(), *self.kink, self.mu).reshape(2, *x.shape)
        return both[0], both[1]

    def curvature(self, x: Floats) -> Floats:
        return self._linearized(x).reshape(x.shape)

    def _linearized(self, x: Floats, change: Floats | None = None) -> Floats:
        duals = None if self.duals is None else self.duals.ravel().reshape(2, x.size)
        return barrier.linearize(x.ravel(), *self.kink, self.mu, duals, change)

    def select(self, columns: Indices) -> Self:
        return (
            self
            if self.duals is None
            else self._replace(duals=self.duals[..., columns])
        )

    def followed(self, x: Floats, change: Floats) -> tuple[Self, Floats]:
        """Return the barrier after a Newton step, and the margins that it predicts."""
        margins, duals = self._linearized(x, change.ravel()).reshape(2, 2, *x.shape)
        return self._replace(duals=duals), margins


class Tangent(NamedTuple):
    """Given multipliers, which only a certificate's Newton step may move."""

    duals: Floats
    curvatures: Floats

    @classmethod
    def within(cls, kink: Kink, duals: Floats, scale: float, least: float) -> Self:
        """Return multipliers that are stiffer the nearer they are to an end.

        ``scale`` is a typical value of the function, and ``least`` of a margin, as a
        share. Powers of the margins above a half would cost the step its digits.
        """
        low, high, base = kink
        room = np.maximum((high - duals) * (duals - low), 0) / (high - low) ** 2 + least
        return cls(duals, 1 / (base + scale / (np.sqrt(room) * (high - low) ** 2)))

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        return self.duals * x, self.duals

    def gradient(self, x: Floats) -> Floats:
        return self.duals

    def curvature(self, x: Floats) -> Floats:
        return self.curvatures

    def select(self, columns: Indices) -> Self:
        return type(self)(self.duals[:, columns], self.curvatures[:, columns])


class Scaled(NamedTuple):
    """A stand-in that acts on a multiple of each column."""

    function: Smoothed
    factors: Floats

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        values, gradients = self.function.evaluate(self.factors * x)
        return values, self.factors * gradients

    def gradient(self, x: Floats) -> Floats:
        return self.factors * self.function.gradient(self.factors * x)

    def curvature(self, x: Floats) -> Floats:
        return self.factors**2 * self.function.curvature(self.factors * x)

    def select(self, columns: Indices) -> Self:
        return type(self)(self.function.select(columns), self.factors[..., columns])
