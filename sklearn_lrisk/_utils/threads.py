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
_lock = threading.Lock()
_limits: list[ExitStack] = []
_n_holders = 0
_forked = False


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
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pooled_blas() -> ThreadpoolController:
    """Return the BLAS libraries whose one limit holds for the whole process.

    One that is built on OpenMP can tell that OpenMP threads call it, and to limit it
    would limit the kernels too. So would limiting a FlexiBLAS in front of it.
    """
    libraries = _blas().info()
    layers = {library.get("threading_layer") for library in libraries}
    return _blas().select(
        filepath=[
            library["filepath"]
            for library in libraries
            if library.get("threading_layer") == "pthreads"
            or (library["internal_api"] == "flexiblas" and "openmp" not in layers)
        ]
    )


@cache
def _mkl() -> list[Any]:
    """Return MKL, which has a limit for the process and may have one for a thread.

    threadpoolctl sets either, by its version, and the kernels' threads see the first.
    """
    return [mkl.dynlib for mkl in _blas().select(internal_api="mkl").lib_controllers]


def _limit_process() -> ExitStack:
    """Limit BLAS in all threads, until any thread closes the result."""
    undo = ExitStack()
    undo.push(_pooled_blas().limit(limits=1))
    # threadpoolctl obeys only the thread that set a limit, until that thread leaves a
    # `with` block. The last fit may run in another.
    with _pooled_blas().limit(limits=1):
        pass
    for mkl in _mkl():
        undo.callback(mkl.MKL_Set_Num_Threads, mkl.MKL_Get_Max_Threads())
        mkl.MKL_Set_Num_Threads(1)
    return undo


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread, because each of the kernels' threads calls it.

    The limit holds for the whole process, so the last fit to finish lifts it.
    """
    global _n_holders
    with ExitStack() as undo:
        with _lock:
            if max_threads() > 1:
                # At 0, this thread follows the process's limit.
                for mkl in _mkl():
                    set_own = mkl.MKL_Set_Num_Threads_Local
                    undo.callback(set_own, set_own(0))
                if not _limits:
                    _limits.append(_limit_process())
            _n_holders += 1
        undo.callback(_release)
        yield


def _release() -> None:
    global _n_holders
    with _lock:
        _n_holders -= 1
        if _limits and _n_holders == 0:
            _limits.pop().close()


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Call a function that releases the GIL on each item, each in its own thread."""
    if len(items) == 1:
        return [function(items[0])]
    with ThreadPoolExecutor(len(items) - 1) as pool:
        others = pool.map(function, items[1:])
        return [function(items[0]), *others]
