"""EM for a density of residuals: Gaussian noise, a shifted copy of it on either side,
and a flat background."""

import numpy as np

from libc.math cimport exp, log, pi, sqrt

from .checks cimport check_size

cdef enum:
    N_BINS = 481  # the residuals are counted in bins, which makes a step cheap
    N_STEPS = 8

# In deviations. A nearer group cannot be told from the noise.
cdef double LEAST_SHIFT = 3


def improve(
    const double[::1] residuals,
    const double[::1] counts,
    double[::1] shares,
    double[::1] means,
    double deviation,
    double window,
    double inflation,
    double least,
):
    """Take some steps, in place. Return the deviation, log likelihood and each noise.

    ``shares`` are of the noise, the low group, the high group and the background, which
    reaches to ``window`` on either side. The variance is multiplied by ``inflation``,
    and the deviation is at least ``least``. A row's noise is what is expected to be
    left of its residual, without a group's shift or the background.
    """
    cdef Py_ssize_t n = residuals.shape[0], i, b, c, step
    check_size("counts", counts.shape[0], n)
    check_size("shares", shares.shape[0], 4)
    check_size("means", means.shape[0], 3)
    cdef double[::1] noise = np.empty(n)
    cdef double[N_BINS] totals, points, expected
    cdef double[4] parts, sizes, sums
    cdef double value, density, squares, likelihood = 0
    for b in range(N_BINS):
        totals[b] = points[b] = expected[b] = 0
    for i in range(n):
        value = residuals[i] if residuals[i] > -2 * window else -2 * window
        value = min(value, 2 * window)
        noise[i] = b = <Py_ssize_t> ((value / window + 2) * (N_BINS - 1) / 4 + 0.5)
        totals[b] += counts[i]
        points[b] += counts[i] * value
    for step in range(N_STEPS + 1):
        squares, likelihood = 0, 0
        for c in range(4):
            sizes[c], sums[c] = 1e-300, 0
        for b in range(N_BINS):
            if totals[b] == 0:
                continue
            value, expected[b] = points[b] / totals[b], 0
            density = parts[3] = shares[3] / (2 * window) + 1e-300
            for c in range(3):
                parts[c] = exp(-0.5 * ((value - means[c]) / deviation) ** 2)
                parts[c] *= shares[c] / (sqrt(2 * pi) * deviation)
                density += parts[c]
            for c in range(4):
                parts[c] /= density
                sizes[c] += totals[b] * parts[c]
                sums[c] += points[b] * parts[c]
            for c in range(3):
                expected[b] += parts[c] * (value - means[c])
                squares += totals[b] * parts[c] * (value - means[c]) ** 2
            if step == N_STEPS:
                likelihood += totals[b] * log(density)
        if step == N_STEPS:
            break
        value = sizes[0] + sizes[1] + sizes[2]
        for c in range(4):
            shares[c] = sizes[c] / (value + sizes[3])
        means[0] = sums[0] / sizes[0]
        means[1] = min(sums[1] / sizes[1], means[0] - LEAST_SHIFT * deviation)
        means[2] = max(sums[2] / sizes[2], means[0] + LEAST_SHIFT * deviation)
        deviation = max(sqrt(squares / value * inflation), least)
    for i in range(n):
        noise[i] = expected[<Py_ssize_t> noise[i]]
    return deviation, likelihood, np.asarray(noise)
