"""Each row's nearest centre."""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.float cimport DBL_MAX
from libc.math cimport sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm, sgemm

from .checks cimport check_indices, check_positive, check_size
from .rows cimport (
    Matrix,
    Row,
    Rows,
    distance_double,
    distance_float,
    load_row,
    row_dot,
    row_room,
    row_squared_norm,
    share,
)

cdef enum:
    CHUNK = 64

# An expanded square below this share of its terms has lost too many digits.
cdef double CANCELLED = 1e-4


cdef struct Search:
    const Matrix* X
    const double* centers
    const double* offsets
    const double* lengths  # of the directions
    double longest
    double origin  # the length of the point from which the directions start
    double precision  # the relative error of a product
    double tiny  # below this, a product underflows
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
    in their own precision, which ``directions`` shares. Every centre that round-off
    could have cost the win is then measured afresh in float64. For sparse rows
    ``directions`` is float64, and ``offsets`` must hold its squared lengths.
    """
    cdef const Matrix* X = &rows.matrix
    cdef int t, k = centers.shape[0]
    check_positive("The number of centres", k)
    check_positive("n_threads", n_threads)
    check_size("A centre", centers.shape[1], X.n_features)
    check_size("A direction", directions.shape[1], X.n_features)
    check_size("directions", directions.shape[0], k)
    check_size("offsets", offsets.shape[0], k)
    check_size("guesses", guesses.shape[0], X.n_rows)
    check_size("clearances", clearances.shape[0], X.n_rows)
    check_indices("guesses", np.asarray(guesses), k)
    dtype = np.asarray(directions).dtype
    check_size("A value", dtype.itemsize, 4 if X.single and X.indices == NULL else 8)
    with np.errstate(over="ignore", invalid="ignore"):
        norms = np.linalg.norm(np.asarray(directions, float), axis=1)
        origin = np.linalg.norm(np.subtract(centers, directions)[norms.argmin()])
    cdef double[::1] lengths = norms
    result = np.array(guesses), np.empty(X.n_rows), np.array(clearances)
    cdef int[::1] labels = result[0]
    cdef double[::1] distances = result[1], bounds = result[2]
    cdef Search search = Search(
        X, &centers[0, 0], &offsets[0], &lengths[0], norms.max(),
        origin if X.indices == NULL else 0, (X.n_features + 4) * np.finfo(dtype).eps,
        np.finfo(dtype).tiny, k, &labels[0], &distances[0], &bounds[0],
    )
    cdef floating[:, ::1] products = np.empty((n_threads, CHUNK * k), dtype)
    cdef floating[:, ::1] buffers = np.empty(
        (n_threads, (CHUNK if X.indices == NULL else 1) * row_room(X) + 16), dtype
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
            search.distances[i] = distance(
                search, i, search.labels[i], directions, buffer
            )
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
    cdef double value, reach, base, best = DBL_MAX, second = DBL_MAX
    cdef int c, label = 0
    for c in range(search.n_centers):
        value = search.offsets[c] - 2 * products[c]
        second = min(second, max(best, value))
        if value < best:
            best, label = value, c
    if label != search.labels[i] or search.distances[i] == DBL_MAX:
        search.labels[i] = label
        search.distances[i] = distance(search, i, label, directions, buffer)
    reach = 2 * search.origin + search.lengths[label] + sqrt(search.distances[i])
    base = search.distances[i] - best - error(search, search.lengths[label], reach)
    second += base - error(search, search.longest, reach)
    if not search.distances[i] < second < DBL_MAX:
        second = DBL_MAX
        for c in range(search.n_centers):
            if c == label:
                continue
            value = base + search.offsets[c] - 2 * products[c]
            value -= error(search, search.lengths[c], reach)
            if not search.distances[i] < value < DBL_MAX:
                value = distance(search, i, c, directions, buffer)
                if value < search.distances[i] or (
                    value == search.distances[i] and c < search.labels[i]
                ):
                    search.labels[i] = c
                    value, search.distances[i] = search.distances[i], value
            second = min(second, value)
    search.clearances[i] = sqrt(second)


cdef inline double error(
    const Search* search, double length, double reach
) noexcept nogil:
    """Bound the round-off in a centre's value, for a row no longer than reach."""
    return search.precision * (length * (reach + length) + search.tiny)


cdef inline double distance(
    const Search* search, Py_ssize_t i, Py_ssize_t label, const floating* directions,
    floating* buffer,
) noexcept nogil:
    """Return the squared distance from row i to a centre."""
    cdef Py_ssize_t d = search.X.n_features
    cdef const floating* data = <const floating*> search.X.data
    cdef double value
    cdef Row row
    if search.X.indices != NULL:
        row = load_row(search.X, i, <double*> buffer)
        value = row_dot(row, <const double*> directions + label * d)
        value = search.offsets[label] - 2 * value + row_squared_norm(row)
        if not value >= CANCELLED * search.offsets[label]:
            value = sparse_distance(row, <const double*> directions + label * d, d)
    elif floating is float:
        value = distance_float(data + i * d, search.centers + label * d, d)
    else:
        value = distance_double(data + i * d, search.centers + label * d, d)
    return value if value < DBL_MAX else DBL_MAX


cdef double sparse_distance(Row row, const double* center, Py_ssize_t d) noexcept nogil:
    """Sum the squared differences over all features, so that nothing cancels."""
    cdef Py_ssize_t j, at = 0
    cdef double gap, total = 0
    for j in range(d):
        gap = center[j]
        if at < row.size and row.indices[at] == j:
            gap -= row.values[at]
            at += 1
        total += gap * gap
    return total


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
