"""The inner loops of least trimmed squares.

A *table* has a line for each column of the design, and the targets as its last line.
``ridge`` is the Hessian of the penalty. The fits come from the normal equations. They
only choose among starts, so they need less care about round-off than the final fit.
"""

import numpy as np

from libc.math cimport nextafter, sqrt
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dposv

from .checks cimport check_indices, check_positive, check_size
from .rows cimport dense_add, dense_dot, mass_up_to

# This share of its diagonal is added to each system, in case that is singular.
cdef double JITTER = 1e-10


cdef class LeastTrimmed:
    """Fits of one table, which keep the best ``share`` of the rows' ``mass``."""

    cdef const double[:, ::1] table, ridge
    cdef const double[::1] mass
    cdef double share
    cdef int n, p, n_chosen
    cdef Py_ssize_t[::1] chosen  # the rows of the next fit
    cdef double[::1] weights, squares, values, masses, columns
    cdef double[:, ::1] gram

    def __init__(self, table, mass, double share, ridge):
        self.table, self.mass, self.share, self.ridge = table, mass, share, ridge
        self.p, self.n = self.table.shape[0] - 1, self.table.shape[1]
        check_positive("The size of the table", min(self.p, self.n))
        check_size("mass", self.mass.shape[0], self.n)
        check_size("ridge", self.ridge.shape[0], self.p)
        check_size("ridge", self.ridge.shape[1], self.p)
        self.weights, self.squares, self.values, self.masses = np.empty((4, self.n))
        self.chosen, self.columns = np.empty(self.n, np.intp), np.empty(table.size)
        self.gram = np.empty((self.p + 1, self.p + 1))

    def fit_subsets(self, const Py_ssize_t[:, ::1] draws, int size):
        """Return the fit of the first ``size`` distinct rows in each line of draws."""
        check_indices("draws", np.asarray(draws), self.n)
        result = np.zeros((draws.shape[0], self.p))
        cdef double[:, ::1] params = result
        cdef Py_ssize_t[::1] last_seen = np.full(self.n, -1, np.intp)
        cdef Py_ssize_t start, j, row
        with nogil:
            for start in range(draws.shape[0]):
                self.n_chosen = 0
                for j in range(draws.shape[1]):
                    row = draws[start, j]
                    if last_seen[row] < start and self.n_chosen < size:
                        last_seen[row] = start
                        self.choose(row, 1.0 / size)
                self.fit(&params[start, 0])
        return result

    def fit_weighted(self, const double[::1] weights):
        """Return the fit under these weights of the rows."""
        check_size("weights", weights.shape[0], self.n)
        cdef double[::1] params = np.zeros(self.p)
        cdef Py_ssize_t i
        self.n_chosen = 0
        for i in range(self.n):
            self.choose(i, weights[i])
        self.fit(&params[0])
        return np.asarray(params)

    def concentrate(self, double[:, ::1] params, int n_steps, double tol):
        """Take concentration steps from each start, in place. Return the objectives."""
        check_size("A start", params.shape[1], self.p)
        result = np.empty(params.shape[0])
        cdef double[::1] objectives = result
        cdef double before
        cdef Py_ssize_t start
        with nogil:
            for start in range(params.shape[0]):
                objectives[start] = self.trim(&params[start, 0])
                for _ in range(n_steps):
                    self.fit(&params[start, 0])
                    before = objectives[start]
                    objectives[start] = self.trim(&params[start, 0])
                    if objectives[start] >= before * (1 - tol):
                        break
        return result

    cdef inline void choose(self, Py_ssize_t row, double weight) noexcept nogil:
        if self.n_chosen < self.n:
            self.chosen[self.n_chosen], self.weights[self.n_chosen] = row, weight
            self.n_chosen += weight > 0

    cdef double trim(self, const double* params) noexcept nogil:
        """Choose the rows that these parameters fit best, and return the objective."""
        cdef double* squares = &self.squares[0]
        cdef double penalty = 0, below = 0, tied = 0, cutoff
        cdef Py_ssize_t i, j, n = self.n, count = 0
        for i in range(n):
            squares[i] = self.table[self.p, i]
        for j in range(self.p):
            dense_add(-params[j], &self.table[j, 0], squares, n)
            penalty += params[j] * dense_dot(&self.ridge[j, 0], params, self.p)
        for i in range(n):
            cutoff = squares[i] * squares[i]
            squares[i] = self.values[i] = cutoff if cutoff < 1e300 else 1e300
            self.masses[i] = self.mass[i]
        cutoff = select(&self.values[0], &self.masses[0], n, self.share)
        for i in range(n):
            self.chosen[count] = i
            count += squares[i] <= cutoff
        for j in range(count):
            i = self.chosen[j]
            self.weights[j], self.values[j] = self.mass[i] / self.share, squares[i]
            if squares[i] < cutoff:
                below += self.weights[j]
            else:
                tied += self.weights[j]
        # The rows at the cutoff share the weight that is left.
        for j in range(count):
            if self.values[j] == cutoff and tied > 0:
                self.weights[j] *= max(1 - below, 0) / tied
        self.n_chosen = count
        below = dense_dot(&self.weights[0], &self.values[0], count)
        return (below + max(penalty, 0)) / 2

    cdef void fit(self, double* params) noexcept nogil:
        """Fit the chosen rows. If that fails, the parameters stay as they are."""
        cdef int p = self.p, width = p + 1, size = self.n_chosen, one = 1, failed, i, j
        cdef double unit = 1, zero = 0
        cdef double* roots = &self.values[0]
        cdef double* columns = &self.columns[0]
        cdef double* gram = &self.gram[0, 0]
        for i in range(size):
            roots[i] = sqrt(self.weights[i])
        for j in range(width):
            for i in range(size):
                columns[j * size + i] = roots[i] * self.table[j, self.chosen[i]]
        i = max(size, 1)
        dsyrk("U", "T", &width, &size, &unit, columns, &i, &zero, gram, &width)
        for j in range(p):
            dense_add(1, &self.ridge[j, 0], gram + j * width, j + 1)
            self.gram[j, j] += JITTER * self.gram[j, j] + 1e-150
        dposv("U", &p, &one, gram, &width, gram + p * width, &width, &failed)
        if not failed and dense_dot(gram + p * width, gram + p * width, p) < 1e300:
            for j in range(p):
                params[j] = self.gram[p, j]


cdef double select(
    double* values, double* masses, Py_ssize_t n, double level
) noexcept nogil:
    """Return the weighted quantile at a level. Both arrays are reordered."""
    cdef double pivot, below, up_to, value, sign
    cdef Py_ssize_t i, count
    while True:
        pivot, value = min(values[0], values[n - 1]), max(values[0], values[n - 1])
        pivot, count = max(pivot, min(value, values[n // 2])), 0
        below = mass_up_to(nextafter(pivot, -1), values, masses, n)
        up_to = mass_up_to(pivot, values, masses, n)
        if below < level <= up_to:
            return pivot
        sign, level = (1, level) if below >= level else (-1, level - up_to)
        for i in range(n):
            value = values[i]
            values[count], masses[count] = value, masses[i]
            count += sign * value < sign * pivot
        if count == 0:
            return pivot
        n = count
