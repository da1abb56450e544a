"""Parameter objects, and checks of single parameters."""

import math
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from .pickling import Storable


class ParameterObject(Storable, BaseEstimator):
    """A value that ``get_params``, ``set_params`` and ``clone`` can look into."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ParameterObject) or type(self) is not type(other):
            return NotImplemented
        theirs = other.get_params(deep=False)
        return all(
            np.array_equal(value, theirs[name])
            for name, value in self.get_params(deep=False).items()
        )

    def __hash__(self) -> int:
        # set_params may change the values while the object is a key.
        return hash(type(self))

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        params = self.get_params(deep=False)
        arguments = ", ".join(f"{name}={value!r}" for name, value in params.items())
        return f"{type(self).__name__}({arguments})"


T = TypeVar("T", bound=ParameterObject)


def resolve(
    name: str, value: Any, base: type[T], known: Mapping[str, Callable[[], T]]
) -> T:
    """Return a private copy of a parameter object, or the one that a string names."""
    if isinstance(value, base):
        return deepcopy(value)
    if isinstance(value, str) and value in known:
        return known[value]()
    raise ValueError(
        f"{name} must be a {base.__name__} instance or one of {list(known)}; "
        f"got {value!r}."
    )


def check_number(
    name: str,
    value: Any,
    low: float,
    high: float = math.inf,
    *,
    ends: str = "[)",
    integer: bool = False,
    also: Collection[str | None] = (),
) -> None:
    """Require a number in an interval, or one of the special values in ``also``."""
    if (value is None or isinstance(value, str)) and value in also:
        return
    if (
        isinstance(value, Integral if integer else Real)
        and (float(value) >= low if ends[0] == "[" else float(value) > low)
        and (float(value) <= high if ends[1] == "]" else float(value) < high)
    ):
        return
    kind = "an integer" if integer else "a number"
    others = "".join(f" or {special!r}" for special in also)
    raise ValueError(
        f"{name} must be {kind} in {ends[0]}{low}, {high}{ends[1]}{others}; "
        f"got {value!r}."
    )


def check_option(name: str, value: Any, options: Collection[str]) -> None:
    """Require one of a few strings."""
    if not (isinstance(value, str) and value in options):
        raise ValueError(f"{name} must be one of {list(options)}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Require a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
