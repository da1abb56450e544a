"""Coordinate descent on a quadratic with the elastic net and bounds."""

from libc.math cimport copysign, fabs

from .checks cimport check_size
from .rows cimport dense_add


def descend(
    const double[:, ::1] matrix, const double[::1] ridge, const double[::1] lasso,
    const double[::1] lower, const double[::1] upper,
    double[::1] gradient,  # IN/OUT: of the quadratic alone
    double[::1] x,  # IN/OUT
    double tolerance, int max_sweeps,
):
    """Sweep until no coordinate's least subgradient exceeds the tolerance.

    Return whether that has happened. The matrix must be symmetric.
    """
    cdef Py_ssize_t j, m = x.shape[0]
    check_size("matrix", matrix.shape[0], m)
    check_size("A row of matrix", matrix.shape[1], m)
    check_size("ridge", ridge.shape[0], m)
    check_size("lasso", lasso.shape[0], m)
    check_size("lower", lower.shape[0], m)
    check_size("upper", upper.shape[0], m)
    check_size("gradient", gradient.shape[0], m)
    cdef double worst = 0, slope, curvature, value
    with nogil:
        for _ in range(max_sweeps):
            worst = 0
            for j in range(m):
                slope = gradient[j] + ridge[j] * x[j]
                curvature = matrix[j, j] + ridge[j]
                value = matrix[j, j] * x[j] - gradient[j]
                if fabs(value) <= lasso[j]:
                    value = 0
                elif curvature > 0:
                    value = (value - copysign(lasso[j], value)) / curvature
                else:
                    continue
                value = min(max(value, lower[j]), upper[j])
                if value == x[j]:
                    continue
                if x[j] == 0:
                    worst = max(worst, fabs(slope) - lasso[j])
                else:
                    worst = max(worst, fabs(slope + copysign(lasso[j], x[j])))
                dense_add(value - x[j], &matrix[j, 0], &gradient[0], m)
                x[j] = value
            if worst <= tolerance:
                break
    return worst <= tolerance
