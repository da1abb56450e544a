# distutils: language = c++
"""An argsort that runs at the speed of NumPy's vectorised sort of integers."""

import numpy as np

from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector


def sort_with_order(const double[::1] values):
    """Return the values in ascending order, and the position that each came from.

    A key holds a value's leading bits and, below them, its position. Values whose
    leading bits agree are put in order afterwards. There must be no NaN.
    """
    cdef Py_ssize_t i, start = 0, n = values.shape[0]
    cdef uint64_t bits, low = (1 << int(n).bit_length()) - 1, sign = 1ULL << 63
    packed, result = np.empty(n, np.uint64), np.empty(n)
    cdef uint64_t[::1] keys = packed
    cdef double[::1] out = result
    cdef bint in_order = True
    with nogil:
        for i in range(n):
            memcpy(&bits, &values[i], sizeof(double))
            keys[i] = ((~bits if bits & sign else bits | sign) & ~low) | <uint64_t> i
    packed.sort()
    with nogil:
        for i in range(n):
            out[i] = values[keys[i] & low]
        for i in range(n):
            if i + 1 < n and keys[i] ^ keys[i + 1] <= low:
                in_order &= out[i] <= out[i + 1]
                keys[i] &= low
                continue
            keys[i] &= low
            if not in_order:
                sort_run(&out[start], &keys[start], i + 1 - start)
            start, in_order = i + 1, True
    return result, packed.view(np.int64)


cdef int sort_run(double* values, uint64_t* rows, Py_ssize_t size) except -1 nogil:
    cdef vector[pair[double, uint64_t]] run
    cdef Py_ssize_t i
    run.resize(size)
    for i in range(size):
        run[i].first, run[i].second = values[i], rows[i]
    sort(run.begin(), run.end())
    for i in range(size):
        values[i], rows[i] = run[i].first, run[i].second
    return 0
