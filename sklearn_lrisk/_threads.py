"""How many threads the kernels use, and keeping BLAS out of their way."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from ._kernels.openmp import max_threads

# Below this many values for each thread, waking it costs more than it saves.
_MIN_WORK = 50_000

_cpu_count = cache(cpu_count)
_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_n_holders = 0


def thread_count(work: int) -> int:
    """Return the number of threads for a pass over this many values."""
    if work < 2 * _MIN_WORK:
        return 1
    return min(max_threads(), _cpu_count(), work // _MIN_WORK)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread, because each of the kernels' threads calls it.

    The limit holds for the whole process, so the last fit to finish lifts it.
    """
    global _n_holders
    with _lock:
        if _n_holders == 0 and max_threads() > 1:
            blas = _controller().select(user_api="blas")
            _limit.enter_context(blas.limit(limits=1))
        _n_holders += 1
    try:
        yield
    finally:
        with _lock:
            _n_holders -= 1
            if _n_holders == 0:
                _limit.close()
