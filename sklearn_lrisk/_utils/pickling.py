"""Pickles that keep opening: they name no private module, and gain new defaults."""

import inspect
from functools import cache
from importlib import import_module
from itertools import takewhile
from typing import Any, SupportsIndex, cast

_PACKAGE = __name__.partition(".")[0]


def _new_instance(module: str, name: str) -> Any:
    """Return a blank instance. Pickles call this by its name in the top package."""
    return object.__new__(getattr(import_module(module), name))


_new_instance.__module__ = _PACKAGE


@cache
def _defaults(cls: Any) -> dict[str, Any]:
    """Return the defaults of the constructors that this package gives a class."""
    return {
        name: parameter.default
        for parent in reversed(cls.__mro__)
        if parent.__module__.partition(".")[0] == _PACKAGE
        for name, parameter in inspect.signature(parent.__init__).parameters.items()
        if parameter.default is not parameter.empty
    }


def _exports(module: str, cls: type) -> bool:
    return getattr(import_module(module), cls.__name__, None) is cls


class Storable:
    """An object that later releases can open.

    It is stored under the public path of its class. Changing ``__module__`` would do
    the same, but hide the source from ``inspect``. A constructor parameter that a
    pickle predates takes its default.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_defaults(cast(Any, type(self))) | state)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        cls = type(self)
        path = cls.__module__.split(".")
        public = list(takewhile(lambda part: not part.startswith("_"), path))
        home = ".".join(public)
        if path[0] != _PACKAGE or public == path or not _exports(home, cls):
            return super().__reduce_ex__(protocol)
        return _new_instance, (home, cls.__name__), self.__getstate__()
