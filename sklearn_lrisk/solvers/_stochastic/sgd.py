"""Minibatch stochastic subgradient descent, for linear models and for k-means."""

import numpy as np

from ..._clustering.models.kmeans import ClusterProblem
from ..._problem.convex.linear import LinearProblem
from ..._utils.parameters import check_flag, check_option
from ..._utils.typing import Floats
from .._base import ClusterSolver
from .._monitor import Result, Settings
from .center_iterates import CenterIterates
from .minibatch import MinibatchSolver


class SGD(MinibatchSolver, ClusterSolver):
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

    def _check_support(self, problem: LinearProblem | ClusterProblem) -> None:
        super()._check_support(problem)
        is_linear = isinstance(problem, LinearProblem)
        if not is_linear and (self.average or self.schedule == "optimal"):
            raise ValueError(
                "k-means supports neither average=True nor schedule='optimal'; got "
                f"solver={self!r}."
            )

    @property
    def _averages(self) -> bool:
        return self.average

    @property
    def _adapts_steps(self) -> bool:
        return super()._adapts_steps and self.schedule != "optimal"

    def _steps(
        self, counts: Floats, rate: float, ridge: float
    ) -> tuple[Floats, Floats]:
        if self.schedule == "constant":
            steps = np.full(len(counts), rate)
        elif self.schedule == "invscaling":
            steps = rate / np.sqrt(counts + 1)
        elif ridge > 0:
            steps = 1 / (ridge * (counts + 1))
        else:
            raise ValueError(
                "schedule='optimal' divides by the penalty, so it needs a linear model "
                "with alpha > 0. Use schedule='constant' or 'invscaling'."
            )
        return steps, steps

    def _cluster(
        self, problem: ClusterProblem, centers: Floats, settings: Settings
    ) -> Result:
        iterates = CenterIterates(self, problem, settings.rng)
        return self._run_epochs(problem, iterates, centers, centers, settings)
