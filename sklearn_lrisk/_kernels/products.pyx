"""Passes over a matrix: products, Gram matrices and sums.

Each treats the matrix as having ``n_features + 1`` columns, the last one constant,
and never reads a row whose weights are all 0.

Threads that share out the rows each need a buffer and a partial result. These fit in
a budget, whatever the number of threads: beyond it, threads share out the result.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from .checks cimport check_positive, check_size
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
# The values that all threads' buffers and partial results may take: 16 MiB.
cdef Py_ssize_t BUDGET = 2**21

cdef enum:
    # The rows in one update of a dense Gram matrix. With fewer, BLAS waits for memory.
    GRAM_CHUNK = 256
    # The fewest columns of that matrix, on average, for which BLAS runs at speed.
    BAND = 32


cdef int affordable(int n_threads, Py_ssize_t size, Py_ssize_t budget=BUDGET) except -1:
    """Return how many of the threads may hold this many values each. Two always may."""
    check_positive("n_threads", n_threads)
    return min(n_threads, max(2, budget // size))


cdef int pass_threads(const Matrix* X, int n_threads, Py_ssize_t size) except -1:
    """Return the threads for a result that they cannot share out.

    So that a large X keeps its threads, they may also take a sixteenth of its size.
    """
    cdef Py_ssize_t stored = (
        X.n_rows * X.n_features if X.indices == NULL else X.indptr[X.n_rows]
    )
    return affordable(n_threads, size, max(BUDGET, stored // 16))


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
    n_threads = pass_threads(X, n_threads, chunk * row_room(X))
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
    n_threads = pass_threads(X, n_threads, (d + 1) * k)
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
    return np.ascontiguousarray(total_of(result).T)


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
    n_threads = pass_threads(
        X, n_threads, chunk * row_room(X) + (k + 1) * (X.n_features + 1)
    )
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
    return total_of(result)[:k]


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
    if X.indices == NULL:
        return symmetric_sum(dense_grams(X, weights, n_threads))
    return symmetric_sum(sparse_grams(X, weights, n_threads))


cdef total_of(parts):
    """Add the partial results up in place, and return the first."""
    for t in range(1, len(parts)):
        parts[0] += parts[t]
    return parts[0]


cdef symmetric_sum(parts):
    """Return the symmetric matrix whose lower triangle is the sum of the parts'."""
    result = total_of(parts)
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j, band, width = out.shape[0]
    with nogil:
        # Band by band, the lines that are written to stay in the cache.
        for band in range(0, width, 8):
            for i in range(band, width):
                for j in range(band, min(band + 8, i)):
                    out[j, i] = out[i, j]
    return result


