"""First clusters from the graph of nearest neighbours.

K-means cuts straight through a class that bends, as the images of one digit do. The
graph follows it. Its leading eigenvectors are cut into more pieces than there are
clusters, since some of them only describe the variation within a class. The pieces with
the most links between them are then joined.

See Ng, Jordan and Weiss, "On spectral clustering", 2002.
"""

import warnings
from itertools import cycle, islice

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lobpcg
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from ..._problem.clusters.kmeans import ClusterProblem
from ..._problem.design.base import LocalDesign
from ..._risks.row_risk import RowRisk
from ..._utils.typing import Floats, Indices
from .._monitor import Settings
from .lloyd import Lloyd
from .seeding import plus_plus

_N_NEIGHBOURS = 4  # more of them link the classes where those touch
# Successive tries cut the graph into this many pieces for each cluster.
_PIECES_PER_CLUSTER = 2.0, 3.0, 1.5
_TOL = 1e-3  # the eigenvectors and k-means only give a start, so they may be rough
_MAX_STEPS = 60  # of the search for the eigenvectors


def graph_partition(
    points: Floats, weights: Floats, k: int, n_tries: int, rng: np.random.Generator
) -> Indices | None:
    """Return labels for distinct, centred points, unless they are too few.

    Points are neighbours by the angle between them. Of the tries, the one with the
    greatest modularity wins, which tells classes apart better than a likelihood does.
    """
    n_vectors = int(max(_PIECES_PER_CLUSTER) * k)
    if k == 1 or not n_tries or len(points) <= (_N_NEIGHBOURS + 1) * n_vectors:
        return None
    neighbours = NearestNeighbors(n_neighbors=_N_NEIGHBOURS, algorithm="brute")
    graph = sparse.csr_array(neighbours.fit(normalize(points)).kneighbors_graph())
    graph += graph.T
    scale = sparse.diags_array(graph.sum(axis=1) ** -0.5)
    # ARPACK would restart from random vectors that `rng` does not seed. A block method
    # also finds all the eigenvectors that tell apart the parts of a broken graph.
    start = rng.standard_normal((len(points), n_vectors))
    with warnings.catch_warnings(action="ignore"):  # Rough vectors will do.
        vectors = lobpcg(scale @ graph @ scale, start, tol=_TOL, maxiter=_MAX_STEPS)[1]

    tries = []
    for share in islice(cycle(_PIECES_PER_CLUSTER), n_tries):
        count = int(share * k)
        embedding = np.ascontiguousarray(normalize(vectors[:, :count]))
        problem = ClusterProblem(LocalDesign(embedding), RowRisk("uniform", weights))
        run = Lloyd()._cluster(problem, plus_plus(problem, count, rng), Settings(_TOL))
        pieces = problem.at(run.params).labels
        tries.append(_joined(graph, pieces, k))
    return max(tries, key=lambda joined: joined[0])[1]


def _joined(graph: sparse.csr_array, pieces: Indices, k: int) -> tuple[float, Indices]:
    """Join the two pieces with the most links for their sizes, until ``k`` are left.

    Also return the modularity: the share of links within clusters, less that by chance.
    """
    pieces = np.unique(pieces, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(pieces)), (np.arange(len(pieces)), pieces)))
    links = (members.T @ graph @ members).toarray()
    while len(links) > k:
        # Each pair gets half a link more, so that of unlinked pieces the smallest join.
        sizes = links.sum(axis=1)
        density = np.triu((links + 0.5) / np.outer(sizes, sizes), 1)
        first, second = np.unravel_index(density.argmax(), density.shape)
        links[first] += links[second]
        links[:, first] += links[:, second]
        links = np.delete(np.delete(links, second, axis=0), second, axis=1)
        pieces = np.where(pieces == second, first, pieces - (pieces > second))
    links /= links.sum()
    return links.trace() - (links.sum(axis=1) ** 2).sum(), pieces.astype(np.intc)
