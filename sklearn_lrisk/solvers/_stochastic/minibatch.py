"""What SGD and SRDA share: the loop over epochs, for any kind of model.

Each step follows the subgradient of one batch's own spectral risk, which is Algorithm 1
of Mehta, Roulet, Pillutla, Liu and Harchaoui, "Stochastic Optimization for Spectral
Risk Measures", AISTATS 2023. The step itself is ``linear_epoch`` in
``_kernels/minibatch.pyx``. SGD and SRDA differ only in its length, ``_steps``.
"""

from abc import abstractmethod
from functools import partial

import numpy as np

from ..._problem.clustering import ClusterProblem
from ..._problem.linear import LinearProblem
from ..._utils.parameters import check_number
from ..._utils.typing import Floats
from .._monitor import Monitor, Result, Settings, Start
from .base import StochasticSolver, evaluate
from .batches import Iterates
from .linear_iterates import LinearIterates
from .plateau import Audit, Plateau
from .step_rules import StepRule

_MAX_EPOCHS = 1000  # the default limit
_MAX_STEPS = 50_000  # on few rows, the limit is raised to allow this many steps


class MinibatchSolver(StochasticSolver):
    """A solver that follows the subgradient of each batch's own spectral risk."""

    batch_size: int
    _streams = True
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
        audit = Audit(problem) if problem.risk.convex else None
        return self._run_epochs(problem, iterates, params, origin, settings, audit)

    def _run_epochs(
        self,
        problem: LinearProblem | ClusterProblem,
        iterates: Iterates,
        params: Floats,
        origin: Floats,
        settings: Settings,
        audit: Audit | None = None,
    ) -> Result:
        """Run from ``params`` until the objective stops improving."""
        max_epochs = max(_MAX_EPOCHS, _MAX_STEPS // iterates.batches.count)
        monitor = Monitor(settings, max_epochs, problem.floor, audit is not None)
        monitor.offer(params, baseline := evaluate(problem, params)[1])
        if origin is not params:
            baseline = max(baseline, evaluate(problem, origin)[1])
        rule = StepRule(self, iterates, monitor, baseline)
        plateau = Plateau(monitor, np.inf)
        iterates.restart(params)
        while not monitor.done:
            with np.errstate(over="ignore", invalid="ignore"):
                params = iterates.epoch()
            monitor.passes += 1
            params, objective = rule.review(problem, params)
            plateau.update(objective)
            monitor.converged &= rule.trusts_plateau()
            if audit and audit.objects(monitor):
                rule.escape()
            find_bound = partial(audit.bound, params) if audit else None
            monitor.record(params, objective, find_bound)
        self._check_progress(monitor.objective, baseline, final=True)
        if audit:
            monitor.offer_bound(audit.bound(monitor.params))
        return monitor.result(iterates.n_steps)
