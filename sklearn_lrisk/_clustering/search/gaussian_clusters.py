"""The components of a mixture, amid a background."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._problem.trimming import at_level
from ..._utils.typing import Floats, Mask
from ...solvers._monitor import Settings
from ..fitting.em import expectation_maximization
from ..fitting.mixture_starts import MixtureStarts
from ..fitting.seeding import sample_of
from ..models.covariance import DegenerateCovariance
from ..models.kmeans import ClusterProblem
from ..models.likelihood import MixtureProblem, posterior
from ..models.units import Units
from .background import (
    REMOTE,
    Background,
    Evidence,
    Verdict,
    judge,
    least_spread,
    noise_limit,
)
from .clusterer import HALF, Clusterer
from .partitions import Partition, sharpened
from .round_clusters import ROUND_SEEDS, RoundClusters

_FEW_ROWS = 2000  # for round clusters
_BRIEF = Settings(1e-3, 20)
# Round clusters miss the outliers beside long ones, so the mixture's starts keep less.
_MARGIN = 0.9
_NEAR_COPY, _FAR_COPY = 10.0, 100.0  # multiples of a component's covariance
_MOST_SIDE_BY_SIDE = 5  # long clusters, where the number is to be found
_FAR = 1e9  # beyond this distance, a loss holds nothing else but round-off


class GaussianClusters(Clusterer):
    """A mixture on a sample whose features are in ``units``."""

    def __init__(
        self,
        problem: MixtureProblem,
        units: Units,
        starts: MixtureStarts,
        settings: Settings,
    ) -> None:
        super().__init__(problem.rows, settings)
        self._problem, self._units, self._starts = problem, units, starts

    def search(self, k: int) -> Verdict:
        if self._starts.means is not None:
            return self.likeliest(self._at_level(k, level) for level in (1, HALF))
        if k == 1:
            return self._at_level(k, HALF)
        # K-means finds small clusters among the outliers, and tells how many those are.
        round_ = RoundClusters(self.rows, ROUND_SEEDS, self._settings).search(k)
        if apart := sharpened(self.partition(round_), self.rng):
            return self.settle_from(apart)
        best = self._keeping_less(k, round_)
        if self._problem.covariance.kind == "low_rank":
            # Likelihood would give a cluster to blank or inverted images.
            return best
        if best.share > round_.share + (1 - _MARGIN) / 2:
            best = self.likeliest([best, self._keeping_less(k, best)])
        with suppress(DegenerateCovariance):
            best = self.likeliest([best, self.settle_from(self.partition(round_))])
        return self.without_strays(self.mended(best))

    def find_number(self, report: Callable[[str], None]) -> Verdict:
        # A low rank has so many parameters that BIC joins clusters far apart.
        tries = self._problem.covariance.kind == "low_rank" and self._round_number.k > 1
        if tries and (apart := sharpened(self._round_number, self.rng)):
            return self.settle_from(apart)
        return super().find_number(report)

    def afar(self, best: Verdict) -> Iterator[Verdict]:
        yield self.settle_from(self._round_number)
        # No cut by k-means parts long clusters that lie side by side.
        for k in range(2, min(_MOST_SIDE_BY_SIDE, len(best.kept) // 10) + 1):
            yield self._keeping_less(k, best)

    def rounded(self, verdict: Verdict) -> Partition:
        variances = self._problem.means_and_variances(verdict.params)[1]
        variances = np.median(variances, axis=0) + self._units.standard().blur
        rows = self.rows.stretched(variances**-0.5)
        return replace(self.partition(verdict), rows=rows)

    def start(self, partition: Partition) -> Floats:
        centers, labels = partition.centers, partition.labels
        return self._problem.from_partition(centers, labels, partition.weights)

    def refit(self, rows: ClusterProblem, params: Floats) -> Floats:
        return expectation_maximization(self._problem.on(rows), params, _BRIEF).params

    def explain(self, params: Floats, kept: Mask) -> Evidence:
        units = self._units.standard()
        problem, background = self._problem, self._background
        n_kept = self.n_rows * (self.rows.risk.mass @ kept)
        spreads = self._spreads(params, kept)
        evidence = _explain(problem, params, units, background, n_kept, spreads)
        variances = params[:, 0] @ problem.means_and_variances(params)[1]
        fitted = fitted_costs(self.rows, ~kept, background, variances, units)
        return evidence._replace(fitted=fitted)

    def n_parameters(self, dimension: float) -> float:
        return self._problem.covariance.n_parameters(
            _dimension(self._problem, self._units)
        )

    def inliers(self, table: MixtureProblem, found: Verdict) -> Mask:
        """Judge all the rows of the table, which is in its own units."""
        scales = self._units.scales
        params = table.from_standard(found.params, scales)
        background = Background.of(table.rows, self._middle * scales, scales)
        n_kept = self.n_rows * (1 - found.share)
        spreads = self._spreads(found.params, found.kept)
        evidence = _explain(table, params, self._units, background, n_kept, spreads)
        return judge(params, evidence, table.risk, found.share).kept

    def _spreads(self, params: Floats, kept: Mask) -> Floats:
        """Return how much wider than its component each cluster's kept rows lie.

        Only low-rank components can be far off, since they share their noise.
        """
        spreads = np.ones(len(params))
        if self._problem.covariance.kind == "low_rank":
            _, _, labels, distances = self._problem.at(params)
            for j in np.unique(labels[kept]):
                spreads[j] = np.median(distances[kept & (labels == j)]) / len(
                    self._middle
                )
        return spreads

    @cached_property
    def _round_number(self) -> Partition:
        """As many round clusters as the rows need."""
        few = sample_of(at_level(self.rows, HALF), 1, self.rng, _FEW_ROWS)[0]
        found = RoundClusters(few, ROUND_SEEDS, self._settings).find_number(
            lambda _: None
        )
        _, labels, distances, _ = self.rows.at(found.params)
        kept = distances <= self.rows.risk.quantile(distances, 1 - found.share)
        return Partition(self.rows, labels, kept, len(found.params))

    def _keeping_less(self, k: int, other: Verdict) -> Verdict:
        return self._at_level(k, max(_MARGIN * (1 - other.share), HALF))

    def _at_level(self, k: int, level: float) -> Verdict:
        problem = self._problem.on(at_level(self.rows, level))
        start = self._starts._replace(k=k).best(problem, self._settings)
        params = self.refit(problem.rows, start)
        return self.settle(params, problem.risk.inliers(problem.at(params).losses))


def outlying_costs(background: Background, variances: Floats, units: Units) -> Floats:
    """Return the rows' costs beside components with these mean variances."""
    varies, scales = units.varies, units.scales
    d, spread = max(varies.sum(), 1), float((variances / scales**2) @ varies)
    # In a constant feature, the background is like the components.
    constant = np.log(2 * np.pi * variances[~varies]).sum() / 2
    return d * background.costs(spread, d) + np.log(scales[varies]).sum() + constant


