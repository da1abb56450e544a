"""Each row's nearest centre."""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport sqrt
from libc.string cimport memcpy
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


cdef struct Search:
    const Matrix* X
    const double* centers
    const double* offsets
    int n_centers
    int* labels
    double* distances
    double* clearances


def nearest(
    Rows rows,
    const int[::1] guesses,
    const double[::1] clearances,
    const double[:, ::1] centers,
    const floating[:, ::1] directions,
    const double[::1] offsets,
    int n_threads,
):
    """Return each row's nearest centre, its squared distance, and its new clearance.

    A clearance is a lower bound on the distance to every other centre than the row's
    guess. A row that is closer than that to its guess needs no search.

    The search is for the least ``offsets - 2 * directions @ x``. Dense rows go to BLAS
    in their own precision, which ``directions`` shares, and the winner's distance is
    then summed afresh in float64. For sparse rows ``directions`` is float64, and
    ``offsets`` must hold its squared lengths.
    """
    cdef const Matrix* X = &rows.matrix
    result = np.array(guesses), np.empty(X.n_rows), np.array(clearances)
    cdef int[::1] labels = result[0]
    cdef double[::1] distances = result[1], bounds = result[2]
    cdef int t, k = centers.shape[0]
    cdef Search search = Search(
        X, &centers[0, 0], &offsets[0], k, &labels[0], &distances[0], &bounds[0]
    )
    dtype = np.asarray(directions).dtype
    cdef floating[:, ::1] products = np.empty((n_threads, CHUNK * k), dtype)
    cdef floating[:, ::1] buffers = np.empty(
        (n_threads, (CHUNK if X.indices == NULL else 1) * X.n_features + 16), dtype
    )
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        assign_range(
            &search, share(X.n_rows, t, n_threads), share(X.n_rows, t + 1, n_threads),
            &directions[0, 0], &products[t, 0], &buffers[t, 0],
        )
    return result


cdef void assign_range(
    const Search* search, Py_ssize_t start, Py_ssize_t stop,
    const floating* directions, floating* products, floating* buffer,
) noexcept nogil:
    cdef Py_ssize_t[CHUNK] pending
    cdef Py_ssize_t i, j
    cdef int size = 0
    cdef double clearance
    for i in range(start, stop):
        clearance, search.distances[i] = search.clearances[i], DBL_MAX
        if clearance > 0:
            search.distances[i] = distance(search, i, directions, buffer)
        if clearance <= 0 or not search.distances[i] < clearance * clearance:
            pending[size] = i
            size += 1
        if size == CHUNK or (size > 0 and i == stop - 1):
            multiply(search, pending, size, directions, buffer, products)
            for j in range(size):
                choose(
                    search, pending[j], products + j * search.n_centers, directions,
                    buffer,
                )
            size = 0


cdef inline void choose(
    const Search* search, Py_ssize_t i, const floating* products,
    const floating* directions, floating* buffer,
) noexcept nogil:
    """Assign row i, from its products with the directions."""
    cdef double value, best = DBL_MAX, second = DBL_MAX
    cdef int c, label = 0
    for c in range(search.n_centers):
        value = search.offsets[c] - 2 * products[c]
        second = min(second, max(best, value))
        if value < best:
            best, label = value, c
    if label != search.labels[i] or search.distances[i] == DBL_MAX:
        search.labels[i] = label
        search.distances[i] = distance(search, i, directions, buffer)
    value = search.distances[i] + (second - best)
    search.clearances[i] = sqrt(value) if value <= DBL_MAX else 0


cdef inline double distance(
    const Search* search, Py_ssize_t i, const floating* directions, floating* buffer
) noexcept nogil:
    """Return the squared distance from row i to the centre of its label."""
    cdef Py_ssize_t d = search.X.n_features, label = search.labels[i]
    cdef const floating* data = <const floating*> search.X.data
    cdef double value
    cdef Row row
    if search.X.indices != NULL:
        row = load_row(search.X, i, <double*> buffer)
        value = row_dot(row, <const double*> directions + label * d)
        value = search.offsets[label] - 2 * value + row_squared_norm(row)
        # The terms cancel for a row that lies on its centre.
        if value < 16 * DBL_EPSILON * search.offsets[label]:
            value = 0
    elif floating is float:
        value = distance_float(data + i * d, search.centers + label * d, d)
    else:
        value = distance_double(data + i * d, search.centers + label * d, d)
    return value if value < DBL_MAX else DBL_MAX


cdef inline void multiply(
    const Search* search, const Py_ssize_t* rows, int size, const floating* directions,
    floating* buffer,
    floating* out,  # OUT: X[rows] @ directions.T
) noexcept nogil:
    cdef int k = search.n_centers, d = search.X.n_features
    cdef floating* data = <floating*> search.X.data
    cdef floating* left = <floating*> directions
    cdef floating one = 1, zero = 0
    cdef Py_ssize_t j, c
    cdef Row row
    if search.X.indices != NULL:
        for j in range(size):
            row = load_row(search.X, rows[j], <double*> buffer)
            for c in range(k):
                out[j * k + c] = row_dot(row, <const double*> directions + c * d)
        return
    if rows[size - 1] - rows[0] == size - 1:
        buffer = data + rows[0] * d
    else:
        for j in range(size):
            memcpy(buffer + j * d, data + rows[j] * d, d * sizeof(floating))
    if floating is float:
        sgemm("T", "N", &k, &size, &d, &one, left, &d, buffer, &d, &zero, out, &k)
    else:
        dgemm("T", "N", &k, &size, &d, &one, left, &d, buffer, &d, &zero, out, &k)
