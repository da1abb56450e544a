"""Passes over X in chunks that the cache holds, for work that NumPy does."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.sizes import CHUNK_VALUES
from ..._utils.threads import in_threads, thread_count
from ..._utils.typing import Floats, Indices, MatrixLike
from .base import Design, join_rows


def in_chunks(
    function: Callable[..., Any],
    tables: tuple[Any, ...],
    n_threads: int,
    summed: bool = False,
) -> Any:
    """Call a function on chunks of the tables' rows, and join or sum its results."""
    n, d = tables[0].shape
    starts = np.arange(0, n, size := max(CHUNK_VALUES // d, 1))

    def run(starts: Indices) -> Any:
        parts = (function(*(t[i : i + size] for t in tables)) for i in starts)
        return sum(parts) if summed else join_rows(list(parts))

    shares = in_threads(run, np.array_split(starts, min(n_threads, len(starts))))
    return sum(shares) if summed else join_rows(shares)


class ByteDesign(Design):
    """An array of bytes, such as pixels, which each pass reads as float32."""

    is_sparse = False

    def __init__(self, X: NDArray[np.uint8]) -> None:
        self.X, self.shape, self.n_stored = X, (X.shape[0], X.shape[1]), X.size
        self.dtype = np.dtype(np.float32)

    def map(
        self, kernel: Callable[..., Any], per_row: tuple[Any, ...], *shared: Any
    ) -> Any:
        return self._pass(kernel, per_row, shared, summed=False)

    def reduce(
        self, kernel: Callable[..., Floats], per_row: tuple[Any, ...], *shared: Any
    ) -> Floats:
        return self._pass(kernel, per_row, shared, summed=True)

    def gather(self, rows: Indices) -> MatrixLike:
        return self.X[rows].astype(self.dtype)

    def _pass(
        self, kernel: Callable[..., Any], per_row: Any, shared: Any, summed: bool
    ) -> Any:
        def run(X: MatrixLike, *per_row: Any) -> Any:
            return kernel(self.view.rows(X.astype(self.dtype)), *per_row, *shared, 1)

        return in_chunks(run, (self.X, *per_row), thread_count(self.n_stored), summed)
