from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_lrisk._utils import threads as _threads
from sklearn_lrisk._utils.threads import serial_blas, thread_count


@pytest.fixture(autouse=True)
def _several_threads(monkeypatch):
    """On one thread there would be nothing to limit."""
    monkeypatch.setattr(_threads, "_cpu_count", lambda: 3)
    limits = threadpool_limits(3)
    # Until it leaves a `with` block, threadpoolctl obeys no other thread.
    with threadpool_limits(3):
        pass
    has_openmp = _threads.max_threads() > 1
    if has_openmp:
        yield
    with limits:
        if not has_openmp:
            pytest.skip("built without OpenMP")


def test_obeys_threadpoolctl():
    assert thread_count(10**9) == 3
    with threadpool_limits(1):
        assert thread_count(10**9) == 1


def test_the_last_fit_lifts_the_limit_that_another_thread_set(monkeypatch):
    # OpenMP's limit belongs to a thread, and a new one has the environment's.
    monkeypatch.setattr(_threads, "max_threads", lambda: 3)
    if not _threads._pooled_blas().lib_controllers:
        pytest.skip("this BLAS needs no limit")
    before, first, last = threadpool_info(), serial_blas(), serial_blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        limited = threadpool_info()
        assert limited != before
        with last:
            other.submit(first.__exit__, None, None, None).result()
            assert threadpool_info() == limited
        assert threadpool_info() == before


def blas_threads():
    libraries = threadpool_info()
    return [
        library["num_threads"]
        for library in libraries
        if library["user_api"] == "blas"
        and library.get("threading_layer") not in ("openmp", "disabled", "sequential")
    ]


def test_the_limit_reaches_other_threads_and_spares_the_kernels():
    with ThreadPoolExecutor(1) as other:
        before = blas_threads(), other.submit(blas_threads).result()
        with serial_blas():
            assert {*blas_threads(), *other.submit(blas_threads).result()} <= {1}
            assert thread_count(10**9) == 3
        assert (blas_threads(), other.submit(blas_threads).result()) == before
