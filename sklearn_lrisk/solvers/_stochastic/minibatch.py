"""What SGD and SRDA share: the loop over epochs, for any kind of model.

Each step follows the subgradient of one batch's own spectral risk, which is Algorithm 1
of Mehta, Roulet, Pillutla, Liu and Harchaoui, "Stochastic Optimization for Spectral
Risk Measures", AISTATS 2023.
"""

from abc import abstractmethod
from functools import partial

import numpy as np

from ..._problem.clustering import ClusterProblem
from ..._problem.linear import LinearProblem
from ..._utils.parameters import check_number
from ..._utils.typing import Floats
from .._monitor import Monitor, Result, Settings, Start
from .audit import Audit
from .base import Plateau, StochasticSolver, evaluate
from .batches import Iterates
from .linear_iterates import LinearIterates
from .step_rules import AutomaticRate, Epoch, GivenRate, GivenSchedule, StepRule

# The default limit: this many epochs, or on few rows enough for this many steps.
_MAX_EPOCHS = 1000
_MAX_STEPS = 50_000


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

    @property
    def _adapts_steps(self) -> bool:
        """Whether the steps are the package's to choose, on scaled features."""
        return self._given_rate is None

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
        rule = self._step_rule()(self, iterates, monitor, baseline)
        plateau = Plateau(monitor, np.inf)
        iterates.restart(params)
        while not monitor.done:
            with np.errstate(over="ignore", invalid="ignore"):
                params = iterates.epoch()
            monitor.passes += 1
            params, _, objective = rule.review(
                Epoch(params, *evaluate(problem, params))
            )
            plateau.update(objective)
            monitor.converged &= rule.trusts_plateau()
            if audit and audit.objects(monitor):
                rule.escape()
                monitor.converged = False
            find_bound = partial(audit.bound, params) if audit else None
            monitor.record(params, objective, find_bound)
        self._check_progress(monitor.objective, baseline, final=True)
        if audit:
            monitor.offer_bound(audit.bound(monitor.params))
        return monitor.result(iterates.n_steps)

    def _step_rule(self) -> type[StepRule]:
        if self._given_rate is not None:
            return GivenRate
        return AutomaticRate if self._adapts_steps else GivenSchedule