def fitted_costs(
    rows: ClusterProblem,
    trimmed: Mask,
    background: Background,
    variances: Floats,
    units: Units,
) -> Floats | float:
    """Return the costs under a Gaussian of the trimmed rows, no thinner than that.

    Without it, one more component would explain noise better than the background does.
    """
    squares = units.scales**2
    width = background.width(float((variances / squares) @ units.varies))
    weights = rows.risk.mass * trimmed * (background.remoteness < REMOTE**2 * width)
    if not weights.any():
        return np.inf
    mean, own = rows.design.mean_and_variance(weights / weights.sum())
    own = np.maximum(own, variances)
    own[units.varies] *= max(width / ((own / squares) @ units.varies or 1), 1)
    return posterior(rows.design, np.ones(1), mean[None], own[None] ** -0.5).losses


def _dimension(problem: MixtureProblem, units: Units) -> int:
    """Return the number of features in which the components have a variance to fit."""
    is_shared = problem.covariance.kind in ("low_rank", "spherical")
    return len(units.varies) if is_shared else max(int(units.varies.sum()), 1)


def _explain(
    problem: MixtureProblem,
    params: Floats,
    units: Units,
    background: Background,
    n_kept: float,
    spreads: Floats,
) -> Evidence:
    # A value that many rows share would give a component without variance a likelihood
    # beyond any other. So it stands for a range of values.
    params, d = problem.blurred(params, units.blur), _dimension(problem, units)
    _, own, labels, distances = problem.at(params)
    gaps = problem.squared_gaps(params)[~np.eye(len(params), dtype=bool)]
    wider = max(least_spread(distances, gaps.min(initial=np.inf), problem.risk) / d, 1)
    # A component of few rows is too narrow for others, and its tails are too short.
    size, n_own = problem.covariance.n_parameters(d), n_kept / len(params)
    wider = max(wider, 1 / max(1 - size / d / n_own, 1 / n_own))
    widths = np.maximum(wider, spreads)
    variances = widths * params[:, 0] @ problem.means_and_variances(params)[1]
    freedom = (n_own + d) * d * (d + 3) / 2 / size
    tails = freedom * np.log1p(distances / widths[labels] / freedom)
    peaks = np.where(distances < _FAR, own - distances / 2, _FAR)
    volumes = d * np.log(widths)[labels]
    own = peaks + (volumes + tails) / 2
    # A broader copy of the row's component is part of the background. It is nearer for
    # a robust covariance and for images, where only correlations give outliers away.
    is_low_rank = problem.covariance.kind == "low_rank"
    factor = _NEAR_COPY if is_low_rank or len(params) == 1 else _FAR_COPY
    copy = volumes + d * np.log(factor) + distances / (factor * widths[labels])
    if is_low_rank:
        copy = np.maximum(copy, volumes + noise_limit(tails, problem.risk))
    copy = peaks + copy / 2
    return Evidence(
        labels, own, np.minimum(copy, outlying_costs(background, variances, units))
    )
