"""Centres and scales that a minority of extreme values cannot move."""

import numpy as np

from .typing import Floats

# The median of the absolute value of a standard normal variable.
_MEDIAN_DEVIATION = 0.6745
# In a score under a falling spectrum, a loss counts up to this multiple of the median
# one. For a squared error that is 3.5 standard deviations of Gaussian noise.
CAP = 27.0


def normal_scale(median_size: float) -> float:
    """Return the deviation of Gaussian noise whose absolute value has this median."""
    return median_size / _MEDIAN_DEVIATION


def median_and_mad(X: Floats) -> tuple[Floats, Floats]:
    """Return each column's median, and its median absolute deviation from that."""
    medians = np.median(X, axis=0)
    return medians, np.median(np.abs(X - medians), axis=0)


def standardizing(variances: Floats, constant: float = 1.0) -> Floats:
    """Return the factors that make these variances 1, and ``constant`` for one of 0."""
    varies = variances > 0
    return np.where(varies, 1 / np.sqrt(np.where(varies, variances, 1)), constant)
