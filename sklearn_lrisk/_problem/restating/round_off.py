"""Columns that are 0 but for round-off, as a spline's is at the edge of its support.

The solvers take a feature in any unit. Without a penalty they would give such a column
a huge coefficient, which then meets ordinary values in new rows.
"""

import numpy as np

from ..._utils.typing import ROUND_OFF, Floats
from ..design.base import Design
from .basis import Basis, rebased


def without_round_off(design: Design, mass: Floats) -> tuple[Design, Floats, Floats]:
    """Return the design with such columns at 0, and its columns' means and variances.

    Such a column is negligible beside 1 and beside the largest column, and it is 0 in
    most rows. A full column is a measurement in a tiny unit.
    """
    mean, variance = design.mean_and_variance(mass)
    sizes = np.sqrt(variance + mean**2)
    tiny = np.flatnonzero((sizes > 0) & (sizes < ROUND_OFF * min(sizes.max(), 1)))
    if len(tiny):
        tiny = tiny[mass @ (design.select(tiny).X != 0) < 0.5]
    if not len(tiny):
        return design, mean, variance
    mean[tiny] = variance[tiny] = 0
    zeroed = rebased(design, Basis(tiny, np.zeros((len(tiny), len(mean) + 1))))
    if design.in_memory and not zeroed.in_memory:
        zeroed = zeroed.take(np.arange(len(mass)))
    return zeroed, mean, variance
