"""The expectation step for a mixture of Student t clusters and a background."""

import numpy as np

from libc.math cimport exp, fabs, log
from scipy.linalg.cython_blas cimport dgemm

from .checks cimport check_positive, check_size
from .rows cimport dense_add

cdef enum:
    CHUNK = 64

# A cluster whose log density is this far below a row's largest gets none of the row.
cdef double NEGLIGIBLE = 5


def expect(
    const double[:, ::1] terms,
    const double[::1] counts,
    const double[:, ::1] forms,
    const double[::1] peaks,
    int n_features,
    double freedom,
    double own_freedom,
):
    """Share the rows among the components, of which the last is the background.

    ``terms @ forms.T`` is ``1 + squared distance / degrees of freedom``, for each row
    and component. The background has its ``own_freedom``. ``peaks`` are the logarithms
    of share times greatest density.

    Return each row's likeliest cluster, and the log odds of the background against it.
    Then each component's count, the sum of its rows' terms under the t weights, and the
    sum of the log odds against it. Last, the log likelihood of the rows and labels.
    """
    cdef int n = terms.shape[0], p = terms.shape[1], width = forms.shape[0], size
    cdef int k = width - 1, start = 0, i, c, best
    check_positive("The number of clusters", k)
    check_size("counts", counts.shape[0], n)
    check_size("A form", forms.shape[1], p)
    check_size("peaks", peaks.shape[0], width)
    cdef double power = (freedom + n_features) / 2
    cdef double own_power = (own_freedom + n_features) / 2
    # Times these factors, the least form is that of the likeliest cluster.
    cdef double[::1] factors = np.exp(np.divide(peaks, -power))
    factors[k] = 1
    cdef double[:, ::1] table = np.multiply(forms, np.asarray(factors)[:, None])
    result = np.empty(n, np.intc), np.empty(n)
    moments = np.zeros(width), np.zeros((width, p)), np.zeros(width)
    cdef int[::1] labels = result[0], near = np.empty(k, np.intc)
    cdef double[::1] odds = result[1], sizes = moments[0], gains = moments[2]
    cdef double[:, ::1] sums = moments[1], values = np.empty((CHUNK, width))
    cdef double[::1] logs = np.empty(k), chances = np.empty(k)
    cdef double one = 1, zero = 0, reach = exp(NEGLIGIBLE / power)
    cdef double likelihood = 0, top, outer, own, total, share, limit
    cdef double* row
    cdef int j, n_near
    with nogil:
        for i in range(n):
            if i % CHUNK == 0:
                start, size = i, min(<int> CHUNK, n - i)
                dgemm(
                    "T", "N", &width, &size, &p, &one, &table[0, 0], &p,
                    <double*> &terms[i, 0], &p, &zero, &values[0, 0], &width,
                )
            row, best, limit, n_near = &values[i - start, 0], 0, 1e308, 0
            for c in range(k):
                if row[c] < limit:
                    row[c] = max(row[c], factors[c])  # which round-off can undercut
                    if row[c] * reach < limit:
                        best, limit = c, row[c] * reach
                    near[n_near] = c
                    n_near += 1
            row[k] = max(row[k], 1)
            outer, top = peaks[k] - own_power * log(row[k]), -power * log(row[best])
            labels[i], odds[i] = best, outer - top
            # Chances are relative to the likelier of that cluster and the background.
            top, share = max(top, outer), exp(-fabs(odds[i]))
            outer, own = 1 if odds[i] > 0 else share, share if odds[i] > 0 else 1
            total = outer
            for j in range(n_near):
                chances[j], logs[j] = own * (near[j] == best), odds[i]
                if near[j] != best and row[near[j]] < limit:
                    share = power * log(row[near[j]] / row[best])
                    chances[j], logs[j] = own * exp(-share), odds[i] + share
                total += chances[j]
            likelihood += counts[i] * top
            for j in range(n_near):
                if chances[j] > 0:
                    c, share = near[j], counts[i] * chances[j] / total
                    sizes[c] += share
                    gains[c] += share * logs[j]
                    share *= 2 * power / freedom * factors[c] / row[c]
                    dense_add(share, &terms[i, 0], &sums[c, 0], p)
            share = counts[i] * outer / total
            sizes[k] += share
            share *= 2 * own_power / own_freedom / row[k]
            dense_add(share, &terms[i, 0], &sums[k, 0], p)
    return *result, moments, likelihood
