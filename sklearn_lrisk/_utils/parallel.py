"""Parallel jobs under any of joblib's backends."""

from collections.abc import Iterable
from typing import Any

from sklearn.utils.parallel import Parallel


def results_in_order(jobs: Iterable[Any], n_jobs: int | None) -> Iterable[Any]:
    """Run ``delayed`` jobs. Each result comes as it is ready, if the backend can."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # The "multiprocessing" backend returns only whole lists.
        parallel = Parallel(n_jobs)
    return parallel(jobs)
