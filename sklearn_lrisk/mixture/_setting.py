"""From a mixture's parameters and its table to a problem, and to a start for that."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._clustering.fitting.em import MixtureStart
from .._clustering.fitting.seeding import sample_of
from .._clustering.graph.pieced_clusters import PiecedClusters
from .._clustering.models.covariance import CovarianceModel
from .._clustering.models.kmeans import ClusterProblem
from .._clustering.models.likelihood import MixtureProblem, Posterior
from .._clustering.models.low_rank import LowRankProblem
from .._clustering.models.units import Units
from .._clustering.search.limits import distance_limits, optimism
from .._clustering.search.points import MAX_FEATURES
from .._clustering.search.search import SAMPLE_SIZE, Clusters, find_clusters
from .._problem.design.sample import distinct_sample
from .._utils.typing import Floats, Mask
from .._utils.validation import check_centers
from ..solvers._monitor import Settings
from ._checks import check_sizes

MANY_FEATURES = 100  # beyond this, full matrices are slow
_ROWS_PER_FEATURE = 4  # that a cluster needs for a full matrix
_MAX_RATIO = 1000.0  # so one cluster may be 30 times as wide as another


def find_start(
    model: Any, rows: ClusterProblem, settings: Settings, report: Callable[[str], None]
) -> MixtureStart:
    """Return the problem that the model's parameters state, and where to begin it."""
    k, kind, rng = model._k, model.covariance_type, settings.rng
    d = rows.design.shape[1]
    check_sizes(rows.design.shape, k or 1, kind)
    sample, is_partial = sample_of(rows, k or 1, rng, SAMPLE_SIZE)
    n, means = sample.design.shape[0], model.means_init
    units = Units.of(X := sample.design.gather(np.arange(n)))
    units = units.completed(rows.design, rows.risk.mass) if is_partial else units
    scales, n_varying = None, np.count_nonzero(units.scales)
    if kind != "low_rank":
        scales = units.reaches(X) if d > MAX_FEATURES else units.divisors
    # The order of the rows must not depend on their units either.
    sample = sample.take(*distinct_sample(sample.design, sample.risk, n, rng, scales))
    means = None if means is None else check_centers(means, (k, d), "means_init")
    search = partial(find_clusters, sample, k, rng, report, model._n_starts or 2)
    clusters, n = search(scales, means), rows.risk.n_active if is_partial else n
    covariances = partial(_covariances, model, units, n)
    low_rank = partial(LowRankProblem, rows.design, rows.risk, covariances("low_rank"))
    is_wide = kind == "auto" and n_varying > MAX_FEATURES
    if (is_wide or kind == "low_rank") and means is None:
        n_pieces = None if model.n_pieces == "auto" else model.n_pieces
        wishes = k, n_pieces, model._n_starts, model._finds_outliers
        if found := PiecedClusters(low_rank(scales), *wishes).find(clusters, settings):
            return found
    if kind == "auto":
        has_few_rows = n < _ROWS_PER_FEATURE * clusters.k * n_varying
        kind = "low_rank" if d > MANY_FEATURES or (is_wide and has_few_rows) else "full"
    if kind != "low_rank":
        problem = MixtureProblem(rows.design, rows.risk, covariances(kind))
        if means is None and not clusters.sizes.all():
            clusters = clusters.regrouped(None, rng)
        return _from_clusters([(problem, clusters)], model._finds_outliers)
    starts = [(low_rank(scales), clusters)]
    # A low rank fits its first rows too well to move them. So k-means gives a second
    # start, with the features that part its clusters stretched.
    if means is None and not clusters.stand_apart():
        clusters = clusters.regrouped(None, rng)
        if scales is not None:
            clusters = search(scales := scales * clusters.unexplained() ** 0.5)
        starts.append((low_rank(scales), clusters.regrouped(None, rng)))
    return _from_clusters(starts, model._finds_outliers)


def _from_clusters(starts: list[tuple[Any, Clusters]], trims: bool) -> MixtureStart:
    """Fit components to each partition of the sample. The likeliest judge all rows."""
    fits = []
    for problem, clusters in starts:
        weights = clusters.weights / clusters.sizes.sum()
        sample = problem.on(clusters.rows)
        params = sample.from_partition(clusters.means(), clusters.labels, weights)
        fits.append((problem, clusters, params, sample.at(params)))
    problem, clusters, params, point = min(fits, key=lambda f: np.median(f[3].losses))
    d = problem.design.shape[1]
    if not trims:
        return MixtureStart(problem, params, None)
    n_fitted = min(problem.covariance.n_parameters(d), params.shape[1])
    factors = optimism(clusters.sizes, n_fitted / d)

    def limits(mass: Floats, kept: Mask, point: Posterior) -> Floats:
        return distance_limits(point.labels, point.distances, kept, mass, factors, d)

    first = limits(clusters.counts, clusters.kept, point)
    point = problem.at(params)
    kept = point.distances <= first[point.labels]
    inliers = problem.on(problem.rows.on_kept(kept))
    return MixtureStart(inliers, params, partial(limits, problem.risk.mass, kept))


def _covariances(model: Any, units: Units, n: int, kind: str) -> CovarianceModel:
    """Return the covariances that the parameters allow, on so many distinct rows."""
    ratio, ridge, shrinkage = model.max_eigenvalue_ratio, model.reg_covar, None
    if kind == "low_rank":
        ratio = None
    elif ratio == "auto":
        ratio, shrinkage = _MAX_RATIO, min(np.count_nonzero(units.scales) / n, 1.0) ** 2
    ridge, floors = (0.0, units.floors) if ridge == "auto" else (ridge, 0.0)
    return CovarianceModel(kind, ratio, ridge, model.rank, floors, shrinkage)
