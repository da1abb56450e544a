"""The centres of k-means, as round Gaussians amid a background."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from ..._outliers.reweighting import settle
from ..._problem.design.base import middle_of
from ..._problem.trimming import at_level, share_of
from ..._risks.base import Risk
from ..._utils.typing import EPS, Floats, Indices, Mask
from ...solvers._monitor import Settings
from ...solvers._nonconvex.lloyd import Lloyd
from ...solvers._streaming.guards import WINDOW
from ...solvers._streaming.state import Stream
from ..fitting.kmeans_starts import Starts
from ..fitting.seeding import sample_of
from ..models.covariance import bounded
from ..models.kmeans import ClusterProblem
from .background import (
    Background,
    Evidence,
    Verdict,
    judge,
    least_spread,
    outlying_share,
)
from .clusterer import HALF, MIN_ROWS, Clusterer
from .partitions import Partition

ROUND_SEEDS = Starts("robust-k-means++", None, 1)  # where no user has chosen any
_N_INIT = 3  # starts that keep half of the rows, and as many that keep all
SAMPLE_SIZE, _START_ROWS = 3000, 1000  # for the search, and for its starts
_BRIEF = Settings(1e-4, 15)
_MAX_RATIO = 100.0  # of the spreads of two clusters
_PRIOR_ROWS = 5.0  # a cluster's spread leans toward the common one by this many rows
_MANY = 32  # cutting a grid of clusters gains nothing, until most have a centre


class _Rows(NamedTuple):
    kept: Mask


class RoundClusters(Clusterer):
    """Each cluster has its own share and spread, which is its rows' mean distance."""

    def __init__(
        self, rows: ClusterProblem, starts: Starts, settings: Settings
    ) -> None:
        super().__init__(rows, settings)
        self._starts = starts

    def search(self, k: int) -> Verdict:
        starts = replace(self._starts, k=k)
        if k == 1:
            # As in the minimum covariance determinant. Only small clusters need more.
            return self._at_level(starts, HALF)
        half, whole = (self._at_level(starts, level) for level in (HALF, 1))
        if not starts.are_drawn:
            return self.likeliest([half, whole])
        best = self.likeliest([self.mended(half), whole])
        return self.without_strays(self.mended(best) if best is whole else best)

    def larger(self, old: Verdict) -> list[Verdict]:
        # A few wide clusters can hold all the noise, and so can their halves.
        starts = replace(self._starts, k=len(old.params) + 1, n_init=1)
        grown = super().larger(old)
        return grown and [*grown, self._at_level(starts, HALF)]

    def afar(self, best: Verdict) -> Iterator[Verdict]:
        k = min(_MANY, len(best.kept) // (4 * MIN_ROWS))
        if k > 2 * len(best.params):
            starts = replace(self._starts, k=k, n_init=1)
            yield self._at_level(starts, 1 - best.share)

    def start(self, partition: Partition) -> Floats:
        return partition.centers

    def refit(self, rows: ClusterProblem, params: Floats) -> Floats:
        return Lloyd()._cluster(rows, params, _BRIEF).params

    def explain(self, params: Floats, kept: Mask) -> Evidence:
        _, labels, distances, _ = self.rows.at(params)
        measures = labels, distances, self._background, self.rows.risk
        return _explain(params, *measures, kept, self.n_rows)

    def n_parameters(self, dimension: float) -> float:
        return dimension + 2

    def kept_share(self, table: ClusterProblem, found: Verdict) -> float:
        """Return the share of all rows that lie no farther out than some inlier."""
        _, labels, distances, _ = table.at(found.params)
        measures = labels, distances, Background.of(table, self._middle, None)
        first = self.rows.at(found.params).losses[found.kept].max() * (1 + 1e-9)
        cutoff = _reach(found.params, *measures, table.risk, first, self.n_rows)
        return share_of(table, distances <= cutoff)

    def _at_level(self, starts: Starts, level: float) -> Verdict:
        rows, settings = (
            at_level(self.rows, level),
            replace(self._settings, tol=_BRIEF.tol, max_iter=_BRIEF.max_iter),
        )
        few = sample_of(at_level(rows, HALF), starts.k, self.rng, _START_ROWS)[0]
        centers = starts.search(Lloyd(), at_level(few, level), settings, _N_INIT).params
        return self.settle(centers, rows.risk.inliers(rows.at(centers).losses))


def watch(
    stream: Stream, rows: ClusterProblem, weights: Floats, centers: Floats
) -> Stream:
    """Set a stream's cutoff from the distances of these rows and of the last ones."""
    _, labels, distances, _ = rows.at(centers)
    remoteness = rows.at(middle_of(centers)[None]).losses
    seen = np.array([labels, distances, remoteness, weights])[:, weights > 0]
    seen = seen if stream.seen is None else np.hstack([stream.seen, seen])
    risk = rows.risk.on(seen[3])
    first = min(stream.cutoff, _MAX_RATIO * risk.typical(seen[1]))
    measures = seen[0].astype(np.intc), seen[1], Background.at(seen[2], risk)
    cutoff = _reach(centers, *measures, risk, first, seen.shape[1])
    return replace(stream, seen=seen[:, -WINDOW:].copy(), cutoff=cutoff)


def _reach(
    centers: Floats,
    labels: Indices,
    distances: Floats,
    background: Background,
    risk: Risk,
    first: float,
    n_rows: float,
) -> float:
    """Return the greatest distance of an inlier, given a ``first`` guess at it."""

    def judged(last: _Rows) -> _Rows:
        kept = last.kept
        evidence = _explain(centers, labels, distances, background, risk, kept, n_rows)
        share = outlying_share(risk, kept, n_rows)
        return _Rows(judge(centers, evidence, risk, share).kept)

    start = _Rows(distances <= max(first, risk.quantile(distances, 0.5)))
    last = settle(start, judged, risk.mass, 4, 1e-3)
    # Half way to the nearest outlier, the cutoff outlasts a step of the centres.
    farthest = distances[last.kept & (risk.mass > 0)].max()
    beyond = distances[distances > farthest].min(initial=1.5 * farthest)
    return float(farthest + beyond) / 2


def _explain(
    centers: Floats,
    labels: Indices,
    distances: Floats,
    background: Background,
    risk: Risk,
    kept: Mask,
    n_rows: float,
) -> Evidence:
    (k, d), weights, typical = (
        centers.shape,
        n_rows * risk.mass * kept,
        background.typical,
    )
    # Beside the table's width, a tiny distance is round-off and a huge one overflows.
    distances = np.minimum(distances, 1e50 * min(typical, 1e240)) / typical + EPS**1.5
    counts, sums = (np.bincount(labels, w, k) for w in (weights, weights * distances))
    gap = pdist(centers, "sqeuclidean").min(initial=np.inf) / typical
    least = least_spread(distances - EPS**1.5, gap, risk)
    common = max(sums.sum() / max(counts.sum() - k, 1), least)
    spreads = (sums + _PRIOR_ROWS * common) / (counts + _PRIOR_ROWS)
    shares = (counts + 1) / (counts.sum() + k)
    spreads = bounded(np.maximum(spreads, least)[:, None], shares, _MAX_RATIO)[:, 0]
    ratios = distances / spreads[labels]
    # Correlated or constant features leave the noise fewer dimensions: as many as a
    # chi-squared variable has that varies as much as the distances do.
    variation = weights @ (ratios - 1) ** 2 / weights.sum()
    dimension = float(np.clip(2 / (variation + EPS), 1, d))
    own = (np.log(2 * np.pi * typical * spreads)[labels] + ratios) / 2
    outlying = background.costs(typical * shares @ spreads, 1)
    return Evidence(labels, own, outlying, dimension, -np.log(shares)[labels])
