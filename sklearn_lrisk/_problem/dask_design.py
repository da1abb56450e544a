"""The operations on X for a Dask array, block by block where the blocks are."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask
import numpy as np
from scipy import sparse

from .._threads import serial_blas
from .._typing import Floats, Indices, MatrixLike
from .._validation import check_matrix
from .design import Design, View

# X is kept in the workers' memory if it takes at most this share of it.
_PERSIST_SHARE = 0.3


class DaskDesign(Design):
    """A Dask array in blocks of whole rows.

    Per-row vectors travel inside each task graph rather than being scattered, so the
    scheduler can redo whatever a lost worker held.
    """

    def __init__(self, X: MatrixLike) -> None:
        blocks = list(X.to_delayed(optimize_graph=True)[:, 0])
        sizes = X.chunks[0]
        if np.isnan(sizes).any():
            sizes = _compute([dask.delayed(_count_rows)(block) for block in blocks])
        pairs = zip(blocks, sizes, strict=True)
        self._blocks = [dask.delayed(check_matrix)(b) for b, size in pairs if size]
        if not self._blocks or not X.shape[1]:
            raise ValueError(
                f"X must not be empty; got shape {sum(sizes), X.shape[1]}."
            )
        self._edges = np.cumsum([0, *filter(None, sizes)])
        self.shape = int(self._edges[-1]), X.shape[1]
        self.dtype = np.dtype(np.float32 if X.dtype == np.float32 else np.float64)
        if self.shape[0] * self.shape[1] * self.dtype.itemsize <= _memory_budget():
            with _large_graphs_allowed():
                self._blocks = list(dask.persist(*self._blocks))
        # This pass also reports a NaN in any block before the fit starts.
        facts = _compute([dask.delayed(_describe)(block) for block in self._blocks])
        kinds = {(is_sparse, dtype) for _, is_sparse, dtype in facts}
        self.n_stored, self.is_sparse = sum(fact[0] for fact in facts), facts[0][1]
        if kinds != {(self.is_sparse, self.dtype)}:
            raise ValueError(
                f"The blocks of X must all be dense or all be sparse, and have its "
                f"dtype {X.dtype}."
            )

    def _run(
        self, kernel: Callable[..., Any], per_row: tuple[Any, ...], shared: Any
    ) -> list[Any]:
        tasks = []
        for block, start, stop in zip(
            self._blocks, self._edges[:-1], self._edges[1:], strict=True
        ):
            arguments = [values[start:stop] for values in per_row]
            call = _Call(kernel, self.view, [*arguments, *shared])
            tasks.append(dask.delayed(call, name=None, pure=False)(block))
        return _compute(tasks)

    def _stack(
        self, kernel: Callable[..., Any], per_row: tuple[Any, ...], *shared: Any
    ) -> Any:
        parts = self._run(kernel, per_row, shared)
        if isinstance(parts[0], tuple):
            return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
        return np.concatenate(parts)

    def _sum(
        self, kernel: Callable[..., Floats], per_row: tuple[Any, ...], *shared: Any
    ) -> Floats:
        first, *others = self._run(kernel, per_row, shared)
        return sum(others, first)

    def gather(self, rows: Indices) -> MatrixLike:
        owners = np.searchsorted(self._edges, rows, side="right") - 1
        tasks = [
            self._blocks[owner][rows[owners == owner] - self._edges[owner]]
            for owner in np.unique(owners)
        ]
        parts = _compute(tasks)
        X = sparse.vstack(parts, format="csr") if self.is_sparse else np.vstack(parts)
        return X[np.argsort(np.argsort(owners, kind="stable"))]


class _Call:
    """A kernel with its arguments, which Dask need not search or hash."""

    def __init__(
        self, kernel: Callable[..., Any], view: View, arguments: list[Any]
    ) -> None:
        self.kernel, self.view, self.arguments = kernel, view, arguments
        self.__name__ = kernel.__name__

    def __call__(self, block: MatrixLike) -> Any:
        # An array that has crossed the network may lie at an odd address.
        arguments = [
            np.require(value, requirements="A") if np.ndim(value) else value
            for value in self.arguments
        ]
        # The workers' own threads provide the parallelism.
        with serial_blas():
            return self.kernel(self.view.rows(block), *arguments, 1)


def _count_rows(block: MatrixLike) -> int:
    return block.shape[0]


def _describe(block: MatrixLike) -> tuple[int, bool, np.dtype[Any]]:
    return block.size, sparse.issparse(block), block.dtype


@contextmanager
def _large_graphs_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _compute(tasks: list[Any]) -> list[Any]:
    with _large_graphs_allowed():
        return list(dask.compute(*tasks, optimize_graph=False))


def _memory_budget() -> float:
    """Return the bytes of X that the cluster can hold; 0 without a cluster."""
    try:
        from distributed import default_client

        workers = default_client().run(_memory_limit)
    except (ImportError, ValueError):
        return 0
    return _PERSIST_SHARE * sum(workers.values())


def _memory_limit(dask_worker: Any) -> int:
    return dask_worker.memory_manager.memory_limit or 0
