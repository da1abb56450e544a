"""Risk weights of sorted losses, by pooling adjacent violators (PAV).

``sigma`` is the spectrum's weight for each rank and ``mass`` the row's own positive
probability. A row outside every pool keeps its ``sigma``, and a pool shares its total.
Only differences of losses are divided by the smoothing, so their scale is harmless.

This is Algorithms 3 (chi-squared) and 4 (Kullback-Leibler), from the appendix
"Smoothing the Empirical Spectral Risk Measure" of Mehta, Roulet, Pillutla, Liu and
Harchaoui, "Stochastic Optimization for Spectral Risk Measures", AISTATS 2023. The
paper has rows of equal mass.
"""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport exp
from libc.string cimport memcpy

from .checks cimport check_size


def pav(
    const double[::1] losses, const double[::1] sigma, const double[::1] mass,
    double smoothing, bint kl,
):
    """Return the weights, and the start and stop of each pool of two or more rows."""
    cdef Py_ssize_t n_pools, n = losses.shape[0]
    check_size("sigma", sigma.shape[0], n)
    check_size("mass", mass.shape[0], n)
    result = np.empty(n)
    stack = np.empty((n // 2 + 1, sizeof(Pool) // sizeof(Py_ssize_t)), np.intp)
    cdef double[::1] weights = result
    cdef Py_ssize_t[:, ::1] pools = stack
    with nogil:
        n_pools = weigh_sorted(
            &losses[0], &sigma[0], &mass[0], n, smoothing, kl, &weights[0],
            <Pool*> &pools[0, 0],
        )
    return result, stack[:n_pools, :2].copy()


def responses(
    const Py_ssize_t[::1] order,
    const Py_ssize_t[:, ::1] pools,
    const double[::1] mass,
    double smoothing,
):
    """Return each pooled row's mass over the smoothing, its pool, and the pools' sums.

    ``order`` lists the rows by rank, and ``pools`` holds each start and stop in that.
    """
    cdef Py_ssize_t i, j, n = mass.shape[0]
    check_size("A pool", pools.shape[1], 2)
    result = np.zeros(n), np.zeros(n, np.intc), np.zeros(pools.shape[0])
    cdef double[::1] response = result[0], totals = result[2]
    cdef int[::1] pool = result[1]
    for j in range(pools.shape[0]):
        for i in range(pools[j, 0], pools[j, 1]):
            if not (0 <= i < order.shape[0] and 0 <= order[i] < n):
                raise ValueError(f"The rows of a pool must lie in [0, {n}).")
            response[order[i]], pool[order[i]] = mass[order[i]] / smoothing, j
            totals[j] += response[order[i]]
    return result


cdef Py_ssize_t weigh_sorted(
    const double* losses, const double* sigma, const double* mass, Py_ssize_t n,
    double smoothing, bint kl,
    double* weights,  # OUT
    Pool* pools,  # OUT: room for n // 2 + 1
) noexcept nogil:
    """Fill the weights and return the number of pools."""
    memcpy(weights, sigma, n * sizeof(double))
    if smoothing == 0:
        share_ties(losses, mass, n, weights)
        return 0
    cdef double sharpness = 1 / max(smoothing, DBL_MIN)
    if kl:
        return pool_kl(losses, sigma, mass, n, sharpness, weights, pools)
    return pool_chi2(losses, sigma, mass, n, sharpness, weights, pools)


cdef void share_ties(
    const double* losses, const double* mass, Py_ssize_t n,
    double* weights,  # IN/OUT
) noexcept nogil:
    cdef Py_ssize_t i, start = 0, stop
    cdef double total, total_mass
    while start < n:
        stop = start + 1
        total, total_mass = weights[start], mass[start]
        while stop < n and losses[stop] == losses[start]:
            total += weights[stop]
            total_mass += mass[stop]
            stop += 1
        if stop > start + 1:
            for i in range(start, stop):
                weights[i] = total * (mass[i] / total_mass)
        start = stop


cdef Py_ssize_t pool_chi2(
    const double* losses, const double* sigma, const double* mass, Py_ssize_t n,
    double sharpness, double* weights, Pool* pools,
) noexcept nogil:
    # A pool's isotonic value is anchor * sharpness + level / mass.
    cdef Py_ssize_t i, top = 0, stop = 0
    cdef double level
    cdef Pool pool, below
    while stop < n:
        pool = Pool(stop, stop + 1, losses[stop], mass[stop], -sigma[stop])
        while True:
            while pool.stop < n:
                i = pool.stop
                level = (losses[i] - pool.anchor) * sharpness * mass[i] - sigma[i]
                if not level * pool.mass < pool.level * mass[i]:
                    break
                pool.level += level
                pool.mass += mass[i]
                pool.stop += 1
            if pool.stop == pool.start + 1 or pool.start == 0:
                break
            i = pool.start - 1
            if top and pools[top - 1].stop == pool.start:
                below = pools[top - 1]
            else:
                below = Pool(i, i + 1, losses[i], mass[i], -sigma[i])
            level = (below.anchor - pool.anchor) * sharpness * below.mass + below.level
            if not level * pool.mass > pool.level * below.mass:
                break
            top -= below.start < i
            pool.level += level
            pool.mass += below.mass
            pool.start = below.start
        if pool.stop > pool.start + 1:
            pools[top] = pool
            top += 1
        stop = pool.stop
    for stop in range(top):
        pool = pools[stop]
        level = pool.level / pool.mass
        for i in range(pool.start, pool.stop):
            weights[i] = mass[i] * max((losses[i] - pool.anchor) * sharpness - level, 0)
    return top


cdef Py_ssize_t pool_kl(
    const double* losses, const double* sigma, const double* mass, Py_ssize_t n,
    double sharpness, double* weights, Pool* pools,
) noexcept nogil:
    # The anchor is the pool's largest loss, mass is the sum of its rows' masses times
    # exp((loss - anchor) * sharpness), and level is its total sigma. Cross-multiplied,
    # the comparison needs no logarithm of a sigma that may be 0.
    cdef Py_ssize_t i, row, top = 0
    cdef double tilted
    cdef Pool pool, below
    for row in range(n):
        pool = Pool(row, row + 1, losses[row], mass[row], sigma[row])
        while pool.start > 0 and pool.level > 0:
            i = pool.start - 1
            if top and pools[top - 1].stop == pool.start:
                below = pools[top - 1]
            else:
                below = Pool(i, i + 1, losses[i], mass[i], sigma[i])
            tilted = below.mass * exp((below.anchor - pool.anchor) * sharpness)
            if not tilted * pool.level > pool.mass * below.level:
                break
            top -= below.start < i
            pool.mass += tilted
            pool.level += below.level
            pool.start = below.start
        if pool.start < row:
            pools[top] = pool
            top += 1
    for row in range(top):
        pool = pools[row]
        for i in range(pool.start, pool.stop):
            tilted = mass[i] * exp((losses[i] - pool.anchor) * sharpness)
            weights[i] = pool.level * (tilted / pool.mass)
    return top
