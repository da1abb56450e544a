"""From the parameters ``init`` and ``n_init`` of k-means to its best run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..._problem.clustering import ClusterProblem
from ..._problem.design import LocalDesign
from ..._utils.typing import Floats
from .._base import ClusterSolver
from .._monitor import Result, Settings
from .seeding import SEEDERS, best_run, sample_of, seeded_run

_N_INIT = 10


def check_enough_rows(n_rows: int, k: int, name: str) -> None:
    """Require a row for each cluster. ``name`` is the parameter that counts them."""
    if n_rows < k:
        raise ValueError(f"n_samples={n_rows} should be >= {name}={k}.")


@dataclass(frozen=True)
class Starts:
    """Where the runs begin: at named seeds, at given centres, or at a function's."""

    init: Any
    n_init: int | None  # None leaves it to the search
    k: int
    n_features: int

    def check(self, centers: Any) -> Floats:
        """Return a float64 copy of the centres that a user gave."""
        centers = check_array(
            centers.toarray() if sparse.issparse(centers) else centers,
            dtype=np.float64,
            order="C",
            copy=True,
            input_name="init",
        )
        if centers.shape != (self.k, self.n_features):
            raise ValueError(
                f"The shape of the initial centers (init), {centers.shape}, must be "
                f"(n_clusters, n_features) = {self.k, self.n_features}."
            )
        return centers

    def search(
        self,
        solver: ClusterSolver,
        problem: ClusterProblem,
        settings: Settings,
        default_n_init: int = _N_INIT,
    ) -> Result:
        """Run the solver from each start, and return the best."""
        design, k, init = problem.design, self.k, self.init
        check_enough_rows(design.shape[0], k, "n_clusters")
        if isinstance(init, str):
            n_init = self.n_init or (1 if init == "k-means++" else default_n_init)
            return seeded_run(solver, problem, SEEDERS[init], k, n_init, settings)
        if not callable(init):
            return solver._cluster(problem, self.check(init), settings)
        if not isinstance(design, LocalDesign):
            design = sample_of(problem, k, settings.rng)[0].design
        assert isinstance(design, LocalDesign)
        X, state = design.X, np.random.RandomState(settings.rng.integers(2**32))

        def seed() -> Floats:
            return self.check(init(X, k, random_state=state))

        return best_run(solver, problem, seed, self.n_init or default_n_init, settings)
