# A linear model on which a step costs one row's non-zeros.
#
# Every step shrinks all coefficients, and moves them along a gradient term that all
# rows share. With the coefficients held as scale * base + offset * shared, either
# changes two numbers (Bottou, "Stochastic Gradient Descent Tricks", 2012). The sum of
# past iterates is likewise total + total_scale * base + total_offset * shared. The
# intercepts, in the last column, are stored as they are.

from libc.math cimport fabs

from .rows cimport Matrix, Row, load_row, row_add, row_dot


cdef struct LazyModel:
    Matrix X  # when sparse, without its scale
    const double* feature_scale
    double* base
    double* shared
    double* total  # NULL when iterates are not summed
    Py_ssize_t n_outputs
    Py_ssize_t output_stride
    Py_ssize_t feature_stride
    double scale
    double offset
    double total_scale
    double total_offset


cdef inline LazyModel lazy_model(
    Matrix X,
    double[:, :] table,  # from Rows.stack: base, shared and perhaps total
    Py_ssize_t n_outputs,
) noexcept nogil:
    cdef Py_ssize_t last = table.shape[0] - 1, size = sizeof(double)
    if X.indices != NULL:
        X.scale = NULL
    cdef double* total = NULL
    if last > 2 * n_outputs:
        total = &table[2 * n_outputs, 0]
    return LazyModel(
        X, &table[last, 0], &table[0, 0], &table[n_outputs, 0], total,
        n_outputs, table.strides[0] // size, table.strides[1] // size,
        1, 0, 0, 0,
    )


cdef inline Py_ssize_t intercept_of(
    const LazyModel* model, Py_ssize_t output
) noexcept nogil:
    return output * model.output_stride + model.X.n_features * model.feature_stride


cdef inline Row predict(
    const LazyModel* model, Py_ssize_t i, double* buffer,
    double* raw,  # OUT
) noexcept nogil:
    """Score row i, and return it, written to the buffer."""
    cdef Row row = load_row(&model.X, i, buffer)
    cdef Py_ssize_t c, j, at, start
    cdef double on_base, on_shared
    for c in range(model.n_outputs):
        start = c * model.output_stride
        on_base = on_shared = 0
        if row.indices == NULL:
            on_base = row_dot(row, model.base + start)
            on_shared = row_dot(row, model.shared + start)
        else:
            for j in range(row.size):
                at = start + row.indices[j] * model.feature_stride
                # Scaling here saves a separate visit to each feature.
                if c == 0:
                    buffer[j] = row.values[j] * model.feature_scale[at]
                on_base += buffer[j] * model.base[at]
                on_shared += buffer[j] * model.shared[at]
        raw[c] = model.scale * on_base + model.offset * on_shared
        raw[c] += model.base[intercept_of(model, c)]
    return Row(buffer, row.indices, row.size)


cdef inline void shrink_and_shift(
    LazyModel* model, double step, double intercept_step, double penalty
) noexcept nogil:
    """Take the part of a step that is the same for every row."""
    cdef Py_ssize_t c, at
    cdef double decay = 1 - step * penalty
    # The running sum is a difference of terms that grow as 1 / scale.
    cdef double smallest = 1e-100 if model.total == NULL else 1e-5
    model.scale *= decay
    model.offset = model.offset * decay - step
    for c in range(model.n_outputs):
        at = intercept_of(model, c)
        model.base[at] -= intercept_step * model.shared[at]
    if not smallest < fabs(model.scale) < 1e100:
        settle(model)


cdef inline void add_row(
    LazyModel* model, Row row, Py_ssize_t output, double amount, double intercept_amount
) noexcept nogil:
    cdef Py_ssize_t start = output * model.output_stride, stride = model.feature_stride
    amount /= model.scale
    row_add(row, amount, model.base + start, stride)
    model.base[intercept_of(model, output)] += intercept_amount
    if model.total != NULL:
        row_add(row, -model.total_scale * amount, model.total + start, stride)


cdef inline void add_to_total(LazyModel* model) noexcept nogil:
    cdef Py_ssize_t c
    model.total_scale += model.scale
    model.total_offset += model.offset
    for c in range(model.n_outputs):
        model.total[intercept_of(model, c)] += model.base[intercept_of(model, c)]


cdef inline void settle(LazyModel* model) noexcept nogil:
    """Write the plain coefficients to base, and the plain sum to total."""
    cdef Py_ssize_t c, j, at
    for c in range(model.n_outputs):
        for j in range(model.X.n_features):
            at = c * model.output_stride + j * model.feature_stride
            if model.total != NULL:
                model.total[at] += model.total_scale * model.base[at]
                model.total[at] += model.total_offset * model.shared[at]
            model.base[at] *= model.scale
            model.base[at] += model.offset * model.shared[at]
    model.scale = 1
    model.offset = model.total_scale = model.total_offset = 0
