"""How many threads the kernels use, and keeping BLAS out of their way."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from .._kernels.openmp import max_threads

# Below this many values for each thread, waking it costs more than it saves.
_MIN_WORK = 50_000

_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC

_cpu_count = cache(cpu_count)
_lock = threading.Lock()
_limits: list[Any] = []
_n_holders = 0


def _is_fork() -> bool:
    """Return whether this process is a fork of another, which may have used OpenMP."""
    if sys.platform != "linux":
        return False
    # The kernel's flags are the seventh field after the name. See proc_pid_stat(5).
    flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)


_forked = _is_fork()


def _after_fork() -> None:
    """Forget the parent's threads, for which GNU OpenMP and the lock would wait."""
    global _forked, _lock
    _forked, _lock = True, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def thread_count(work: int) -> int:
    """Return the number of threads for a pass over this many values."""
    if _forked or work < 2 * _MIN_WORK:
        return 1
    return min(max_threads(), _cpu_count(), work // _MIN_WORK)


@cache
def _mkl() -> ThreadpoolController:
    """Return MKL, which has a limit for each thread."""
    return ThreadpoolController().select(internal_api="mkl")


@cache
def _pooled_blas() -> ThreadpoolController:
    """Return the BLAS libraries whose one limit holds for the whole process.

    One that is built on OpenMP can tell that OpenMP threads call it, and to limit it
    would limit the kernels too.
    """
    return ThreadpoolController().select(threading_layer="pthreads")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread, because each of the kernels' threads calls it.

    The limit holds for the whole process, so the last fit to finish lifts it.
    """
    global _n_holders
    with _lock:
        if not _limits and max_threads() > 1:
            _limits.append(_pooled_blas().limit(limits=1))
            # threadpoolctl obeys only the thread that set a limit, until that thread
            # leaves a `with` block. The last fit may run in another.
            with _pooled_blas().limit(limits=1):
                pass
        _n_holders += 1
    try:
        with _mkl().limit(limits=1):
            yield
    finally:
        with _lock:
            _n_holders -= 1
            if _limits and _n_holders == 0:
                with _limits.pop():
                    pass


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Call a function that releases the GIL on each item, each in its own thread."""
    if len(items) == 1:
        return [function(items[0])]
    with ThreadPoolExecutor(len(items) - 1) as pool:
        others = pool.map(function, items[1:])
        return [function(items[0]), *others]
