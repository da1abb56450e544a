"""Warnings that point at the user's own line, and that a loop of fits can collect."""

import inspect
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any

Warned = tuple[str, type[Warning]]

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_collected: ContextVar[list[Warned] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the outermost call into this package, however deep the cause lies."""
    if (warned := _collected.get()) is not None:
        warned.append((message, category))
        return
    frame, level, outermost = inspect.currentframe(), 1, 1
    while frame is not None:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=outermost + 1)


@contextmanager
def collected_warnings() -> Iterator[list[Warned]]:
    """Put warnings in a list instead of giving them, so that a job can return them.

    Python's means of catching warnings is not safe in threads. In any but the main one
    only this package's warnings are collected, and others reach the user directly.
    """
    warned: list[Warned] = []
    token = _collected.set(warned)
    is_main = threading.current_thread() is threading.main_thread()
    catching: Any = warnings.catch_warnings(record=True) if is_main else nullcontext([])
    try:
        with catching as others:
            yield warned
        warned += [(str(other.message), other.category) for other in others]
    finally:
        _collected.reset(token)


def warn_of_many(warnings_of_fits: list[list[Warned]]) -> None:
    """Give one warning of each category for a loop of fits: the first, and a count."""
    first: dict[type[Warning], str] = {}
    for warned in warnings_of_fits:
        for message, category in warned:
            first.setdefault(category, message)
    for category, message in first.items():
        count = sum(
            any(kind is category for _, kind in warned) for warned in warnings_of_fits
        )
        warn(f"{count} of {len(warnings_of_fits)} fits warned. {message}", category)
