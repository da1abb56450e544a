"""What SGD and SRDA share: the loop over epochs, for any kind of model.

Each step follows the subgradient of one batch's own spectral risk, which is Algorithm 1
of Mehta, Roulet, Pillutla, Liu and Harchaoui, "Stochastic Optimization for Spectral
Risk Measures", AISTATS 2023. The step itself is ``linear_epoch`` in
``_kernels/minibatch.pyx``. SGD and SRDA differ only in its length, ``_steps``.
"""

from abc import abstractmethod

import numpy as np

from ..._clustering.models.kmeans import ClusterProblem
from ..._problem.convex.linear import LinearProblem
from ..._utils.parameters import check_number
from ..._utils.typing import Floats
from .._monitor import Result, Settings, Start
from .base import StochasticSolver
from .batches import Iterates
from .linear_iterates import LinearIterates
from .minibatch_rules import MinibatchRules

_MAX_EPOCHS = 1000  # the default limit
_MAX_STEPS = 50_000  # on few rows, the limit is raised to allow this many steps


class MinibatchSolver(StochasticSolver):
    """A solver that follows the subgradient of each batch's own spectral risk."""

    batch_size: int
    _advice = "Raise max_iter or tol, or use solver='auto', which is exact."

    def _check_params(self) -> None:
        super()._check_params()
        check_number("batch_size", self.batch_size, 1, integer=True)

    @property
    def _averages(self) -> bool:
        """Whether the model is the mean of the iterates."""
        return False

    @abstractmethod
    def _steps(
        self, counts: Floats, rate: float, ridge: float
    ) -> tuple[Floats, Floats]:
        """Return the coefficients' and intercepts' steps after this many steps."""

    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        iterates = LinearIterates(self, problem, settings.rng)
        origin = iterates.scaling.origin()
        params = origin if start is None else start.params
        return self._run_epochs(problem, iterates, params, origin, settings)

    def _run_epochs(
        self,
        problem: LinearProblem | ClusterProblem,
        iterates: Iterates,
        params: Floats,
        origin: Floats,
        settings: Settings,
    ) -> Result:
        """Run from ``params`` until the objective stops improving."""
        max_epochs = max(_MAX_EPOCHS, _MAX_STEPS // iterates.batches.count)
        rules = MinibatchRules(self, problem, params, origin, settings, max_epochs)
        iterates.restart(params)
        while not rules.monitor.done:
            with np.errstate(over="ignore", invalid="ignore"):
                params = iterates.epoch()
            rules.end_epoch(iterates, params)
        rules.monitor.n_steps = iterates.n_steps
        return rules.result()
