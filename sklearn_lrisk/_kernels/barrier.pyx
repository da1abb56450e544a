"""Multipliers under a logarithmic barrier.

For a value ``x``, the multiplier is the ``u`` in ``(low, high)`` that maximises::

    u * x - base / 2 * u**2 + mu * (log(high - u) + log(u - low))

It is returned as its two margins, since one may be below the round-off in ``u``.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from .checks cimport check_size

# Newton's method takes a few of these, and bisection one for each bit.
cdef int MAX_STEPS = 100


cdef inline double nearer_margin(
    double distance, double width, double base, double mu
) noexcept nogil:
    """Return the smaller margin, for an x this far from the one that equals them."""
    cdef double s = distance * width / (2 * mu), margin, other, step
    if base == 0:
        return width / (1 + s + (sqrt(1 + s * s) if s < 1e100 else s))
    # With the far barrier at its steepest, a quadratic gives a margin that is too
    # small. From there Newton's method rises to the root of a convex function.
    distance -= base * width / 2
    s = distance + 2 * mu / width
    other = sqrt(s * s + 4 * base * mu)
    margin = 2 * mu / (s + other) if s > 0 else (other - s) / (2 * base)
    for _ in range(MAX_STEPS):
        other = width - margin
        step = mu / margin - mu / other - base * margin - distance
        step /= mu / (margin * margin) + mu / (other * other) + base
        margin += step
        if not step > 1e-8 * margin:
            break
    return margin


def margins(const double[::1] x, double low, double high, double base, double mu):
    """Return ``high - u`` and ``u - low``, as two rows."""
    cdef Py_ssize_t i, n = x.shape[0]
    cdef double offset, near, width = high - low, middle = base * (low + high) / 2
    result = np.empty((2, n))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(n):
            offset = x[i] - middle
            near = nearer_margin(fabs(offset), width, base, mu)
            out[0, i] = near if offset > 0 else width - near
            out[1, i] = width - near if offset > 0 else near
    return result


def threshold(
    const double[::1] x,
    const double[::1] mass,
    const double[::1] scale,
    double high,
    double mu,
):
    """Return the ``t`` at which the multipliers of ``scale * (x - t)`` in ``(0, high)``
    have a weighted sum of 1. The search starts at 0.
    """
    check_size("mass", mass.shape[0], x.shape[0])
    check_size("scale", scale.shape[0], x.shape[0])
    cdef double t = 0, lower = -INFINITY, upper = INFINITY
    cdef double total, slope, near, far, trial
    cdef Py_ssize_t i
    with nogil:
        for _ in range(MAX_STEPS):
            total = slope = 0
            for i in range(x.shape[0]):
                near = nearer_margin(scale[i] * fabs(x[i] - t), high, 0, mu)
                far = high - near
                total += mass[i] * (far if x[i] > t else near)
                slope += mass[i] * scale[i] / (1 / (near * near) + 1 / (far * far))
            # Round-off in the sum grows with its terms.
            if fabs(total - 1) <= 1e-12 + 1e-16 * x.shape[0]:
                break
            if total > 1:
                lower = t
            else:
                upper = t
            # Newton's step is on 1 / total, which is more nearly linear than the total.
            trial = t + mu * total * (total - 1) / slope
            if not lower < trial < upper:
                trial = (lower + upper) / 2
            if not lower < trial < upper:
                break
            t = trial
    return t
