# One way to read a row, so that each loop serves dense and CSR input in either
# precision. A loaded row is float64, centred and scaled.

from libc.stdint cimport int64_t


cdef extern from "vector.h" nogil:
    void prefetch(const void*)
    double dense_dot(const double*, const double*, Py_ssize_t)
    void dense_add(double, const double*, double*, Py_ssize_t)
    double mass_up_to(double, const double*, const double*, Py_ssize_t)
    void add_squared_gaps(double, const double*, double*, Py_ssize_t)
    void gather_rows(
        const double*, const int*, Py_ssize_t, const double*, double*, Py_ssize_t
    )
    void scatter_rows(
        double, const double*, const int*, Py_ssize_t, const double*, double*,
        Py_ssize_t,
    )
    Py_ssize_t rank_of(const double*, Py_ssize_t, Py_ssize_t)
    void standardize_float(
        const float*, const double*, const double*, double, double*, Py_ssize_t
    )
    void standardize_double(
        const double*, const double*, const double*, double, double*, Py_ssize_t
    )
    void add_exactly(double, const double*, double*, double*, Py_ssize_t)
    double distance_float(const float*, const double*, Py_ssize_t)
    double distance_double(const double*, const double*, Py_ssize_t)


cdef struct Matrix:
    const void* data
    const void* indices  # NULL when dense
    const Py_ssize_t* indptr
    const double* center  # NULL when sparse and not centred
    const double* scale  # NULL when sparse and not scaled
    const int* centered  # when sparse, the columns whose centre is not 0
    Py_ssize_t n_centered
    Py_ssize_t n_rows
    Py_ssize_t n_features
    Py_ssize_t longest  # the most values that a row stores
    double constant  # the value of an implied last column: 1 with an intercept, or 0
    bint single
    bint wide  # whether the indices have 64 bits; those of a loaded row have 32


cdef struct Row:
    const double* values
    const int* indices  # NULL when dense
    Py_ssize_t size


cdef class Rows:
    cdef Matrix matrix
    cdef list owners
    cdef readonly object X


cdef inline Py_ssize_t row_room(const Matrix* X) noexcept nogil:
    """Return the size of a buffer for any one row, and for its constant."""
    return room_for(X, X.longest + 1)


cdef inline Py_ssize_t room_for(const Matrix* X, Py_ssize_t size) noexcept nogil:
    """Return the room that a row of this many values takes, with any new indices."""
    return 2 * (size + X.n_centered) if X.n_centered or X.wide else size


cdef inline int column_at(const Matrix* X, Py_ssize_t at) noexcept nogil:
    if X.wide:
        return <int> (<const int64_t*> X.indices)[at]
    return (<const int*> X.indices)[at]


cdef inline Row load_row(
    const Matrix* X, Py_ssize_t i, double* buffer, double factor=1.0
) noexcept nogil:
    """Return row i, times factor. The buffer must hold row_room values.

    A dense row is always written there, and a sparse one if it needs any change.
    """
    cdef Py_ssize_t j, d = X.n_features, start = i * d
    cdef const float* singles = <const float*> X.data
    cdef const double* doubles = <const double*> X.data
    cdef Row row = Row(buffer, NULL, d)
    cdef double value
    if X.indices == NULL:
        if X.single:
            standardize_float(singles + start, X.center, X.scale, factor, buffer, d)
        else:
            standardize_double(doubles + start, X.center, X.scale, factor, buffer, d)
        return row
    start = X.indptr[i]
    row.size = X.indptr[i + 1] - start
    if X.n_centered:
        return load_centered_row(X, start, row.size, buffer, factor)
    if X.wide:
        row.indices = <int*> (buffer + row.size)
        for j in range(row.size):
            (<int*> row.indices)[j] = column_at(X, start + j)
    else:
        row.indices = <const int*> X.indices + start
    if not X.single and X.scale == NULL and factor == 1:
        row.values = doubles + start
        return row
    for j in range(row.size):
        value = singles[start + j] if X.single else doubles[start + j]
        if X.scale != NULL:
            value *= X.scale[row.indices[j]]
        buffer[j] = value * factor
    return row


cdef inline Row load_centered_row(
    const Matrix* X, Py_ssize_t start, Py_ssize_t size, double* buffer, double factor
) noexcept nogil:
    """Merge a sparse row with the centred columns, which it need not store."""
    cdef int* indices = <int*> (buffer + min(size + X.n_centered, X.n_features))
    cdef Py_ssize_t at = start, stop = start + size, j = 0, n = 0
    cdef int column
    cdef double value
    while at < stop or j < X.n_centered:
        column = column_at(X, at) if at < stop else X.centered[j]
        value = 0
        if j < X.n_centered and X.centered[j] <= column:
            column = X.centered[j]
            value = -X.center[column]
            j += 1
        if at < stop and column_at(X, at) == column:
            if X.single:
                value += (<const float*> X.data)[at]
            else:
                value += (<const double*> X.data)[at]
            at += 1
        if X.scale != NULL:
            value *= X.scale[column]
        buffer[n], indices[n] = value * factor, column
        n += 1
    return Row(buffer, indices, n)


cdef inline Py_ssize_t prefetch_ahead(
    const Matrix* X, const Py_ssize_t[::1] draws, Py_ssize_t t
) noexcept nogil:
    """Ask for a row that is drawn soon after step t, and return which it is."""
    cdef Py_ssize_t last = draws.shape[0] - 1, i = draws[min(t + 4, last)]
    cdef Py_ssize_t width = 4 if X.single else 8, index = 8 if X.wide else 4
    cdef Py_ssize_t start = i * X.n_features, size = X.n_features
    if X.indices != NULL:
        prefetch(X.indptr + draws[min(t + 8, last)])
        start = X.indptr[i]
        size = X.indptr[i + 1] - start
        prefetch_bytes(<const char*> X.indices + start * index, size * index)
    prefetch_bytes(<const char*> X.data + start * width, size * width)
    return i


cdef inline void prefetch_bytes(const void* start, Py_ssize_t size) noexcept nogil:
    # Only the start of a long row is asked for. The processor prefetches the rest.
    cdef Py_ssize_t line
    for line in range(min(size // 64 + 2, 10)):
        prefetch(<const char*> start + 64 * line)


cdef inline double row_dot(Row row, const double* vector) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0
    if row.indices == NULL:
        return dense_dot(row.values, vector, row.size)
    for j in range(row.size):
        total += row.values[j] * vector[row.indices[j]]
    return total


cdef inline void row_add(
    Row row, double factor, double* vector, Py_ssize_t sparse_stride=1
) noexcept nogil:
    cdef Py_ssize_t j
    if row.indices == NULL:
        dense_add(factor, row.values, vector, row.size)
    else:
        for j in range(row.size):
            vector[row.indices[j] * sparse_stride] += factor * row.values[j]


cdef inline double row_squared_norm(Row row) noexcept nogil:
    return dense_dot(row.values, row.values, row.size)


cdef inline Py_ssize_t share(Py_ssize_t n, int part, int n_parts) noexcept nogil:
    """Return the first of the n rows that belong to this part.

    Threads take fixed shares, so a sum does not depend on their timing.
    """
    return n * part // n_parts
