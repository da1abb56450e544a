"""Noticing that a trimmed classifier has given up on a class."""

from typing import Any

import numpy as np

from .._problem.linear import LinearProblem
from .._typing import Floats, Mask
from .._warn import warn

# In a stream, fewer rows than this say little about a class.
_MIN_STREAMED_ROWS = 100


def class_totals(problem: LinearProblem, weights: Floats, inliers: Mask) -> Floats:
    """Return the number of rows, the weight and the inliers' weight of each class."""
    rows = (weights > 0).astype(float), weights, weights * inliers
    return np.array([problem.loss.class_masses(row) for row in rows])


def mostly_trimmed(totals: Floats, streaming: bool) -> Mask:
    """Return the classes of which more than half of the weight is trimmed."""
    count, weight, kept = totals
    return (kept < weight / 2 * (1 - 1e-9)) & (count >= streaming * _MIN_STREAMED_ROWS)


def warn_of(classes: Any, problem: LinearProblem) -> None:
    """Warn if any classes are given."""
    if len(classes):
        warn(
            f"{problem.risk.spectrum!r} has trimmed away more than half of the classes "
            f"{classes.tolist()}. Trim less than half of the smallest class's share, "
            "or give that class more weight, as class_weight='balanced' does."
        )
