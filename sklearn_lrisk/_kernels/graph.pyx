"""The loops behind a graph of nearest neighbours and its communities."""

import numpy as np


def keep_nearest(
    const float[:, ::1] similarities,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] candidates,
    float[:, ::1] best,
    int[:, ::1] neighbours,
):
    """Enter the candidates into each row's list of neighbours, most similar first.

    ``similarities`` has a line for each of ``rows``, and a column for each candidate.
    ``best`` holds the similarities of the neighbours. No row is its own neighbour.
    """
    cdef Py_ssize_t i, j, row, place, last = best.shape[1] - 1
    cdef float value, least
    with nogil:
        for i in range(rows.shape[0]):
            row = rows[i]
            least = best[row, last]
            for j in range(candidates.shape[0]):
                value = similarities[i, j]
                if value > least and candidates[j] != row:
                    place = last
                    while place > 0 and best[row, place - 1] < value:
                        best[row, place] = best[row, place - 1]
                        neighbours[row, place] = neighbours[row, place - 1]
                        place -= 1
                    best[row, place] = value
                    neighbours[row, place] = <int> candidates[j]
                    least = best[row, last]


def move_nodes(graph, double resolution, const Py_ssize_t[::1] order):
    """Return each node's community, after the first phase of Louvain's method.

    Each node of the symmetric CSR graph, in this order, joins the community of a
    neighbour if that raises the modularity. That goes on until under 1% of them move.
    """
    cdef const int[::1] starts = graph.indptr.astype(np.intc, copy=False)
    cdef const int[::1] others = graph.indices.astype(np.intc, copy=False)
    cdef const float[::1] weights = graph.data
    cdef const double[::1] degrees = graph.sum(axis=1).astype(float)
    cdef Py_ssize_t i, edge, node, n = degrees.shape[0], n_moves = n
    result = np.arange(n, dtype=np.intc)
    cdef int[::1] labels = result
    cdef double[::1] volumes = np.array(degrees), links = np.zeros(n)
    cdef double gain, most, price = resolution / np.sum(degrees)
    cdef int label, best
    with nogil:
        while 100 * n_moves > n:
            n_moves = 0
            for i in range(n):
                node = order[i]
                for edge in range(starts[node], starts[node + 1]):
                    if others[edge] != node:
                        links[labels[others[edge]]] += weights[edge]
                best = labels[node]
                volumes[best] -= degrees[node]
                # Round-off must not move a node back and forth.
                most = links[best] + degrees[node] * (1e-9 - price * volumes[best])
                for edge in range(starts[node], starts[node + 1]):
                    label = labels[others[edge]]
                    gain = links[label] - price * degrees[node] * volumes[label]
                    links[label] = 0
                    if gain > most:
                        best, most = label, gain
                n_moves += best != labels[node]
                labels[node] = best
                volumes[best] += degrees[node]
    return result
