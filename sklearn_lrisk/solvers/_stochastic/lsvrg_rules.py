"""What LSVRG adds to the paper: its step, proximal risk weights, and when to stop."""

from functools import partial

import numpy as np

from ..._problem.convex.certificate import Certifier
from ..._problem.convex.envelope import Envelope
from ..._problem.convex.linear import LinearProblem
from ..._utils.typing import LARGE, Floats
from .._monitor import Result, Settings, Start
from .base import StochasticSolver
from .epoch_rules import EpochRules
from .scaling import Scaling

_MAX_EPOCHS = 1000  # the default limit, which is raised for epochs of few steps
_STEP = 0.3  # the automatic step is this over the mean curvature of a sampled row
_PATIENCE = 20  # after this many epochs well above the best objective, it is halved
# The risk weights lag if their slack is this many times what a gradient step gains.
_LAGGING = 300
_LOOSEN = 0.95  # the factor on the proximal parameter, kappa, while they lag
_TIGHTEN = 1.2  # its factor otherwise, which is stronger since oscillation costs more
_KAPPA_RANGE = 1e-8, 10  # kappa stays between these multiples of the mean loss


class LSVRGRules(EpochRules):
    """Sets the step and the risk ``weights`` of each epoch, and stops on a proof."""

    def __init__(
        self,
        solver: StochasticSolver,
        problem: LinearProblem,
        scaling: Scaling,
        proximal: bool,
        length: int,
        start: Start | None,
        settings: Settings,
    ) -> None:
        origin = scaling.origin()
        start = start or Start(origin)
        max_epochs = max(_MAX_EPOCHS, _MAX_EPOCHS**2 // max(length, 100))
        super().__init__(solver, problem, start.params, origin, settings, max_epochs)
        self._scaling, self._proximal = scaling, proximal and problem.risk.convex
        self.norms = np.clip(scaling.design.squared_norms(), 1e-100, LARGE)
        self._certifier = Certifier(problem)
        self._step_divisor = self._kappa = 1.0
        self._n_idle = self._next_attempt = 0
        self.weights = problem.risk.mass if start.weights is None else start.weights
        self._reweigh()

    def step(self, factors: Floats) -> float:
        """Return the learning rate, when the rows' gradients get these factors."""
        if self._solver._given_rate is not None:
            return self._solver._given_rate
        mean, largest = float(self.weights @ self.norms), (factors * self.norms).max()
        curvature = max(mean / _STEP, largest) * self._problem.loss._curvature_bound
        return 1 / (self._step_divisor * (curvature + 2 * self._scaling.ridge))

    def balance(self, position: Floats, gradient: Floats) -> None:
        """Lower kappa if the risk weights lag behind the model, and raise it if not.

        Weights that outrun the model make the two oscillate.
        """
        penalty, gradient = self._scaling.ridge, gradient.copy()
        gradient[:, :-1] += penalty * position[:, :-1]
        norm = float(self.weights @ self.norms) / position.shape[1]
        curvature = self._problem.loss._curvature_bound * norm + penalty
        gain = float(np.vdot(gradient, gradient)) / (2 * curvature)
        factor = _LOOSEN if self._slack > _LAGGING * gain else _TIGHTEN
        self._kappa = float(np.clip(self._kappa * factor, *_KAPPA_RANGE))

    def end_epoch(self, position: Floats) -> None:
        """Judge the model after an epoch, and find the risk weights for the next."""
        monitor, before = self.monitor, self._objective
        with np.errstate(over="ignore", invalid="ignore"):
            params = self._scaling.leave(position)
        diverged = self._judge(params)
        params, objective = self.point.params, self._objective
        self._n_idle = self._n_idle + 1 if objective > 1.1 * monitor.objective else 0
        if diverged or self._n_idle >= _PATIENCE:
            self._step_divisor, self._n_idle = 2 * self._step_divisor, 0
        self._reweigh()
        if not monitor.provable:
            monitor.converged = self._is_on_plateau
        elif monitor.tol > 0 and monitor.n_iter >= self._next_attempt:
            if max(self._slack, abs(before - objective) / 10) <= monitor.target:
                monitor.offer_bound(self._certifier.bound(self.point, self.weights))
                # Failed attempts then cost at most a tenth of the run.
                self._next_attempt = 1 + monitor.n_iter * 11 // 10
            monitor.converged = monitor.certified
        find_bound = partial(self._bound, params, self.weights)
        monitor.record(params, objective, find_bound)

    def result(self) -> Result:
        """End the run, with a last attempt at a proof."""
        monitor = self.monitor
        self._solver._check_progress(monitor.objective, self._baseline, final=True)
        if monitor.provable and (monitor.bound is None or not monitor.converged):
            monitor.offer_bound(self._bound(self.point.params, self.weights))
            monitor.converged = monitor.certified
        return monitor.result()

    def _reweigh(self) -> None:
        """Take the risk weights of the present losses, or a proximal step to them."""
        problem, point = self._problem, self.point
        if self._proximal:
            kappa = self._kappa * problem.loss_scale(point)
            ranking = Envelope(problem, self.weights, kappa).at(point).ranking
        else:
            ranking = problem.risk.weigh(point.losses)
        self.weights = ranking.weights
        self._slack = self._objective - problem.lagrangian(point, self.weights)
