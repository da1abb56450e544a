"""From the labels of groups to their numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .dask import gathered
from .typing import Indices


class Groups(NamedTuple):
    """The sorted labels that occur, and each row's place among them."""

    labels: NDArray[Any]
    numbers: Indices


def check_groups(
    sample_group: ArrayLike, n_samples: int, name: str = "sample_group"
) -> Groups:
    """Return the groups of one label for each row."""
    sample_group = gathered(sample_group, name)
    # NumPy would turn a NaN or a number among strings into one more string.
    is_list = isinstance(sample_group, list | tuple)
    values = np.asarray(sample_group, dtype=object if is_list else None)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.shape != (n_samples,):
        raise ValueError(
            f"{name} must have one label for each row, so shape ({n_samples},); got "
            f"{values.shape}."
        )
    if values.dtype.kind in "OT":
        return _of_objects(values.tolist(), name)
    labels, numbers = np.unique(values, return_inverse=True)
    _refuse_missing(labels[-1:], name)
    return Groups(labels, numbers)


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
    typed = np.array(labels)
    return Groups(typed if typed.ndim == 1 else np.fromiter(labels, object), numbers)


def _refuse_missing(labels: Any, name: str) -> None:
    for label in labels:
        # NaN and NaT differ from themselves, and pandas' NA cannot say.
        same = label == label
        if label is None or not isinstance(same, bool | np.bool_) or not same:
            raise ValueError(
                f"{name} has a missing label ({label}). Drop those rows, or give them "
                "a group of their own."
            )
