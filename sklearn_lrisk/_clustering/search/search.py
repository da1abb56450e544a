"""The one search for a table's clusters, their number and the outliers, on a sample."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from ..._kernels.seeds import exchange
from ..._problem.design.base import LocalDesign
from ..._utils.typing import Floats, Indices, Mask
from ..models.kmeans import ClusterProblem
from ..models.units import Units
from .descent import ALL_STEPS, best_fit, from_labels
from .points import MAX_FEATURES, Points, leading_components

SAMPLE_SIZE = 3000
_LOG_ODDS = 3.0  # by which the background must win, for a row to be trimmed
_REMOTE = 100.0  # a value this many times farther out than nine in ten is a sentinel
_MIN_ROWS = 3  # for each cluster; with fewer, no row can be called an outlier
_MOST_SEEDS = 320  # in all starts of k-means together; among many, luck evens out
_APART = 6.0  # the least gap between clusters that stand apart, in deviations


@dataclass(frozen=True)
class Clusters:
    """The distinct rows of a sample, by their clusters."""

    rows: ClusterProblem
    X: Floats  # the features, or the leading components and the distance from those
    counts: Floats
    labels: Indices
    kept: Mask
    k: int

    @property
    def weights(self) -> Floats:
        """The rows' counts, and 0 for an outlier."""
        return self.counts * self.kept

    @property
    def sizes(self) -> Floats:
        """The count of each cluster."""
        return np.bincount(self.labels, self.weights, self.k).astype(float)

    @property
    def centers(self) -> Floats:
        """The clusters' means, in the features. One without rows repeats the largest."""
        sizes = self.sizes
        sums = self.rows.design.group_sums(self.weights, self.labels, self.k)[:, :-1]
        chosen = np.where(sizes > 0, np.arange(self.k), sizes.argmax())
        return sums[chosen] / sizes[chosen, None]

    def unexplained(self) -> Floats:
        """Return the share of each feature's variance that lies within the clusters."""
        shares = self.sizes / self.sizes.sum()
        mean, total = self.rows.design.mean_and_variance(self.weights / self.sizes.sum())
        between = shares @ (self.centers - mean) ** 2
        return np.maximum(1 - between / np.maximum(total, 1e-300), 0.01)

    def stand_apart(self) -> bool:
        """Return whether each cluster leaves a gap toward the mean nearest to its own."""
        if not self.sizes.all():
            return False
        X, labels, counts = (
            self.X[self.kept],
            self.labels[self.kept],
            self.counts[self.kept],
        )
        means = (
            LocalDesign(X).group_sums(counts, labels, self.k)[:, :-1]
            / self.sizes[:, None]
        )
        gaps = cdist(means, means, "sqeuclidean") + np.diag(np.full(self.k, np.inf))
        toward = means[gaps.argmin(axis=1)] - means
        along = np.vecdot(X - means[labels], toward[labels]) / gaps.min(axis=1)[labels]
        deviations = np.sqrt(np.bincount(labels, counts * along**2) / self.sizes)
        return bool(_APART * deviations.max() < 1)

    def regrouped(self, n_starts: int | None, rng: np.random.Generator) -> Self:
        """Return the partition of least inertia, among this one and some new starts."""
        n_starts = n_starts or min(max(self.k**2 // 2, 6), max(_MOST_SEEDS // self.k, 1))
        X = self.X[self.kept]
        X = X if X.shape[1] == self.rows.design.shape[1] else X[:, :-1].copy()
        counts, labels = self.counts[self.kept], self.labels.copy()
        sums = LocalDesign(X).group_sums(counts, labels[self.kept], self.k)
        means = sums[:, :-1] / np.maximum(self.sizes, 1e-300)[:, None]
        least = counts @ ((X - means[labels[self.kept]]) ** 2).sum(axis=1)
        for uniforms in rng.random((n_starts, self.k, 2 + int(np.log(self.k)))):
            found, inertia = exchange(X, counts, uniforms)
            if inertia < least:
                labels[self.kept], least = found, inertia
        return replace(self, labels=labels)


def find_clusters(
    sample: ClusterProblem,
    k: int | None,
    rng: np.random.Generator,
    report: Callable[[str], None],
    n_descents: int,
    scales: Floats | None = None,
    centers: Floats | None = None,
    is_round: bool = False,
) -> Clusters:
    """Search a sample of distinct rows for ``k`` clusters, or for their number.

    ``is_round`` asks for spheres in the features' own unit. Leading components are taken
    after dividing by any ``scales``. Given ``centers`` take the place of the descent.
    """
    (n, d), counts = sample.design.shape, _counts(sample)
    standard = sample if scales is None else sample.stretched(1 / scales)
    if d > 2 * MAX_FEATURES:
        X = leading_components(standard.design, counts)
    else:
        X = standard.design.dense_rows(np.arange(n))
    labels, kept = np.zeros(n, np.intc), np.ones(n, bool)
    if centers is not None:
        _, labels, distances, _ = standard.at(
            centers if scales is None else centers / scales
        )
    kept_first = _without_sentinels(X)
    if counts.sum() >= _MIN_ROWS * (k or 1) and np.ptp(X[kept_first], axis=0).any():
        kept = kept_first
        points = Points.of(X[kept], counts[kept], is_round, is_round or X.shape[1] != d)
        if centers is None:
            fit = best_fit(points, k, n_descents, rng, report)
            present, labels[kept] = np.unique(fit.labels, return_inverse=True)
            k = k or len(present)
        else:
            fit = from_labels(points, labels[kept], distances[kept], True).settled(
                ALL_STEPS
            )
        kept[kept] = fit.odds <= max(_LOG_ODDS, points.median(fit.odds))
    return Clusters(sample, X, counts, labels, kept, k or 1)


def _counts(sample: ClusterProblem) -> Floats:
    """Return how often each row counts. Copies do, but not a factor on all weights."""
    mass = sample.risk.mass
    n_rows = len(mass) * np.clip(mass.mean() / np.median(mass), 1, 100)
    # A table of a few distinct rows can only be of copies.
    return mass * max(n_rows, min(sample.risk.total_weight, 30))


def _without_sentinels(X: Floats) -> Mask:
    """Return the rows without a remote value. Those could take a cluster."""
    with np.errstate(over="ignore"):
        deviations = np.abs(X - np.sort(X, axis=0)[len(X) // 2])
        usual = np.sort(deviations, axis=0)[len(X) * 9 // 10]
        return (deviations <= _REMOTE * usual)[:, usual > 0].all(axis=1)
