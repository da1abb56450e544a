"""The objective of linear models.

Parameters have shape ``(n_outputs, n_features + 1)``. The last column is the
intercept of the centred problem, so it differs from a model's ``intercept_``.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._ranking import Risk
from .._typing import Floats, Indices
from .design import Design
from .losses import Loss


class Point(NamedTuple):
    """Parameters, with what they give for each row."""

    params: Floats
    scores: Floats
    losses: Floats
    slopes: Floats


@dataclass(frozen=True)
class LinearProblem:
    """Minimise ``risk(losses) + penalty / 2 * ||coef||^2``."""

    design: Design
    loss: Loss
    risk: Risk
    penalty: float  # the paper's mu
    mean: Floats  # of each feature of X
    variance: Floats
    offset: float = 0.0  # what has been subtracted from the targets
    floor: float = 1e-14  # a gap this small is round-off

    @classmethod
    def build(
        cls,
        design: Design,
        loss: Loss,
        risk: Risk,
        penalty: float,
        intercept: bool,
        statistics: tuple[Floats, Floats] | None = None,
    ) -> Self:
        """Return the problem, centred if an intercept can absorb the shift."""
        mean, variance = statistics or design.mean_and_variance(risk.mass)
        if intercept:
            center = mean if risk.convex or statistics else design.median(risk.mass)
            design = design.centered(center, intercept=True)
        problem = cls(design, loss, risk, penalty, mean, variance)
        return problem._center_targets() if loss.quadratic else problem

    def _center_targets(self) -> Self:
        targets, risk = self.loss.targets, self.risk
        offset = risk.quantile(targets, 0.5) if self.intercept else 0.0
        targets = targets - offset
        with np.errstate(over="ignore"):
            squares = np.minimum(targets**2, 1e300)
        # Outliers must not set the scale of a problem that ignores them.
        spread = risk.mass @ squares if risk.convex else risk.quantile(squares, 0.5)
        if (squares[risk.mass > 0].max() if risk.convex else spread) > 1e280:
            raise ValueError("y has values too large to square in float64. Rescale it.")
        floor = 1e-20 * float(spread)
        return replace(self, loss=Loss.squared(targets), offset=offset, floor=floor)

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept."""
        return self.design.view.intercept

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the parameters."""
        return self.loss.n_outputs, self.design.shape[1] + 1

    @property
    def n_params(self) -> int:
        """The number of parameters."""
        return self.shape[0] * self.shape[1]

    @property
    def mean_squares(self) -> Floats:
        """The mean square of each feature, as centred."""
        return self.variance + (self.mean - self.design.center) ** 2

    def take(self, rows: Indices, weights: Floats) -> Self:
        """Return the problem of some rows with new sample weights, in memory."""
        design, loss = self.design.take(rows), self.loss.take(rows)
        return replace(self, design=design, loss=loss, risk=self.risk.on(weights))

    def to_model(self, params: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and the intercepts for X and y as they were given."""
        coef = params[:, :-1].copy()
        return coef, params[:, -1] + self.offset - coef @ self.design.center

    def from_model(self, coef: Floats, intercept: Floats | float) -> Floats:
        """Invert :meth:`to_model`."""
        shifted = intercept - self.offset + coef @ self.design.center
        return np.ascontiguousarray(np.column_stack([coef, shifted * self.intercept]))

    def cold_start(self) -> Floats:
        """Return the constant model with the least mean loss."""
        params = np.zeros(self.shape)
        if self.intercept and (self.risk.convex or not self.loss.quadratic):
            params[:, -1] = self.loss.best_intercept(self.risk.mass)
        return params

    def at(self, params: Floats, scores: Floats | None = None) -> Point:
        """Evaluate the losses, from the rows' scores if they are known."""
        scores = self.design.matmul(params) if scores is None else scores
        return Point(params, scores, *self.loss(scores))

    def penalty_at(self, params: Floats) -> float:
        """Return the penalty term of the objective."""
        coef = params[:, :-1]
        return self.penalty / 2 * float(np.vdot(coef, coef))

    def objective(self, point: Point) -> float:
        """Return the objective."""
        return self.risk.value(point.losses) + self.penalty_at(point.params)

    def lagrangian(self, point: Point, weights: Floats) -> float:
        """Return the objective as these risk weights see it, which is no larger."""
        return self.risk.value_at(point.losses, weights) + self.penalty_at(point.params)

    def gradient(self, point: Point, weights: Floats) -> Floats:
        """Return the gradient of the Lagrangian in the parameters."""
        gradient = self.design.rmatmul(weights, point.slopes)
        gradient[:, :-1] += self.penalty * point.params[:, :-1]
        return gradient
