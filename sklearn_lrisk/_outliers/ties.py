"""The least scale of the noise, where targets are tied or are fitted exactly.

Half of the rows can have no error at all. The others are then outliers, unless they
look like the rest of a discrete or zero-inflated target: many, and close to the tie.
"""

import numpy as np

from .._problem.convex.linear import LinearProblem
from .._problem.restating.rounding import exact_loss
from .._utils.robust import normal_scale
from .._utils.typing import Floats, Indices, Mask
from .._utils.warn import warn
from .least_squares import residuals_of
from .reweighting import CUTOFF

# A value of the target that has this share of the best half is a tie, not noise.
_TIED = 1 / 3
# The rows outside a tie may be noise if they have this share of the mass.
_MANY = 0.15
# They must also come close to the tie: the first decile of their errors must be below
# this share of the median. It is 0.19 for Gaussian errors, and 0.15 for exponential.
_CLOSE = 1 / 4
# A discrete target's neighbouring values are within this many of its steps.
_NEIGHBOUR = 1.5


def exact_error(problem: LinearProblem, params: Floats) -> float:
    """Return the error up to which a row is fitted exactly."""
    return float(np.sqrt(2 * exact_loss(problem, params)))


class Ties:
    """What the best half of a sample shows of ties."""

    def __init__(self, sample: LinearProblem, params: Floats, half: Mask) -> None:
        self._sample, mass = sample, sample.risk.mass
        values, numbers, counts = np.unique(
            sample.targets, return_inverse=True, return_counts=True
        )
        self._step = sample.risk.quantile(_gaps(values, counts)[numbers], 0.5)
        self._untied: Floats | None = None
        self._exact_share = 0.0  # if the other rows are taken for noise
        errors = np.abs(residuals_of(sample, params))
        tied = errors <= exact_error(sample, params)
        totals = np.bincount(numbers, mass * half)
        has_mode = totals.max() >= _TIED * totals.sum()
        if not tied[half].all():
            if has_mode and len(values) > 1:
                self._untied = mass * (numbers != totals.argmax())
        elif (has_mode or self._step) and self._are_noise(errors, mass * ~tied):
            self._untied, self._exact_share = mass * ~tied, float(mass @ tied)
        else:
            self._step = 0.0

    def _are_noise(self, errors: Floats, mass: Floats) -> bool:
        if not mass.any():
            return False
        risk = self._sample.risk.on(mass)
        least, typical = risk.quantile(errors, 0.1), risk.quantile(errors, 0.5)
        close = _CLOSE * typical if mass.sum() >= _MANY else 0.0
        return least <= max(close, _NEIGHBOUR * self._step)

    def warn_if_ambiguous(self) -> None:
        """Say that the rows off an exact fit might as well be outliers."""
        if share := self._exact_share:
            warn(
                f"About {share:.0%} of the rows can be fitted exactly. "
                "Truncated('auto') takes the others for the noise of a discrete or "
                "zero-inflated target, and keeps them. If they are outliers, use "
                f"Truncated({share - 0.05:.2f})."
            )

    def least_cutoff(self, params: Floats) -> float:
        """Return the least cutoff: a row with a smaller error is never an outlier."""
        least = max(exact_error(self._sample, params), _NEIGHBOUR * self._step)
        if self._untied is None:
            return least
        errors = np.abs(residuals_of(self._sample, params))
        typical = self._sample.risk.on(self._untied).quantile(errors, 0.5)
        return max(least, CUTOFF * normal_scale(typical))


def _gaps(values: Floats, counts: Indices) -> Floats:
    """Return each value's distance from the nearest one, or 0 unless both repeat."""
    gaps = np.r_[np.inf, np.diff(values), np.inf]
    repeats = np.r_[False, counts > 1, False]
    neighbour_repeats = np.where(gaps[:-1] < gaps[1:], repeats[:-2], repeats[2:])
    nearest = np.minimum(gaps[:-1], gaps[1:])
    return np.where(repeats[1:-1] & neighbour_repeats, nearest, 0)
