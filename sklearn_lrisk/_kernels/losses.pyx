"""The three losses, for all rows at once."""

import numpy as np

from cython.parallel cimport prange

from .checks cimport check_positive, check_size


def evaluate(
    LossKind kind, const double[::1] targets, const double[:, ::1] scores, int n_threads
):
    """Return each row's loss, and its derivatives in the row's scores."""
    cdef Py_ssize_t i, n = scores.shape[0], k = scores.shape[1]
    check_size("targets", targets.shape[0], n)
    check_targets(kind, targets, k)
    check_positive("n_threads", n_threads)
    result = np.empty(n), np.empty((n, k))
    cdef double[::1] losses = result[0]
    cdef double[:, ::1] slopes = result[1]
    for i in prange(n, num_threads=n_threads, schedule="static", nogil=True):
        losses[i] = row_loss(kind, targets[i], &scores[i, 0], k, &slopes[i, 0])
    return result
