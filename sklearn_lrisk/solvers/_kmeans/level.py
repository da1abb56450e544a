"""Finding the outliers of a clustering.

The cube root of a Gaussian cluster's squared distances is nearly normal (Wilson and
Hilferty, "The distribution of chi-square", 1931). So the rows within a few robust
scales of it are kept, the centres refitted, and that is repeated. The outcome depends
on the first level: a low one gives up small clusters, and a high one spends centres on
noise. Several are tried, and the likeliest wins, as in Gallegos and Ritter, "A robust
method for cluster analysis", 2005.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import entr, gammaln

from ..._problem.clustering import ClusterProblem, distances_to
from ..._utils.typing import EPS, Floats, Indices, Mask
from .._monitor import Settings
from .._trimmed.level import (
    MEDIAN_DEVIATION,
    at_level,
    count_distinct,
    reweight,
    share_of,
    warn_too_few,
    widened,
)
from .lloyd import Lloyd
from .seeding import sample_of

_LEVELS = 0.55, 0.7, 0.85, 0.95, 1
# Rows up to this many scales above the kept median are kept.
_CUTOFF = 3.5
# The efficiency of the median absolute deviation, as the scale of a normal variable.
_EFFICIENCY = 0.37
# Outliers are taken to follow Student's t with these degrees of freedom. Beyond this
# multiple of the median squared distance they are all alike, or a few would decide.
_FREEDOM, _REMOTE = 2, 100
# The outliers that are tried as the place of a centre.
_N_PLACES = 32
# A scale needs this many distinct rows for each centre.
_ROWS_PER_CLUSTER = 3
# A distance that this share of a cluster has is a tie. If all but a few rows are tied,
# those few are outliers, not noise.
_TIED, _STRAY = 0.05, 0.1
# The relative error of a mean of many equal rows.
_ROUND_OFF = 1e3 * EPS


class _Candidate(NamedTuple):
    centers: Floats
    kept: Mask
    labels: Indices
    losses: Floats


def find_level(
    problem: ClusterProblem,
    k: int,
    cluster: Callable[[ClusterProblem], Floats],
    settings: Settings,
) -> tuple[ClusterProblem, Floats]:
    """Return the problem at the level that was found, and centres for it.

    ``cluster`` finds the centres at a given level.
    """
    sample, partial = sample_of(problem, k, settings.rng)
    n = count_distinct(problem, sample)
    if n < _ROWS_PER_CLUSTER * k:
        warn_too_few(n, _ROWS_PER_CLUSTER * k, f"{k} clusters")
        return at_level(problem, 1), cluster(at_level(problem, 1))
    candidates = [
        _settle(sample, cluster(at_level(sample, level)), level, n, settings)
        for level in _LEVELS
    ]
    best = _likeliest(sample, candidates)
    for _ in range(k - 1):
        moved = _with_center_on_outliers(sample, best, n, settings)
        if moved is None or _likeliest(sample, [best, moved]) is best:
            break
        best = moved
    share = share_of(sample, best.kept)
    if partial:
        best = _settle(problem, best.centers, share, n, settings)
        share = share_of(problem, best.kept)
    settings.announce(f"Keeping {share:.1%} of the rows")
    return at_level(problem, share), best.centers


def _settle(
    problem: ClusterProblem, centers: Floats, level: float, n: int, settings: Settings
) -> _Candidate:
    """Reweight from the centres of a level, with ``n`` distinct rows."""
    point = problem.at(centers)

    def choose(centers: Floats, kept: Mask) -> Mask:
        nonlocal point
        point = problem.at(centers, point)
        return point.losses <= _cutoff(problem, centers, point.losses, kept, n)

    def refit(problem: ClusterProblem, centers: Floats) -> Floats:
        return Lloyd()._cluster(problem, centers, settings).params

    first = point.losses <= problem.risk.quantile(point.losses, level)
    centers, kept = reweight(problem, centers, first, choose, refit)
    return _Candidate(centers, kept, point.labels, point.losses)


def _with_center_on_outliers(
    problem: ClusterProblem, old: _Candidate, n: int, settings: Settings
) -> _Candidate | None:
    """Merge the two nearest clusters, and move a centre to where outliers are densest.

    This finds a small cluster that was given up for half of a large one.
    """
    outliers = np.flatnonzero(~old.kept)
    if len(outliers) < _ROWS_PER_CLUSTER:
        return None
    cutoff, centers = old.losses[old.kept].max(), old.centers.copy()
    rest = problem.design.take(outliers)
    tried = rest.dense_rows(np.arange(0, len(outliers), len(outliers) // _N_PLACES + 1))
    gains = (distances_to(tried, rest.X) ** 2 <= cutoff).T @ problem.risk.mass[outliers]
    gaps = squareform(pdist(centers)) + np.diag(np.full(len(centers), np.inf))
    first, second = np.unravel_index(gaps.argmin(), gaps.shape)
    centers[first] = (centers[first] + centers[second]) / 2
    centers[second] = tried[gains.argmax()]
    return _settle(problem, centers, share_of(problem, old.kept), n, settings)


def _cutoff(
    problem: ClusterProblem, centers: Floats, losses: Floats, kept: Mask, n: int
) -> float:
    """Return the largest squared distance of an inlier."""
    mass, (k, d) = problem.risk.mass, centers.shape
    weights = mass * kept
    # Many copies of one row say nothing about the noise.
    ties = np.unique(losses, return_inverse=True)[1]
    untied = mass * (
        np.bincount(ties, mass)[ties] < max(_TIED / k, _ROWS_PER_CLUSTER / n)
    )
    if untied.sum() >= _STRAY:
        weights = untied * kept if untied @ kept >= untied.sum() / 4 else untied
    risk, roots = problem.risk.on(weights), np.cbrt(losses)
    median = risk.quantile(roots, 0.5)
    scale = risk.quantile(np.abs(roots - median), 0.5) / MEDIAN_DEVIATION
    # Tied distances can hide the scale, which in d dimensions is at least about this.
    scale = max(scale, median * np.sqrt(2 / (9 * d)) / 2)
    reach = widened(_CUTOFF, _EFFICIENCY * (n * weights.sum() - k))
    exact = _ROUND_OFF**2 * float(np.median((centers**2).sum(axis=1)))
    return max((median + reach * scale) ** 3, exact, problem.risk.quantile(losses, 0.5))


def _likeliest(problem: ClusterProblem, candidates: list[_Candidate]) -> _Candidate:
    """Judge each as Gaussian clusters of one variance, amid heavy-tailed outliers.

    The clusters' shares count too, so that halving a large one gains nothing.
    """
    risk = problem.risk
    spreads = np.array([_mean_and_dimension(c, risk.mass) for c in candidates])
    # Correlated or constant features leave the noise fewer dimensions.
    d = float(np.clip(spreads[:, 1].max(), 1, problem.design.shape[1]))
    remoteness = problem.at(problem.design.median(risk.mass)[None]).losses
    typical = risk.quantile(remoteness, 0.5) or float(risk.mass @ remoteness) or 1.0
    # Minus the log densities, in units of ``typical``, without their common constant.
    ratios = np.minimum(remoteness, _REMOTE * typical) / typical
    outlying = (_FREEDOM + d) / 2 * np.log1p(ratios * d / _FREEDOM)
    outlying += (
        gammaln(_FREEDOM / 2)
        - gammaln((_FREEDOM + d) / 2)
        + d / 2 * np.log(_FREEDOM / 2)
    )
    costs = []
    for (_, kept, labels, _), mean in zip(candidates, spreads[:, 0], strict=True):
        shares = np.bincount((labels + 1) * kept, risk.mass)
        inlying = d / 2 * (1 + np.log(mean / typical + EPS))
        costs.append(entr(shares).sum() + risk.mass @ np.where(kept, inlying, outlying))
    # A later one must win by more than round-off, whatever the order of the rows.
    return candidates[int(np.argmax(costs <= np.min(costs) + 1e-9))]


def _mean_and_dimension(candidate: _Candidate, mass: Floats) -> tuple[float, float]:
    """Match a scaled chi-squared distribution to the kept squared distances."""
    losses, weights = candidate.losses[candidate.kept], mass[candidate.kept]
    mean = float(np.average(losses, weights=weights))
    spread = float(np.average((losses / (mean or 1) - 1) ** 2, weights=weights))
    return mean, 2 / (spread + EPS)
