"""The matrix type that every kernel reads."""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer

from .checks cimport check_size


cdef class Rows:
    """A view of ``[(X - center) * scale, constant]`` that copies no values or indices.

    ``X`` is a C-ordered array, or a valid CSR matrix in canonical form. A sparse row
    is read as if it stored every column whose ``center`` is not 0.
    """

    def __init__(self, X, center, scale, double constant):
        if X.dtype not in (np.float32, np.float64):
            raise ValueError(f"X must be float32 or float64; got {X.dtype}.")
        self.X, self.owners = X, []
        self.matrix.n_rows, self.matrix.n_features = X.shape
        self.matrix.constant = constant
        self.matrix.single = X.dtype == np.float32
        if isinstance(X, np.ndarray):
            self.matrix.data = hold(self, X, X.dtype)
            self.matrix.longest = X.shape[1]
            center = np.zeros(X.shape[1]) if center is None else center
            scale = np.ones(X.shape[1]) if scale is None else scale
        else:
            self.matrix.data = hold(self, X.data, X.dtype)
            self.matrix.wide = X.indices.dtype == np.int64
            self.matrix.indices = hold(
                self, X.indices, np.int64 if self.matrix.wide else np.intc
            )
            self.matrix.indptr = <const Py_ssize_t*> hold(self, X.indptr, np.intp)
            self.matrix.longest = np.diff(X.indptr).max(initial=0)
            if center is not None:
                centered = np.flatnonzero(center)
                self.matrix.centered = <const int*> hold(self, centered, np.intc)
                self.matrix.n_centered = len(centered)
        if center is not None:
            check_size("center", len(center), X.shape[1])
            self.matrix.center = <const double*> hold(self, center, np.float64)
        if scale is not None:
            check_size("scale", len(scale), X.shape[1])
            self.matrix.scale = <const double*> hold(self, scale, np.float64)

    def stack(self, *parts):
        """Return arrays of the view's width in one table, with the scale as last row.

        For sparse rows, all that a step needs of one feature shares a cache line.
        """
        cdef Py_ssize_t j, d = self.matrix.n_features
        for part in parts:
            check_size("A part of the model", len(part), len(parts[0]))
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
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_SIMPLE)
    cdef const void* address = buffer.buf
    PyBuffer_Release(&buffer)
    return address
