"""Keeping each row of a Dask X paired with its own target, weight and group.

Dask plans each selection of a frame's columns on its own, so after a merge or a sort
two of them can differ in order. Frames that Dask holds to be aligned are therefore
computed as one table. Beside anything else, a frame's index must prove its order.

The order after a shuffle can also change from one compute to the next. So the first
compute gives a checksum of each block of X, which every later one must match.
"""

import zlib
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from .dask import are_co_aligned, is_dask


def aligned(**data: Any) -> list[Any]:
    """Return the values in turn: ``X`` as lazy as it came, and the others in memory."""
    given = {name: value for name, value in data.items() if value is not None}
    if not any(map(is_dask, given.values())):
        return list(data.values())
    import dask

    # Of Dask's shuffles, only this one gives the same order each time.
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        table = _of_one_table(given)
        blocks = table or {k: _blocks(k, v) for k, v in given.items() if is_dask(v)}
    indexes = {k: [b.index for b in blocks[k]] for k in given if _is_frame(given[k])}
    of_x = blocks.pop("X", [])
    # Only copies are asked for, or a cluster might answer the repeat from its store.
    copies = {name: [*map(dask.delayed(copy), v)] for name, v in blocks.items()}
    checksums, vectors, indexes = dask.compute(_checksums(of_x), copies, indexes)
    if indexes and len(given) > 1:
        _check_indexes(given, indexes, is_one_table=bool(table))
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


def _of_one_table(given: dict[str, Any]) -> dict[str, list[Any]]:
    """Return the blocks of frames under one plan, if Dask holds them to be aligned."""
    frames = list(given.values())
    if not (all(map(_is_frame, frames)) and are_co_aligned(frames)):
        return {}
    table = frames[0].map_partitions(
        lambda *parts: parts, *frames[1:], meta=frames[0]._meta, enforce_metadata=False
    )
    blocks = table.to_delayed()
    return {name: [block[i] for block in blocks] for i, name in enumerate(given)}


def _check_indexes(
    given: dict[str, Any], parts: dict[str, Any], is_one_table: bool
) -> None:
    """Require equal indexes, and unique ones unless the frames are one table."""
    indexes = {name: first.append(rest) for name, (first, *rest) in parts.items()}
    first, index = next(iter(indexes.items()))
    positions = np.arange(len(index))
    for name, value in given.items():
        # An array's index is the positions of its rows.
        own = indexes.get(name, value.index if hasattr(value, "iloc") else positions)
        if name != first and not (
            np.array_equal(index, own) and (is_one_table or index.is_unique)
        ):
            raise ValueError(
                f"The rows of {first} and {name} may be in different orders, since "
                "their indexes are not equal and unique. Call persist() on the table, "
                "and then pass its columns as they are: as Dask frames or series."
            )


def _blocks(name: str, collection: Any) -> list[Any]:
    """Return a delayed object for each block of whole rows."""
    if _is_frame(collection):
        return collection.to_delayed()
    if not hasattr(type(collection), "chunks"):
        raise ValueError(
            f"{name} must be a Dask array or frame; got a {type(collection).__name__}."
        )
    return list(_whole_rows(collection).to_delayed(optimize_graph=False).ravel())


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

    if not _is_frame(X):
        return _whole_rows(X).map_blocks(unchanged, meta=X._meta)
    from dask.dataframe import from_graph
    from dask.highlevelgraph import HighLevelGraph

    # Dask cannot plan a frame anew that it knows only by its tasks.
    keys, divisions = [block.key for block in blocks], (None,) * (len(blocks) + 1)
    graph = dict(HighLevelGraph.merge(*(block.dask for block in blocks)))
    fixed = from_graph(graph, X._meta, divisions, keys, "aligned")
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
