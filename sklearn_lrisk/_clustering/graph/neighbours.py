"""The graph that links each point to its nearest neighbours."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.preprocessing import normalize

from ..._kernels.graph import keep_nearest
from ..._utils.threads import in_threads, thread_count
from ..._utils.typing import Indices

N_NEIGHBOURS = 15
_CELL_SIZE = 400  # points, on average
_N_PROBES = 12  # a point's neighbours are sought in this many cells
_BLOCK = 15_000  # points that search together
_ONE_WAY = 0.1  # the weight of a link that is not mutual

Points = NDArray[np.float32]


def neighbour_graph(points: Points) -> sparse.csr_array:
    """Return symmetric links among centred points. Near and mutual ones weigh most.

    Neighbours are those at the least angle, which a faint image shares with a bold one.
    A constant coordinate is appended, so that a point's length affects its angle.
    """
    n = len(points)
    height = np.sqrt(np.median(np.vecdot(points, points)))
    directions = normalize(np.column_stack([points, np.full(n, height)]), copy=False)
    weights = np.tile(1 / np.arange(1, N_NEIGHBOURS + 1, dtype=np.float32), n)
    starts = np.arange(n + 1, dtype=np.intc) * N_NEIGHBOURS
    links = sparse.csr_array((weights, _nearest(directions).ravel(), starts), (n, n))
    return _ONE_WAY * (links + links.T) + (links * links.T).sqrt()


def _nearest(directions: Points) -> Indices:
    """Return each unit vector's neighbours, from the cells that lie nearest to it.

    The vectors are in random order, and the first few are the centres of the cells.
    """
    n = len(directions)
    centers = directions[: n // _CELL_SIZE + 1]
    n_probes = min(_N_PROBES, len(centers))
    blocks = np.array_split(np.arange(n), 2 * (n // (2 * _BLOCK) + 1))
    cells = np.concatenate([(directions[b] @ centers.T).argmax(axis=1) for b in blocks])
    members = [np.flatnonzero(cells == j) for j in range(len(centers))]
    best = np.full((n, N_NEIGHBOURS), -np.inf, np.float32)
    neighbours = np.arange(n, dtype=np.intc)[:, None].repeat(N_NEIGHBOURS, axis=1)

    def search(blocks: list[Indices]) -> None:
        for block in blocks:
            nearness = directions[block] @ centers.T
            least = np.partition(nearness, -n_probes, axis=1)[:, -n_probes]
            for candidates, probes in zip(members, least <= nearness.T, strict=True):
                rows = block[probes]
                similarities = directions[rows] @ directions[candidates].T
                keep_nearest(similarities, rows, candidates, best, neighbours)

    n_threads = min(thread_count(directions.size), len(blocks))
    in_threads(search, [blocks[i::n_threads] for i in range(n_threads)])
    return neighbours
