from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_lrisk._utils import threads as _threads
from sklearn_lrisk._utils.threads import serial_blas, thread_count


@pytest.fixture(autouse=True)
def _several_threads(monkeypatch):
    """On one thread there would be nothing to limit."""
    monkeypatch.setattr(_threads, "_cpu_count", lambda: 3)
    with threadpool_limits(3):
        if _threads.max_threads() == 1:
            pytest.skip("built without OpenMP")
        yield


def test_obeys_threadpoolctl():
    assert thread_count(10**9) == 3
    with threadpool_limits(1):
        assert thread_count(10**9) == 1


def test_fits_that_overlap_leave_the_limits_as_they_were():
    def fit(has_started, may_end):
        with serial_blas():
            has_started.set()
            may_end.wait(30)

    before, has_started, may_end = threadpool_info(), Event(), Event()
    with ThreadPoolExecutor(1) as other:
        first = other.submit(fit, has_started, may_end)
        has_started.wait(30)
        with serial_blas():
            may_end.set()
            first.result()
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
