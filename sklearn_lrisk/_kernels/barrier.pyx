"""Multipliers under a logarithmic barrier.

For a value ``x``, the multiplier is the ``u`` in ``(low, high)`` that maximises::

    u * x - base / 2 * u**2 + mu * (log(high - u) + log(u - low))

It is held as its two *margins*, ``high - u`` and ``u - low``, since one may be below
the round-off in ``u``. A table of margins has a line for each of the two.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, log, sqrt

from .checks cimport check_size


cdef extern from "barrier.h" nogil:
    double linear_margin(double, double, double)
    void sum_multipliers(
        const double*, const double*, const double*, Py_ssize_t, double, double,
        double, double*, double*,
    )

# Newton's method takes a few of these, and bisection one for each bit.
cdef int MAX_STEPS = 100
# A step leaves at least this share of each of a multiplier's margins.
cdef double LEAST_KEPT = 0.05


cdef struct Margins:
    double above
    double below


cdef inline double nearer_margin(
    double distance, double width, double base, double mu
) noexcept nogil:
    """Return the smaller margin, for an x this far from the one that equals them."""
    cdef double s, margin, other, step
    if base == 0:
        return linear_margin(distance, width, mu)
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


cdef inline Margins margins_at(
    double x, double low, double high, double base, double mu
) noexcept nogil:
    cdef double offset = x - base * (low + high) / 2
    cdef double near = nearer_margin(fabs(offset), high - low, base, mu)
    cdef double far = high - low - near
    return Margins(near if offset > 0 else far, far if offset > 0 else near)


def evaluate(const double[::1] x, double low, double high, double base, double mu):
    """Return the maxima and the multipliers, as two lines."""
    cdef Py_ssize_t i
    cdef double u, unit = 1 / ((high - low) * (high - low))
    cdef Margins own
    result = np.empty((2, x.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(x.shape[0]):
            own = margins_at(x[i], low, high, base, mu)
            u = high - own.above if own.above < own.below else low + own.below
            out[0, i], out[1, i] = u * (x[i] - base / 2 * u), u
            out[0, i] += mu * log(own.above * own.below * unit)
    return result


def linearize(
    const double[::1] x,
    double low,
    double high,
    double base,
    double mu,
    const double[:, ::1] duals,
    const double[::1] change=None,
):
    """Return the curvatures under the margins ``duals``, or else under the true ones.

    With a ``change`` of ``x``, return instead the margins that it predicts, and the
    same kept within the interval.
    """
    cdef Py_ssize_t i, n = x.shape[0]
    cdef bint is_primal = duals is None, moves = change is not None
    check_size("duals", 2 * n if is_primal else duals.shape[0] * duals.shape[1], 2 * n)
    check_size("duals", n if is_primal else duals.shape[1], n)
    check_size("change", change.shape[0] if moves else n, n)
    cdef double upper, lower, curvature
    cdef Margins own, last
    result = np.empty((4 if moves else 1, n))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(n):
            own = margins_at(x[i], low, high, base, mu)
            last = own if is_primal else Margins(duals[0, i], duals[1, i])
            curvature = mu / own.above / last.above + mu / own.below / last.below
            out[0, i] = curvature = 1 / (base + curvature)
            if moves:
                out[0, i] = own.above - curvature * change[i]
                out[1, i] = own.below + curvature * change[i]
                upper = max(out[0, i], LEAST_KEPT * last.above)
                lower = max(out[1, i], LEAST_KEPT * last.below)
                out[2, i] = upper * ((high - low) / (upper + lower))
                out[3, i] = lower * ((high - low) / (upper + lower))
    return result


def threshold(
    const double[::1] x,
    const double[::1] mass,
    const double[::1] scale,
    double high,
    double mu,
    double goal,
):
    """Return the ``t`` at which the multipliers of ``scale * (x - t)`` in ``(0, high)``
    have this weighted sum. The search starts at 0.
    """
    check_size("mass", mass.shape[0], x.shape[0])
    check_size("scale", scale.shape[0], x.shape[0])
    cdef double t = 0, lower = -INFINITY, upper = INFINITY
    cdef double total, slope, trial
    with nogil:
        for _ in range(MAX_STEPS):
            sum_multipliers(
                &x[0], &mass[0], &scale[0], x.shape[0], t, high, mu, &total, &slope
            )
            total, slope = total / goal, slope / goal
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