cdef dense_grams(const Matrix* X, const double[::1] weights, int n_threads):
    cdef Py_ssize_t n = X.n_rows, width = X.n_features + 1
    cdef int t, n_parts = affordable(n_threads, (width + GRAM_CHUNK) * width)
    cdef int n_bands = min(n_threads, width // BAND)
    if n_bands > n_parts:
        n_parts = 1
    cdef double[:, ::1] buffers = make_buffers(X, n_parts, min(n, GRAM_CHUNK))
    result = np.zeros((n_parts, width, width))
    cdef double[:, :, ::1] out = result
    with nogil:
        if n_parts == 1:
            dense_gram(
                X, 0, n, max(n_bands, 1), &weights[0], &buffers[0, 0], &out[0, 0, 0]
            )
        else:
            for t in prange(n_parts, num_threads=n_parts):
                dense_gram(
                    X, share(n, t, n_parts), share(n, t + 1, n_parts), 1, &weights[0],
                    &buffers[t, 0], &out[t, 0, 0],
                )
    return result


cdef void dense_gram(
    const Matrix* X, Py_ssize_t start, Py_ssize_t stop, int n_threads,
    const double* weights, double* buffer,
    double* out,  # IN/OUT: the lower triangle
) noexcept nogil:
    cdef Py_ssize_t[GRAM_CHUNK] chunk
    cdef Py_ssize_t i
    cdef int positive, size = 0
    for positive in range(2):
        for i in range(start, stop):
            chunk[size] = i
            size += (weights[i] != 0) & ((weights[i] > 0) == positive)
            if size == GRAM_CHUNK or (size > 0 and i == stop - 1):
                add_chunk(X, chunk, size, n_threads, weights, buffer, out)
                size = 0


cdef void add_chunk(
    const Matrix* X, const Py_ssize_t* chunk, int size, int n_threads,
    const double* weights, double* buffer,
    double* out,  # IN/OUT: the lower triangle
) noexcept nogil:
    """Add rows whose weights have one sign. Each thread takes a band of equal area."""
    cdef Py_ssize_t j, width = X.n_features + 1
    cdef double sign = 1 if weights[chunk[0]] > 0 else -1
    cdef int t
    if n_threads == 1:  # Even a team of one costs more than a few narrow rows.
        for j in range(size):
            load_weighted(X, chunk[j], weights, buffer + j * width)
        add_band(0, width, sign, buffer, size, width, out)
        return
    for j in prange(size, num_threads=n_threads, schedule="static"):
        load_weighted(X, chunk[j], weights, buffer + j * width)
    for t in prange(n_threads, num_threads=n_threads):
        add_band(
            <int> (width * sqrt(t / <double> n_threads)),
            <int> (width * sqrt((t + 1) / <double> n_threads)),
            sign, buffer, size, width, out,
        )


cdef inline void load_weighted(
    const Matrix* X, Py_ssize_t i, const double* weights, double* buffer
) noexcept nogil:
    cdef double root = sqrt(fabs(weights[i]))
    load_row(X, i, buffer, root)
    buffer[X.n_features] = root * X.constant


cdef void add_band(
    int start, int stop, double sign, double* rows, int size, int width,
    double* out,  # IN/OUT: lines start to stop of the lower triangle
) noexcept nogil:
    cdef int height = stop - start
    cdef double one = 1
    out += start * <Py_ssize_t> width
    dgemm(
        "N", "T", &start, &height, &size, &sign, rows, &width, rows + start, &width,
        &one, out, &width,
    )
    dsyrk(
        "U", "N", &height, &size, &sign, rows + start, &width, &one, out + start, &width
    )


cdef sparse_grams(const Matrix* X, const double[::1] weights, int n_threads):
    cdef Py_ssize_t n = X.n_rows, width = X.n_features + 1
    cdef int t, part, n_parts = affordable(n_threads, width * width)
    cdef int n_owners = n_threads // n_parts
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, 1)
    result = np.zeros((n_parts, width, width))
    cdef double[:, :, ::1] out = result
    for t in prange(n_parts * n_owners, num_threads=n_threads, nogil=True):
        part = t // n_owners
        sparse_gram(
            X, share(n, part, n_parts), share(n, part + 1, n_parts), t % n_owners,
            n_owners, &weights[0], &buffers[t, 0], &out[part, 0, 0],
        )
    return result


cdef inline bint owns(int owner, int n_owners, int line) noexcept nogil:
    """Return whether this thread owns a line of a result. Lines are dealt in turn."""
    return n_owners == 1 or line % n_owners == owner


cdef void sparse_gram(
    const Matrix* X, Py_ssize_t start, Py_ssize_t stop, int owner, int n_owners,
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
            if owns(owner, n_owners, row.indices[j]):
                row_add(
                    Row(row.values, row.indices, j + 1),
                    weights[i] * row.values[j],
                    out + row.indices[j] * width,
                )
        if owns(owner, n_owners, d):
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
    cdef Py_ssize_t i, n = X.n_rows, width = X.n_features + 1
    for i in range(n):
        if not 0 <= groups[i] < n_groups:
            raise ValueError(f"groups must lie in [0, {n_groups}).")
    cdef int t, part, n_parts = affordable(n_threads, (n_groups + 1) * width)
    cdef int n_owners = min(n_threads // n_parts, max(n_groups, 1))
    n_threads = n_parts * n_owners
    cdef double[:, ::1] buffers = make_buffers(X, n_threads, 1)
    result = np.zeros((n_parts, n_groups + 1, width))
    cdef double[:, :, ::1] out = result
    cdef Row row
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        part = t // n_owners
        for i in range(share(n, part, n_parts), share(n, part + 1, n_parts)):
            if weights[i] != 0 and owns(t % n_owners, n_owners, groups[i]):
                row = load_row(X, i, &buffers[t, 0])
                row_add(row, weights[i], &out[part, groups[i], 0])
                out[part, groups[i], width - 1] += weights[i] * X.constant
    return total_of(result)[:n_groups]


def moments(Rows rows, const double[::1] weights, int n_threads):
    """Return the weighted sums of each feature and of its square, as two rows."""
    cdef const Matrix* X = &rows.matrix
    check_size("weights", weights.shape[0], X.n_rows)
    n_threads = pass_threads(X, n_threads, 2 * (X.n_features + 1))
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
    return total_of(result)[:, :X.n_features].copy()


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
