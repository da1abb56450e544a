"""Solving with a Hessian that may be singular or badly scaled."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dpocon, dpotrf, dpotrs

from .checks cimport check_positive, check_size

# A singular matrix gets this multiple of its round-off on its diagonal. That keeps
# round-off in the gradient from blowing up, and is far below any real curvature.
cdef double DAMPING = 1e3


cpdef double relative_noise(double size) noexcept:
    """Return the round-off in a Gram matrix of this size, and in its factor."""
    # That in the entries and in the factors adds up like a random walk.
    return 4 * sqrt(size + 16) * DBL_EPSILON


cdef class Factorization:
    """Solves with a positive semi-definite matrix, whatever the features' scales.

    If it is ``damped``, a direction whose curvature is lost in round-off is all but
    left out. Otherwise the diagonal is raised no more than Cholesky's method needs.
    The matrix is overwritten.
    """

    # The factor is on and above the diagonal, and the scaled matrix below it.
    cdef double[:, ::1] matrix
    cdef double[::1] scale  # 0 where there is no curvature
    cdef double shift, noise, known_error
    cdef int n

    def __init__(self, double[:, ::1] matrix, bint damped=True):
        cdef int i, j, n = matrix.shape[0]
        cdef double total, norm = 0
        check_positive("The size of the matrix", n)
        check_size("A line of the matrix", matrix.shape[1], n)
        self.matrix, self.scale, self.n = matrix, np.empty(n), n
        # A unit diagonal is within a factor of the size of the best scaling (van der
        # Sluis, 1969).
        for i in range(n):
            self.scale[i] = 1 / sqrt(matrix[i, i]) if matrix[i, i] > 0 else 0
        for i in range(n):
            total = 0
            for j in range(n):
                matrix[i, j] = matrix[i, j] * self.scale[i] * self.scale[j]
                total += 1 if i == j else fabs(matrix[i, j])
            norm = max(norm, total)
        self.noise = relative_noise(n) * norm
        self.factorize(0)
        if damped and self.error > 1:
            self.factorize(DAMPING * self.noise)

    cdef void factorize(self, double shift) noexcept:
        cdef int i, j, failed, n = self.n
        with nogil:
            while True:
                for i in range(n):
                    self.matrix[i, i] = 1 + shift
                    for j in range(i + 1, n if shift else 0):
                        self.matrix[i, j] = self.matrix[j, i]
                dpotrf("L", &n, &self.matrix[0, 0], &n, &failed)
                if not failed or shift > n:
                    break
                shift = max(30 * shift, 8 * DBL_EPSILON)
        self.shift, self.known_error = shift, INFINITY if shift else -1

    @property
    def error(self):
        """A bound on a solution's relative error, from the condition number."""
        cdef int failed, n = self.n
        cdef double norm = 1, least
        cdef double[::1] work
        if self.known_error < 0:
            # Given a norm of 1, LAPACK estimates the least eigenvalue.
            work = np.empty(4 * n)
            dpocon(
                "L", &n, &self.matrix[0, 0], &n, &norm, &least, &work[0],
                <int*> &work[3 * n], &failed,
            )
            failed = failed or not least > 0
            self.known_error = INFINITY if failed else self.noise / least
        return self.known_error

    def curves(self, vector):
        """Return whether the vector is 0 wherever the matrix's diagonal is."""
        return not vector.ravel()[np.equal(self.scale, 0)].any()

    def solve(self, vector):
        """Return the solution, in the shape of ``vector``."""
        result = vector.flatten()
        cdef double[::1] x = result
        cdef int i, failed, n = self.n, one = 1
        check_size("vector", x.shape[0], n)
        # Where there is no curvature, a step stays finite.
        for i in range(n):
            x[i] *= self.scale[i] or 1e50
        dpotrs("L", &n, &one, &self.matrix[0, 0], &n, &x[0], &n, &failed)
        for i in range(n):
            x[i] *= self.scale[i] or 1e50
        return result.reshape(vector.shape)
