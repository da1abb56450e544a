"""A change of basis that replaces a few columns of X by combinations of columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._kernels.products import accurate_matmul
from ..._kernels.rows import Rows
from ..._utils.sizes import CHUNK_VALUES
from ..._utils.typing import Floats, Indices, Mask, MatrixLike
from ..design.base import Design, View, join_rows

# A table of up to this many values is transformed once and kept, not in every pass.
_KEPT_VALUES = 2**21


class Basis(NamedTuple):
    """The matrix ``T`` that is the identity but for ``T[:, columns] = vectors.T``.

    A model with parameters ``theta`` on ``X @ T`` has ``T @ theta`` on ``X``. The
    intercept's column, the last, is never replaced.
    """

    columns: Indices
    vectors: Floats  # shape (len(columns), n_features + 1)

    @classmethod
    def identity(cls, width: int) -> Self:
        """Return the basis that replaces nothing."""
        return cls(np.empty(0, np.intp), np.empty((0, width)))

    @property
    def is_identity(self) -> bool:
        """Whether no column is replaced."""
        return len(self.columns) == 0

    def lift(self, params: Floats) -> Floats:
        """Return ``params @ T.T``."""
        if self.is_identity:
            return params
        kept = params.copy()
        kept[:, self.columns] = 0
        return kept + params[:, self.columns] @ self.vectors

    def project(self, params: Floats) -> Floats:
        """Invert :meth:`lift`."""
        shares = np.linalg.solve(
            self.vectors[:, self.columns].T, params[:, self.columns].T
        ).T
        result = params - shares @ self.vectors
        result[:, self.columns] = shares
        return result

    def pull_back(self, gradient: Floats) -> Floats:
        """Return ``gradient @ T``, which is the chain rule, in place."""
        if not self.is_identity:
            gradient[:, self.columns] = gradient @ self.vectors.T
        return gradient

    def gram(self, diagonal: Floats) -> Floats:
        """Return ``T.T @ diag(diagonal) @ T``."""
        return self.pull_back(self.pull_back(np.diag(diagonal)).T)

    def add_gram(self, matrix: Floats, diagonal: Floats) -> None:
        """Add :meth:`gram` to a matrix, in place."""
        if self.is_identity:
            matrix.flat[:: len(matrix) + 1] += diagonal
        else:
            matrix += self.gram(diagonal)

    def gram_diagonal(self, diagonal: Floats) -> Floats:
        """Return the diagonal of :meth:`gram`."""
        result = diagonal.copy()
        result[self.columns] = self.vectors**2 @ diagonal
        return result

    def variances(self, diagonal: Floats) -> Floats:
        """Return the diagonal of ``T @ diag(diagonal) @ T.T``."""
        return self._replace(vectors=self.vectors**2).lift(diagonal[None])[0]

    def without(self, unchanged: Mask) -> Self:
        """Return the basis that leaves some of its ``columns`` as they were."""
        return type(self)(self.columns[~unchanged], self.vectors[~unchanged])

    def then(self, inner: Self) -> Self:
        """Return the product of this basis and one that refers to its columns."""
        kept = ~np.isin(self.columns, inner.columns)
        return type(self)(
            np.concatenate([self.columns[kept], inner.columns]),
            np.vstack([self.vectors[kept], self.lift(inner.vectors)]),
        )

    @property
    def support(self) -> Indices:
        """The features that the new columns replace or draw on."""
        return np.union1d(self.columns, np.flatnonzero(self.vectors[:, :-1].any(0)))

    def select(self, features: Indices) -> Self:
        """Return the basis within some sorted features, which hold its support."""
        columns = np.searchsorted(features, self.columns)
        return type(self)(columns, self.vectors[:, np.append(features, -1)])


def rebased(design: Design, basis: Basis) -> Design:
    """Return the access to ``X @ T``, where ``X`` is an unscaled view."""
    result = _RebasedDesign(design, basis)
    if result.n_stored <= _KEPT_VALUES:
        return result.take(np.arange(design.shape[0]))
    return result


@dataclass(frozen=True)
class _Transform:
    """Turns rows of X, as stored, into rows whose new columns have all their digits."""

    basis: Basis
    center: Floats
    intercept: bool

    def __call__(self, X: MatrixLike, n_threads: int = 1) -> MatrixLike:
        columns, vectors = self.basis.columns, np.ascontiguousarray(self.basis.vectors)
        rows = View(intercept=self.intercept).rows(X)
        values = accurate_matmul(rows, self.center, vectors, n_threads)
        Z = X.astype(float)
        if not sparse.issparse(X):
            Z[:, columns] = values
            return Z
        Z.data[np.isin(Z.indices, columns)] = 0
        starts = np.arange(len(values) + 1) * len(columns)
        new = values.ravel(), np.tile(columns, len(values)), starts
        Z = sparse.csr_array(Z) + sparse.csr_array(new, shape=X.shape)
        Z.sort_indices()
        return Z


class _RebasedDesign(Design):
    """``X @ T``, of which each pass transforms one chunk of rows at a time."""

    def __init__(self, design: Design, basis: Basis) -> None:
        self._base = design
        self._transform = _Transform(basis, design.center, design.view.intercept)
        self.shape, self.is_sparse = design.shape, design.is_sparse
        self.dtype = np.dtype(float)
        added = design.is_sparse * design.shape[0] * len(basis.columns)
        self.n_stored = design.n_stored + added
        center = design.center.copy()
        center[basis.columns] = 0
        self.view = design.view._replace(center=center)

    def map(
        self, kernel: Callable[..., Any], per_row: tuple[Any, ...], *shared: Any
    ) -> Any:
        chunked = _Chunked(kernel, self, len(per_row), summed=False)
        return self._base.map(chunked, per_row, *shared)

    def reduce(
        self, kernel: Callable[..., Floats], per_row: tuple[Any, ...], *shared: Any
    ) -> Floats:
        chunked = _Chunked(kernel, self, len(per_row), summed=True)
        return self._base.reduce(chunked, per_row, *shared)

    def gather(self, rows: Indices) -> MatrixLike:
        return self._transform(self._base.gather(rows))


class _Chunked:
    """A kernel that runs on transformed chunks of the rows that it is given."""

    def __init__(
        self,
        kernel: Callable[..., Any],
        design: _RebasedDesign,
        n_per_row: int,
        summed: bool,
    ) -> None:
        self._kernel, self._n_per_row, self._summed = kernel, n_per_row, summed
        self._transform, self._view = design._transform, design.view
        self._size = max(CHUNK_VALUES * design.shape[0] // design.n_stored, 1)
        self.__name__ = kernel.__name__

    def __call__(self, rows: Rows, *arguments: Any) -> Any:
        parts = self._parts(rows.X, arguments)
        return sum(parts) if self._summed else join_rows(list(parts))

    def _parts(self, X: MatrixLike, arguments: tuple[Any, ...]) -> Iterator[Any]:
        per_row, shared = arguments[: self._n_per_row], arguments[self._n_per_row :]
        for start in range(0, X.shape[0], self._size):
            chunk = slice(start, start + self._size)
            rows = self._view.rows(self._transform(X[chunk], n_threads=shared[-1]))
            yield self._kernel(rows, *(values[chunk] for values in per_row), *shared)
