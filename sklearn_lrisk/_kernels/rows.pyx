"""The matrix type that every kernel reads."""

import numpy as np


cdef class Rows:
    """A view of ``[(X - center) * scale, constant]`` that copies no values.

    ``X`` is a C-ordered array, or a CSR matrix without duplicate entries. For CSR,
    ``center`` must be 0 in each column that some row does not store.
    """

    def __init__(self, X, center, scale, double constant):
        self.owners = []
        self.matrix.n_rows, self.matrix.n_features = X.shape
        self.matrix.constant = constant
        self.matrix.single = X.dtype == np.float32
        if isinstance(X, np.ndarray):
            self.matrix.data = hold(self, X, X.dtype)
            center = np.zeros(X.shape[1]) if center is None else center
            scale = np.ones(X.shape[1]) if scale is None else scale
        else:
            self.matrix.data = hold(self, X.data, X.dtype)
            self.matrix.indices = <const int*> hold(self, X.indices, np.intc)
            self.matrix.indptr = <const Py_ssize_t*> hold(self, X.indptr, np.intp)
        if center is not None:
            self.matrix.center = <const double*> hold(self, center, np.float64)
        if scale is not None:
            self.matrix.scale = <const double*> hold(self, scale, np.float64)

    def stack(self, *parts):
        """Return arrays of the view's width in one table, with the scale as last row.

        For sparse rows, all that a step needs of one feature shares a cache line.
        """
        cdef Py_ssize_t j, d = self.matrix.n_features
        order = "C" if self.matrix.indices == NULL else "F"
        table = np.ones((sum(map(len, parts)) + 1, d + 1), order=order)
        np.concatenate(parts, out=table[:len(table) - 1])
        cdef double[:] scale = table[len(table) - 1]
        for j in range(d if self.matrix.scale != NULL else 0):
            scale[j] = self.matrix.scale[j]
        return table


cdef const void* hold(Rows rows, array, dtype) except NULL:
    """Return the address of the array's values, and keep them alive."""
    array = np.ascontiguousarray(array, dtype) if array.size else np.zeros(1, dtype)
    if not array.flags.aligned:
        array = array.copy()
    rows.owners.append(array)
    return <const void*> <size_t> array.ctypes.data
