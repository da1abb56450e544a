"""The one search for a table's clusters, their number and the outliers, on a sample."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from ..._kernels.seeds import exchange
from ..._problem.design.base import Design, LocalDesign
from ..._utils.typing import TINY, Floats, Indices, Mask
from ..models.kmeans import ClusterProblem
from .descent import best_fit, from_labels
from .points import MAX_FEATURES, Points, leading_components
from .students import MIN_ROWS

SAMPLE_SIZE = 3000
_LOG_ODDS = 3.0  # by which the background must win, for a row to be trimmed
_REMOTE = 100.0  # a value this many times farther out than nine in ten is a sentinel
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

    @cached_property
    def sizes(self) -> Floats:
        """The count of each cluster."""
        return np.bincount(self.labels, self.weights, self.k).astype(float)

    def means(self, design: Design | None = None) -> Floats:
        """Return the clusters' means of the features, or of other values of the rows.

        A cluster without rows repeats the largest.
        """
        sums = (design or self.rows.design).group_sums(
            self.weights, self.labels, self.k
        )
        chosen = np.where(self.sizes > 0, np.arange(self.k), self.sizes.argmax())
        return sums[chosen, :-1] / self.sizes[chosen, None]

    def unexplained(self) -> Floats:
        """Return the share of each feature's variance that lies within the clusters."""
        n_rows = self.sizes.sum()
        mean, total = self.rows.design.mean_and_variance(self.weights / n_rows)
        between = self.sizes @ (self.means() - mean) ** 2 / n_rows
        return np.maximum(1 - between / np.maximum(total, TINY), 0.01)

    def stand_apart(self) -> bool:
        """Return whether each cluster leaves a gap toward the nearest other mean."""
        means, labels = self.means(LocalDesign(self.X)), self.labels[self.kept]
        gaps = cdist(means, means, "sqeuclidean") + np.diag(np.full(self.k, np.inf))
        if not gaps.all():
            return False
        toward = (means[gaps.argmin(axis=1)] - means) / gaps.min(axis=1)[:, None]
        along = np.vecdot(self.X[self.kept] - means[labels], toward[labels])
        variances = np.bincount(labels, self.counts[self.kept] * along**2) / self.sizes
        return bool(_APART**2 * variances.max() < 1)

    def regrouped(self, n_starts: int | None, rng: np.random.Generator) -> Self:
        """Return the partition of least inertia, among this one and some new starts."""
        k, kept, labels = self.k, self.kept, self.labels.copy()
        n_starts = n_starts or min(max(k**2 // 2, 6), max(_MOST_SEEDS // k, 1))
        is_reduced = self.X.shape != self.rows.design.shape
        X = self.X[:, :-1].copy() if is_reduced else self.X
        inliers, counts = X[kept], self.counts[kept]
        offsets = inliers - self.means(LocalDesign(X))[labels[kept]]
        least = counts @ np.vecdot(offsets, offsets)
        for uniforms in rng.random((n_starts, k, 2 + int(np.log(k)))):
            found, inertia = exchange(inliers, counts, uniforms)
            if inertia < least * (1 - 1e-9):
                labels[kept], least = found, inertia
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

    The features are first divided by any ``scales``. Given ``centers`` take the place
    of the descents. ``is_round`` asks for spheres, in the features' one unit.
    """
    (n, d), counts = sample.design.shape, _counts(sample)
    standard = sample if scales is None else sample.stretched(1 / scales)
    n_axes = min(n // 10 + 1, MAX_FEATURES)
    if d > max(2 * n_axes, MAX_FEATURES):
        X = leading_components(standard.design, counts, n_axes)
    else:
        X = standard.design.dense_rows(np.arange(n))
    labels: Indices = np.zeros(n, np.intc)
    if centers is not None:
        start = standard.at(centers if scales is None else centers / scales)
        labels = start.labels
    kept = _without_sentinels(X)
    if counts.sum() < MIN_ROWS * (k or 1) or not np.ptp(X[kept], axis=0).any():
        return Clusters(sample, X, counts, labels, np.ones(n, bool), k or 1)
    points = Points.of(X[kept], counts[kept], is_round, is_round or X.shape[1] != d)
    if centers is None:
        fit = best_fit(points, k, n_descents, rng, report)
        present, labels[kept] = np.unique(fit.labels, return_inverse=True)
        k = k or len(present)
    else:
        fit = from_labels(points, labels[kept], start.losses[kept], True).settled()
    half = np.quantile(fit.odds, 0.5, weights=points.counts, method="inverted_cdf")
    kept[kept] = fit.odds <= max(_LOG_ODDS, half)
    return Clusters(sample, X, counts, labels, kept, k or 1)


def _counts(sample: ClusterProblem) -> Floats:
    """Return how often each row counts. Copies do, but not a factor on all weights."""
    mass = sample.risk.mass
    n_rows = len(mass) * np.clip(mass.mean() / np.median(mass), 1, 100)
    # A table of a few distinct rows can only be of copies.
    return mass * max(n_rows, min(sample.risk.total_weight, 30))


@np.errstate(over="ignore")
def _without_sentinels(X: Floats) -> Mask:
    """Return the rows without a remote value. Those could pass for a cluster."""
    deviations = np.abs(X - np.sort(X, axis=0)[len(X) // 2])
    usual = np.sort(deviations, axis=0)[len(X) * 9 // 10]
    return (deviations <= _REMOTE * usual)[:, usual > 0].all(axis=1)
