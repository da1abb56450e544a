"""The operations on X for a Dask array, block by block where the blocks are."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import dask
import numpy as np
from scipy import sparse

from ..._utils.threads import serial_blas
from ..._utils.typing import Floats, Indices, MatrixLike
from ..._utils.validation import check_matrix
from .base import Design, View, join_rows

# X is kept in the workers' memory if it takes at most this share of it.
_PERSIST_SHARE = 0.3
# The most results of blocks that one task, or the client, adds up.
_FAN_IN = 4


class DaskDesign(Design):
    """A Dask array in blocks of whole rows.

    Per-row vectors travel inside each task graph rather than being scattered, so the
    scheduler can redo whatever a lost worker held. They are matched to the rows by
    position, so X must have passed through :func:`.aligned`.
    """

    def __init__(self, X: MatrixLike) -> None:
        blocks = list(X.to_delayed(optimize_graph=True)[:, 0])
        # This pass also reports a NaN in any block before the fit starts.
        facts = _compute([dask.delayed(_describe)(block) for block in blocks])
        self._blocks = [
            dask.delayed(check_matrix)(block)
            for block, fact in zip(blocks, facts, strict=True)
            if fact is not None
        ]
        facts = [fact for fact in facts if fact is not None]
        self._edges = np.cumsum([0, *(fact.n_rows for fact in facts)])
        self.shape = int(self._edges[-1]), X.shape[1]
        if not self._blocks:
            raise ValueError(f"X must not be empty; got shape {X.shape}.")
        self.dtype = np.dtype(np.float32 if X.dtype == np.float32 else np.float64)
        self.n_stored = sum(fact.n_stored for fact in facts)
        self.is_sparse = facts[0].is_sparse
        kinds = {(fact.is_sparse, fact.dtype) for fact in facts}
        if kinds != {(self.is_sparse, self.dtype)}:
            raise ValueError(
                f"The blocks of X must all be dense or all be sparse, and have its "
                f"dtype {X.dtype}."
            )
        if sum(fact.n_bytes for fact in facts) <= _memory_budget():
            with _large_graphs_allowed():
                self._blocks = list(dask.persist(*self._blocks))

    def _tasks(
        self, kernel: Callable[..., Any], per_row: tuple[Any, ...], shared: Any
    ) -> list[Any]:
        tasks = []
        for block, start, stop in zip(
            self._blocks, self._edges[:-1], self._edges[1:], strict=True
        ):
            arguments = [values[start:stop] for values in per_row]
            call = _Call(kernel, self.view, [*arguments, *shared])
            tasks.append(dask.delayed(call, name=None, pure=False)(block))
        return tasks

    def map(
        self, kernel: Callable[..., Any], per_row: tuple[Any, ...], *shared: Any
    ) -> Any:
        return join_rows(_compute(self._tasks(kernel, per_row, shared)))

    def reduce(
        self, kernel: Callable[..., Floats], per_row: tuple[Any, ...], *shared: Any
    ) -> Floats:
        tasks, add = self._tasks(kernel, per_row, shared), dask.delayed(_total)
        while len(tasks) > _FAN_IN:
            tasks = [
                add(*tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)
            ]
        return _total(*_compute(tasks))

    def gather(self, rows: Indices) -> MatrixLike:
        owners = np.searchsorted(self._edges, rows, side="right") - 1
        tasks = [
            self._blocks[owner][rows[owners == owner] - self._edges[owner]]
            for owner in np.unique(owners)
        ]
        parts = _compute(tasks)
        X = sparse.vstack(parts, format="csr") if self.is_sparse else np.vstack(parts)
        del parts
        if (np.diff(owners) >= 0).all():
            return X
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
            np.require(value, requirements="A")
            if isinstance(value, np.ndarray)
            else value
            for value in self.arguments
        ]
        # The workers' own threads provide the parallelism.
        with serial_blas():
            return self.kernel(self.view.rows(block), *arguments, 1)


def _total(first: Floats, *others: Floats) -> Floats:
    return sum(others, first)


class _Facts(NamedTuple):
    n_rows: int
    n_stored: int
    n_bytes: int
    is_sparse: bool
    dtype: np.dtype[Any]


def _describe(block: MatrixLike) -> _Facts | None:
    if 0 in block.shape:
        return None
    X = check_matrix(block)
    is_sparse = sparse.issparse(X)
    n_bytes = X.data.nbytes + X.indices.nbytes if is_sparse else X.nbytes
    return _Facts(X.shape[0], X.size, n_bytes, is_sparse, X.dtype)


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
        from distributed.system import MEMORY_LIMIT

        client = default_client()
    except (ImportError, ValueError):
        return 0
    # The scheduler is asked, since a worker may be dying. It describes only a few.
    workers, n_workers = client.scheduler_info()["workers"], len(client.nthreads())
    if not (workers and n_workers):
        return 0
    # Workers without a limit are taken to share one machine like this one.
    limits = [w["memory_limit"] or MEMORY_LIMIT / n_workers for w in workers.values()]
    return _PERSIST_SHARE * n_workers * float(np.mean(limits))
