"""From a mixture's parameters and its table to a problem, and to a start for that."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from .._clustering.fitting.mixture_starts import MixtureStarts
from .._clustering.fitting.seeding import sample_of
from .._clustering.graph.pieced_clusters import PiecedClusters
from .._clustering.models.covariance import CovarianceModel
from .._clustering.models.kmeans import ClusterProblem
from .._clustering.models.likelihood import MixtureProblem
from .._clustering.models.low_rank import LowRankProblem
from .._clustering.models.units import Units
from .._clustering.search.clusterer import Start
from .._clustering.search.gaussian_clusters import GaussianClusters
from .._problem.design.sample import canonical_sample
from .._problem.trimming import at_level, on_kept
from .._utils.typing import Floats, Mask
from .._utils.validation import check_centers
from ..solvers._monitor import Settings
from ._checks import check_full_covariance, check_sizes

SAMPLE_SIZE = 12_000  # rows, on which to search for a start
_FEW_FEATURES = 20  # up to here, a low rank would save few parameters
_MANY_FEATURES = 100  # beyond this, full matrices are slow
_ROWS_PER_FEATURE = 4  # that a cluster needs for a full matrix
_USUAL_NUMBER = 8  # of clusters, if that is yet to be found
_MAX_RATIO = 1000.0  # so one cluster may be 30 times as wide as another


class Setting(NamedTuple):
    """A problem, and the units of its features."""

    problem: MixtureProblem
    units: Units
    common: bool  # whether the features are compared as they are

    @classmethod
    def of(cls, model: Any, rows: ClusterProblem, rng: np.random.Generator) -> Self:
        """Resolve each "auto" that concerns the covariances."""
        k, kind = model._k or 1, model.covariance_type
        check_sizes(rows.design.shape, k, kind)
        sample = sample_of(rows, k, rng, SAMPLE_SIZE)[0]
        (n, d), mass = sample.design.shape, rows.risk.mass
        units = Units.of(sample.design, rows.design, mass)
        if kind == "auto":
            most = max(
                _FEW_FEATURES, n / (model._k or _USUAL_NUMBER) / _ROWS_PER_FEATURE
            )
            kind = "low_rank" if is_wide(d) or units.varies.sum() > most else "full"
        common = has_common_unit(model, kind)
        units = units.common() if common else units
        parts = rows.design, rows.risk, _covariance_model(model, kind, units, n)
        problem = MixtureProblem(*parts)
        if kind == "low_rank":
            problem = LowRankProblem(*parts, None if common else units.scales)
        if model.covariance_type == "full":
            check_full_covariance(problem, k)
        return cls(problem, units, common)

    def search(
        self, model: Any, settings: Settings, report: Callable[[str], None]
    ) -> Start:
        """Return the problem and the components from which to finish."""
        problem, k = self.problem, model._k
        if isinstance(problem, LowRankProblem) and model.means_init is None:
            n_pieces = None if model.n_pieces == "auto" else model.n_pieces
            wishes = k, n_pieces, model._n_starts, model._finds_level
            if found := PiecedClusters(problem, *wishes).find(settings):
                return found
        params, kept = self._plain(model, settings, report)
        if model._finds_level:
            problem = problem.on(on_kept(problem.rows, kept))
        active = problem.risk.mass > 0
        return Start(problem, params, lambda point: (kept, point.losses[active].max()))

    def _plain(
        self, model: Any, settings: Settings, report: Callable[[str], None]
    ) -> tuple[Floats, Mask]:
        """Return one component for each cluster, and any inliers that it found."""
        problem, units, _ = self
        (n, d), k, means = problem.design.shape, model._k, model.means_init
        sample = self._sample(k or 1, settings.rng)
        if means is not None:
            means = check_centers(means, (k, d), "means_init") / units.scales
        starts = MixtureStarts(k or 1, model._n_starts, means)
        if k is None or model._finds_level:
            clusters = GaussianClusters(sample, units, starts, settings)
            if found := clusters.find(k, report):
                params = problem.from_standard(found.params, units.scales)
                return params, clusters.inliers(problem, found)
            sample = sample.on(at_level(sample.rows, 1))
        params = problem.from_standard(starts.best(sample, settings), units.scales)
        return params, np.ones(n, bool)

    def _sample(self, k: int, rng: np.random.Generator) -> MixtureProblem:
        """Return the problem of a sample whose features are divided by their scales."""
        sample = sample_of(self.problem.rows, k, rng, SAMPLE_SIZE)[0]
        if self.common:
            return self.problem.on(sample)
        standard = self.problem.standard(sample, self.units.scales)
        # The order of the rows must not depend on their units either.
        return standard.on(canonical_sample(standard.rows, sample.design.shape[0], rng))


def is_wide(n_features: int) -> bool:
    """Return whether "auto" is a low rank, however many rows there are."""
    return n_features > _MANY_FEATURES


def has_common_unit(model: Any, kind: str) -> bool:
    """Return whether the parameters compare the features as they are."""
    if kind == "low_rank":
        return bool(model.covariance_type != "auto")
    return kind == "spherical" or model.max_eigenvalue_ratio not in ("auto", None)


def _covariance_model(model: Any, kind: str, units: Units, n: int) -> CovarianceModel:
    """Return the covariances that the parameters allow, on so many distinct rows."""
    ratio, ridge, shrinkage = model.max_eigenvalue_ratio, model.reg_covar, None
    if kind == "low_rank":
        ratio = None
    elif ratio == "auto":
        ratio, shrinkage = _MAX_RATIO, min(units.varies.sum() / n, 1.0) ** 2
    ridge, floors = (0.0, units.floors) if ridge == "auto" else (ridge, 0.0)
    return CovarianceModel(kind, ratio, ridge, model.rank, floors, shrinkage)
