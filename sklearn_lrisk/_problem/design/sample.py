"""A bounded sample of the rows, on which to search for a start."""

from typing import TypeVar

import numpy as np

from ..._kernels.sampling import inverse_cdf
from ..._utils.typing import Floats, Indices
from ..clusters.kmeans import ClusterProblem
from ..convex.linear import LinearProblem
from .base import View

Problem = TypeVar("Problem", LinearProblem, ClusterProblem)


def canonical_sample(
    problem: Problem,
    size: int,
    rng: np.random.Generator,
    importance: Floats | None = None,
) -> Problem:
    """Return the problem of at most ``size`` distinct rows, in memory.

    The rows are ordered by a fixed projection. So a small data set gives the same
    sample however its rows are ordered, and whether they are repeated or weighted.
    ``importance`` multiplies a row's chance to be drawn, and divides its weight.
    """
    mass = problem.risk.mass
    rows: Indices = np.flatnonzero(mass)
    weights = mass[rows]
    if len(rows) > size and problem.risk.groups is not None:
        rows = problem.risk.sample(size, rng)
        weights = mass[rows]
    elif len(rows) > size:
        chances = mass if importance is None else mass * importance
        rows, counts = draw_evenly(chances, size, rng)
        weights = counts / (1.0 if importance is None else importance[rows])
    sample = problem.take(rows, weights)
    direction = np.random.default_rng(0).uniform(1, 2, (1, sample.design.shape[1] + 1))
    keys = sample.design.viewed(View()).matmul(direction)
    if isinstance(sample, LinearProblem):
        keys = np.column_stack([keys, sample.targets])
    if sample.risk.groups is not None:
        keys = np.column_stack([keys, sample.risk.groups])
    return sample.take(*merge_copies(keys, weights))


def merge_copies(keys: Floats, weights: Floats) -> tuple[Indices, Floats]:
    """Return one row for each distinct row of keys, and the weight of its copies."""
    _, first, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, np.bincount(copies.ravel(), weights).astype(float)


def draw_evenly(
    weights: Floats, count: int, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """Draw once from each equal slice of the weight. Return rows and their counts."""
    draws = inverse_cdf(weights, (np.arange(count) + rng.random(count)) / count)
    return np.unique(draws, return_counts=True)


def draw(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Draw rows with replacement, in proportion to their weights."""
    return inverse_cdf(weights, rng.random(count))
