"""The two passes of expectation-maximisation for a mixture of Gaussians."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport exp, log, sqrt
from scipy.linalg.cython_blas cimport dgemm

from .checks cimport check_positive, check_size
from .rows cimport Matrix, Rows, load_row, share

cdef enum:
    CHUNK = 64

# A squared distance that overflows counts as this, so that no loss is infinite.
cdef double FARTHEST = 1e305
# A log density this far below a row's largest adds nothing to the sum of densities.
cdef double NEGLIGIBLE = 37


cdef struct Task:
    const Matrix* X
    const double* means
    const double* factors
    const double* offsets
    bint diagonal
    Py_ssize_t n_components
    double* posteriors  # OUT, as are the rest
    double* losses
    int* labels
    double* distances


cdef check_components(const Matrix* X, const double[:, ::1] means, int n_threads):
    if X.indices != NULL:
        raise ValueError("X must be dense.")
    check_positive("The number of components", means.shape[0])
    check_positive("n_threads", n_threads)
    check_size("A mean", means.shape[1], X.n_features)


def posteriors(
    Rows rows,
    const double[:, ::1] means,
    const double[:, ::1] factors,
    const double[::1] offsets,
    int n_threads,
):
    """Return the rows' posteriors, losses, likeliest components and distances to those.

    A squared distance is that of ``(x - mean) @ factor``. Each row of ``factors`` is
    an upper triangular matrix, flattened, or only its diagonal. A component's weighted
    density is ``exp(offset - distance / 2)``, and a loss is minus the log of their sum.
    """
    cdef const Matrix* X = &rows.matrix
    cdef Py_ssize_t n = X.n_rows, d = X.n_features, k = means.shape[0]
    check_components(X, means, n_threads)
    check_size("factors", factors.shape[0], k)
    check_size("offsets", offsets.shape[0], k)
    if factors.shape[1] != d:
        check_size("A factor", factors.shape[1], d * d)
    result = np.empty((n, k)), np.empty(n), np.empty(n, np.intc), np.empty(n)
    if n == 0:
        return result
    cdef double[:, ::1] table = result[0]
    cdef double[::1] losses = result[1], distances = result[3]
    cdef int[::1] labels = result[2]
    cdef Task task = Task(
        X, &means[0, 0], &factors[0, 0], &offsets[0], factors.shape[1] == d, k,
        &table[0, 0], &losses[0], &labels[0], &distances[0],
    )
    cdef double[:, ::1] buffers = np.empty((n_threads, CHUNK * (3 * d + k)))
    cdef int t
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        judge_range(
            &task, share(n, t, n_threads), share(n, t + 1, n_threads), &buffers[t, 0]
        )
    return result


cdef void judge_range(
    const Task* task, Py_ssize_t start, Py_ssize_t stop, double* buffer
) noexcept nogil:
    # A chunk is held by columns, so that the inner loops are long for any width.
    cdef Py_ssize_t i, j, c, d = task.X.n_features
    cdef double* columns = buffer
    cdef double* work = buffer + CHUNK * d
    cdef double* squares = work + 2 * CHUNK * d
    cdef int size
    while start < stop:
        size = min(<Py_ssize_t> CHUNK, stop - start)
        for i in range(size):
            load_row(task.X, start + i, work)
            for j in range(d):
                columns[j * size + i] = work[j]
        for c in range(task.n_components):
            measure(task, c, columns, size, work, squares + c * CHUNK)
        for i in range(size):
            normalize(task, start + i, squares + i)
        start += size


cdef inline void measure(
    const Task* task, Py_ssize_t c, const double* columns, int size, double* work,
    double* squares,  # OUT: the squared distances to component c
) noexcept nogil:
    cdef int d = task.X.n_features
    cdef Py_ssize_t i, j
    cdef double mean, scale, one = 1, zero = 0
    for j in range(d):
        mean = task.means[c * d + j]
        scale = task.factors[c * d + j] if task.diagonal else 1
        for i in range(j * size, (j + 1) * size):
            work[i] = (columns[i] - mean) * scale
    if not task.diagonal:
        # At these sizes the general product is faster than the triangular one.
        dgemm(
            "N", "T", &size, &d, &d, &one, work, &size,
            <double*> task.factors + c * d * d, &d, &zero, work + CHUNK * d, &size,
        )
        work += CHUNK * d
    for i in range(size):
        squares[i] = 0
    for j in range(d):
        for i in range(size):
            squares[i] += work[j * size + i] * work[j * size + i]
    for i in range(size):
        squares[i] = squares[i] if squares[i] < FARTHEST else FARTHEST


cdef inline void normalize(
    const Task* task, Py_ssize_t i, const double* squares
) noexcept nogil:
    """Write the results of row i, whose squared distances are CHUNK apart."""
    cdef Py_ssize_t c, label = 0, k = task.n_components
    cdef double* row = task.posteriors + i * k
    cdef double best, total = 0
    for c in range(k):
        row[c] = task.offsets[c] - squares[c * CHUNK] / 2
        if row[c] > row[label]:
            label = c
    best = row[label]
    for c in range(k):
        if c == label:
            row[c] = 1
        else:
            row[c] = exp(row[c] - best) if best - row[c] < NEGLIGIBLE else 0
        total += row[c]
    if total > 1:
        for c in range(k):
            row[c] /= total
        best += log(total)
    task.losses[i], task.labels[i] = -best, label
    task.distances[i] = squares[label * CHUNK]


def moments(
    Rows rows,
    const double[::1] weights,
    const double[:, ::1] responsibilities,
    const double[:, ::1] origins,
    bint diagonal,
    int n_threads,
):
    """Return each component's weighted sum of ``outer(z, z)``.

    ``z`` is ``[x - origin, 1]``. If ``diagonal``, only the sum's diagonal and its last
    row are returned. No row of weight 0 is read.
    """
    cdef const Matrix* X = &rows.matrix
    cdef Py_ssize_t n = X.n_rows, width = X.n_features + 1, k = origins.shape[0]
    check_components(X, origins, n_threads)
    check_size("weights", weights.shape[0], n)
    check_size("responsibilities", responsibilities.shape[0], n)
    check_size("A row of responsibilities", responsibilities.shape[1], k)
    result = np.zeros((n_threads, k, 2 if diagonal else width, width))
    cdef double[:, :, :, ::1] out = result
    cdef double[:, ::1] buffers = np.empty((n_threads, 2 * CHUNK * width))
    cdef Py_ssize_t c, i, start, size, count
    cdef double weight
    cdef int t
    for t in prange(n_threads, num_threads=n_threads, nogil=True):
        start = share(n, t, n_threads)
        while start < share(n, t + 1, n_threads):
            size = min(<Py_ssize_t> CHUNK, share(n, t + 1, n_threads) - start)
            for i in range(size):
                if weights[start + i] != 0:
                    load_row(X, start + i, &buffers[t, i * width])
            for c in range(k):
                count = 0
                for i in range(size):
                    weight = weights[start + i] * responsibilities[start + i, c]
                    if weight > 0:
                        shift(
                            &buffers[t, i * width], &origins[c, 0], sqrt(weight),
                            width - 1, &buffers[t, (CHUNK + count) * width],
                        )
                        count = count + 1
                add_products(
                    &buffers[t, CHUNK * width], count, width, diagonal, &out[t, c, 0, 0]
                )
            start = start + size
    return result.sum(axis=0)


cdef inline void shift(
    const double* row, const double* origin, double factor, Py_ssize_t d,
    double* out,  # OUT: [row - origin, 1] * factor
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(d):
        out[j] = (row[j] - origin[j]) * factor
    out[d] = factor


cdef inline void add_products(
    double* rows, int count, int width, bint diagonal,
    double* out,  # IN/OUT
) noexcept nogil:
    cdef Py_ssize_t _, j
    cdef double one = 1
    if diagonal:
        for _ in range(count):
            for j in range(width):
                out[j] += rows[j] * rows[j]
                out[width + j] += rows[j] * rows[width - 1]
            rows += width
    elif count:
        dgemm(
            "N", "T", &width, &width, &count, &one, rows, &width, rows, &width,
            &one, out, &width,
        )
