"""LSVRG: stochastic steps whose variance a checkpoint reduces.

With row ``i`` drawn at the chance ``c[i]``, and ``g`` the gradients at the checkpoint::

    w -= step * (lam[i] / c[i] * (gradient[i](w) - g[i]) + lam @ g + mu * w)

This is Algorithm 2 of Mehta, Roulet, Pillutla, Liu and Harchaoui, "Stochastic
Optimization for Spectral Risk Measures", AISTATS 2023.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from ..._kernels.lsvrg import lsvrg_steps
from ..._problem.certificate import Certifier
from ..._problem.envelope import Envelope, loss_scale
from ..._problem.linear import LinearProblem, Point
from ..._problem.sample import draw
from ..._utils.parameters import check_number, check_option
from ..._utils.typing import Floats
from .._monitor import Monitor, Result, Settings, Start
from .base import RUNAWAY, Plateau, StochasticSolver, bound_at, evaluate
from .scaling import Scaling

_MAX_EPOCHS = 1000
# Steps in one call of the kernel: this bounds memory, and the wait for Ctrl-C.
_MAX_STEPS = 2**20
# The automatic step, times the mean curvature of a sampled row.
_STEP = 0.3
# Epochs in a row well above the best objective that mean the step is too long.
_PATIENCE = 20
# The risk weights lag if their slack is this many times what a gradient step gains.
_LAGGING = 300
# Oscillation costs more than lag, so kappa rises faster than it falls.
_LOOSEN, _TIGHTEN = 0.95, 1.2
_KAPPA_RANGE = 1e-8, 10


class LSVRG(StochasticSolver):
    """Stochastic variance-reduced gradient descent for spectral risks.

    Each epoch updates the risk weights from all the losses, takes a checkpoint of the
    gradient, and then steps on single rows. Unlike :class:`SGD` it is unbiased, and
    stops on a certificate.

    Parameters
    ----------
    learning_rate : float or "auto", default="auto"
        A number is the paper's ``eta`` on the data as passed, and the last iterate is
        returned. ``"auto"`` scales the features, shortens the step if the run
        diverges, and returns the best iterate.
    epoch_length : int, default=None
        Steps in an epoch, the paper's ``N``. None is the number of rows.
    checkpoint_probability : float, default=0.0
        The chance of an extra checkpoint before each step, the paper's ``q*``.
    sampling : {"importance", "uniform", "spectrum"}, default="importance"
        Draw a row in proportion to its risk weight times its squared length, to its
        sample weight (the paper's Algorithm 2), or to its risk weight (the paper's
        epoch-based variant).
    weight_update : {"proximal", "exact"}, default="proximal"
        ``"exact"`` is the paper's update, which stalls on the superquantile.
        ``"proximal"`` moves the risk weights gradually, and has the same optimum. A
        decreasing spectrum always gets the exact update.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.solvers import LSVRG
    >>> model = SpectralRiskRegressor(solver=LSVRG(), random_state=0)
    >>> model = model.fit(*load_diabetes(return_X_y=True))
    >>> model.dual_gap_ <= 1e-6 * model.objective_
    True
    """

    _needs_smooth_loss = True

    def __init__(
        self,
        learning_rate: float | str = "auto",
        epoch_length: int | None = None,
        checkpoint_probability: float = 0.0,
        sampling: str = "importance",
        weight_update: str = "proximal",
    ) -> None:
        self.learning_rate = learning_rate
        self.epoch_length = epoch_length
        self.checkpoint_probability = checkpoint_probability
        self.sampling = sampling
        self.weight_update = weight_update

    def _check_params(self) -> None:
        super()._check_params()
        check_number("epoch_length", self.epoch_length, 1, integer=True, also=[None])
        chance = self.checkpoint_probability
        check_number("checkpoint_probability", chance, 0, 1, ends="[]")
        check_option("sampling", self.sampling, ("importance", "uniform", "spectrum"))
        check_option("weight_update", self.weight_update, ("proximal", "exact"))

    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        epochs = _Epochs(self, problem, settings.rng)
        convex = problem.risk.convex
        max_epochs = max(_MAX_EPOCHS, _MAX_EPOCHS**2 // max(epochs.length, 100))
        monitor = Monitor(settings, max_epochs, problem.floor, convex)
        origin = epochs.scaling.origin()
        point, objective = evaluate(problem, origin if start is None else start.params)
        baseline = (
            objective if start is None else max(objective, evaluate(problem, origin)[1])
        )
        monitor.offer(point.params, objective)
        plateau, certifier = Plateau(monitor, objective), Certifier(problem)
        weights = epochs.reweigh(point, None if start is None else start.weights)
        slack, next_try = objective - problem.lagrangian(point, weights), 0
        while not monitor.done:
            before, params = objective, epochs.run(point, weights, slack, monitor)
            point, objective = evaluate(problem, params)
            if not self._chooses_model:
                self._check_progress(objective, baseline, final=False)
            elif not epochs.adapt(objective, monitor.objective, baseline):
                point, objective = evaluate(problem, monitor.params)
            monitor.offer(point.params, objective, force=not self._chooses_model)
            weights = epochs.reweigh(point, weights)
            slack = objective - problem.lagrangian(point, weights)
            if not convex:
                plateau.update(objective)
            elif monitor.may_stop and monitor.n_iter >= next_try:
                if max(slack, abs(before - objective) / 10) <= monitor.target:
                    monitor.offer_bound(certifier.bound(point, weights))
                    # Failed attempts cost at most a tenth of the run.
                    next_try = 1 + monitor.n_iter * 11 // 10
                monitor.converged = monitor.certified
            find_bound = partial(bound_at, problem, point.params, weights)
            monitor.record(point.params, objective, find_bound)
        self._check_progress(monitor.objective, baseline, final=True)
        if convex and (monitor.bound is None or not monitor.converged):
            monitor.offer_bound(bound_at(problem, point.params, weights))
            monitor.converged = monitor.certified
        return monitor.result()


class _Epochs:
    """The epochs of one run."""

    def __init__(
        self, options: LSVRG, problem: LinearProblem, rng: np.random.Generator
    ) -> None:
        self._options, self._problem, self._rng = options, problem, rng
        self.length = options.epoch_length or problem.risk.n_active
        self.scaling = Scaling(problem, not options._chooses_model, self.length)
        self._norms = np.clip(self.scaling.design.squared_norms(), 1e-100, 1e100)
        self._proximal = options.weight_update == "proximal" and problem.risk.convex
        self._step_divisor = self._kappa = 1.0
        self._n_idle = 0

    def reweigh(self, point: Point, previous: Floats | None) -> Floats:
        """Return the risk weights for the next epoch."""
        problem = self._problem
        if not self._proximal:
            return problem.risk.weigh(point.losses).weights
        previous = problem.risk.mass if previous is None else previous
        kappa = self._kappa * loss_scale(problem, point)
        return Envelope(problem, previous, kappa).at(point).ranking.weights

    def adapt(self, objective: float, best: float, baseline: float) -> bool:
        """Shorten the step if the run has diverged, and return whether it has not."""
        self._n_idle = self._n_idle + 1 if objective > best * 1.1 else 0
        diverged = objective > RUNAWAY * baseline
        if diverged or self._n_idle >= _PATIENCE:
            self._step_divisor *= 2
            self._n_idle = 0
        return not diverged

    def _balance(
        self, position: Floats, gradient: Floats, weights: Floats, slack: float
    ) -> None:
        """Lower kappa if the weights lag the model, else raise it.

        Weights that outrun the model make the two oscillate.
        """
        penalty, gradient = self.scaling.ridge, gradient.copy()
        gradient[:, :-1] += penalty * position[:, :-1]
        norm = float(weights @ self._norms) / position.shape[1]
        curvature = self._problem.loss._curvature_bound * norm + penalty
        gain = float(np.vdot(gradient, gradient)) / (2 * curvature)
        factor = _LOOSEN if slack > _LAGGING * gain else _TIGHTEN
        self._kappa = float(np.clip(self._kappa * factor, *_KAPPA_RANGE))

    def _sampling(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return each row's chance, and the factor that undoes the bias of that."""
        if self._options.sampling == "uniform":
            chances = self._problem.risk.mass
        elif self._options.sampling == "spectrum":
            chances = weights
        else:
            chances = weights * self._norms
            chances /= chances.sum()
        return chances, weights / np.maximum(chances, np.finfo(float).tiny)

    def _step(self, weights: Floats, factors: Floats) -> float:
        if self._options._given_rate is not None:
            return self._options._given_rate
        largest = (factors * self._norms).max()
        curvature = max(float(weights @ self._norms) / _STEP, largest)
        curvature *= self._problem.loss._curvature_bound
        return 1 / (self._step_divisor * (curvature + 2 * self.scaling.ridge))

    def run(
        self, point: Point, weights: Floats, slack: float, monitor: Monitor
    ) -> Floats:
        """Return the parameters after one epoch from a point."""
        problem, scaling = self._problem, self.scaling
        kernel = problem.loss._kernel
        chances, factors = self._sampling(weights)
        step, position = self._step(weights, factors), scaling.enter(point.params)
        for first, stop in pairwise(self._checkpoints()):
            if first > 0:
                if not np.abs(position).max() < 1e100:
                    break
                point = problem.at(scaling.leave(position))
            gradient = scaling.loss_gradient(point, weights)
            gradient += scaling.penalty_correction(position)
            if first == 0 and self._proximal:
                self._balance(position, gradient, weights, slack)
            for done in range(first, stop, _MAX_STEPS):
                lsvrg_steps(
                    scaling.design.rows,
                    kernel,
                    scaling.targets,
                    draw(chances, min(stop - done, _MAX_STEPS), self._rng),
                    factors,
                    point.gradients,
                    gradient,
                    step,
                    scaling.ridge,
                    position,
                )
            monitor.passes += 1 + (stop - first) / problem.risk.n_active
        with np.errstate(over="ignore", invalid="ignore"):
            return scaling.leave(position)

    def _checkpoints(self) -> list[int]:
        """Return the steps before which a checkpoint is taken, and the epoch's end."""
        steps, chance = [0], self._options.checkpoint_probability
        while steps[-1] < self.length:
            wait = int(self._rng.geometric(chance)) if chance else self.length
            steps.append(min(steps[-1] + wait, self.length))
        return steps
