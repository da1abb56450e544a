"""Weighted draws in constant time each."""

import numpy as np

from libc.math cimport NAN


def inverse_cdf(const double[::1] weights, const double[::1] uniforms):
    """Map numbers in [0, 1) to rows, each with a share in proportion to its weight.

    A table of starting points replaces the binary search of ``searchsorted``.
    """
    cdef Py_ssize_t i, row = 0, n = weights.shape[0], last = 0
    cdef double[::1] cumulative = np.empty(n)
    cdef Py_ssize_t[::1] guide = np.zeros(n + 2, np.intp)
    result = np.empty(uniforms.shape[0], np.intp)
    cdef Py_ssize_t[::1] out = result
    cdef double level, slots, total = 0
    for i in range(uniforms.shape[0]):
        if not 0 <= uniforms[i] <= 1:
            raise ValueError(f"uniforms must lie in [0, 1]; got {uniforms[i]}.")
    with nogil:
        for i in range(n):
            total += weights[i] if weights[i] >= 0 else NAN
            cumulative[i] = total
            if weights[i] > 0:
                last = i
        slots = n / total
    if not 0 < slots < np.inf:
        raise ValueError(f"Cannot draw rows from weights that sum to {total}.")
    with nogil:
        # guide[s] counts the rows that end before slot s.
        for i in range(last):
            guide[<Py_ssize_t> (cumulative[i] * slots) + 1] += 1
        for i in range(n):
            guide[i + 1] += guide[i]
        for i in range(uniforms.shape[0]):
            level = uniforms[i] * total
            row = guide[<Py_ssize_t> (level * slots)]
            while row < last and cumulative[row] <= level:
                row += 1
            out[i] = row
    return result
