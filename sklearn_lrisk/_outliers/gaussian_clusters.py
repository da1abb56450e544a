"""Finding the outliers of a mixture, by their Mahalanobis distances."""

import numpy as np
from scipy.special import entr

from .._problem.clusters.kmeans import ClusterProblem
from .._problem.clusters.likelihood import MixtureProblem, posterior
from .._problem.trimming import share_of
from .._utils.typing import Floats, Indices
from ..solvers._monitor import Settings
from ..solvers._nonconvex.em import expectation_maximization
from ..solvers._nonconvex.kmeans_starts import Starts
from ..solvers._nonconvex.mixture_starts import MixtureStarts
from .clusterer import Clusterer, outlying_costs
from .distances import Census, Distances, Verdict
from .round_clusters import RoundClusters

# Any squared Mahalanobis distance below this is round-off: the noise has about 1.
_EXACT = 1e-9


class GaussianClusters(Clusterer):
    """The components of a mixture, amid widely spread outliers with heavy tails."""

    def __init__(
        self, problem: MixtureProblem, starts: MixtureStarts, settings: Settings
    ) -> None:
        self._on, self._starts = problem.on, starts
        self.k, self.settings = starts.k, settings.without_listener()

    def fit(self, rows: ClusterProblem, start: Floats | None = None) -> Floats:
        problem = self._on(rows)
        start = self._starts.best(problem, self.settings) if start is None else start
        return expectation_maximization(problem, start, self.settings).params

    def measure(self, rows: ClusterProblem, params: Floats) -> Distances:
        problem, others = self._on(rows), ~np.eye(self.k, dtype=bool)
        point = problem.at(params)
        gap = problem.squared_gaps(params)[others].min(initial=np.inf)
        return Distances(point.labels, point.distances, gap, _EXACT)

    def search(self, rows: ClusterProblem, census: Census, *more: Verdict) -> Verdict:
        if self.k == 1 or self._starts.means is not None:
            return super().search(rows, census)
        # K-means looks for small clusters among the outliers, which no level may find.
        seeds = Starts("robust-k-means++", None, self.k)
        best = RoundClusters(seeds, self.settings).search(rows, census)
        labels, weights = best.distances.labels, rows.risk.mass * best.kept
        start = self._on(rows).from_partition(best.params, labels, weights)
        settled = self.settle(rows, start, share_of(rows, best.kept), census)
        return super().search(rows, census, settled)

    def costs(self, rows: ClusterProblem, candidates: list[Verdict]) -> list[float]:
        problem, mass, d = self._on(rows), rows.risk.mass, rows.design.shape[1]
        scales = np.ones((1, d))
        if problem.covariance.takes_any_units:
            shares = candidates[0].params[:, 0]
            means, variances = problem.means_and_variances(candidates[0].params)
            scales /= np.sqrt(shares @ (variances + (means - shares @ means) ** 2))
        middle = rows.design.median(mass)[None]
        remoteness = posterior(rows.design, np.ones(1), middle, scales).distances
        outlying = outlying_costs(rows, remoteness, d)[0] - np.log(scales).sum()
        return [
            mass @ np.where(kept, problem.at(params).losses, outlying)
            + entr(np.bincount(kept, mass)).sum()
            for params, _, kept, *_ in candidates
        ]

    def recluster(self, rest: ClusterProblem, old: Verdict) -> tuple[Indices, bool]:
        # The criterion is the integrated completed likelihood of Biernacki, Celeux and
        # Govaert (2000), which gains nothing from halving a Gaussian.
        problem, mass, n = self._on(rest), rest.risk.mass, rest.risk.n_active
        start = self._starts._replace(means=None).best(problem, self.settings)
        points = problem.at(old.params), problem.at(self.fit(rest, start))
        before, after = (
            mass @ (point.losses - np.log(point.responsibilities.max(axis=1)))
            for point in points
        )
        # The old mixture spent a share on the rows that are now left out.
        before += np.log(old.params[np.unique(points[0].labels[mass > 0]), 0].sum())
        size = problem.covariance.n_parameters(rest.design.shape[1])
        return points[1].labels, after + size * np.log(n) / (2 * n) < before
