"""The epoch loop that SGD and SRDA share, for any kind of model."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from .._kernels.minibatch import BatchRisk, linear_epoch
from .._parameters import check_number
from .._problem.clustering import Assignment, ClusterProblem
from .._problem.design import LocalDesign
from .._problem.linear import LinearProblem
from .._problem.sample import draw
from .._ranking import Risk
from .._typing import Floats, Indices
from ._audit import Audit
from ._coordinates import Coordinates
from ._monitor import Monitor, Settings, Start
from ._stochastic import Plateau, StochasticSolver, evaluate

_MAX_EPOCHS = 1000
_MAX_STEPS = 50_000
_PATIENCE = 5
_SAMPLE_SIZE = 1024


class Batches:
    """Draws an epoch of equally large batches."""

    def __init__(self, risk: Risk, batch_size: int, rng: np.random.Generator) -> None:
        self._risk, self._rng = risk, rng
        self.size = min(batch_size, risk.n_active)
        self.count = -(-risk.n_active // self.size)
        self.risk = BatchRisk(risk.sigma(self.size), risk.smoothing, risk.kl)
        self._active = np.flatnonzero(risk.mass)

    def draw(self) -> Indices:
        """Return the rows of each batch, one batch after the other."""
        length = self.size * self.count
        if not self._risk.equal:
            return draw(self._risk.mass, length, self._rng)
        # The last batch is filled up from the first, with which it shares no row.
        return np.resize(self._rng.permutation(self._active), length)


class Walk(ABC):
    """The iterates of one run."""

    batches: Batches
    n_steps = 0
    gain = 1.0  # multiplies the steps

    @abstractmethod
    def restart(self, params: Floats) -> None:
        """Continue from these parameters."""

    @abstractmethod
    def epoch(self) -> Floats:
        """Take an epoch's steps, and return the solver's model after them."""

    def repair(self, point: Assignment) -> None:  # noqa: B027
        """Look at the epoch's outcome, and mend what steps alone cannot."""

    def recover(self, params: Floats) -> None:
        """Go back to good parameters after divergence, and be more careful."""
        self.gain /= 2
        self.restart(params)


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

    @property
    def _rate_is_free(self) -> bool:
        """Whether the steps are the package's to choose."""
        return not self._literal

    @abstractmethod
    def _steps(
        self, counts: Floats, rate: float, penalty: float
    ) -> tuple[Floats, Floats]:
        """Return the coefficients' and intercepts' steps after this many steps."""

    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Monitor:
        walk = LinearWalk(self, problem, settings.rng)
        origin = walk.coordinates.origin()
        params = origin if start is None else start.params
        audit = Audit(problem) if problem.risk.convex else None
        monitor = self._descend(problem, walk, params, origin, settings, audit)
        if audit is not None:
            monitor.offer_bound(audit.bound(monitor.params))
        return monitor

    def _descend(
        self,
        problem: LinearProblem | ClusterProblem,
        walk: Walk,
        params: Floats,
        origin: Floats,
        settings: Settings,
        audit: Audit | None = None,
    ) -> Monitor:
        """Run epochs until the objective stops improving."""
        max_epochs = max(_MAX_EPOCHS, _MAX_STEPS // walk.batches.count)
        monitor = Monitor(settings, max_epochs, problem.floor, audit is not None)
        objective = baseline = evaluate(problem, params)[1]
        if origin is not params:
            baseline = max(baseline, evaluate(problem, origin)[1])
        monitor.offer(params, objective)
        plateau, previous = Plateau(monitor, np.inf, _PATIENCE), objective
        walk.restart(params)
        while not monitor.done:
            with np.errstate(over="ignore", invalid="ignore"):
                params = walk.epoch()
            point, objective = evaluate(problem, params)
            monitor.passes += 1
            if self._literal:
                self._check_progress(objective, baseline, final=False)
            elif objective > 10 * baseline + problem.floor:
                params, objective = monitor.params, monitor.objective
                walk.recover(params)
            else:
                walk.repair(point)
                if self._rate_is_free:
                    # Without regrowth, a few unlucky epochs would leave a slow crawl.
                    factor = 0.5 if objective > previous else 1.1
                    walk.gain = min(walk.gain * factor, 1)
            monitor.offer(params, objective, force=self._literal)
            plateau.update(objective)
            if self._rate_is_free and walk.gain > 1 / 64 and objective > previous:
                # Noise hides a descent until the steps have been shortened a few times.
                monitor.converged = False
            if audit is not None and audit.objects(monitor):
                monitor.stuck = monitor.converged and not self._rate_is_free
                monitor.converged = False
                # Rises at a kink have shrunk the step too fast. These steps sum to
                # infinity, so they cannot stop short.
                walk.gain = max(walk.gain, (monitor.n_iter + 1) ** -0.5)
            find_bound = partial(audit.bound, params) if audit else None
            monitor.record(params, objective, find_bound)
            previous = objective
        monitor.n_steps = walk.n_steps
        self._check_progress(monitor.objective, baseline, final=True)
        return monitor


def _overlap(design: LocalDesign, risk: Risk) -> float:
    """Estimate the share of the rows' squared length that lies along one direction.

    A rising spectrum favours the rows that point along the model's error, so it
    raises that share.
    """
    rng = np.random.default_rng(0)
    if design.shape[0] > _SAMPLE_SIZE:
        design = design.take(draw(risk.mass, _SAMPLE_SIZE, rng))
        risk = risk.on(np.ones(_SAMPLE_SIZE))
    mass = risk.mass
    scores = rng.standard_normal((len(mass), 1))
    with np.errstate(all="ignore"):
        for _ in range(6):
            direction = design.rmatmul(mass, scores)
            scores = design.matmul(direction / np.linalg.norm(direction))
        scores[mass == 0] = 0
        shares = scores[:, 0] ** 2 / (mass @ np.minimum(design.squared_norms(), 1e300))
    if not np.isfinite(shares).all():
        return 1.0
    weights = risk.weigh(shares, smoothing=0).weights if risk.convex else mass
    return min(float(weights @ shares), 1.0)


class LinearWalk(Walk):
    """Minibatch steps on a linear model. The ``typical`` rows set an automatic rate."""

    def __init__(
        self,
        solver: MinibatchSolver,
        problem: LinearProblem,
        rng: np.random.Generator,
        typical: Risk | None = None,
    ) -> None:
        self._solver, self._problem = solver, problem
        self.batches = Batches(problem.risk, solver.batch_size, rng)
        as_passed = not solver._rate_is_free
        self.coordinates = Coordinates(problem, as_passed, self.batches.count)
        self._capped = solver._rate_is_free
        self._overlap = 1.0
        if solver._literal:
            self._rate = float(solver.learning_rate)
        else:
            design, typical = self.coordinates.design, typical or problem.risk
            norm = float(typical.mass @ np.minimum(design.squared_norms(), 1e100))
            if not as_passed:
                self._overlap = _overlap(design, typical)
            # A batch's curvature is that of all rows, plus that of its heaviest one.
            share = self._overlap + 2 * problem.risk.sigma(self.batches.size).max()
            curvature = problem.loss.curvature * norm * min(share, 1)
            self._rate = 1 / max(curvature + self.coordinates.penalty, 1e-100)

    def restart(self, params: Floats) -> None:
        self.position = self.coordinates.enter(params)
        self._total, self._n_summed = np.zeros_like(self.position), 0

    def recover(self, params: Floats) -> None:
        self._capped = True
        super().recover(params)

    def advance(self, draws: Indices, total: Floats | None) -> None:
        """Step on each batch, and add the iterate before each step to ``total``."""
        coordinates, loss = self.coordinates, self._problem.loss
        counts = self.n_steps + np.arange(len(draws) // self.batches.size, dtype=float)
        steps = self._solver._steps(counts, self.gain * self._rate, coordinates.penalty)
        linear_epoch(
            coordinates.design.rows,
            loss.kind,
            coordinates.targets,
            self.batches.risk,
            draws,
            *steps,
            coordinates.penalty,
            coordinates.drift(self.position),
            loss.curvature if self._capped else 0.0,
            self._overlap,
            self.position,
            total,
        )
        self.n_steps += len(counts)

    def epoch(self) -> Floats:
        if not self._solver._averages:
            self.advance(self.batches.draw(), None)
            return self.coordinates.leave(self.position)
        self.advance(self.batches.draw(), self._total)
        self._n_summed += self.batches.count
        return self.coordinates.leave(self._total / self._n_summed)
