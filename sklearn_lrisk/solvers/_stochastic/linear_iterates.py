"""Minibatch steps on a linear model, and the automatic learning rate.

The rate is one over the expected smoothness of a batch's objective. See Gower and
others, "SGD: General Analysis and Improved Rates", 2019.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._kernels.minibatch import linear_epoch
from ..._problem.convex.linear import LinearProblem
from ..._problem.design.base import LocalDesign
from ..._problem.design.sample import draw
from ..._risks.base import Risk
from ..._utils.typing import LARGE, Floats, Indices
from .batches import Batches, Iterates
from .scaling import Scaling

if TYPE_CHECKING:
    from .minibatch import MinibatchSolver

_SAMPLE_SIZE = 1024  # the rows from which the leading direction of X is estimated
_POWER_STEPS = 6  # of the power method, which finds that direction
_N_ERRORS = 256  # the rows on which the size of the errors is measured
_MAX_ERROR_GROWTH = 10  # in one measurement, so that outliers cannot inflate that size


class LinearIterates(Iterates):
    """The iterates of a linear model. The ``typical`` rows set an automatic rate."""

    error: float | None = None  # the running size of the errors, for a kinked loss

    def __init__(
        self,
        solver: "MinibatchSolver",
        problem: LinearProblem,
        rng: np.random.Generator,
        typical: Risk | None = None,
    ) -> None:
        self._solver, self._problem = solver, problem
        self.batches = Batches(problem.risk, solver.batch_size, rng)
        self.scaling = Scaling(problem, not solver._adapts_steps, self.batches.count)
        # Whether each step is shortened where it could overshoot on its own batch.
        self._capped = solver._adapts_steps
        self._alignment, typical = 1.0, typical or problem.risk
        if solver._adapts_steps:
            self._alignment = _alignment(self.scaling.design, typical)
        if solver._given_rate is None:
            norms = np.minimum(self.scaling.design.squared_norms(), LARGE)
            # A batch's curvature is that of all rows, plus that of its heaviest one.
            share = self._alignment + 2 * problem.risk.sigma(self.batches.size).max()
            self._spread = float(typical.mass @ norms) * min(share, 1)

    def _curvature(self, draws: Indices) -> float:
        """Return the loss's curvature. At a kink, that depends on the errors' size."""
        loss, rows = self._problem.loss, draws[:_N_ERRORS]
        if not loss._has_kinks:
            return loss._curvature_bound
        raw = self.scaling.design.take(rows).matmul(self.position)[:, 0]
        errors = np.abs(raw - self.scaling.targets[rows])
        # An upper quartile ignores outliers, and is seldom a tie at 0.
        new = float(np.quantile(errors, 0.75) or errors.mean())
        old = self.error or new
        share = len(rows) / (len(rows) + _N_ERRORS / 4)
        self.error = old + share * (min(new, _MAX_ERROR_GROWTH * old) - old)
        return loss._typical_curvature(max(self.error, 1e-100))

    def restart(self, params: Floats) -> None:
        self.position = self.scaling.enter(params)
        self._total, self._n_summed = np.zeros_like(self.position), 0

    def recover(self, params: Floats) -> None:
        self._capped = True
        super().recover(params)

    def advance(self, draws: Indices, total: Floats | None) -> None:
        """Step on each batch, and add the iterate before each step to ``total``."""
        scaling, loss = self.scaling, self._problem.loss
        counts = self.n_steps + np.arange(len(draws) // self.batches.size, dtype=float)
        curvature, rate = self._curvature(draws), self._solver._given_rate
        rate = rate or 1 / max(curvature * self._spread + scaling.ridge, 1e-100)
        rate *= self.step_factor
        linear_epoch(
            scaling.design.rows,
            loss._kernel,
            scaling.targets,
            self.batches.risk,
            draws,
            *self._solver._steps(counts, rate, scaling.ridge),
            scaling.ridge,
            scaling.penalty_correction(self.position),
            curvature if self._capped else 0.0,
            self._alignment,
            self.position,
            total,
        )
        self.n_steps += len(counts)

    def epoch(self) -> Floats:
        if not self._solver._averages:
            self.advance(self.batches.draw(), None)
            return self.scaling.leave(self.position)
        self.advance(self.batches.draw(), self._total)
        self._n_summed += self.batches.count
        return self.scaling.leave(self._total / self._n_summed)


def _alignment(design: LocalDesign, risk: Risk) -> float:
    """Estimate the share of the rows' squared length that lies along one direction.

    A rising spectrum favours the rows that point along the model's error, so it
    raises that share.
    """
    rng = np.random.default_rng(0)
    if design.shape[0] > _SAMPLE_SIZE:
        design = design.take(draw(risk.mass, _SAMPLE_SIZE, rng))
        risk = risk.on(np.ones(_SAMPLE_SIZE))
    mass = risk.mass
    projections = rng.standard_normal((len(mass), 1))
    with np.errstate(all="ignore"):
        for _ in range(_POWER_STEPS):
            direction = design.rmatmul(mass, projections)
            projections = design.matmul(direction / np.linalg.norm(direction))
        projections[mass == 0] = 0
        shares = projections[:, 0] ** 2 / (
            mass @ np.minimum(design.squared_norms(), 1e300)
        )
    if not np.isfinite(shares).all():
        return 1.0
    weights = risk.weigh(shares, smoothing=0).weights if risk.convex else mass
    return min(float(weights @ shares), 1.0)
