"""Finding the outliers of a mixture, by their Mahalanobis distances."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._problem.clustering import ClusterProblem
from .._problem.likelihood import MixtureProblem, posterior
from .._problem.trimming import at_level, share_of
from .._utils.typing import Floats, Indices, Mask
from ..solvers._monitor import Settings
from ..solvers._nonconvex.em import expectation_maximization
from ..solvers._nonconvex.kmeans_starts import Starts
from ..solvers._nonconvex.mixture_starts import MixtureStarts
from ..solvers._nonconvex.seeding import sample_of
from .distances import (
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
from .round_clusters import likeliest_centers

# Any squared Mahalanobis distance below this is round-off: the noise has about 1.
_EXACT = 1e-9


def find_inliers(
    problem: MixtureProblem, starts: MixtureStarts, settings: Settings
) -> tuple[Floats, Mask]:
    """Return components, and the rows that belong to them."""
    settings, k = replace(settings, listener=None), starts.k
    rows, d = sample_of(problem.rows, k, settings.rng)[0], problem.design.shape[1]
    sample, census = problem.on(rows), take_census(problem.rows, rows, k)
    if census is None:
        whole = problem.on(at_level(problem.rows, 1))
        kept = np.ones(problem.design.shape[0], bool)
        return starts.best(whole, settings), kept
    settle = partial(settle_clusters, rows, _Gaussians(sample, settings), census=census)
    candidates = []
    if k > 1 and starts.means is None:
        # K-means looks for small clusters among the outliers, which no level may find.
        seeds = Starts("robust-k-means++", None, k, d)
        centers, distances, kept, *_ = likeliest_centers(rows, seeds, census, settings)
        params = sample.from_partition(centers, distances.labels, rows.risk.mass * kept)
        candidates.append(settle(params, share_of(rows, kept)))
    for level in first_levels(k):
        trimmed = sample.on(at_level(rows, level))
        params = starts.best(trimmed, settings)
        params = expectation_maximization(trimmed, params, settings).params
        candidates.append(settle(params, level))
    best = _likeliest(sample, candidates)
    warn_of_strays(
        rows, best, partial(_recluster, sample, best.params, starts, settings)
    )
    clusterer, share = _Gaussians(problem, settings), share_of(rows, best.kept)
    best = settle_clusters(problem.rows, clusterer, best.params, share, census)
    settings.announce(f"Keeping {share_of(problem.rows, best.kept):.1%} of the rows")
    return best.params, best.kept


class _Gaussians(NamedTuple):
    problem: MixtureProblem
    settings: Settings

    def measure(self, params: Floats) -> Distances:
        point, others = self.problem.at(params), ~np.eye(len(params), dtype=bool)
        gap = self.problem.squared_gaps(params)[others].min(initial=np.inf)
        return Distances(point.labels, point.distances, gap, _EXACT)

    def refit(self, rows: ClusterProblem, params: Floats) -> Floats:
        return expectation_maximization(
            self.problem.on(rows), params, self.settings
        ).params


def _likeliest(problem: MixtureProblem, candidates: list[Verdict]) -> Verdict:
    """Return the likeliest, as a mixture amid widely spread, heavy-tailed outliers."""
    mass, d = problem.risk.mass, problem.design.shape[1]
    scales = np.ones((1, d))
    if problem.covariance.takes_any_units:
        shares = candidates[0].params[:, 0]
        means, variances = problem.means_and_variances(candidates[0].params)
        scales /= np.sqrt(shares @ (variances + (means - shares @ means) ** 2))
    middle = problem.design.median(mass)[None]
    remoteness = posterior(problem.design, np.ones(1), middle, scales).distances
    outlying = outlying_costs(remoteness, typical_of(remoteness, problem.risk), d)
    outlying -= np.log(scales).sum()
    costs = [
        mass @ np.where(kept, problem.at(params).losses, outlying)
        + entr(np.bincount(kept, mass)).sum()
        for params, _, kept, *_ in candidates
    ]
    return candidates[cheapest(costs)]


def _recluster(
    whole: MixtureProblem,
    old: Floats,
    starts: MixtureStarts,
    settings: Settings,
    rest: ClusterProblem,
) -> tuple[Indices, bool]:
    """Fit some rows anew, and say whether that pays for one more component.

    The criterion is the integrated completed likelihood of Biernacki, Celeux and
    Govaert (2000), which gains nothing from halving a Gaussian.
    """
    problem = whole.on(rest)
    start = starts._replace(means=None).best(problem, settings)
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
