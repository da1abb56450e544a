"""The start of k-means, if the outliers or the number of clusters are to be found."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.typing import HUGE, Floats
from ..._utils.validation import check_centers, check_enough_rows
from ...solvers._monitor import Settings
from ...solvers._nonconvex.lloyd import Lloyd
from ..fitting.kmeans_starts import Starts
from ..fitting.seeding import sample_of
from ..models.kmeans import Assignment, ClusterProblem
from .limits import distance_limits, optimism
from .search import SAMPLE_SIZE, Clusters, find_clusters


class Centers(NamedTuple):
    """First centres, and the sample on which they were found."""

    centers: Floats
    clusters: Clusters

    @property
    def first_limits(self) -> Floats:
        """The greatest squared distance of an inlier from each of these centres."""
        rows = self.clusters.rows
        return self.limits(
            rows, rows.on_kept(self.clusters.kept), rows.at(self.centers)
        )

    def inliers(self, rows: ClusterProblem) -> ClusterProblem:
        """Return the problem of the rows within those limits."""
        _, labels, distances, _ = rows.at(self.centers)
        return rows.on_kept(distances <= self.first_limits[labels])

    def limits(
        self, rows: ClusterProblem, inliers: ClusterProblem, point: Assignment
    ) -> Floats:
        """Return the limits that best part the inliers from the other rows."""
        factors, kept = optimism(self.clusters.sizes, 1), inliers.risk.mass > 0
        measures = point.labels, point.losses, kept, rows.risk.mass
        return distance_limits(*measures, factors, exact_distance(point.params))


def exact_distance(centers: Floats) -> float:
    """Return the squared distance that round-off leaves from rows to their mean."""
    errors = 4 * np.finfo(centers.dtype).eps * centers.astype(float).clip(-HUGE, HUGE)
    return float(np.vecdot(errors, errors).max())


def find_centers(
    rows: ClusterProblem,
    starts: Starts,
    settings: Settings,
    report: Callable[[str], None],
) -> Centers:
    """Search for the clusters. If k do not stand apart, seek a lower inertia."""
    k, rng, given = starts.k, settings.rng, None
    check_enough_rows(rows.design.shape[0], k, "n_clusters")
    sample = sample_of(rows, k, rng, SAMPLE_SIZE)[0]
    if not starts.are_drawn:
        given = check_centers(starts.init, (k, rows.design.shape[1]))
    clusters = find_clusters(
        sample, k or None, rng, report, 1, is_round=True, centers=given
    )
    if given is not None:
        return Centers(given, clusters)
    if starts.init != "robust-k-means++":
        inliers, starts = sample.on_kept(clusters.kept), replace(starts, k=clusters.k)
        centers = starts.search(Lloyd(), inliers, settings.without_listener()).params
        labels = sample.at(centers).labels
        return Centers(centers, replace(clusters, labels=labels))
    if k > 1 and not clusters.stand_apart():
        clusters = clusters.regrouped(starts.n_init, rng)
    return Centers(clusters.means(), clusters)
