"""Clusters of a graph: its small communities, joined by the links between them.

A class of images is a bent sheet, which k-means cuts straight through. The graph of
neighbours follows it, and each of its small communities lies within one class.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from statistics import median_high
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels.graph import move_nodes
from ..._utils.typing import TINY, Floats, Indices

_RESOLUTION = 2.0  # cuts ten classes into about five communities each
_MAX_GROUPS = 2000  # with more communities, the graph is too fragmented to cluster
_COVERAGE = 0.85  # the least share of the graph that the largest groups must hold
_LOOSE = 0.05  # affinities below this are as good as none
_SLOPE = 1 / 3  # by which the greatest affinity may grow with each further cluster
_LEAP = 4.0  # and the factor by which it may grow at once


def communities(
    graph: sparse.csr_array, rng: np.random.Generator, resolution: float = _RESOLUTION
) -> Indices:
    """Return each node's community. A higher resolution gives smaller ones.

    See Blondel, Guillaume, Lambiotte and Lefebvre, "Fast unfolding of communities in
    large networks", 2008.
    """
    labels = move_nodes(graph, resolution, rng.permutation(graph.shape[0]))
    names, labels = np.unique(labels, return_inverse=True)
    if len(names) == len(labels):
        return labels
    return communities(merged(graph, labels), rng, resolution)[labels]


def merged(graph: sparse.csr_array, labels: Indices) -> sparse.csr_array:
    """Return the graph in which the nodes of each label are one."""
    rows = np.arange(len(labels) + 1, dtype=np.intc)
    entries = np.ones(len(labels), np.float32), labels.astype(np.intc), rows
    members = sparse.csr_array(entries)
    return members.T.tocsr() @ graph @ members


def crossing(graph: sparse.csr_array, labels: Indices) -> tuple[float, float]:
    """Return the share of the links between clusters, and that share by chance."""
    links = merged(graph, labels).astype(float)
    shares = links.sum(axis=1) / links.sum()
    return max(1 - links.trace() / links.sum(), 0), 1 - shares @ shares


class Partition(NamedTuple):
    """The groups that the communities form after some joins, the largest first."""

    groups: Indices  # of each community
    shares: Floats
    affinities: Floats  # the links of each pair, as a multiple of those by chance

    @property
    def closest(self) -> Floats:
        """The greatest affinity among the largest 1, 2, 3, ... groups."""
        return np.maximum.accumulate(np.tril(self.affinities).max(axis=1))

    @property
    def clarities(self) -> Floats:
        """How well the largest 1, 2, 3, ... groups serve as the clusters."""
        cover = self.shares.cumsum() >= _COVERAGE
        return cover * self.shares / (self.closest + _LOOSE)


@dataclass(frozen=True)
class Tree:
    """The joins of communities by average linkage."""

    links: Floats  # between the communities, and within each

    def partitions(self) -> Iterator[Partition]:
        """Yield the groups before the first join, and after each."""
        shares = self.links.sum(axis=1) / self.links.sum()
        links = self.links - np.diag(self.links.diagonal())
        # A thin sheet has few links across any cut, and would stay in two.
        leaks = links.sum(axis=1) / np.maximum(shares, TINY)
        leaks = np.maximum(leaks, np.median(leaks) / 10 + 1e-12)
        links /= np.sqrt(np.outer(leaks, leaks))
        links /= links.sum() or 1
        groups, shares = np.arange(len(links)), np.maximum(shares, 1e-12)
        while True:
            order = np.argsort(-shares, kind="stable")
            groups, order = order.argsort()[groups], order[: np.count_nonzero(shares)]
            shares, links = shares[order], links[np.ix_(order, order)]
            # Of groups without links, the smallest join first.
            affinities = (links + 1e-15) / np.outer(shares, shares)
            np.fill_diagonal(affinities, 0)
            yield Partition(groups, shares.copy(), affinities)
            if len(shares) == 1:
                return
            first, second = np.unravel_index(affinities.argmax(), affinities.shape)
            links[first] += links[second]
            links[:, first] += links[:, second]
            shares[first], shares[second] = shares[first] + shares[second], 0
            groups = np.where(groups == second, first, groups)

    def clusters(self, k: int) -> Indices:
        """Return each community's cluster. A small group joins the closest one."""
        partitions = takewhile(lambda each: len(each.shares) >= k, self.partitions())
        best = max(partitions, key=lambda each: each.clarities[k - 1])
        owners = np.r_[np.arange(k), best.affinities[k:, :k].argmax(axis=1)]
        return owners[best.groups]

    def number(self) -> int:
        """Return how many clusters there are, before more would share many links.

        Links by chance grow fewer with each cluster, and so affinities grow.
        """
        clarities, closest = np.zeros((2, len(self.links)))
        for each in self.partitions():
            better = np.flatnonzero(each.clarities > clarities[: len(each.shares)])
            clarities[better] = each.clarities[better]
            closest[better] = each.closest[better]
        best = 1
        for k, affinity in enumerate(closest, 1):
            # A thin ring is cut at little cost, but far more than the gap around it.
            is_leap = best > 1 and affinity > _LEAP * (closest[best - 1] + _LOOSE)
            if k <= best + 2 and affinity < _SLOPE * (k - 1.5) and not is_leap:
                best = k
        return best


class Cut(NamedTuple):
    """Clusters of communities."""

    groups: Indices  # each node's community
    owners: Indices  # each community's cluster
    tree: Tree
    modularity: float

    @property
    def k(self) -> int:
        """The number of clusters."""
        return int(self.owners.max()) + 1

    @property
    def labels(self) -> Indices:
        """Each node's cluster."""
        return self.owners[self.groups]

    def pieces(self, most: int) -> tuple[Indices, Indices]:
        """Join communities within clusters, until no more than so many are left.

        Return each node's piece, and each piece's cluster, in ascending order.
        """
        for each in self.tree.partitions():
            cells = self.owners * len(self.owners) + each.groups
            cells, pieces = np.unique(cells, return_inverse=True)
            if len(cells) <= most:
                break
        return pieces[self.groups], cells // len(self.owners)


def best_cut(
    graph: sparse.csr_array, k: int | None, n_tries: int, rng: np.random.Generator
) -> Cut | None:
    """Return the try of the greatest modularity, if any gives ``k`` of them.

    Without a ``k``, that is the median of the numbers that the tries find.
    """
    resolution = _RESOLUTION * max((k or 0) / 10, 1)
    tries = []
    for _ in range(n_tries):
        groups = communities(graph, rng, resolution)
        if (k or 2) <= groups.max() + 1 <= _MAX_GROUPS:
            tries.append((groups, merged(graph, groups)))
    trees = [Tree(links.toarray().astype(float)) for _, links in tries]
    k = k or median_high([tree.number() for tree in trees] or [1])
    cuts = []
    for (groups, links), tree in zip(tries, trees, strict=True):
        if 1 < k <= len(tree.links):
            owners = tree.clusters(k)
            share, by_chance = crossing(links, owners)
            cuts.append(Cut(groups, owners, tree, by_chance - share))
    return max(cuts, key=lambda cut: cut.modularity, default=None)
