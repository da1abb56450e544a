"""What a trimmed fit keeps: a share of the rows, and enough of each class."""

from dataclasses import replace

import numpy as np

from .._risks.row_risk import RowRisk
from .._utils.typing import EPS, Floats, Mask
from ..spectra import Truncated
from .convex.linear import LinearProblem

# A class is lost if its risk weights are less than this share of its mass.
LOST_SHARE = 0.1


def keeping_share(problem: LinearProblem, share: float) -> LinearProblem:
    """Return the problem that keeps this share of the mass."""
    spectrum = Truncated(float(np.clip(share, EPS, 1)))
    return replace(problem, risk=RowRisk(spectrum, problem.risk.mass))


def share_of(problem: LinearProblem, kept: Mask) -> float:
    """Return the share of the mass that is kept, which is exactly 1 if all is."""
    return 1 - float(problem.risk.mass @ ~kept)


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
    # Exactly half of a class may be trimmed, whatever round-off says.
    return (2 * kept < weight * (1 - 1e-9)) & (count >= min_rows)
