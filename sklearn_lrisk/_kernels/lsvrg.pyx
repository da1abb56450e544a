"""The variance-reduced steps of LSVRG between two checkpoints."""

import numpy as np

from .checks cimport check_indices, check_size
from .lazy cimport LazyModel, add_row, lazy_model, predict, settle, shrink_and_shift
from .losses cimport Kernel, check_targets, row_loss
from .rows cimport Matrix, Row, Rows, prefetch, prefetch_ahead, row_room


def lsvrg_steps(
    Rows rows,
    Kernel loss,
    const double[::1] targets,
    const Py_ssize_t[::1] draws,
    const double[::1] factors,  # each row's risk weight over its chance to be drawn
    const double[:, ::1] checkpoint_gradients,
    full_gradient,
    double step,
    double penalty,
    params,  # IN/OUT
):
    """Take one step for each drawn row, as in Algorithm 2 of the paper."""
    cdef Matrix X = rows.matrix
    check_size("targets", targets.shape[0], X.n_rows)
    check_size("factors", factors.shape[0], X.n_rows)
    check_size("checkpoint_gradients", checkpoint_gradients.shape[0], X.n_rows)
    check_size("A row's gradient", checkpoint_gradients.shape[1], len(params))
    check_targets(loss, targets, len(params))
    check_indices("draws", np.asarray(draws), X.n_rows)
    table = rows.stack(params, full_gradient)
    cdef LazyModel model = lazy_model(X, table, len(params))
    cdef Py_ssize_t t, i, c, k = model.n_outputs
    cdef double[::1] buffer = np.empty(row_room(&X))
    cdef double[::1] raw = np.empty(k), gradients = np.empty(k)
    cdef double amount
    cdef Row row
    with nogil:
        for t in range(draws.shape[0]):
            i = prefetch_ahead(&X, draws, t)
            prefetch(&targets[i])
            prefetch(&factors[i])
            prefetch(&checkpoint_gradients[i, 0])
            i = draws[t]
            row = predict(&model, i, &buffer[0], &raw[0])
            row_loss(loss, targets[i], &raw[0], k, &gradients[0])
            # w = (1 - eta * mu) * w - eta * full_gradient, ...
            shrink_and_shift(&model, step, step, penalty)
            # ... less eta * factor * (the row's gradient - that at the checkpoint).
            for c in range(k):
                amount = -step * factors[i] * (
                    gradients[c] - checkpoint_gradients[i, c]
                )
                add_row(&model, row, c, amount, amount * X.constant)
        settle(&model)
    params[:] = table[:k]
