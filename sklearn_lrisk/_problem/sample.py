"""A bounded sample of the rows, on which to search for a start."""

import numpy as np

from .._kernels.sampling import inverse_cdf
from .._typing import Floats, Indices
from .design import Design, View


def canonical_sample(
    design: Design,
    mass: Floats,
    size: int,
    rng: np.random.Generator,
    targets: Floats | None = None,
) -> tuple[Indices, Floats]:
    """Return at most ``size`` distinct rows, with their weights.

    The rows are ordered by a fixed projection. So a small data set gives the same
    sample however its rows are ordered, and whether they are repeated or weighted.
    """
    rows = np.flatnonzero(mass)
    weights = mass[rows]
    if len(rows) > size:
        draws = inverse_cdf(mass, (np.arange(size) + rng.random(size)) / size)
        rows, counts = np.unique(draws, return_counts=True)
        weights = counts.astype(float)
    direction = np.random.default_rng(0).uniform(1, 2, (1, design.shape[1] + 1))
    keys = design.viewed(View()).take(rows).matmul(direction)
    if targets is not None:
        keys = np.column_stack([keys, targets[rows]])
    _, first, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return rows[first], np.bincount(groups.ravel(), weights).astype(float)


def draw(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Draw rows with replacement, in proportion to their weights."""
    return inverse_cdf(weights, rng.random(count))
