"""The proximal method of multipliers: the outer loop of Newton and L-BFGS.

It minimises the smooth envelope until what is left to gain there is small beside the
slack that the envelope's weights leave. It then ties the weights to their new value,
and loosens the tie.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from .._problem.certificate import Bound, Certifier
from .._problem.conditioning import Rebasing
from .._problem.linear import LinearProblem
from .._problem.proximal import Envelope, State, loss_scale
from .._problem.row_space import RowSpace
from .._typing import Floats
from ._base import LinearSolver
from ._line_search import line_search
from ._monitor import Monitor, Settings, Start
from ._restating import restating

# The stiffness, in units of the mean loss, at a warm start and at its least.
_WARM_STIFFNESS = 0.02
_MIN_STIFFNESS = 1e-8
# Iterations in a row without progress that mean round-off has been reached.
_MAX_STALLS = 8
# A start from a subsample needs this many rows, and this many for each parameter.
_MIN_SUBSAMPLE = 5000
_ROWS_PER_PARAM = 400


class Method(ABC):
    """A source of descent directions, for one run."""

    max_iter: int
    passes: int  # over X, for each direction
    flatness: float  # of the line search
    accuracy: float  # the decrement, over the slack, that ends an inner solve
    easy: int  # an inner solve of at most this many steps was easy
    steps_to_refit: int  # that solve a weighted least squares problem well enough
    optimism: float  # the share of the decrement that a step is expected to leave
    certifier: Certifier
    last_length = 1.0  # of the step along the previous direction

    @abstractmethod
    def direction(self, state: State, gradient: Floats) -> Floats:
        """Return a descent direction."""

    def residual(self, decrement: float) -> float:
        """Estimate what the last gradient adds to the duality gap."""
        return decrement

    @abstractmethod
    def forget(self) -> None:
        """Note that the envelope has changed."""


class FullBatchSolver(LinearSolver):
    """A deterministic solver that reads all rows in each iteration."""

    @abstractmethod
    def _method(self, problem: LinearProblem) -> Method:
        """Return the source of directions for a run."""

    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Monitor:
        # Dominant features are decorrelated first, since a rotation would round them.
        minimize = restating(Rebasing.for_solver, self._run)
        if RowSpace.suits(problem):
            minimize = restating(RowSpace.for_solver, minimize)
            minimize = restating(Rebasing.for_solver, minimize)
        return minimize(problem, start, settings)

    def _run(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Monitor:
        method = self._method(problem)
        if not problem.basis.is_identity:
            # The rest of the tolerance is for rounding the coefficients.
            settings = replace(settings, tol=settings.tol / 4)
        monitor = Monitor(settings, method.max_iter, problem.floor, convex=True)
        start = start or self._subsample_start(problem, settings)
        _Run(problem, method, monitor, start).finish()
        return monitor

    def _subsample_start(
        self, problem: LinearProblem, settings: Settings
    ) -> Start | None:
        """Return the fit of some of the rows, if there are many."""
        risk, loss = problem.risk, problem.loss
        size = max(_MIN_SUBSAMPLE, _ROWS_PER_PARAM * problem.n_params)
        row_size = problem.design.n_stored / problem.design.shape[0]
        if risk.shape.slope == 0 or risk.n_active < 8 * size or size * row_size > 1e7:
            return None
        picks = np.random.default_rng(0).choice(risk.n_active, size, replace=False)
        rows = np.flatnonzero(risk.mass)[np.sort(picks)]
        sample = problem.take(rows, risk.mass[rows])
        if not loss.quadratic and not sample.loss.class_masses(sample.risk.mass).all():
            return None
        # This penalty keeps a feature that is rare in the sample from running away.
        sample = replace(sample, penalty=problem.penalty * risk.n_active / size)
        rough = replace(settings, tol=1e-3, max_iter=50, listener=None)
        return Start(self._run(sample, None, rough).params)


class _Run:
    """The state of the outer loop."""

    def __init__(
        self,
        problem: LinearProblem,
        method: Method,
        monitor: Monitor,
        start: Start | None,
    ) -> None:
        self.problem, self.method, self.monitor = problem, method, monitor
        self.optimism = method.optimism
        self.n_inner = 0
        point = problem.at(problem.cold_start() if start is None else start.params)
        # A cold start takes its first step on the plain mean.
        self.envelope = Envelope(problem, problem.risk.mass, np.inf)
        if start is not None:
            stiffness = _WARM_STIFFNESS * loss_scale(problem, point)
            previous = start.weights
            if previous is None:
                smoothing = problem.risk.smoothing + stiffness
                previous = problem.risk.weigh(point.losses, smoothing).weights
            if problem.risk.shape.slope:
                self.envelope = Envelope(problem, previous, stiffness)
        self.state = self.envelope.at(point)
        self.gradient: Floats | None = None
        self.fresh_objective = problem.objective(point)
        monitor.offer(point.params, self.fresh_objective)

    def finish(self) -> None:
        """Iterate until the monitor says to stop, or round-off does."""
        problem, monitor = self.problem, self.monitor
        n_stalls = 0
        while not monitor.done and n_stalls < _MAX_STALLS:
            value = self.state.value
            decrement = self._step()
            objective = self._objective()
            point, weights = self.state.point, self.state.weighing.weights
            slack = objective - problem.lagrangian(point, weights)
            before = monitor.objective, monitor.gap
            monitor.offer(point.params, objective)
            # A short step leaves most of what the full one promised.
            left = max(self.optimism, 1 - self.method.last_length) * decrement
            if slack + left <= monitor.target:
                self._certify(objective - slack, decrement)
            monitor.converged = monitor.certified
            monitor.record(point.params, objective, partial(self._bound, n_steps=3))
            noise = 1e-15 * objective
            progress = self.state.value < value - noise or monitor.gap < before[1]
            n_stalls = 0 if progress or objective < before[0] - noise else n_stalls + 1
            del point, weights
            loose = slack > monitor.target / 2
            solved = decrement <= self.method.accuracy * slack
            cold = self.envelope.stiffness == np.inf and problem.risk.shape.slope != 0
            if not monitor.done and (cold or (loose and solved)):
                self._recenter()
        if not monitor.converged or monitor.bound is None:
            monitor.offer_bound(self._bound(n_steps=20))
            monitor.converged = monitor.certified

    def _current_gradient(self) -> Floats:
        if self.gradient is None:
            point, weighing, _ = self.state
            self.gradient = self.problem.gradient(point, weighing.weights)
        return self.gradient

    def _step(self) -> float:
        """Take one step, and return the decrease that its model promised."""
        gradient = self._current_gradient()
        direction = self.method.direction(self.state, gradient)
        slope = float(np.vdot(gradient, direction))
        self.monitor.passes += self.method.passes
        self.n_inner += 1
        length = 0.0
        if slope < 0:
            self.state, length = line_search(
                self.envelope, self.state, direction, slope, self.method.flatness
            )
            self.gradient = None
        self.method.last_length = length
        if length == 0:
            self.method.forget()
            return 0.0
        return self.method.residual(-slope / 2)

    def _objective(self) -> float:
        objective = self.problem.objective(self.state.point)
        # Updated scores carry the round-off of the larger ones that they came from.
        if objective < 1e-8 * self.fresh_objective:
            self.state = self.envelope.at(self.problem.at(self.state.point.params))
            objective = self.fresh_objective = self.problem.objective(self.state.point)
        return objective

    def _bound(self, n_steps: int) -> Bound:
        point, weighing, _ = self.state
        return self.method.certifier.bound(
            point, weighing.weights, self._current_gradient(), n_steps
        )

    def _certify(self, lagrangian: float, decrement: float) -> None:
        """Try for a bound, and learn from it when to try next."""
        bound = self._bound(n_steps=0)
        unprovable = self.problem.penalty == 0 and not bound.collinear
        if bound.estimate == -np.inf and unprovable:
            bound = bound._replace(estimate=lagrangian - 1000 * decrement)
        self.monitor.offer_bound(bound)
        if decrement > 0 and self.optimism > self.method.optimism / 2 >= 0.5:
            shortfall = (lagrangian - bound.estimate) / decrement
            self.optimism = max(min(shortfall / 2, 30 * self.optimism), 1.0)

    def _recenter(self) -> None:
        """Tie the weights to their present value, less tightly if that was easy."""
        point, weighing, _ = self.state
        scale, easy = loss_scale(self.problem, point), self.method.easy
        factor = (
            0.15 if self.n_inner <= easy else 0.5 if self.n_inner <= 2 * easy else 1
        )
        stiffness = min(self.envelope.stiffness * factor, scale)
        stiffness = max(stiffness, _MIN_STIFFNESS * scale)
        self.envelope = Envelope(self.problem, weighing.weights, stiffness)
        self.state = self.envelope.at(point)
        self.gradient, self.n_inner = None, 0
        self.method.forget()
