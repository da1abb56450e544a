"""Telling a clustering's outliers by their distances, for k-means and for mixtures.

The cube root of a Gaussian cluster's squared distances is nearly normal (Wilson and
Hilferty, "The distribution of chi-square", 1931). So the rows within a few robust
scales of it are kept.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.ordering import sort_with_order
from .._problem.clusters.kmeans import ClusterProblem
from .._utils.robust import normal_scale
from .._utils.typing import Floats, Indices, Mask
from .reweighting import count_distinct, warn_too_few, widened

ROWS_PER_CLUSTER = 3  # fewer rows for each centre give no scale
ROWS_PER_GROUP = 10  # with fewer, a cluster cannot be told from a chance group
# Rows up to this many scales above the kept median are kept. A cluster's median must
# exceed the common one by as many standard errors, to give it a width of its own.
_CUTOFF = 3.5
# Only the rows within this many scales are refitted. Otherwise the edge of a nearby
# group of outliers would stretch a cluster, round by round, until it held them all.
_CORE = 2.25
_MEDIAN_EFFICIENCY = 0.64  # on Gaussian data, the median's efficiency is 2 / pi
_SCALE_EFFICIENCY = 0.37  # the same for the median absolute deviation
_TIED = 0.05  # a distance that this share of a cluster's rows have is a tie
_STRAY = 0.1  # if less than this share of the rows is untied, those rows are outliers


class Census(NamedTuple):
    """The number of distinct rows, which says how sure an estimated scale is."""

    n_distinct: int
    row_mass: float  # of a typical distinct row


class Distances(NamedTuple):
    """Each row's cluster and its distance to it. All distances here are squared."""

    labels: Indices
    values: Floats
    gap: float  # between the two nearest centres
    exact: float  # a distance up to this is round-off


class Verdict(NamedTuple):
    """Clusters, with the rows that belong to them."""

    params: Floats
    distances: Distances
    kept: Mask
    core: Mask  # the kept rows on which the clusters are refitted
    # How many times the usual size each cluster's squared distances are. It is 1 unless
    # the cluster is clearly wider than the others.
    widths: Floats


def take_census(
    problem: ClusterProblem, sample: ClusterProblem, k: int
) -> Census | None:
    """Count the rows from a canonical sample, or warn that they are too few."""
    n, needed = count_distinct(problem, sample), ROWS_PER_CLUSTER * k
    row_mass = min(float(np.median(sample.risk.mass)), 1 / n)
    # A few points with many copies each, amid single rows, are clusters too.
    if n >= needed or (n > k and row_mass * needed * ROWS_PER_CLUSTER <= 1):
        return Census(n, row_mass)
    warn_too_few(n, needed, f"{k} clusters")
    return None


def judge(
    problem: ClusterProblem,
    params: Floats,
    distances: Distances,
    kept: Mask,
    census: Census,
) -> Verdict:
    """Keep the rows within the cutoff of their cluster, and at least half of all."""
    k, d, n = len(params), problem.design.shape[1], census.n_distinct
    mass, labels, roots = problem.risk.mass, distances.labels, np.cbrt(distances.values)
    order = sort_with_order(distances.values)[1]
    weights = _informative_mass(mass, distances, order, kept, k, census)
    risk = problem.risk.on(weights)

    def median_and_scale(roots: Floats) -> tuple[float, float]:
        median = risk.quantile(roots, 0.5)
        scale = normal_scale(risk.quantile(np.abs(roots - median), 0.5))
        # Tied distances can hide the scale, which in d dimensions is about twice this.
        return median, max(scale, median * np.sqrt(2 / (9 * d)) / 2)

    median, scale = median_and_scale(roots)
    medians, shares = _medians(roots, order, labels, weights, k)
    excess = (medians - median) * np.sqrt(_MEDIAN_EFFICIENCY * n * shares)
    wide = (excess > _CUTOFF * scale) & (shares >= ROWS_PER_GROUP * census.row_mass)
    wide &= median**3 > distances.exact
    widths = np.divide(medians, median, out=np.ones(k), where=wide)
    if wide.any():
        roots /= widths[labels]
        median, scale = median_and_scale(roots)
    freedom = _SCALE_EFFICIENCY * (n * weights.sum() - k)
    least = problem.risk.quantile(roots, 0.5)
    is_exact = distances.values <= distances.exact
    kept, core = (
        is_exact | (roots <= max(median + widened(n_scales, freedom) * scale, least))
        for n_scales in (_CUTOFF, _CORE)
    )
    return Verdict(params, distances, kept, core, widths**3)


def _informative_mass(
    mass: Floats,
    distances: Distances,
    order: Indices,
    kept: Mask,
    k: int,
    census: Census,
) -> Floats:
    """Return the mass of the rows that show how large the noise is. Ties do not."""
    ascending, ties = distances.values[order], np.zeros(len(mass), np.intp)
    ties[order[1:]] = np.cumsum(ascending[1:] != ascending[:-1])
    least = max(_TIED / k, ROWS_PER_CLUSTER * census.row_mass)
    untied = mass * (np.bincount(ties, mass)[ties] < least)
    if np.bincount(distances.labels, mass - untied, k).min() >= least:
        # Each cluster is a point with copies. Rows further out than the next cluster
        # are then outliers, not noise.
        untied *= distances.values < distances.gap
    if untied.sum() < _STRAY:
        return mass * kept
    return untied * kept if untied @ kept >= untied.sum() / 4 else untied


def _medians(
    values: Floats, order: Indices, labels: Indices, weights: Floats, k: int
) -> tuple[Floats, Floats]:
    """Return each cluster's median and weight, given the order of the values."""
    # NumPy sorts short integers in linear time.
    order = order[labels[order].astype(np.min_scalar_type(k)).argsort(kind="stable")]
    shares = np.bincount(labels, weights, k).astype(float)
    middles = shares.cumsum() - shares * (0.5 + 1e-9)
    ranks = np.searchsorted(weights[order].cumsum(), middles)
    return values[order[np.minimum(ranks, len(order) - 1)]], shares
