# A linear model on which a step costs one row's non-zeros.
#
# The coefficients are scale * base + offset * drift, so shrinking them all, or moving
# them all along drift, changes two numbers. The sum of past iterates is likewise
# total + total_scale * base + total_offset * drift. The intercepts, in the last
# column, are stored as they are.

from libc.math cimport fabs

from .rows cimport Row, row_add, row_dot


cdef struct LazyModel:
    double* base
    const double* drift
    double* total  # NULL when iterates are not summed
    Py_ssize_t n_outputs
    Py_ssize_t n_features
    double scale
    double offset
    double total_scale
    double total_offset


cdef inline LazyModel lazy_model(
    double[:, ::1] params, const double[:, ::1] drift, double* total
) noexcept nogil:
    return LazyModel(
        &params[0, 0], &drift[0, 0], total, params.shape[0], params.shape[1] - 1,
        1, 0, 0, 0,
    )


cdef inline void predict(
    const LazyModel* model, Row row,
    double* scores,  # OUT
) noexcept nogil:
    cdef Py_ssize_t c, d = model.n_features
    for c in range(model.n_outputs):
        scores[c] = (
            model.scale * row_dot(row, model.base + c * (d + 1))
            + model.offset * row_dot(row, model.drift + c * (d + 1))
            + model.base[c * (d + 1) + d]
        )


cdef inline void shrink_and_drift(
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
        at = c * (model.n_features + 1) + model.n_features
        model.base[at] -= intercept_step * model.drift[at]
    if not smallest < fabs(model.scale) < 1e100:
        settle(model)


cdef inline void add_row(
    LazyModel* model, Row row, Py_ssize_t output, double amount, double intercept_amount
) noexcept nogil:
    cdef Py_ssize_t start = output * (model.n_features + 1)
    row_add(row, amount / model.scale, model.base + start)
    model.base[start + model.n_features] += intercept_amount
    if model.total != NULL:
        row_add(row, -model.total_scale * amount / model.scale, model.total + start)


cdef inline void add_to_total(LazyModel* model) noexcept nogil:
    cdef Py_ssize_t c, at
    model.total_scale += model.scale
    model.total_offset += model.offset
    for c in range(model.n_outputs):
        at = c * (model.n_features + 1) + model.n_features
        model.total[at] += model.base[at]


cdef inline void settle(LazyModel* model) noexcept nogil:
    """Write the plain coefficients to base, and the plain sum to total."""
    cdef Py_ssize_t c, j, d = model.n_features
    for c in range(model.n_outputs):
        for j in range(c * (d + 1), c * (d + 1) + d):
            if model.total != NULL:
                model.total[j] += model.total_scale * model.base[j]
                model.total[j] += model.total_offset * model.drift[j]
            model.base[j] = model.scale * model.base[j] + model.offset * model.drift[j]
    model.scale = 1
    model.offset = model.total_scale = model.total_offset = 0
