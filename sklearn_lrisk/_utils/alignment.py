"""Keeping each row of a Dask X paired with its own target, weight and group.

Rows are matched by position, and Dask can upset that in two ways. It plans each
selection of columns on its own, and reads more Parquet files at once for fewer columns,
which changes the order after a merge or a sort. And the order after a shuffle can
change from one compute to the next.

So all collections follow one plan, and are computed together once. That gives the
vectors, and a checksum of each block of X. Every later compute of a block must match.
"""

import zlib
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from .dask import is_dask


def aligned(**data: Any) -> list[Any]:
    """Return the values in turn: ``X`` as lazy as it came, and the others in memory."""
    given = {name: value for name, value in data.items() if value is not None}
    if not any(map(is_dask, given.values())):
        return list(data.values())
    import dask

    # Of Dask's shuffles, only this one gives the same order each time.
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        blocks = {
            name: _blocks(name, value)
            for name, value in _under_one_plan(given).items()
            if is_dask(value)
        }
    of_x = blocks.pop("X", [])
    # Only copies are asked for, or a cluster might answer the repeat from its store.
    copies = {name: [*map(dask.delayed(copy), v)] for name, v in blocks.items()}
    checksums, vectors = dask.compute(_checksums(of_x), copies)
    (repeats,) = dask.compute({name: _checksums(v) for name, v in blocks.items()})
    for name, parts in vectors.items():
        if repeats[name] != [_checksum(part) for part in parts]:
            raise _changes(name)
        data[name] = _joined(parts)
    if of_x:
        data["X"] = _guarded(data["X"], of_x, checksums)
    return list(data.values())


def _is_frame(value: Any) -> bool:
    """Return whether this is a Dask frame or series."""
    return hasattr(type(value), "divisions")


def _is_array(value: Any) -> bool:
    return is_dask(value) and hasattr(type(value), "chunks")


def _under_one_plan(given: dict[str, Any]) -> dict[str, Any]:
    """Return the collections, in a form whose rows agree if it is not optimised."""
    if len(given) > 1 and all(map(_is_frame, given.values())):
        # Dropping unused columns is safe if no partition depends on another.
        if all(map(_keeps_file_order, given.values())):
            return {name: frame.simplify() for name, frame in given.items()}
        return given
    planned = {k: v.optimize() if _is_frame(v) else v for k, v in given.items()}
    if len({frozenset(_parquet_reads(value)) for value in planned.values()}) > 1:
        for name, value in planned.items():
            if _parquet_reads(value) and not _keeps_file_order(value):
                raise ValueError(
                    f"{name} comes from a Dask frame after a step that may reorder its "
                    "rows, such as a merge. It can be aligned with other columns only "
                    "while all of them are still Dask frames or series. Pass them so, "
                    "or call persist() on the table before you convert any."
                )
    return planned


def _parquet_reads(value: Any) -> dict[Any, Any]:
    """Return the tasks that read Parquet files, by their keys."""
    graph = dict(value.__dask_graph__()) if is_dask(value) else {}
    reads = (key for key in graph if "read_parquet" in str(key))
    # Persisted data, and other names for a task, keep its key.
    return {key: graph[key] for key in reads if type(graph[key]).__name__ == "Task"}


def _keeps_file_order(collection: Any) -> bool:
    """Return whether one task, which needs no other, gives each partition."""
    if _is_frame(collection):
        plan = collection.optimize()
        return len(plan.__dask_graph__()) == plan.npartitions
    # Dask names a fused task after its steps, and "values" turns a frame into an array.
    reads = _parquet_reads(collection).items()
    return all("values" in key[0] and not task.dependencies for key, task in reads)


def _blocks(name: str, collection: Any) -> list[Any]:
    """Return a delayed object for each block of whole rows."""
    # The order after a shuffle through disk is a matter of timing.
    if any("zpartd-" in str(key) for key in collection.__dask_graph__()):
        raise _changes(name)
    if _is_array(collection):
        return list(_whole_rows(collection).to_delayed(optimize_graph=False).ravel())
    if _is_frame(collection):
        return collection.to_delayed(optimize_graph=False)
    raise ValueError(
        f"{name} must be a Dask array or frame; got a {type(collection).__name__}."
    )


def _whole_rows(array: Any) -> Any:
    return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def _joined(parts: list[Any]) -> Any:
    if not hasattr(parts[0], "iloc"):
        return np.concatenate(parts)
    import pandas as pd

    return pd.concat(parts)


def _guarded(X: Any, blocks: list[Any], checksums: list[Any]) -> Any:
    """Return a collection like X, whose blocks raise unless they are as they were."""

    def unchanged(block: Any, block_id: Any = None, partition_info: Any = None) -> Any:
        number = partition_info["number"] if block_id is None else block_id[0]
        if _checksum(block) != checksums[number]:
            raise _changes("X")
        return block

    if _is_array(X):
        return _whole_rows(X).map_blocks(unchanged, meta=X._meta)
    from dask.dataframe import from_graph

    # Dask cannot plan a frame anew that it knows only by its tasks.
    keys, divisions = [block.key for block in blocks], (None,) * (len(blocks) + 1)
    fixed = from_graph(dict(blocks[0].dask), X._meta, divisions, keys, "aligned")
    return fixed.map_partitions(unchanged, meta=X._meta, enforce_metadata=False)


def _checksums(blocks: list[Any]) -> list[Any]:
    from dask import delayed

    return [delayed(_checksum, pure=False)(block) for block in blocks]


def _checksum(block: Any) -> Any:
    """Return a hash of the rows in their order."""
    if sparse.issparse(block):
        X = block.tocsr()
        return [zlib.crc32(part.tobytes()) for part in (X.indptr, X.indices, X.data)]
    if hasattr(block, "iloc"):
        from pandas.util import hash_pandas_object

        block = hash_pandas_object(block, index=False)
    values = np.asarray(block)
    if values.ndim != 2 or values.dtype.kind not in "biuf" or values.itemsize > 8:
        plain = values.astype(str) if values.dtype == object else values
        return zlib.crc32(plain.tobytes())
    # Wrapping sums of the bits are exact, and faster than hashing every byte. Each
    # column has its own odd factor, or all one-hot rows would look alike.
    bits = values.view(f"u{values.itemsize}")
    factors = np.random.default_rng(0).integers(2**31, size=bits.shape[1]) * 2 + 1
    return zlib.crc32((bits @ factors.astype(bits.dtype)).tobytes())


def _changes(name: str) -> ValueError:
    return ValueError(
        f"{name} is a Dask collection whose rows can change, or change their order, "
        "each time that it is computed, as after a shuffle. Call persist() on the "
        "table, and only then take X, y and the weights from it."
    )
