"""Minibatch steps on the centres of k-means.

Under the automatic rate a centre is the running mean of its rows, as in Sculley,
"Web-scale k-means clustering", 2010.
"""

import numpy as np

from ..._clustering.models.kmeans import Assignment, ClusterProblem
from ..._kernels.minibatch import cluster_epoch
from ..._problem.design.base import LocalDesign, middle_of
from ..._utils.typing import Floats
from .batches import Batches, Iterates
from .minibatch import MinibatchSolver


class CenterIterates(Iterates):
    """The iterates of the centres."""

    def __init__(
        self, solver: MinibatchSolver, problem: ClusterProblem, rng: np.random.Generator
    ) -> None:
        self._solver, self._problem = solver, problem
        self.batches = Batches(problem.risk, solver.batch_size, rng)
        self._rate = solver._given_rate or 1.0

    def restart(self, params: Floats) -> None:
        self._centers = params.copy()
        self.masses = np.zeros(len(params))

    def epoch(self) -> Floats:
        design = self._problem.design.centered(middle_of(self._centers))
        assert isinstance(design, LocalDesign)
        counts = self.n_steps + np.arange(self.batches.count, dtype=float)
        position = self._centers - design.center
        cluster_epoch(
            design.rows,
            self.batches.risk,
            self.batches.draw(),
            self._solver._steps(counts, self.step_factor * self._rate, 0.0)[0],
            position,
            self.masses if self._solver._adapts_steps else None,
        )
        self.n_steps += len(counts)
        self._centers = position + design.center
        return self._centers.copy()

    def repair(self, point: Assignment) -> None:
        # The weight of old rows is halved, so that the first, poor assignments fade.
        self.masses /= 2
        weights = self._problem.risk.weigh(point.losses).weights
        self.masses[self._problem.reseed(self._centers, point, weights)] = 0
