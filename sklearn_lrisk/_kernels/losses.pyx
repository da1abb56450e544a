"""The compiled losses, for all rows at once."""

import numpy as np

from cython.parallel cimport prange

from .checks cimport check_positive, check_size


def evaluate(
    Kernel loss, const double[::1] targets, const double[:, ::1] raw, int n_threads
):
    """Return each row's loss, and its derivatives in its raw predictions."""
    cdef Py_ssize_t i, n = raw.shape[0], k = raw.shape[1]
    check_size("targets", targets.shape[0], n)
    check_targets(loss, targets, k)
    check_positive("n_threads", n_threads)
    result = np.empty(n), np.empty((n, k))
    cdef double[::1] losses = result[0]
    cdef double[:, ::1] gradients = result[1]
    for i in prange(n, num_threads=n_threads, schedule="static", nogil=True):
        losses[i] = row_loss(loss, targets[i], &raw[i, 0], k, &gradients[i, 0])
    return result
