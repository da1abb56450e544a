"""Minibatch stochastic subgradient descent."""

import numpy as np

from .._kernels.minibatch import cluster_epoch
from .._parameters import check_flag, check_option
from .._problem.clustering import Assignment, ClusterProblem
from .._problem.design import LocalDesign, middle_of
from .._typing import Floats
from ._minibatch import Batches, MinibatchSolver, Walk
from ._monitor import Monitor, Settings


class SGD(MinibatchSolver):
    """Stochastic subgradient descent on the spectral risk of each batch.

    A batch's risk is a biased estimate of the whole sample's, so the result is near
    the optimum rather than at it. The bias shrinks as the batch grows. A run stops
    when the objective has not improved by ``tol`` for five epochs.

    Parameters
    ----------
    learning_rate : float or "auto", default="auto"
        A number is the paper's ``eta`` on the data as passed, and the last (or
        average) iterate is returned. For k-means the step is on half the squared
        distance. ``"auto"`` scales the features, halves the step whenever the
        objective rises, and returns the best model; a k-means centre is then the
        running mean of its rows.
    batch_size : int, default=64
        Rows in a batch, or all of them if there are fewer.
    average : bool, default=False
        Whether the model is the mean of the iterates. Linear models only.
    schedule : {"constant", "invscaling", "optimal"}, default="constant"
        The step after ``t`` steps is ``eta``, ``eta / sqrt(t + 1)``, or
        ``1 / (mu * (t + 1))`` as in the paper's Algorithm 1. The last ignores
        ``eta``, and needs a linear model with ``alpha > 0``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.solvers import SGD
    >>> model = SpectralRiskRegressor(solver=SGD(batch_size=128), random_state=0)
    >>> model = model.fit(*load_diabetes(return_X_y=True))
    >>> model.dual_gap_ < 0.01 * model.objective_
    True
    """

    def __init__(
        self,
        learning_rate: float | str = "auto",
        batch_size: int = 64,
        average: bool = False,
        schedule: str = "constant",
    ) -> None:
        self.learning_rate = learning_rate
        self.batch_size = batch_size
        self.average = average
        self.schedule = schedule

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("average", self.average)
        check_option("schedule", self.schedule, ("constant", "invscaling", "optimal"))

    @property
    def _averages(self) -> bool:
        return self.average

    @property
    def _rate_is_free(self) -> bool:
        return not self._literal and self.schedule != "optimal"

    def _steps(
        self, counts: Floats, rate: float, penalty: float
    ) -> tuple[Floats, Floats]:
        if self.schedule == "constant":
            steps = np.full(len(counts), rate)
        elif self.schedule == "invscaling":
            steps = rate / np.sqrt(counts + 1)
        elif penalty > 0:
            steps = 1 / (penalty * (counts + 1))
        else:
            raise ValueError(
                "schedule='optimal' divides by the penalty, so it needs a linear model "
                "with alpha > 0. Use schedule='constant' or 'invscaling'."
            )
        return steps, steps

    def _cluster(
        self, problem: ClusterProblem, centers: Floats, settings: Settings
    ) -> Monitor:
        walk = ClusterWalk(self, problem, settings.rng)
        return self._descend(problem, walk, centers, centers, settings)


class ClusterWalk(Walk):
    """Minibatch steps on the centres of k-means."""

    def __init__(
        self, solver: SGD, problem: ClusterProblem, rng: np.random.Generator
    ) -> None:
        self._solver, self._problem = solver, problem
        self.batches = Batches(problem.risk, solver.batch_size, rng)
        self._rate = float(solver.learning_rate) if solver._literal else 1.0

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
            self._solver._steps(counts, self.gain * self._rate, 0.0)[0],
            position,
            None if self._solver._literal else self.masses,
        )
        self.n_steps += len(counts)
        self._centers = position + design.center
        return self._centers.copy()

    def repair(self, point: Assignment) -> None:
        # Old rows fade, or the means would remember the first, poor assignments.
        self.masses /= 2
        weights = self._problem.risk.weigh(point.losses).weights
        self.masses[self._problem.reseed(self._centers, point, weights)] = 0
