"""Passes over a matrix: products, Gram matrices and sums.

Each treats the matrix as having ``n_features + 1`` columns, the last one constant,
and never reads a row whose weights are all 0.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from .checks cimport check_indices, check_positive, check_size
from .rows cimport (
    Matrix,
    Row,
    Rows,
    add_exactly,
    dense_add,
    gather_rows,
    load_row,
    row_add,
    row_dot,
    row_room,
    row_squared_norm,
    scatter_rows,
    share,
)

# Dense rows reach BLAS through a buffer of about this many values.
cdef Py_ssize_t BUFFER_SIZE = 32768


cdef int chunk_rows(const Matrix* X) noexcept nogil:
    return max(8, min(BUFFER_SIZE // (X.n_features + 1), 256))


cdef double[:, ::1] make_buffers(const Matrix* X, int n_threads, int n_rows):
    check_positive("n_threads", n_threads)
    # The padding keeps two threads off one cache line.
    return np.empty((n_threads, n_rows * row_room(X) + 16))


cdef void load_chunk(
    const Matrix* X, Py_ssize_t start, int size, double* buffer
) noexcept nogil:
    cdef Py_ssize_t i, width = X.n_features + 1
    for i in range(size):
        load_row(X, start + i, buffer + i * width)
        buffer[i * width + width - 1] = X.constant


def matmul(Rows rows, const double[:, ::1] params, int n_threads):
    """Return ``X @ params.T``."""
    cdef const Matrix* X = &rows.matrix
    cdef int t, k = params.shape[0]
    check_positive("The number of outputs", k)
    check_size("A row of params", params.shape[1], X.n_features + 1)
    cdef bint blas = k > 1 and X.indices == NULL
    if k > 1 and not blas:
        return sparse_matmul(rows, params, n_threads)
    cdef int chunk = chunk_rows(X) if blas else 1
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, chunk)
    result = np.empty((X.n_rows, k))
    cdef double[:, ::1] out = result
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        matmul_range(
            X, share(X.n_rows, t, n_threads), share(X.n_rows, t + 1, n_threads),
            chunk, &params[0, 0], k, &buffers[t, 0], &out[0, 0],
        )
    return result


cdef sparse_matmul(Rows rows, const double[:, ::1] params, int n_threads):
    # Transposed, a feature's coefficients for all outputs share a cache line.
    cdef const double[:, ::1] columns = np.ascontiguousarray(np.transpose(params))
    cdef const Matrix* X = &rows.matrix
    cdef Py_ssize_t i, c, n = X.n_rows, k = params.shape[0]
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, 1)
    result = np.empty((n, k))
    cdef double[:, ::1] out = result
    cdef Row row
    cdef int t
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        for i in range(share(n, t, n_threads), share(n, t + 1, n_threads)):
            row = load_row(X, i, &buffers[t, 0])
            for c in range(k):
                out[i, c] = X.constant * columns[X.n_features, c]
            gather_rows(
                row.values, row.indices, row.size, &columns[0, 0], &out[i, 0], k
            )
    return result


cdef sparse_rmatmul(
    Rows rows, const double[::1] weights, const double[:, ::1] values, int n_threads
):
    cdef const Matrix* X = &rows.matrix
    cdef Py_ssize_t i, n = X.n_rows, d = X.n_features, k = values.shape[1]
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, 1)
    result = np.zeros((n_threads, d + 1, k))
    cdef double[:, :, ::1] out = result
    cdef Row row
    cdef int t
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        for i in range(share(n, t, n_threads), share(n, t + 1, n_threads)):
            if weights[i] != 0:
                row = load_row(X, i, &buffers[t, 0])
                dense_add(weights[i] * X.constant, &values[i, 0], &out[t, d, 0], k)
                scatter_rows(
                    weights[i], row.values, row.indices, row.size, &values[i, 0],
                    &out[t, 0, 0], k,
                )
    for t in range(1, n_threads):
        result[0] += result[t]
    return np.ascontiguousarray(result[0].T)


cdef void matmul_range(
    const Matrix* X, Py_ssize_t start, Py_ssize_t stop, int chunk,
    const double* params, int k, double* buffer,
    double* out,  # OUT
) noexcept nogil:
    cdef int size, width = X.n_features + 1
    cdef double one = 1, zero = 0
    cdef Row row
    while start < stop:
        size = min(chunk, stop - start)
        if chunk > 1:
            load_chunk(X, start, size, buffer)
            dgemm(
                "T", "N", &k, &size, &width, &one, <double*> params, &width,
                buffer, &width, &zero, out + start * k, &k,
            )
        else:
            row = load_row(X, start, buffer)
            out[start] = row_dot(row, params) + X.constant * params[width - 1]
        start += size


def accurate_matmul(
    Rows rows, const double[::1] center, const double[:, ::1] params, int n_threads
):
    """Return ``(X - center) @ params.T``, summed in twice the working precision.

    The rows themselves must be neither centred nor scaled, which would round them.
    """
    cdef const Matrix* X = &rows.matrix
    cdef Py_ssize_t i, j, n = X.n_rows, d = X.n_features, k = params.shape[0]
    check_positive("The number of outputs", k)
    check_size("A row of params", params.shape[1], d + 1)
    check_size("center", center.shape[0], d)
    cdef const double[:, ::1] columns = np.ascontiguousarray(np.transpose(params))
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, 1)
    cdef double[:, ::1] low = np.empty((n_threads, k + 16)), first = np.zeros((2, k))
    result = np.empty((n, k))
    cdef double[:, ::1] high = result
    cdef Row row
    cdef int t
    add_exactly(X.constant, &columns[d, 0], &first[0, 0], &first[1, 0], k)
    for j in range(d):
        add_exactly(-center[j], &columns[j, 0], &first[0, 0], &first[1, 0], k)
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        for i in range(share(n, t, n_threads), share(n, t + 1, n_threads)):
            row = load_row(X, i, &buffers[t, 0])
            for j in range(k):
                high[i, j] = first[0, j]
                low[t, j] = first[1, j]
            for j in range(row.size):
                add_exactly(
                    row.values[j],
                    &columns[j if row.indices == NULL else row.indices[j], 0],
                    &high[i, 0], &low[t, 0], k,
                )
            for j in range(k):
                high[i, j] += low[t, j]
    return result


def rmatmul(
    Rows rows, const double[::1] weights, const double[:, ::1] values, int n_threads
):
    """Return ``(weights[:, None] * values).T @ X``."""
    cdef const Matrix* X = &rows.matrix
    cdef int t, k = values.shape[1]
    check_positive("The number of outputs", k)
    check_size("weights", weights.shape[0], X.n_rows)
    check_size("values", values.shape[0], X.n_rows)
    if k > 1 and X.indices != NULL:
        return sparse_rmatmul(rows, weights, values, n_threads)
    cdef int chunk = chunk_rows(X) if k > 1 else 1
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, chunk)
    cdef double[:, ::1] kept = np.empty((n_threads, chunk * k))
    result = np.zeros((n_threads, k + 1, X.n_features + 1))
    cdef double[:, :, ::1] out = result
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        rmatmul_range(
            X, share(X.n_rows, t, n_threads), share(X.n_rows, t + 1, n_threads),
            chunk, &weights[0], &values[0, 0], k, &buffers[t, 0], &kept[t, 0],
            &out[t, 0, 0],
        )
    return result[:, :k].sum(axis=0)


cdef void rmatmul_range(
    const Matrix* X, Py_ssize_t start, Py_ssize_t stop, int chunk,
    const double* weights, const double* values, int k, double* buffer, double* kept,
    double* out,  # IN/OUT
) noexcept nogil:
    cdef int size = 0, width = X.n_features + 1
    cdef double factor, one = 1
    cdef Py_ssize_t i, c
    cdef Row row
    for i in range(start, stop):
        if weights[i] != 0 and chunk > 1:
            load_chunk(X, i, 1, buffer + size * <Py_ssize_t> width)
            for c in range(k):
                kept[size * k + c] = weights[i] * values[i * k + c]
            size += 1
        elif weights[i] != 0:
            row = load_row(X, i, buffer)
            factor = weights[i] * values[i]
            row_add(row, factor, out)
            out[width - 1] += factor * X.constant
        if size == chunk or (size > 0 and i == stop - 1):
            dgemm(
                "N", "T", &width, &k, &size, &one, buffer, &width, kept, &k,
                &one, out, &width,
            )
            size = 0


def gram(Rows rows, const double[::1] weights, int n_threads):
    """Return ``X.T @ (weights[:, None] * X)``. Weights may have either sign."""
    cdef const Matrix* X = &rows.matrix
    check_size("weights", weights.shape[0], X.n_rows)
    cdef int t, chunk = max(chunk_rows(X), 128) if X.indices == NULL else 1
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, chunk)
    result = np.zeros((n_threads, X.n_features + 1, X.n_features + 1))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t start, stop, i, j
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        start = share(X.n_rows, t, n_threads)
        stop = share(X.n_rows, t + 1, n_threads)
        if X.indices == NULL:
            dense_gram(
                X, start, stop, chunk, &weights[0], &buffers[t, 0], &out[t, 0, 0]
            )
        else:
            sparse_gram(X, start, stop, &weights[0], &buffers[t, 0], &out[t, 0, 0])
    with nogil:
        for i in range(X.n_features + 1):
            for j in range(i + 1):
                for t in range(1, n_threads):
                    out[0, i, j] += out[t, i, j]
                out[0, j, i] = out[0, i, j]
    return result[0]


cdef void dense_gram(
    const Matrix* X, Py_ssize_t start, Py_ssize_t stop, int chunk,
    const double* weights, double* buffer,
    double* out,  # IN/OUT: the lower triangle
) noexcept nogil:
    # Rows of positive weight fill the buffer from the front, the others from the back.
    cdef int n_plus = 0, n_minus = 0, width = X.n_features + 1
    cdef double root, one = 1, minus_one = -1
    cdef Py_ssize_t i, slot
    for i in range(start, stop):
        if weights[i] != 0:
            if weights[i] > 0:
                slot = n_plus
                n_plus += 1
            else:
                n_minus += 1
                slot = chunk - n_minus
            root = sqrt(fabs(weights[i]))
            load_row(X, i, buffer + slot * width, root)
            buffer[slot * width + width - 1] = root * X.constant
        if n_plus + n_minus == chunk or i == stop - 1:
            if n_plus:
                dsyrk(
                    "U", "N", &width, &n_plus, &one, buffer, &width, &one, out, &width
                )
            if n_minus:
                dsyrk(
                    "U", "N", &width, &n_minus, &minus_one,
                    buffer + (chunk - n_minus) * width, &width, &one, out, &width,
                )
            n_plus = n_minus = 0


cdef void sparse_gram(
    const Matrix* X, Py_ssize_t start, Py_ssize_t stop,
    const double* weights, double* buffer,
    double* out,  # IN/OUT: the lower triangle, given sorted indices
) noexcept nogil:
    cdef Py_ssize_t i, j, d = X.n_features, width = d + 1
    cdef Row row
    for i in range(start, stop):
        if weights[i] == 0:
            continue
        row = load_row(X, i, buffer)
        for j in range(row.size):
            row_add(
                Row(row.values, row.indices, j + 1),
                weights[i] * row.values[j],
                out + row.indices[j] * width,
            )
        row_add(row, weights[i] * X.constant, out + d * width)
        out[d * width + d] += weights[i] * X.constant


def group_sums(
    Rows rows, const double[::1] weights, const int[::1] groups, Py_ssize_t n_groups,
    int n_threads,
):
    """Return the weighted sum of the rows in each group."""
    cdef const Matrix* X = &rows.matrix
    check_size("weights", weights.shape[0], X.n_rows)
    check_size("groups", groups.shape[0], X.n_rows)
    check_indices("groups", np.asarray(groups), n_groups)
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, 1)
    result = np.zeros((n_threads, n_groups + 1, X.n_features + 1))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t i, n = X.n_rows
    cdef Row row
    cdef int t
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        for i in range(share(n, t, n_threads), share(n, t + 1, n_threads)):
            if weights[i] != 0:
                row = load_row(X, i, &buffers[t, 0])
                row_add(row, weights[i], &out[t, groups[i], 0])
                out[t, groups[i], X.n_features] += weights[i] * X.constant
    return result[:, :n_groups].sum(axis=0)


def moments(Rows rows, const double[::1] weights, int n_threads):
    """Return the weighted sums of each feature and of its square, as two rows."""
    cdef const Matrix* X = &rows.matrix
    check_size("weights", weights.shape[0], X.n_rows)
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, 1)
    result = np.zeros((n_threads, 2, X.n_features + 16))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t i, j, n = X.n_rows
    cdef Row row
    cdef int t
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        for i in range(share(n, t, n_threads), share(n, t + 1, n_threads)):
            if weights[i] != 0:
                row = load_row(X, i, &buffers[t, 0])
                row_add(row, weights[i], &out[t, 0, 0])
                for j in range(row.size):
                    buffers[t, j] = row.values[j] * row.values[j]
                row = Row(&buffers[t, 0], row.indices, row.size)
                row_add(row, weights[i], &out[t, 1, 0])
    return result[:, :, :X.n_features].sum(axis=0)


def squared_norms(Rows rows):
    """Return the squared length of each row, the constant column included."""
    cdef const Matrix* X = &rows.matrix
    cdef double[::1] buffer = np.empty(row_room(X))
    result = np.empty(X.n_rows)
    cdef double[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(X.n_rows):
            out[i] = row_squared_norm(load_row(X, i, &buffer[0])) + X.constant
    return result
