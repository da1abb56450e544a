"""How far from its cluster a row may lie. That judges all rows, and new ones."""

from typing import Any

import numpy as np

from ..._utils.typing import Floats, Indices, Mask

_SLACK = 1.5  # a new row may lie this many times farther out than any inlier


def distance_limits(
    labels: Indices,
    distances: Floats,
    kept: Mask,
    mass: Floats,
    optimism: Floats,
    least: float,
) -> Floats:
    """Return the squared distance that best parts each cluster's inliers from the rest.

    A cluster fits its own rows closer than others, by the factor ``optimism``, and its
    limit allows for that. With no outlier nearby, it is also above ``least``.
    """
    farthest, nearest = np.zeros(len(optimism)), np.full(len(optimism), np.inf)
    inliers, outliers = kept & (mass > 0), ~kept & (mass > 0)
    np.maximum.at(farthest, labels, distances * inliers)
    np.minimum.at(nearest, labels[outliers], distances[outliers])
    mixed = np.flatnonzero((distances >= nearest[labels]) & (mass > 0))
    for j in np.flatnonzero(nearest <= farthest):
        rows = mixed[labels[mixed] == j]
        rows = rows[np.argsort(distances[rows])]
        gains = np.append(0, np.where(kept, mass, -mass)[rows].cumsum())
        edges = np.r_[nearest[j] * (1 - 1e-6), distances[rows], np.inf]
        best = np.flatnonzero(gains >= gains.max() - 1e-9 * mass[rows].sum())[-1]
        farthest[j], nearest[j] = edges[best : best + 2]
    with np.errstate(over="ignore"):
        generous = _SLACK * optimism * np.maximum(farthest, least)
        return np.clip(farthest / 2 + nearest / 2, optimism * farthest, generous)


def optimism(sizes: Any, n_fitted: float) -> Floats:
    """Return that factor, for clusters that fit so many values for each feature."""
    return (sizes + 2 * n_fitted) / np.maximum(sizes - 2 * n_fitted, 1)
