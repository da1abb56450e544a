"""First clusters of a small dense sample, whose rows have counts."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memset

from .checks cimport check_positive, check_size
from .rows cimport add_squared_gaps, distance_double

cdef enum:
    N_NEIGHBOURS = 8
    N_PROBES = 16
    MAX_PASSES = 30


cdef void measure(
    const double[:, ::1] columns, Py_ssize_t row,
    double* distances,  # OUT: squared, from that row to each
) noexcept nogil:
    cdef Py_ssize_t j, n = columns.shape[1]
    memset(distances, 0, n * sizeof(double))
    for j in range(columns.shape[0]):
        add_squared_gaps(columns[j, row], &columns[j, 0], distances, n)


cdef double reach_of(
    const double[:, ::1] columns, const double[::1] counts, Py_ssize_t row, double* work
) noexcept nogil:
    """Return the squared distance within which a row has N_NEIGHBOURS others."""
    cdef double[N_NEIGHBOURS + 1] nearest
    cdef Py_ssize_t i, place, copy
    cdef double value
    for place in range(N_NEIGHBOURS + 1):
        nearest[place] = 1e300
    measure(columns, row, work)
    for i in range(columns.shape[1]):
        value, copy = work[i], 0
        while value < nearest[N_NEIGHBOURS] and (copy == 0 or copy + 0.5 < counts[i]):
            place, copy = N_NEIGHBOURS, copy + 1
            while place > 0 and nearest[place - 1] > value:
                nearest[place] = nearest[place - 1]
                place -= 1
            nearest[place] = value
    return nearest[N_NEIGHBOURS]


def far_seeds(
    const double[:, ::1] points,
    const double[::1] counts,
    double phase,
    Py_ssize_t n_seeds,
    double floor,
):
    """Return each row's nearest seed, and its squared distance to that.

    Each seed is the row farthest from those before, in units of its distance to a near
    neighbour, or of the usual such distance if that is more. So no lone row is a seed.
    The first is the best of a few evenly spaced rows, which the ``phase`` shifts.
    """
    cdef Py_ssize_t i, seed, n = points.shape[0]
    check_positive("The number of rows", n)
    check_size("counts", counts.shape[0], n)
    totals = np.cumsum(counts)
    levels = (phase % 1 + np.arange(N_PROBES)) / N_PROBES * totals[n - 1]
    probes = totals.searchsorted(levels).clip(0, n - 1)
    cdef double[:, ::1] columns = np.transpose(points).copy()
    cdef double[::1] work = np.empty(n)
    reaches = np.array([reach_of(columns, counts, i, &work[0]) for i in probes])
    cdef Py_ssize_t row = probes[reaches.argmin()]
    cdef double best, usual = np.sort(reaches)[N_PROBES // 2] + floor
    result = np.zeros(n, np.intc), np.full(n, np.inf)
    cdef int[::1] labels = result[0]
    # A row's reach is only measured once the row could be the next seed.
    cdef double[::1] nearest = result[1], reach = np.zeros(n)
    with nogil:
        for seed in range(n_seeds):
            measure(columns, row, &work[0])
            for i in range(n):
                if work[i] < nearest[i]:
                    labels[i], nearest[i] = seed, work[i]
            best = 0
            for i in range(n):
                if reach[i] > 0 and nearest[i] > best * reach[i]:
                    row, best = i, nearest[i] / reach[i]
            for i in range(n):
                if reach[i] == 0 and nearest[i] > best * usual:
                    reach[i] = reach_of(columns, counts, i, &work[0]) + floor
                    reach[i] = max(reach[i], usual)
                    if nearest[i] > best * reach[i]:
                        row, best = i, nearest[i] / reach[i]
            if best == 0:
                break
    return result


def exchange(
    const double[:, ::1] points, const double[::1] counts, const double[:, ::1] uniforms
):
    """Return the labels and the inertia of one start of k-means.

    Greedy k-means++ draws a seed for each row of ``uniforms``, with a trial for each
    column. Then single rows change cluster while that lowers the inertia, as in
    Hartigan and Wong, "A k-means clustering algorithm", 1979.
    """
    cdef Py_ssize_t n = points.shape[0], d = points.shape[1], k = uniforms.shape[0]
    check_positive("The number of rows", n)
    check_positive("The number of trials", k * uniforms.shape[1])
    check_size("counts", counts.shape[0], n)
    result = np.zeros(n, np.intc)
    cdef int[::1] labels = result
    cdef double[:, ::1] work = np.full((3, n), np.inf), centers = np.zeros((k, d))
    cdef double[::1] sizes = np.zeros(k)
    cdef double inertia = 0
    cdef double* own
    cdef Py_ssize_t i
    cdef double[:, ::1] columns = np.transpose(points).copy()
    with nogil:
        plus_plus(columns, counts, uniforms, labels, work)
        for i in range(n):
            move(&centers[labels[i], 0], &sizes[labels[i]], &points[i, 0], counts[i], d)
        for _ in range(MAX_PASSES):
            if not exchange_rows(points, counts, centers, sizes, labels):
                break
        for i in range(n):
            own = &centers[labels[i], 0]
            inertia += counts[i] * distance_double(&points[i, 0], own, d)
    return result, inertia


cdef void plus_plus(
    const double[:, ::1] columns,
    const double[::1] counts,
    const double[:, ::1] uniforms,
    int[::1] labels,  # OUT: each row's nearest seed
    double[:, ::1] work,
) noexcept nogil:
    cdef Py_ssize_t i, c, trial, row = 0, n = columns.shape[1]
    cdef double* nearest = &work[0, 0]
    cdef double* tried = &work[1, 0]
    cdef double* best = &work[2, 0]
    cdef double level, cost, least, total = 0
    for i in range(n):
        total += counts[i]
    for c in range(uniforms.shape[0]):
        least = INFINITY
        for trial in range(uniforms.shape[1] if c else 1):
            level, cost = uniforms[c, trial] * total, 0
            for row in range(n):
                level -= counts[row] * (nearest[row] if c else 1)
                if level < 0:
                    break
            measure(columns, row, tried)
            for i in range(n):
                cost += counts[i] * min(tried[i], nearest[i])
            if cost < least:
                least, best, tried = cost, tried, best
        total = least
        for i in range(n):
            if best[i] < nearest[i]:
                labels[i], nearest[i] = c, best[i]


cdef inline void move(
    double* center, double* size, const double* point, double count, Py_ssize_t d
) noexcept nogil:
    """Add a row to a cluster's mean, or take it out if its count is negative."""
    cdef Py_ssize_t j
    size[0] += count
    cdef double share = count / size[0]
    for j in range(d):
        center[j] += share * (point[j] - center[j])


cdef bint exchange_rows(
    const double[:, ::1] points,
    const double[::1] counts,
    double[:, ::1] centers,
    double[::1] sizes,
    int[::1] labels,
) noexcept nogil:
    """Take one pass, and return whether over one row in 500 has moved."""
    cdef Py_ssize_t i, c, own, best, n_moves = 0, d = points.shape[1]
    cdef double count, cost, least
    for i in range(points.shape[0]):
        own, best, count = labels[i], labels[i], counts[i]
        if sizes[own] <= count * (1 + 1e-6):
            continue
        least = distance_double(&points[i, 0], &centers[own, 0], d)
        least *= sizes[own] / (sizes[own] - count)
        for c in range(centers.shape[0]):
            if c != own:
                cost = distance_double(&points[i, 0], &centers[c, 0], d) * sizes[c]
                if cost < least * (sizes[c] + count):
                    best, least = c, cost / (sizes[c] + count)
        if best != own:
            move(&centers[own, 0], &sizes[own], &points[i, 0], -count, d)
            move(&centers[best, 0], &sizes[best], &points[i, 0], count, d)
            labels[i], n_moves = best, n_moves + 1
    return 500 * n_moves > points.shape[0]
