"""Finding the outliers of a mixture, by their Mahalanobis distances."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import entr

from ..._problem.clustering import ClusterProblem
from ..._problem.covariance import precision_factors
from ..._problem.mixture import MixtureProblem, posterior
from ..._utils.typing import Floats, Indices, Mask
from .._kmeans.level import likeliest_centers
from .._kmeans.outliers import (
    LEVELS,
    Census,
    Distances,
    Verdict,
    cheapest,
    outlying_costs,
    settle,
    take_census,
    typical_of,
    warn_of_strays,
)
from .._kmeans.seeding import sample_of
from .._kmeans.starts import Starts
from .._monitor import Settings
from .._trimmed.level import at_level, share_of
from .em import expectation_maximization
from .starts import best_start, from_partition

# Any squared Mahalanobis distance below this is round-off: the noise has about 1.
_EXACT = 1e-9


def find_inliers(
    problem: MixtureProblem, k: int, n_init: int | None, settings: Settings
) -> tuple[Floats, Mask]:
    """Return components, and the rows that belong to them."""
    settings = replace(settings, listener=None)
    rows, d = sample_of(problem.rows, k, settings.rng)[0], problem.design.shape[1]
    sample, census = problem.on(rows), take_census(problem.rows, rows, k)
    if census is None:
        whole = problem.on(at_level(problem.rows, 1))
        kept = np.ones(problem.design.shape[0], bool)
        return best_start(whole, k, n_init, settings), kept
    # K-means looks for small clusters among the outliers, which no level may find.
    starts = Starts("robust-k-means++", None, k, d)
    centers, distances, kept, _ = likeliest_centers(rows, starts, census, settings)
    params = from_partition(sample, centers, distances.labels, rows.risk.mass * kept)
    candidates = [_settle(sample, params, share_of(rows, kept), census, settings)]
    for level in LEVELS:
        trimmed = sample.on(at_level(rows, level))
        params = best_start(trimmed, k, n_init, settings)
        params = expectation_maximization(trimmed, params, settings).params
        candidates.append(_settle(sample, params, level, census, settings))
    best = _likeliest(sample, candidates)
    warn_of_strays(
        rows, best, partial(_recluster, sample, best.params, n_init, settings)
    )
    best = _settle(problem, best.params, share_of(rows, best.kept), census, settings)
    settings.announce(f"Keeping {share_of(problem.rows, best.kept):.1%} of the rows")
    return best.params, best.kept


def _settle(
    problem: MixtureProblem,
    params: Floats,
    level: float,
    census: Census,
    settings: Settings,
) -> Verdict:
    """Reweight from the components of a level."""

    def measure(params: Floats) -> Distances:
        point = problem.at(params)
        return Distances(point.labels, point.distances, _gap(problem, params), _EXACT)

    def refit(rows: ClusterProblem, params: Floats) -> Floats:
        return expectation_maximization(problem.on(rows), params, settings).params

    distances = measure(params).values
    first = distances <= problem.risk.quantile(distances, level)
    return settle(problem.rows, params, first, census, measure, refit)


def _gap(problem: MixtureProblem, params: Floats) -> float:
    """Return the least squared distance from a mean to another component."""
    _, means, covariances = problem.split(params)
    offsets, factors = means - means[:, None], precision_factors(covariances)
    whitened = offsets * factors[:, None] if factors.ndim == 2 else offsets @ factors
    others = ~np.eye(len(means), dtype=bool)
    return float((whitened**2).sum(axis=2)[others].min(initial=np.inf))


def _likeliest(problem: MixtureProblem, candidates: list[Verdict]) -> Verdict:
    """Judge each as a mixture amid heavy-tailed outliers, as spread out as all rows."""
    mass, d = problem.risk.mass, problem.design.shape[1]
    scales = np.ones((1, d))
    if problem.covariance.max_ratio is None:
        # Only then may the features have any units.
        shares, means, variances = problem.split(candidates[0].params)
        if not problem.covariance.diagonal:
            variances = variances.diagonal(axis1=1, axis2=2)
        scales /= np.sqrt(shares @ (variances + (means - shares @ means) ** 2))
    middle = problem.design.median(mass)[None]
    remoteness = posterior(problem.design, np.ones(1), middle, scales).distances
    outlying = outlying_costs(remoteness, typical_of(remoteness, problem.risk), d)
    outlying -= np.log(scales).sum()
    costs = [
        mass @ np.where(kept, problem.at(params).losses, outlying)
        + entr(np.bincount(kept, mass)).sum()
        for params, _, kept, _ in candidates
    ]
    return candidates[cheapest(costs)]


def _recluster(
    whole: MixtureProblem,
    old: Floats,
    n_init: int | None,
    settings: Settings,
    rest: ClusterProblem,
) -> tuple[Indices, bool]:
    """Fit some rows anew, and say whether that pays for one more component.

    The criterion is the integrated completed likelihood of Biernacki, Celeux and
    Govaert (2000), which gains nothing from halving a Gaussian.
    """
    problem = whole.on(rest)
    start = best_start(problem, len(old), n_init, settings)
    new = expectation_maximization(problem, start, settings).params
    mass, n = problem.risk.mass, problem.risk.n_active
    points = problem.at(old), problem.at(new)
    before, after = (
        mass @ (point.losses - np.log(point.responsibilities.max(axis=1)))
        for point in points
    )
    # The old mixture spent a share on the rows that are now left out.
    before += np.log(old[np.unique(points[0].labels[mass > 0]), 0].sum())
    size = problem.covariance.n_parameters(problem.design.shape[1])
    return points[1].labels, after + size * np.log(n) / (2 * n) < before
