"""Clusters that bend, as the classes of images do, and the rows that belong to none."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..._problem.design.base import LocalDesign
from ..._risks.row_risk import RowRisk
from ..._utils.typing import Floats, Indices, Mask
from ...solvers._monitor import Settings
from ...solvers._nonconvex.lloyd import Lloyd
from ..fitting.em import MixtureStart
from ..models.kmeans import ClusterProblem
from ..models.likelihood import Posterior
from ..models.low_rank import LowRankProblem
from ..models.pieces import PiecedProblem, erasures_of
from ..search.limits import optimism
from ..search.search import Clusters
from .communities import Cut, best_cut, communities, crossing
from .erased import erasures
from .neighbours import N_NEIGHBOURS, Points, neighbour_graph
from .nodes import Nodes, noise_limit

_N_INIT = 6  # cuts of the graph
# With fewer rows, most neighbours lie in other clusters.
_ROWS_PER_CLUSTER = 2 * N_NEIGHBOURS
_ROWS_PER_PIECE = 100  # on average, or a piece would fit only its own rows
_FITTED_ROWS = 24_000  # for all the pieces together
# Clusters bend if they cut at most this share of the links that k-means cuts.
_BENT = 0.4


@dataclass(frozen=True)
class PiecedClusters:
    """The search for ``k`` clusters of a table, or for their number if it is None."""

    table: LowRankProblem
    k: int | None
    n_pieces: int | None
    n_tries: int | None
    finds_outliers: bool

    def find(self, flat: Clusters, settings: Settings) -> MixtureStart | None:
        """Return the pieces, unless straight cuts do about as well."""
        # What is drawn here must not change the fits that follow in its place.
        table, rng = self.table, settings.rng.spawn(1)[0]
        settings = replace(settings, rng=rng)
        least = _ROWS_PER_CLUSTER * (self.k or 2)
        if self.k == 1 or table.risk.n_active < least:
            return None
        nodes = Nodes.of(table, rng)
        linked = ~(nodes.corrupted | nodes.blank)
        if linked.sum() < least:
            return None
        settings.announce(f"Linking {linked.sum()} rows to their neighbours")
        graph = neighbour_graph(nodes.shapes(linked))
        groups, single = communities(graph, rng), nodes.frame.single
        erased = erasures(table.design, nodes.rows[linked], groups, single.units)
        blanks = np.array([nodes.frame.blank, *erased])
        faults = erasures_of(table.design, blanks, single)[nodes.rows]
        whole = faults[linked] < 0
        graph, linked = graph[whole][:, whole], linked & (faults < 0)
        # Clusters that stand apart need no graph, unless some rows share a fault.
        are_apart = flat.k > 1 and flat.stand_apart()
        has_faults = nodes.mass[faults >= 0].sum() > np.median(nodes.mass)
        if linked.sum() < least or (are_apart and not has_faults):
            return None
        cut = best_cut(graph, self.k, self.n_tries or _N_INIT, rng)
        if cut is None:
            return None
        if not (are_apart or _bends(graph, cut, nodes.places[linked])):
            return None
        if self.n_pieces and cut.k > self.n_pieces:
            raise ValueError(
                f"n_pieces={self.n_pieces} is fewer than the {cut.k} clusters that "
                "were found. Raise it, or give n_components."
            )
        # The noisy rows get a piece too, which recognises fainter ones of their kind.
        faults = np.where(nodes.noisy & (faults < 0), len(blanks), faults)
        pieces, clusters = self._pieces(cut, linked, faults)
        problem, params = self._problem(nodes, pieces, clusters, blanks)
        rank = problem.components(params).axes.shape[1]
        factor = optimism(linked.sum() / len(params), (rank + 1) / 2)
        limits = partial(_limits, nodes.rows[linked], factor)
        return MixtureStart(problem, params, limits if self.finds_outliers else None)

    def _pieces(
        self, cut: Cut, linked: Mask, faults: Indices
    ) -> tuple[Indices, Indices]:
        """Return each node's piece, or -1, and the cluster of each piece."""
        kinds = np.unique(np.r_[-1, faults], return_inverse=True)[1][1:] - 1
        n_extra = (kinds.max() + 1) * self.table.risk.drops_rows
        most = self.n_pieces or max(linked.sum() // _ROWS_PER_PIECE, cut.k) + n_extra
        n_extra = min(n_extra, most - cut.k)
        own, clusters = cut.pieces(most - n_extra)
        pieces = np.full(len(linked), -1)
        pieces[linked] = own
        has_piece = (kinds >= 0) & (kinds < n_extra)
        pieces[has_piece] = len(clusters) + kinds[has_piece]
        return pieces, np.r_[clusters, np.full(n_extra, -1)]

    def _problem(
        self, nodes: Nodes, pieces: Indices, clusters: Indices, blanks: Floats
    ) -> tuple[PiecedProblem, Floats]:
        """Fit each piece to some of its nodes, and give the others to the nearest."""
        most = max(_FITTED_ROWS // len(clusters), _ROWS_PER_PIECE)
        chosen = np.concatenate(
            [np.flatnonzero(pieces == j)[:most] for j in range(-1, len(clusters))]
        )
        totals = np.bincount(pieces + 1, nodes.mass)
        pieces, mass = pieces[chosen], nodes.mass[chosen]
        mass *= totals[pieces + 1] / np.bincount(pieces + 1, mass)[pieces + 1]
        sample = self.table.on(self.table.rows.take(nodes.rows[chosen], mass))
        seeds = sample.design.dense_rows(pieces.searchsorted(np.arange(len(clusters))))
        params = sample.from_partition(seeds, pieces, mass * (pieces >= 0))
        n_clean = int(np.sum(clusters >= 0))
        params[:, 0] /= params[:n_clean, 0].sum()
        clean = (pieces >= 0) & (pieces < n_clean)
        problem = PiecedProblem(
            sample.design,
            RowRisk("uniform", mass * clean) if self.finds_outliers else sample.risk,
            sample.covariance,
            sample.scales,
            pieces=np.where(clean, pieces, sample.at(params[:n_clean]).labels),
            faulty=pieces >= n_clean,
            clusters=clusters,
            outlier_params=params[n_clean:],
            erasures=blanks if sample.risk.drops_rows else blanks[:0],
        )
        return problem, params[:n_clean]


def _limits(linked: Indices, factor: Floats, point: Posterior) -> Floats:
    """Return the same limit for each cluster: that of the linked rows' usual noise."""
    limit = factor * noise_limit(point.distances[linked])
    return np.full(point.responsibilities.shape[1], limit)


def _bends(graph: sparse.csr_array, cut: Cut, places: Points) -> bool:
    """Return whether far fewer links cross the cut than once k-means straightens it."""
    rows = ClusterProblem(LocalDesign(places), RowRisk("uniform", np.ones(len(places))))
    sums = rows.design.group_sums(rows.risk.mass, cut.labels.astype(np.intc), cut.k)
    centers = sums[:, :-1] / rows.risk.mass[0] / np.bincount(cut.labels)[:, None]
    centers = Lloyd()._cluster(rows, centers, Settings(1e-3, 5)).params
    share, by_chance = crossing(graph, cut.labels)
    straight_share, straight_by_chance = crossing(graph, rows.at(centers).labels)
    return share * straight_by_chance < _BENT * straight_share * by_chance
