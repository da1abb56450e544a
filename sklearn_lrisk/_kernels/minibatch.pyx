# distutils: language = c++
"""Minibatch subgradient epochs, for linear models and for k-means."""

import numpy as np

from cython cimport final
from libc.float cimport DBL_MAX
from libc.math cimport fabs, isnan
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from .checks cimport check_indices, check_positive, check_size
from .lazy cimport (
    LazyModel,
    add_row,
    add_to_total,
    lazy_model,
    predict,
    settle,
    shrink_and_shift,
)
from .losses cimport Kernel, check_targets, row_loss
from .pav cimport Pool, weigh_sorted
from .rows cimport (
    Matrix,
    Row,
    Rows,
    dense_dot,
    load_row,
    prefetch,
    prefetch_ahead,
    rank_of,
    room_for,
    row_add,
    row_dot,
    row_room,
    row_squared_norm,
)

# Up to this size, ranking a batch by counting is faster than sorting it.
cdef Py_ssize_t SMALL_BATCH = 128
# This many values of a batch's rows stay loaded between its two passes.
cdef Py_ssize_t KEPT_VALUES = 16384


@final
cdef class BatchRisk:
    """Turns the losses of a batch into its risk weights.

    A loss above ``cutoff`` gets no weight, whatever its rank.
    """

    cdef const double[::1] sigma
    cdef double[::1] losses, weights, mass, sorted_losses, sorted_weights
    cdef vector[pair[double, Py_ssize_t]] ranking
    cdef vector[Pool] pools
    cdef double smoothing
    cdef bint kl
    cdef public double cutoff

    def __init__(self, sigma, double smoothing, bint kl):
        size = len(sigma)
        check_positive("The batch size", size)
        self.cutoff = np.inf
        self.sigma, self.smoothing, self.kl = sigma, smoothing, kl
        self.losses, self.weights = np.empty(size), np.empty(size)
        self.sorted_losses, self.sorted_weights = np.empty(size), np.empty(size)
        self.mass = np.full(size, 1 / <double> size)
        self.ranking.resize(size)
        self.pools.resize(size // 2 + 1)

    cdef void weigh(self) noexcept nogil:
        """Fill weights from losses."""
        cdef Py_ssize_t j, place, size = self.sigma.shape[0]
        for j in range(size):
            # NaN has no order, and would send the sort out of bounds.
            if isnan(self.losses[j]):
                self.losses[j] = DBL_MAX
        for j in range(size):
            place = rank_of(&self.losses[0], j, size) if size <= SMALL_BATCH else j
            self.ranking[place].first = self.losses[j]
            self.ranking[place].second = j
        if size > SMALL_BATCH:
            sort(self.ranking.begin(), self.ranking.end())
        for j in range(size):
            self.sorted_losses[j] = self.ranking[j].first
        weigh_sorted(
            &self.sorted_losses[0], &self.sigma[0], &self.mass[0], size,
            self.smoothing, self.kl, &self.sorted_weights[0], self.pools.data(),
        )
        for j in range(size):
            if self.sorted_losses[j] > self.cutoff:
                self.sorted_weights[j] = 0
            self.weights[self.ranking[j].second] = self.sorted_weights[j]

    cdef int check_draws(
        self, const Py_ssize_t[::1] draws, Py_ssize_t n_steps, Py_ssize_t n_rows
    ) except -1:
        check_size("draws", draws.shape[0], n_steps * self.sigma.shape[0])
        return check_indices("draws", np.asarray(draws), n_rows)


def linear_epoch(
    Rows rows,
    Kernel loss,
    const double[::1] targets,
    BatchRisk batch,
    const Py_ssize_t[::1] draws,  # the batches, one after the other
    const double[::1] steps,
    const double[::1] intercept_steps,
    double penalty,
    shared,  # a constant term of the gradient
    double curvature,
    double alignment,
    params,  # IN/OUT
    total,  # IN/OUT: the sum of the iterates before each step, or None
):
    """Take one step for each batch, as in Algorithm 1 of Mehta and others (2023).

    A positive ``curvature``, the loss's largest second derivative, shortens each step
    that could overshoot on its own batch. ``alignment`` is the share of the rows'
    squared length that lies along one direction.
    """
    cdef Matrix X = rows.matrix
    batch.check_draws(draws, steps.shape[0], X.n_rows)
    check_size("intercept_steps", intercept_steps.shape[0], steps.shape[0])
    check_size("targets", targets.shape[0], X.n_rows)
    check_targets(loss, targets, len(params))
    table = rows.stack(params, shared, *([] if total is None else [total]))
    cdef LazyModel model = lazy_model(X, table, len(params))
    cdef Py_ssize_t t, j, c, at, used, room
    cdef Py_ssize_t k = model.n_outputs, size = batch.sigma.shape[0]
    cdef double[::1] buffer = np.empty(KEPT_VALUES + row_room(&X))
    cdef vector[Row] kept
    cdef double[::1] raw = np.empty(k), norms = np.zeros(size)
    cdef double[:, ::1] gradients = np.empty((size, k))
    cdef double limit, amount, heaviest
    cdef Row row
    kept.resize(size)
    with nogil:
        for t in range(steps.shape[0]):
            # The loss and the gradient of each row that was drawn for this batch.
            used = 0
            for j in range(size):
                at = t * size + j
                prefetch(&targets[prefetch_ahead(&X, draws, at)])
                row = kept[j] = predict(&model, draws[at], &buffer[used], &raw[0])
                room = room_for(&X, row.size)
                if used + room <= KEPT_VALUES:
                    used += room
                else:
                    kept[j].values = NULL
                batch.losses[j] = row_loss(
                    loss, targets[draws[at]], &raw[0], k, &gradients[j, 0]
                )
                if curvature > 0:
                    norms[j] = min(row_squared_norm(row) + X.constant, DBL_MAX)
            # Line 5: sort the losses, and give each row the sigma of its rank.
            batch.weigh()
            # Not in the paper: the factor that keeps an automatic step stable.
            heaviest = 0
            for j in range(size):
                heaviest = max(heaviest, batch.weights[j] * norms[j])
            amount = dense_dot(&batch.weights[0], &norms[0], size)
            amount = curvature * (alignment * amount + (1 - alignment) * heaviest)
            limit = min(1, 2 / (steps[t] * (amount + penalty))) if curvature > 0 else 1
            if model.total != NULL:
                add_to_total(&model)
            # Lines 6 and 7: w = (1 - eta * mu) * w - eta * sum(sigma * gradient).
            shrink_and_shift(
                &model, limit * steps[t], limit * intercept_steps[t], penalty
            )
            for j in range(size):
                if batch.weights[j] == 0:
                    continue
                row = kept[j]
                if row.values == NULL:
                    row = load_row(&X, draws[t * size + j], &buffer[used])
                for c in range(k):
                    amount = -limit * batch.weights[j] * gradients[j, c]
                    add_row(
                        &model, row, c, amount * steps[t],
                        amount * intercept_steps[t] * X.constant,
                    )
        settle(&model)
    params[:] = table[:k]
    if total is not None:
        total[:] = table[2 * k:3 * k]


def cluster_epoch(
    Rows rows,
    BatchRisk batch,
    const Py_ssize_t[::1] draws,  # the batches, one after the other
    const double[::1] steps,
    double[:, ::1] centers,  # IN/OUT
    double[::1] masses,  # IN/OUT: the risk weight that each centre has held, or None
):
    """Take one step on half the squared distance for each batch.

    With ``masses``, a centre is instead the running mean of its rows, and a step
    says how much its batch counts.
    """
    cdef const Matrix* X = &rows.matrix
    cdef Py_ssize_t k = centers.shape[0], d = X.n_features, size = batch.sigma.shape[0]
    batch.check_draws(draws, steps.shape[0], X.n_rows)
    check_positive("The number of centres", k)
    check_size("A centre", centers.shape[1], d)
    check_size("masses", k if masses is None else masses.shape[0], k)
    cdef double[::1] buffer = np.empty(row_room(X))
    cdef double[::1] held = np.empty(k), rates = np.empty(k)
    cdef Py_ssize_t[::1] labels = np.zeros(size, np.intp)
    # Centre c is scales[c] * centers[c], so shrinking it touches no coordinate.
    cdef double[::1] scales = np.ones(k)
    cdef double[::1] norms = np.einsum("ij,ij->i", centers, centers)
    cdef Py_ssize_t t, j, c
    cdef double value, best
    cdef Row row
    with nogil:
        for t in range(steps.shape[0]):
            for j in range(size):
                prefetch_ahead(X, draws, t * size + j)
                row = load_row(X, draws[t * size + j], &buffer[0])
                best = DBL_MAX
                for c in range(k):
                    value = scales[c] * norms[c] - 2 * row_dot(row, &centers[c, 0])
                    if scales[c] * value < best:
                        best, labels[j] = scales[c] * value, c
                batch.losses[j] = best + row_squared_norm(row)
            batch.weigh()
            held[:] = 0
            for j in range(size):
                held[labels[j]] += batch.weights[j]
            for c in range(k):
                rates[c] = steps[t]
                if masses is not None and held[c] > 0:
                    masses[c] += steps[t] * held[c]
                    rates[c] /= masses[c]
                scales[c] *= 1 - rates[c] * held[c]
                if not 1e-50 < fabs(scales[c]) < 1e50:
                    norms[c] = rescale(&centers[c, 0], d, scales[c])
                    scales[c] = 1
            for j in range(size):
                if batch.weights[j] == 0:
                    continue
                c = labels[j]
                row = load_row(
                    X, draws[t * size + j], &buffer[0],
                    rates[c] * batch.weights[j] / scales[c],
                )
                norms[c] += 2 * row_dot(row, &centers[c, 0]) + row_squared_norm(row)
                row_add(row, 1, &centers[c, 0])
        for c in range(k):
            rescale(&centers[c, 0], d, scales[c])


cdef double rescale(double* values, Py_ssize_t size, double factor) noexcept nogil:
    """Multiply the values in place, and return their squared length."""
    cdef Py_ssize_t j
    for j in range(size):
        values[j] *= factor
    return dense_dot(values, values, size)
