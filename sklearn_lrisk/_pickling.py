"""Pickles that name no private module, so that the code is free to move."""

from importlib import import_module
from itertools import takewhile
from typing import Any, SupportsIndex

_PACKAGE = __name__.partition(".")[0]


def _new_instance(module: str, name: str) -> Any:
    """Return a blank instance. Pickles call this by its name in the top package."""
    return object.__new__(getattr(import_module(module), name))


_new_instance.__module__ = _PACKAGE


class PublicPickle:
    """Pickles an instance under the public path of its class.

    Changing ``__module__`` would do the same, but hide the source from ``inspect``.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        cls = type(self)
        path = cls.__module__.split(".")
        public = list(takewhile(lambda part: not part.startswith("_"), path))
        if path[0] != _PACKAGE or public == path:
            return super().__reduce_ex__(protocol)
        return _new_instance, (".".join(public), cls.__name__), self.__getstate__()
