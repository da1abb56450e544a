"""From the parameters ``init`` and ``n_init`` of k-means to its best run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._problem.design.base import LocalDesign
from ..._utils.typing import Floats
from ..._utils.validation import check_centers, check_enough_rows
from ...solvers._base import ClusterSolver
from ...solvers._monitor import Result, Settings
from ...solvers._nonconvex.race import race, rounded
from ..models.kmeans import ClusterProblem
from .seeding import SEEDERS, sample_of

_N_INIT = 10


@dataclass(frozen=True)
class Starts:
    """Where the runs begin: at named seeds, at given centres, or at a function's."""

    init: Any
    n_init: int | None  # None leaves it to the search
    k: int

    @property
    def are_drawn(self) -> bool:
        """Whether the seeds are drawn anew for each start, and not given."""
        return isinstance(self.init, str) or callable(self.init)

    def search(
        self,
        solver: ClusterSolver,
        problem: ClusterProblem,
        settings: Settings,
    ) -> Result:
        """Run the solver from each start, and return the best."""
        design, k, init = problem.design, self.k, self.init
        check_enough_rows(design.shape[0], k, "n_clusters")
        shape = k, design.shape[1]
        if not self.are_drawn:
            return solver._cluster(problem, check_centers(init, shape), settings)
        n_init = self.n_init or (1 if init == "k-means++" else _N_INIT)
        if callable(init):
            if not design.in_memory:
                design = sample_of(problem, k, settings.rng)[0].design
            assert isinstance(design, LocalDesign)
            X, state = design.X, np.random.RandomState(settings.rng.integers(2**32))

            def own_seed() -> Floats:
                return check_centers(init(X, k, random_state=state), shape)

            return best_run(solver, problem, own_seed, n_init, settings)
        sample, is_partial = sample_of(problem, k, settings.rng)
        seed = partial(SEEDERS[init], sample, k, settings.rng)
        if n_init == 1 or (design.in_memory and not is_partial):
            return best_run(solver, problem, seed, n_init, settings)
        best = best_run(solver, sample, seed, n_init, settings.without_listener())
        settings.announce("The best start, on all rows")
        return solver._cluster(problem, best.params, settings)


def best_run(
    solver: ClusterSolver,
    problem: ClusterProblem,
    seed: Callable[[], Floats],
    n_init: int,
    settings: Settings,
) -> Result:
    """Return the best of several whole runs, each from the centres of ``seed()``."""

    def starts() -> Iterator[Floats]:
        for number in range(1, n_init + 1):
            if n_init > 1:
                n_rows = problem.design.shape[0]
                settings.announce(f"Start {number} of {n_init}, on {n_rows} rows")
            yield seed()

    def rank(run: Result) -> float:
        # Beside the spread of the centres, a tiny objective is round-off.
        with np.errstate(over="ignore", invalid="ignore"):
            spreads = ((run.params - np.median(run.params, axis=0)) ** 2).sum(axis=1)
        is_exact = run.objective <= 1e-20 * np.median(spreads)
        return 0.0 if is_exact else rounded(run)

    run = partial(solver._cluster, problem, settings=settings)
    return race(starts(), [(run, 1)], rank)[0]
