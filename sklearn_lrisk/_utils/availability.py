"""Methods that some settings of an estimator rule out."""

from collections.abc import Callable
from functools import update_wrapper
from types import MethodType
from typing import Any


class UnsupportedError(ValueError, AttributeError):
    """A caller gets a ValueError, and ``hasattr`` gets False."""


class _Conditional:
    def __init__(self, method: Callable[..., Any], objection: str) -> None:
        self._method, self._objection = method, objection
        update_wrapper(self, method)  # type: ignore[arg-type]

    def __get__(self, instance: Any, owner: type | None = None) -> Callable[..., Any]:
        if instance is None:
            return self._method
        if reason := getattr(instance, self._objection)():
            raise UnsupportedError(reason)
        return MethodType(self._method, instance)


def unavailable_if(objection: str) -> Callable[[Any], Any]:
    """Hide a method while the method of this name returns a reason.

    Unlike scikit-learn's ``available_if``, it raises that reason itself.
    """
    return lambda method: _Conditional(method, objection)
