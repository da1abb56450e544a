"""Running independent jobs, and getting each result as it is ready."""

from collections.abc import Callable, Iterable, Iterator
from itertools import starmap
from typing import Any

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed


def run_jobs(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Any]:
    """Yield the function's result for each tuple of arguments, in their order."""
    # Even for one job at a time, Parallel fixes the start method of multiprocessing.
    if effective_n_jobs(n_jobs) == 1:
        return starmap(function, jobs)
    return Parallel(n_jobs, return_as="generator")(starmap(delayed(function), jobs))
