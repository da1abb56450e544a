"""A bounded sample of the rows, on which to search for a start."""

from typing import Any

import numpy as np

from ..._kernels.ordering import sort_with_order
from ..._kernels.sampling import inverse_cdf
from ..._risks.base import Risk
from ..._utils.typing import Floats, Indices, Mask
from ..convex.linear import LinearProblem
from .base import Design, View


def distinct_sample(
    design: Design,
    risk: Risk,
    size: int,
    rng: np.random.Generator,
    scales: Floats | None = None,
    importance: Floats | None = None,
) -> tuple[Indices, Floats]:
    """Return up to ``size`` rows, with weights that stand for the whole table.

    The rows are sorted by a fixed projection of the features over their ``scales``. So
    the sample is the same however they are ordered, and whether repeated or weighted.
    ``importance`` multiplies a row's chance to be drawn, and divides its weight.
    """
    active = np.flatnonzero(risk.mass)
    keys = fingerprints(design, scales)[active]
    keys, order = sort_with_order(np.fmin(keys, np.inf))
    rows: Indices = active[order]
    rows, mass = _merge_copies(rows, risk.mass[rows], keys[1:] != keys[:-1])
    if len(rows) > size:
        factors = np.ones(len(rows)) if importance is None else importance[rows]
        drawn, counts = draw_evenly(mass * factors, size, rng)
        rows, mass = rows[drawn], counts / factors[drawn]
    return rows, mass / mass.sum() * min(risk.total_weight, 1e300)


def canonical_sample(
    problem: LinearProblem, size: int, rng: np.random.Generator
) -> LinearProblem:
    """Return the problem of at most ``size`` distinct rows, in memory.

    The rows are ordered by a fixed projection. So a small data set gives the same
    sample however its rows are ordered, and whether they are repeated or weighted.
    """
    mass = problem.risk.mass
    rows: Indices = np.flatnonzero(mass)
    weights = mass[rows]
    if len(rows) > size and problem.risk.groups is not None:
        rows = problem.risk.sample(size, rng)
        weights = mass[rows]
    elif len(rows) > size:
        rows, counts = draw_evenly(mass, size, rng)
        weights = counts.astype(float)
    sample = problem.take(rows, weights)
    return sample.take(*distinct_rows(sample, np.arange(len(rows)), weights))


def distinct_rows(
    problem: LinearProblem, rows: Indices, weights: Floats, *first_keys: Floats
) -> tuple[Indices, Floats]:
    """Merge the copies among these rows, and sort by the keys, then by a projection."""
    keys: list[Any] = [*first_keys, fingerprints(problem.design.take(rows))]
    keys.append(problem.targets[rows])
    if problem.risk.groups is not None:
        keys.append(problem.risk.groups[rows])
    order = np.lexsort(keys[::-1])
    table = np.array(keys)[:, order]
    differs = (table[:, 1:] != table[:, :-1]).any(axis=0)
    return _merge_copies(rows[order], weights[order], differs)


def _merge_copies(
    rows: Indices, weights: Floats, differs: Mask
) -> tuple[Indices, Floats]:
    """Merge runs of sorted rows. A run ends where a row ``differs`` from the next."""
    firsts = np.flatnonzero(np.append(True, differs))
    return rows[firsts], np.add.reduceat(weights, firsts)


def fingerprints(design: Design, scales: Floats | None = None) -> Floats:
    """Return a number for each row that only its copies share, in any such units."""
    direction = np.random.default_rng(0).uniform(1, 2, (1, design.shape[1] + 1))
    direction[0, :-1] /= 1 if scales is None else scales
    return design.viewed(View()).matmul(direction)[:, 0]


def draw_evenly(
    weights: Floats, count: int, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """Draw once from each equal slice of the weight. Return rows and their counts."""
    draws = inverse_cdf(weights, (np.arange(count) + rng.random(count)) / count)
    return np.unique(draws, return_counts=True)


def draw(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Draw rows with replacement, in proportion to their weights."""
    return inverse_cdf(weights, rng.random(count))
