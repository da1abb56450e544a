"""Starts that differ from known clusters by one cluster, or by a change of units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..._problem.trimming import on_kept
from ..._utils.typing import Floats, Indices, Mask
from ...solvers._monitor import Settings
from ...solvers._nonconvex.lloyd import Lloyd
from ..fitting.kmeans_starts import best_run
from ..fitting.seeding import plus_plus, random_rows
from ..models.kmeans import ClusterProblem, distances_to

_N_PLACES = 64  # this many of the outliers are tried as the place of a new cluster
_CLOSEST = 5.0  # the most that one of them gains there, in each dimension
_BRIEF, _BRIEFER = Settings(1e-3, 8), Settings(1e-3, 4)
_N_STRETCHES = 3
# Clusters stand apart beyond this multiple of the sum of their deviations. The halves
# of a Gaussian reach 1.3, and those of a uniform variable 1.7.
_APART = 2.5


@dataclass(frozen=True)
class Partition:
    """Some rows in memory, of which the kept ones fall into ``k`` clusters."""

    rows: ClusterProblem
    labels: Indices
    kept: Mask
    k: int

    @cached_property
    def weights(self) -> Floats:
        """The mass of the kept rows."""
        return self.rows.risk.mass * self.kept

    @cached_property
    def shares(self) -> Floats:
        """The mass of each cluster."""
        return np.bincount(self.labels, self.weights, self.k).astype(float)

    @cached_property
    def centers(self) -> Floats:
        """The mean of each cluster."""
        sums = self.rows.design.group_sums(self.weights, self.labels, self.k)[:, :-1]
        return sums / np.maximum(self.shares, 1e-300)[:, None]

    def adding(self, rows: Indices) -> Self:
        """Return the partition in which these rows are a new cluster."""
        labels, kept = self.labels.copy(), self.kept.copy()
        labels[rows], kept[rows] = self.k, True
        return replace(self, labels=labels, kept=kept, k=self.k + 1)

    def joining(self, first: int, second: int) -> Self:
        """Return the partition in which two clusters are one."""
        labels = np.where(self.labels == second, first, self.labels).astype(np.intc)
        return replace(self, labels=labels - (labels > second), k=self.k - 1)


def with_one_more(
    old: Partition, free: Mask, rng: np.random.Generator
) -> Iterator[Partition]:
    """Add a cluster where the ``free`` outliers are densest, or split one."""
    if len(outliers := np.flatnonzero(free & ~old.kept)):
        yield old.adding(outliers[_densest(old.rows, outliers)])
    yield from with_a_split(old, rng)


def with_a_split(old: Partition, rng: np.random.Generator) -> Iterator[Partition]:
    """Halve the cluster that gains most, or the one that falls most clearly in two."""
    halves = [
        _halved(old.rows.take(members, old.weights[members]), members, rng)
        for j in range(old.k)
        if len(members := np.flatnonzero(old.kept & (old.labels == j))) > 1
    ]
    if halves:
        rows, before, after = zip(*halves, strict=True)
        gains = np.subtract(before, after) * [
            old.shares[old.labels[r[0]]] for r in rows
        ]
        # Any few rows seem to fall into two groups.
        clarity = 1 - np.divide(after, before) - np.array([*map(len, rows)]) ** -0.5
        yield from (old.adding(rows[j]) for j in {gains.argmax(), clarity.argmax()})


def _densest(rows: ClusterProblem, outliers: Indices) -> Mask:
    """Return the ball of outliers that would gain most likelihood as a cluster."""
    rest, mass = rows.design.take(outliers), rows.risk.mass[outliers]
    tried = np.arange(0, len(outliers), len(outliers) // _N_PLACES + 1)
    distances = distances_to(rest.dense_rows(tried), rest.X).T.astype(float)
    order = distances.argsort(axis=1)
    radii = np.take_along_axis(distances, order, 1).clip(1e-150, 1e150)
    closeness = np.log(np.median(radii[:, -1]) / radii).clip(None, _CLOSEST)
    # A place is one of the rows, and only its copies speak for it.
    gains = (mass[order].cumsum(axis=1) - np.median(rows.risk.mass)) * closeness
    place, rank = np.unravel_index(gains.argmax(), gains.shape)
    return distances[place] <= distances[place, order[place, rank]]


def _halved(
    part: ClusterProblem, members: Indices, rng: np.random.Generator
) -> tuple[Indices, float, float]:
    """Return a half of a cluster, and the mean squared distance before and after."""
    part = on_kept(part, np.ones(len(members), bool))
    run = Lloyd()._cluster(part, random_rows(part, 2, rng), _BRIEFER)
    labels = part.at(run.params).labels
    share = part.risk.mass @ labels
    gain = share * (1 - share) * pdist(run.params, "sqeuclidean")[0]
    return members[labels == labels[0]], run.objective + gain + 1e-300, run.objective


def with_one_less(old: Partition) -> Iterator[Partition]:
    """Join the two nearest clusters, or give the smallest one up as outliers."""
    if old.k > 1:
        pairs = np.column_stack(np.triu_indices(old.k, 1))
        yield old.joining(*pairs[pdist(old.centers).argmin()])
        yield without_smallest(old)


def without_smallest(old: Partition) -> Partition:
    """Give the smallest cluster up as outliers."""
    least = int(old.shares.argmin())
    rest = replace(old, kept=old.kept & (old.labels != least))
    return rest.joining(int(least == 0), least)


def sharpened(old: Partition, rng: np.random.Generator) -> Partition | None:
    """Look for clusters that stand apart, stretching the features that part them.

    Standardising shrinks just those features, until many idle ones can drown them.
    """
    kept, ones = np.flatnonzero(old.kept), np.ones(np.count_nonzero(old.kept), bool)
    rows = on_kept(old.rows.take(kept, old.weights[kept]), ones)
    mean, total = rows.design.mean_and_variance(rows.risk.mass)
    for attempt in range(_N_STRETCHES):
        between = old.shares @ (old.centers - mean) ** 2 / old.shares.sum()
        explained = np.divide(between, total, out=np.zeros(len(total)), where=total > 0)
        # Among more features than rows, some would part any clusters.
        explained *= len(kept) > len(total)
        factors = (1 - np.minimum(explained, 0.99)) ** -0.5
        stretched = rows.stretched(factors)
        # The first attempt goes on from the given clusters, which may be small.
        seed = (
            partial(plus_plus, stretched, old.k, rng)
            if attempt
            else partial(np.multiply, old.centers, factors)
        )
        centers = best_run(Lloyd(), stretched, seed, 1 + attempt, _BRIEF).params
        labels = old.labels.copy()
        labels[kept] = stretched.at(centers).labels
        old = replace(old, labels=labels)
        if stand_apart(Partition(stretched, labels[kept], ones, old.k)):
            return old
    return None


def stand_apart(clusters: Partition) -> bool:
    """Return whether any two clusters leave a gap on the line through their centres."""
    k, labels, shares, centers = (
        clusters.k,
        clusters.labels,
        clusters.shares,
        clusters.centers,
    )
    if not shares.all():
        return False
    middle = shares @ centers
    directions = np.column_stack([centers - middle, np.zeros(k)])
    along = clusters.rows.design.centered(middle).matmul(directions)
    along -= (directions @ directions.T)[labels]
    along -= along[np.arange(len(labels)), labels][:, None]
    squares = np.array(
        [np.bincount(labels, clusters.weights * t**2, k) for t in along.T]
    )
    deviations = np.sqrt(squares / shares)
    widths = squareform(deviations + deviations.T, checks=False)
    return bool(np.all(pdist(centers, "sqeuclidean") > _APART * widths))
