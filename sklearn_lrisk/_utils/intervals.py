"""Multipliers that lie in an interval around 0, which is how kinks are smoothed.

A kinked function is ``max(u * x - base / 2 * u**2)`` over ``u`` in an interval. A
proximal term ``kappa / 2 * (u - previous)**2`` makes the maximum smooth in ``x``, yet
leaves it exact once ``u`` equals ``previous``.
"""

from typing import NamedTuple

import numpy as np

from .typing import EPS, Floats

# Outside the interval the curvature is 0, and too few terms may be inside to determine
# a Newton step. This share of it, fading with the distance, damps the step.
_DAMPING = 0.03
# A certificate needs only enough to solve with, since it pays for every multiplier
# that its step pushes out of the interval.
_LEAST_DAMPING = 1e-8


class ProximalInterval(NamedTuple):
    """The smoothed function, for each entry of an array."""

    low: float
    high: float
    base: float
    previous: Floats
    kappa: Floats | float
    damped: bool
    # Up to this curvature, the damping is that of a parabola through the kink.
    ceiling: Floats | float = 0.0

    def _unclipped(self, x: Floats) -> Floats:
        # Written so, a multiplier at an end of its interval stays exactly there at 0.
        total = self.base + self.kappa
        return x / total + self.kappa / total * self.previous

    def gradient(self, x: Floats) -> Floats:
        """Return the maximising multipliers."""
        return self._unclipped(x).clip(self.low, self.high)

    def value(self, x: Floats, u: Floats) -> Floats:
        """Return the function, given its gradient."""
        return u * (x - self.base / 2 * u) - self.kappa / 2 * (u - self.previous) ** 2

    def curvature(self, x: Floats) -> Floats:
        """Return the second derivative, kept above 0."""
        u = self._unclipped(x)
        beyond = np.maximum(u - self.high, self.low - u) / (self.high - self.low)
        inside = 1 / (self.base + self.kappa)
        if not self.damped:
            return np.where(beyond < 0, inside, _LEAST_DAMPING * inside)
        parabola = inside / (1 + 2 * np.abs(beyond))
        outside = np.maximum(_DAMPING * parabola, np.minimum(parabola, self.ceiling))
        return np.where(beyond < 0, inside, outside)


def feasible_scale(duals: Floats, low: float, high: float) -> float:
    """Return a factor, at most 1, that brings the duals into the interval."""
    excess = max(duals.max(initial=0) / high, duals.min(initial=0) / low)
    return 1.0 if excess <= 1 else (1 - 2 * EPS) / float(excess)
