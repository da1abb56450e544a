"""Noticing that a trimmed classifier has given up on a class."""

import numpy as np

from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats, Mask

# A class is lost if its risk weights are less than this share of its mass.
LOST_SHARE = 0.1
# Exactly half of a class may be trimmed, whatever round-off says.
_HALF = 0.5 * (1 - 1e-9)


def lost_classes(problem: LinearProblem, risk_weights: Floats) -> Mask:
    """Return the classes that these risk weights all but ignore."""
    if not problem.loss._has_classes:
        return np.empty(0, bool)
    kept, given = map(problem.class_masses, (risk_weights, problem.risk.mass))
    return kept < LOST_SHARE * given


def class_totals(problem: LinearProblem, weights: Floats, inliers: Mask) -> Floats:
    """Return the number of rows, the weight and the inliers' weight of each class."""
    rows = (weights > 0).astype(float), weights, weights * inliers
    return np.array([problem.class_masses(row) for row in rows])


def mostly_trimmed(totals: Floats, min_rows: int = 0) -> Mask:
    """Return the classes of which more than half of the weight is trimmed."""
    count, weight, kept = totals
    return (kept < _HALF * weight) & (count >= min_rows)
