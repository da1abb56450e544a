"""From the labels of groups to their numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .typing import Indices


class Groups(NamedTuple):
    """The sorted labels that occur, and each row's place among them."""

    labels: NDArray[Any]
    numbers: Indices


def check_groups(
    sample_group: ArrayLike, n_samples: int, name: str = "sample_group"
) -> Groups:
    """Return the groups of one label for each row. Several columns give tuples."""
    columns, shape = _columns(sample_group)
    if not columns or any(column.shape != (n_samples,) for column in columns):
        raise ValueError(
            f"{name} must have one label for each row, so shape ({n_samples},); got "
            f"{shape}. To group by several columns, use ({n_samples}, n_columns)."
        )
    parts = [_of_column(column, name) for column in columns]
    return parts[0] if len(parts) == 1 else _crossed(parts)


def _columns(table: Any) -> tuple[list[NDArray[Any]], tuple[int, ...]]:
    """Return the columns, each in its own type, and the shape of the whole."""
    if hasattr(table, "columns"):
        # One array for a whole frame would round large integers beside floats.
        if hasattr(table, "iloc"):
            columns = [column for _, column in table.items()]
        else:
            columns = [table[j] for j in getattr(table, "column_names", table.columns)]
        return [np.asarray(column) for column in columns], table.shape
    # NumPy would turn a NaN or a number among strings into one more string.
    values = np.asarray(table, object if isinstance(table, list | tuple) else None)
    return list(values.T) if values.ndim == 2 else [values], values.shape


def _of_column(values: NDArray[Any], name: str) -> Groups:
    if values.dtype.kind in "OT":
        return _of_objects(values.tolist(), name)
    labels, numbers = np.unique(values, return_inverse=True)
    _refuse_missing(labels[-1:], name)
    return Groups(labels, numbers)


def _crossed(parts: list[Groups]) -> Groups:
    """Return the combinations of the parts' labels that occur."""
    numbers = parts[0].numbers
    for part in parts[1:]:
        # Numbering afresh after each column keeps the product from overflowing.
        codes = numbers * len(part.labels) + part.numbers
        _, rows, numbers = np.unique(codes, return_index=True, return_inverse=True)
    columns = (part.labels[part.numbers[rows]] for part in parts)
    # Python's own types print plainly, but it has none for nanoseconds.
    values = (list(c) if c.dtype.kind in "mM" else c.tolist() for c in columns)
    return Groups(np.fromiter(zip(*values, strict=True), object), numbers)


def _of_objects(values: list[Any], name: str) -> Groups:
    """Hashing the labels is far faster than sorting them all."""
    try:
        distinct = set(values)
        _refuse_missing(distinct, name)
        labels = sorted(distinct)
    except TypeError as error:
        raise ValueError(
            f"The labels of {name} must be all strings or all numbers: {error}."
        ) from error
    place = {label: number for number, label in enumerate(labels)}
    numbers = np.fromiter(map(place.get, values), np.intp, len(values))
    if any(isinstance(label, tuple) for label in labels):
        return Groups(np.fromiter(labels, object), numbers)
    return Groups(np.array(labels), numbers)


def _refuse_missing(labels: Any, name: str) -> None:
    for label in labels:
        if isinstance(label, tuple):
            _refuse_missing(label, name)
            continue
        # NaN and NaT differ from themselves, and pandas' NA cannot say.
        same = label == label
        if label is None or not isinstance(same, bool | np.bool_) or not same:
            raise ValueError(
                f"{name} has a missing label ({label}). Drop those rows, or give them "
                "a group of their own."
            )
