"""Finding how much k-means should trim."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import entr

from .._problem.clustering import Assignment, ClusterProblem, distances_to
from .._problem.trimming import at_level, share_of
from .._utils.typing import EPS, Floats, Indices
from ..solvers._monitor import Settings
from ..solvers._nonconvex.kmeans_starts import Starts
from ..solvers._nonconvex.lloyd import Lloyd
from ..solvers._nonconvex.seeding import sample_of
from .distances import (
    MEAN_ERROR,
    ROWS_PER_CLUSTER,
    Census,
    Distances,
    Verdict,
    cheapest,
    first_levels,
    outlying_costs,
    settle_clusters,
    take_census,
    typical_of,
    warn_of_strays,
)

# This many of the outliers are tried as the new place of a centre.
_N_PLACES = 32
# Each level gets only this many starts, since the levels often find the same centres.
_N_INIT = 4


def find_level(
    problem: ClusterProblem, starts: Starts, settings: Settings
) -> tuple[ClusterProblem, Floats]:
    """Return the problem at the level that was found, and centres for it."""
    settings = replace(settings, listener=None)
    sample, sampled = sample_of(problem, starts.k, settings.rng)
    census = take_census(problem, sample, starts.k)
    if census is None:
        problem = at_level(problem, 1)
        return problem, starts.search(Lloyd(), problem, settings, _N_INIT).params
    best = likeliest_centers(sample, starts, census, settings)
    warn_of_strays(sample, best, partial(_recluster, best, starts, settings))
    if sampled:
        share = share_of(sample, best.kept)
        clusterer = _KMeans(problem, settings)
        best = settle_clusters(problem, clusterer, best.params, share, census)
    # K-means trims at one distance, which is then that of the widest cluster.
    losses = best.distances.values
    share = share_of(problem if sampled else sample, losses <= losses[best.kept].max())
    settings.announce(f"Keeping {share:.1%} of the rows")
    return at_level(problem, share), best.params


def likeliest_centers(
    sample: ClusterProblem, starts: Starts, census: Census, settings: Settings
) -> Verdict:
    """Return the likeliest clusters that settle from any of the first levels."""
    settle = partial(settle_clusters, sample, _KMeans(sample, settings), census=census)
    candidates = []
    for level in first_levels(starts.k):
        run = starts.search(Lloyd(), at_level(sample, level), settings, _N_INIT)
        candidates.append(settle(run.params, level))
    best = _likeliest(sample, candidates)
    for _ in range(starts.k - 1):
        old, share = best, share_of(sample, best.kept)
        moves = _with_center_on_outliers(sample, old)
        moved = [settle(centers, share) for centers in moves]
        if not moved or (best := _likeliest(sample, [old, *moved])) is old:
            break
    return best


class _KMeans:
    def __init__(self, problem: ClusterProblem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._point: Assignment | None = None

    def measure(self, params: Floats) -> Distances:
        point = self._point = self._problem.at(params, self._point)
        gap = pdist(params, "sqeuclidean").min(initial=np.inf)
        exact = MEAN_ERROR**2 * float(np.median((params**2).sum(axis=1)))
        return Distances(point.labels, point.losses, gap, exact)

    def refit(self, rows: ClusterProblem, params: Floats) -> Floats:
        return Lloyd()._cluster(rows, params, self._settings).params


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


def _likeliest(problem: ClusterProblem, candidates: list[Verdict]) -> Verdict:
    """Return the likeliest, as round Gaussian clusters amid heavy-tailed outliers.

    The clusters' shares count too, so that halving a large one gains nothing.
    """
    mass = problem.risk.mass
    means, dimensions = np.transpose(
        [_mean_and_dimension(problem, c) for c in candidates]
    )
    d = dimensions.max()
    remoteness = problem.at(problem.design.median(mass)[None]).losses
    typical = typical_of(remoteness, problem.risk)
    outlying, costs = outlying_costs(remoteness, typical, d), []
    for (_, distances, kept, _, widths), mean in zip(candidates, means, strict=True):
        shares = np.bincount((distances.labels + 1) * kept, mass, len(widths) + 1)
        variances = (widths * mean + EPS * typical) / d
        inlying = d / 2 * shares[1:] @ (1 + np.log(2 * np.pi * variances))
        costs.append(entr(shares).sum() + inlying + (mass * ~kept) @ outlying)
    return candidates[cheapest(costs)]


def _recluster(
    verdict: Verdict, starts: Starts, settings: Settings, rest: ClusterProblem
) -> tuple[Indices, bool]:
    """Cluster some of the kept rows anew, and say whether that makes them likelier."""
    point = rest.at(starts.search(Lloyd(), rest, settings, _N_INIT).params)
    mass, d = rest.risk.mass, _mean_and_dimension(rest, verdict)[1]
    # An entropy that rises by e costs as much as distances that grow by exp(2 e / d).
    before, after = (
        mass @ losses * np.exp(2 / d * entr(np.bincount(labels, mass)).sum())
        for labels, losses in (verdict.distances[:2], (point.labels, point.losses))
    )
    return point.labels, after < before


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
