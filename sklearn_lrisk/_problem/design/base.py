"""The few operations through which the solvers reach X."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._kernels import assignment, products
from ..._kernels.rows import Rows
from ..._utils.threads import thread_count
from ..._utils.typing import Floats, Indices, Mask, MatrixLike
from ..._utils.validation import check_squares

# A sparse column is centred if it is this full. The mean of an emptier one is less
# than twice its standard deviation, which does no harm.
_NEARLY_FULL = 0.75
# Enough rows to estimate a column's median or its density.
_N_PROBES = 255


class View(NamedTuple):
    """Stands for the matrix ``[(X - center) * scale, 1 if intercept else 0]``."""

    center: Floats | None = None
    scale: Floats | None = None
    intercept: bool = False

    def rows(self, X: MatrixLike) -> Rows:
        """Return this view of ``X`` in the form that the kernels read."""
        return Rows(X, self.center, self.scale, float(self.intercept))


class Design(ABC):
    """A view of X with ``n_features + 1`` columns, whose values are never copied.

    No operation reads a row of weight 0.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    is_sparse: bool
    n_stored: int
    in_memory = False  # whether single rows can be read at will
    view = View()

    @abstractmethod
    def map(
        self, kernel: Callable[..., Any], per_row: tuple[Any, ...], *shared: Any
    ) -> Any:
        """Return ``kernel(rows, *per_row, *shared, threads)``, one entry a row."""

    @abstractmethod
    def reduce(
        self, kernel: Callable[..., Floats], per_row: tuple[Any, ...], *shared: Any
    ) -> Floats:
        """Return the total of ``kernel(rows, *per_row, *shared, threads)``."""

    @abstractmethod
    def gather(self, rows: Indices) -> MatrixLike:
        """Return these rows of X in memory, as they are stored."""

    @cached_property
    def centerable(self) -> Mask:
        """The columns that can be centred at little cost to sparsity."""
        n, d = self.shape
        if not self.is_sparse:
            return np.ones(d, bool)
        X = self.gather(_spread(n, _N_PROBES))
        return np.bincount(X.indices, minlength=d) >= _NEARLY_FULL * X.shape[0]

    def viewed(self, view: View) -> Self:
        """Return another view of the same X."""
        other = copy(self)
        other.view = view
        return other

    def take(self, rows: Indices) -> "LocalDesign":
        """Return the same view of some rows, in memory."""
        return LocalDesign(self.gather(rows)).viewed(self.view)

    def dense_rows(self, rows: Indices) -> Floats:
        """Return a few rows of X as a float64 array, neither centred nor scaled."""
        X = self.gather(rows)
        return np.asarray(X.toarray() if self.is_sparse else X, dtype=float)

    def select(self, columns: Indices, dense: bool = True) -> "LocalDesign":
        """Return the same view of a few columns, in memory.

        Only those of a design that is ``in_memory`` can stay sparse.
        """
        X = np.empty((self.shape[0], 0))
        if len(columns):
            X = self.map(_columns, (), columns, dense)
        return LocalDesign(X).viewed(self.view._replace(center=self.center[columns]))

    def accurate_matmul(self, params: Floats) -> Floats:
        """Return ``X @ params.T`` for an unscaled view, whatever cancels in it."""
        raw = self.viewed(View(intercept=self.view.intercept))
        params = np.ascontiguousarray(params)
        return raw.map(products.accurate_matmul, (), self.center, params)

    def matmul(self, params: Floats) -> Floats:
        """Return ``X @ params.T``."""
        return self.map(products.matmul, (), np.ascontiguousarray(params))

    def rmatmul(self, weights: Floats, values: Floats) -> Floats:
        """Return ``(weights[:, None] * values).T @ X``."""
        return self.reduce(products.rmatmul, (weights, values))

    def gram(self, weights: Floats) -> Floats:
        """Return ``X.T @ (weights[:, None] * X)``."""
        return self.reduce(products.gram, (weights,))

    def group_sums(self, weights: Floats, groups: Indices, n_groups: int) -> Floats:
        """Return the weighted sum of the rows in each group."""
        return self.reduce(products.group_sums, (weights, groups), n_groups)

    def moments(self, weights: Floats) -> Floats:
        """Return the weighted sums of the features and of their squares."""
        return self.reduce(products.moments, (weights,))

    def squared_norms(self, scale: Floats | None = None) -> Floats:
        """Return the squared length of each row of the view.

        With a ``scale``, that is of the centred features times those factors alone.
        """
        design = self if scale is None else self.viewed(View(self.view.center, scale))
        return design.map(_squared_norms, ())

    def mean_and_variance(self, mass: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance of each feature of X itself."""
        # Measured from one of its values, a constant column is exactly 0, and a
        # column of timestamps keeps its digits.
        pivot = self.dense_rows(np.array([mass.argmax()]))[0] * self.centerable
        first, second = self.viewed(View(pivot)).moments(mass)
        check_squares(second, 1e280)
        return pivot + first, np.maximum(second - first**2, 0)

    def median(self, mass: Floats) -> Floats:
        """Return a centre that leverage points cannot move, from a few rows."""
        active = np.flatnonzero(mass)
        count = max(3, min(_N_PROBES, 1_000_000 // self.shape[1]))
        return np.median(self.dense_rows(active[_spread(len(active), count)]), axis=0)

    def centered(self, center: Floats, intercept: bool = False) -> Self:
        """Return a view that subtracts ``center`` wherever that keeps X sparse."""
        center = center * self.centerable
        return self.viewed(View(center if center.any() else None, None, intercept))

    @property
    def center(self) -> Floats:
        """What the view subtracts from each feature."""
        return np.zeros(self.shape[1]) if self.view.center is None else self.view.center

    def nearest(
        self, centers: Floats, hint: tuple[Indices, Floats] | None = None
    ) -> tuple[Indices, Floats, Floats]:
        """Return each row's nearest centre, squared distance and clearance.

        A clearance is a lower bound on the distance to the other centres. ``hint``
        holds a guess at the labels with its clearances. All are in X's own units.
        """
        hint = hint or (np.zeros(self.shape[0], np.intc), np.zeros(self.shape[0]))
        centers = np.ascontiguousarray(centers, dtype=float)
        if centers.ndim != 2 or centers.shape[1] != self.shape[1]:
            raise ValueError(
                f"X has {self.shape[1]} features, but the centres have shape "
                f"{centers.shape}."
            )
        # Comparing centres from their midst keeps a large offset from drowning their
        # differences.
        design = self.centered(middle_of(centers))
        directions, shift = centers - design.center, 0.0 * design.center
        if not self.is_sparse:
            directions, shift = directions.astype(self.dtype), 2 * design.center
        offsets = np.einsum("ij,ij->i", directions, directions + shift)
        return design.map(assignment.nearest, hint, centers, directions, offsets)


def join_rows(parts: list[Any]) -> Any:
    """Concatenate a kernel's results on consecutive blocks of rows."""
    if isinstance(parts[0], tuple):
        return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
    return np.concatenate(parts)


def middle_of(centers: Floats) -> Floats:
    """Return a median of the centres, which a remote one does not move."""
    return np.sort(centers, axis=0)[(len(centers) - 1) // 2]


def _spread(n: int, count: int) -> Indices:
    """Return up to ``count`` evenly spaced indices below ``n``."""
    return np.linspace(0, n - 1, min(n, count)).astype(np.intp)


def _squared_norms(rows: Rows, n_threads: int) -> Floats:
    return products.squared_norms(rows)


def _columns(rows: Rows, columns: Indices, dense: bool, n_threads: int) -> MatrixLike:
    X = rows.X[:, columns]
    if not sparse.issparse(X):
        return np.ascontiguousarray(X)
    return X.toarray() if dense else X


class LocalDesign(Design):
    """A C-ordered array or a canonical CSR matrix, in this process's memory."""

    in_memory = True

    def __init__(self, X: MatrixLike) -> None:
        self.X = X
        self.shape, self.dtype = X.shape, X.dtype
        self.is_sparse = sparse.issparse(X)
        self.n_stored = X.size
        self._n_threads = thread_count(self.n_stored)
        self._rows: Rows | None = None

    @property
    def rows(self) -> Rows:
        """The view in the form that the kernels read."""
        if self._rows is None:
            self._rows = self.view.rows(self.X)
        return self._rows

    def map(
        self, kernel: Callable[..., Any], per_row: tuple[Any, ...], *shared: Any
    ) -> Any:
        return kernel(self.rows, *per_row, *shared, self._n_threads)

    reduce = map

    def gather(self, rows: Indices) -> MatrixLike:
        return self.X[rows] if self.is_sparse else self.X.take(rows, axis=0)

    def viewed(self, view: View) -> Self:
        other = super().viewed(view)
        other._rows = None
        return other
