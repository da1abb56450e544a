"""How many threads the kernels use, and keeping BLAS out of their way."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from .._kernels.openmp import max_threads

# Below this many values for each thread, waking it costs more than it saves.
_MIN_WORK = 50_000

_cpu_count = cache(cpu_count)
_limiting = threading.Lock()
_forked = False


def _after_fork() -> None:
    """Use one thread from now on, since GNU OpenMP would wait for the parent's."""
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def thread_count(work: int) -> int:
    """Return the number of threads for a pass over this many values."""
    if _forked or work < 2 * _MIN_WORK:
        return 1
    return min(max_threads(), _cpu_count(), work // _MIN_WORK)


@cache
def _blas() -> ThreadpoolController:
    """Return the BLAS libraries that can be limited without limiting OpenMP too."""
    return ThreadpoolController().select(threading_layer="pthreads", internal_api="mkl")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread, because each of the kernels' threads calls it.

    Of fits that overlap, only the first sets the limit. A later one would take that
    limit for the user's own, and leave it in place.
    """
    with ExitStack() as stack:
        if _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(_blas().limit(limits=1))
        yield


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Call a function that releases the GIL on each item, each in its own thread."""
    if len(items) == 1:
        return [function(items[0])]
    with ThreadPoolExecutor(len(items) - 1) as pool:
        others = pool.map(function, items[1:])
        return [function(items[0]), *others]
