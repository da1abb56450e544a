from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_lrisk._threads import serial_blas, thread_count


def test_obeys_threadpoolctl():
    with threadpool_limits(1):
        assert thread_count(10**9) == 1


def test_the_last_fit_lifts_the_limit_that_another_thread_set():
    before, first, last = threadpool_info(), serial_blas(), serial_blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        limited = threadpool_info()
        with last:
            other.submit(first.__exit__, None, None, None).result()
            assert threadpool_info() == limited
        assert threadpool_info() == before
