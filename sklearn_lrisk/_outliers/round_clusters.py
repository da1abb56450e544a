"""Finding how much k-means should trim."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import entr

from .._problem.clusters.kmeans import ClusterProblem, distances_to
from .._problem.trimming import at_level, share_of
from .._utils.typing import EPS, Floats, Indices
from ..solvers._monitor import Settings
from ..solvers._nonconvex.kmeans_starts import Starts
from ..solvers._nonconvex.lloyd import Lloyd
from .clusterer import Clusterer, outlying_costs
from .distances import ROWS_PER_CLUSTER, Census, Distances, Verdict

_N_PLACES = 32  # this many of the outliers are tried as the new place of a centre
_N_INIT = 4  # a level gets few starts, since the levels often find the same centres
_MEAN_ERROR = 1e3 * EPS  # the relative error of a mean of many equal rows


class RoundClusters(Clusterer):
    """The centres of k-means, as round Gaussians amid outliers with heavy tails."""

    def __init__(self, starts: Starts, settings: Settings) -> None:
        self._starts = starts
        self.k, self.settings = starts.k, settings.without_listener()

    def find_level(self, rows: ClusterProblem) -> tuple[ClusterProblem, Floats]:
        """Return the problem at the level that was found, and centres for it."""
        centers, kept = self.find_inliers(rows)
        # K-means trims at one distance, which is then that of the widest cluster.
        losses = rows.at(centers).losses
        share = share_of(rows, losses <= losses[kept].max())
        self.settings.announce(f"Keeping {share:.1%} of the rows")
        return at_level(rows, share), centers

    def fit(self, rows: ClusterProblem, start: Floats | None = None) -> Floats:
        if start is None:
            return self._starts.search(Lloyd(), rows, self.settings, _N_INIT).params
        return Lloyd()._cluster(rows, start, self.settings).params

    def measure(self, rows: ClusterProblem, params: Floats) -> Distances:
        point, gap = rows.at(params), pdist(params, "sqeuclidean").min(initial=np.inf)
        exact = _MEAN_ERROR**2 * float(np.median((params**2).sum(axis=1)))
        return Distances(point.labels, point.losses, gap, exact)

    def search(self, rows: ClusterProblem, census: Census, *more: Verdict) -> Verdict:
        best = super().search(rows, census, *more)
        for _ in range(self.k - 1):
            old, share = best, share_of(rows, best.kept)
            moves = _with_center_on_outliers(rows, old)
            moved = [self.settle(rows, centers, share, census) for centers in moves]
            if (best := self.likeliest(rows, [old, *moved])) is old:
                break
        return best

    def costs(self, rows: ClusterProblem, candidates: list[Verdict]) -> list[float]:
        # The clusters' shares count too, so that halving a large one gains nothing.
        shapes = [_mean_and_dimension(rows, candidate) for candidate in candidates]
        mass, d, costs = rows.risk.mass, max(shape[1] for shape in shapes), []
        remoteness = rows.at(rows.design.median(mass)[None]).losses
        outlying, typical = outlying_costs(rows, remoteness, d)
        for candidate, (mean, _) in zip(candidates, shapes, strict=True):
            _, distances, kept, _, widths = candidate
            shares = np.bincount((distances.labels + 1) * kept, mass, self.k + 1)
            variances = (widths * mean + EPS * typical) / d
            inlying = d / 2 * shares[1:] @ (1 + np.log(2 * np.pi * variances))
            costs.append(entr(shares).sum() + inlying + (mass * ~kept) @ outlying)
        return costs

    def recluster(self, rest: ClusterProblem, old: Verdict) -> tuple[Indices, bool]:
        new = self.measure(rest, self.fit(rest))
        mass, d = rest.risk.mass, _mean_and_dimension(rest, old)[1]
        # An entropy that rises by e costs as much as distances that grow by exp(2e/d).
        before, after = (
            mass @ values * np.exp(2 / d * entr(np.bincount(labels, mass)).sum())
            for labels, values, *_ in (old.distances, new)
        )
        return new.labels, after < before


def _with_center_on_outliers(problem: ClusterProblem, old: Verdict) -> Iterator[Floats]:
    """Free a centre, and move it to where the outliers are densest.

    This finds a small cluster that was given up for half of a large one, or for noise.
    """
    outliers = np.flatnonzero(~old.kept)
    if len(outliers) < ROWS_PER_CLUSTER:
        return
    cutoff, rest = _evened(old).max(), problem.design.take(outliers)
    tried = rest.dense_rows(np.arange(0, len(outliers), len(outliers) // _N_PLACES + 1))
    gains = (distances_to(tried, rest.X) ** 2 <= cutoff).T @ problem.risk.mass[outliers]
    place, centers = tried[gains.argmax()], old.params.copy()
    gaps = squareform(pdist(centers)) + np.diag(np.full(len(centers), np.inf))
    first, second = np.unravel_index(gaps.argmin(), gaps.shape)
    centers[first], centers[second] = (centers[first] + centers[second]) / 2, place
    yield centers
    # The widest cluster may be noise, if only its own width keeps most of its rows.
    # Then its centre is tried too.
    if old.widths.max() * np.median(_evened(old)) > cutoff:
        centers = old.params.copy()
        centers[old.widths.argmax()] = place
        yield centers


def _evened(candidate: Verdict) -> Floats:
    """Return the kept squared distances, as if all clusters had the common width."""
    _, distances, kept, _, widths = candidate
    return (distances.values / widths[distances.labels])[kept]


def _mean_and_dimension(
    problem: ClusterProblem, candidate: Verdict
) -> tuple[float, float]:
    """Match a scaled chi-squared distribution to the kept squared distances."""
    losses, weights = _evened(candidate), problem.risk.mass[candidate.kept]
    mean = float(np.average(losses, weights=weights))
    spread = float(np.average((losses / (mean or 1) - 1) ** 2, weights=weights))
    # Correlated or constant features leave the noise fewer dimensions.
    return mean, float(np.clip(2 / (spread + EPS), 1, problem.design.shape[1]))
