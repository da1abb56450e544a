"""Each row's nearest centre."""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON, DBL_MAX
from scipy.linalg.cython_blas cimport dgemm, sgemm

from .rows cimport (
    Matrix,
    Row,
    Rows,
    distance_double,
    distance_float,
    load_row,
    row_dot,
    row_squared_norm,
    share,
)

cdef enum:
    CHUNK = 64


def nearest(
    Rows rows,
    const double[:, ::1] centers,
    const floating[:, ::1] directions,
    const double[::1] offsets,
    int n_threads,
):
    """Return each row's nearest centre, and its squared distance in float64.

    The nearest centre is the one with the least ``offsets - 2 * directions @ x``.
    Dense rows go to BLAS as they are stored, ``directions`` has their precision, and
    the winner's distance is then summed afresh from ``centers``. For sparse rows
    ``directions`` is float64, and ``offsets`` must hold its squared lengths.
    """
    cdef const Matrix* X = &rows.matrix
    result = np.empty(X.n_rows, np.intc), np.empty(X.n_rows)
    cdef int[::1] labels = result[0]
    cdef double[::1] distances = result[1]
    cdef floating[:, ::1] products = np.empty(
        (n_threads, CHUNK * centers.shape[0]), np.asarray(directions).dtype
    )
    cdef double[:, ::1] buffers = np.empty((n_threads, X.n_features + 16))
    cdef int t
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        nearest_range(
            X, share(X.n_rows, t, n_threads), share(X.n_rows, t + 1, n_threads),
            &centers[0, 0], &directions[0, 0], &offsets[0], centers.shape[0],
            &products[t, 0], &buffers[t, 0], &labels[0], &distances[0],
        )
    return result


cdef void nearest_range(
    const Matrix* X, Py_ssize_t start, Py_ssize_t stop,
    const double* centers, const floating* directions, const double* offsets, int k,
    floating* products, double* buffer,
    int* labels,  # OUT
    double* distances,  # OUT
) noexcept nogil:
    cdef const floating* data = <const floating*> X.data
    cdef Py_ssize_t i, c, label, d = X.n_features
    cdef double value, best
    cdef floating* scores
    cdef Row row
    for i in range(start, stop):
        scores = products + (i - start) % CHUNK * k
        if X.indices != NULL:
            row = load_row(X, i, buffer)
            for c in range(k):
                scores[c] = row_dot(row, <const double*> directions + c * d)
        elif scores == products:
            multiply(data + i * d, min(CHUNK, stop - i), d, directions, k, products)
        best, label = DBL_MAX, 0
        for c in range(k):
            value = offsets[c] - 2 * scores[c]
            if value < best:
                best, label = value, c
        if X.indices != NULL:
            value = best + row_squared_norm(row)
            # The terms cancel for a row that lies on its centre.
            if value < 16 * DBL_EPSILON * offsets[label]:
                value = 0
        elif floating is float:
            value = distance_float(data + i * d, centers + label * d, d)
        else:
            value = distance_double(data + i * d, centers + label * d, d)
        labels[i] = label
        distances[i] = value if value < DBL_MAX else DBL_MAX


cdef inline void multiply(
    const floating* chunk, int size, int d, const floating* directions, int k,
    floating* out,  # OUT: chunk @ directions.T
) noexcept nogil:
    cdef floating one = 1, zero = 0
    cdef floating* left = <floating*> directions
    cdef floating* right = <floating*> chunk
    if floating is float:
        sgemm("T", "N", &k, &size, &d, &one, left, &d, right, &d, &zero, out, &k)
    else:
        dgemm("T", "N", &k, &size, &d, &one, left, &d, right, &d, &zero, out, &k)
