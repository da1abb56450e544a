"""The objective of linear models.

Parameters have shape ``(n_outputs, n_features + 1)``. The last column is the
intercept of the centred problem, so it differs from a model's ``intercept_``.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._ranking import Risk
from .._typing import EPS, Floats, Indices
from .basis import Basis
from .design import Design, LocalDesign, View
from .losses import Loss

# A feature dominates if its mean square is this many times the typical one.
_DOMINANCE = 1e4
_MAX_DOMINANT = 32
# Scores that are this many times smaller than their terms have lost digits that count.
_CANCELLATION = 1e3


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
    basis: Basis  # maps the parameters to those that the penalty sees
    # The size of the values whose round-off each feature carries, if it was computed.
    inherited: Floats | None = None
    offset: float = 0.0  # what has been subtracted from the targets
    unit: float = 1.0  # the size of a typical score
    floor: float = 1e-14  # a gap this small is round-off

    @classmethod
    def build(
        cls,
        design: Design,
        loss: Loss,
        risk: Risk,
        penalty: float,
        intercept: bool,
    ) -> Self:
        """Return the problem, centred if an intercept can absorb the shift."""
        mean, variance = design.mean_and_variance(risk.mass)
        if intercept:
            center = mean if risk.convex else design.median(risk.mass)
            design = design.centered(center, intercept=True)
        basis = Basis.identity(len(mean) + 1)
        problem = cls(design, loss, risk, penalty, mean, variance, basis)
        return problem._center_targets(intercept) if loss.quadratic else problem

    @classmethod
    def as_passed(
        cls, design: Design, loss: Loss, risk: Risk, penalty: float, intercept: bool
    ) -> Self:
        """Return the problem of a stream's chunk, which may be too small to centre."""
        design, zeros = (
            design.viewed(View(intercept=intercept)),
            np.zeros(design.shape[1]),
        )
        basis = Basis.identity(len(zeros) + 1)
        problem = cls(design, loss, risk, penalty, zeros, zeros, basis)
        return problem._center_targets(False) if loss.quadratic else problem

    def with_statistics(self, mean: Floats, variance: Floats) -> Self:
        """Return the problem whose features are centred and scaled by these figures."""
        design = self.design.centered(mean, True) if self.intercept else self.design
        return replace(self, design=design, mean=mean, variance=variance)

    def _center_targets(self, shift: bool) -> Self:
        targets, risk = self.loss.targets, self.risk
        offset = risk.quantile(targets, 0.5) if shift else 0.0
        targets = targets - offset
        with np.errstate(over="ignore"):
            squares = np.minimum(targets**2, 1e300)
        # Outliers must not set the scale of a problem that ignores them.
        spread = risk.mass @ squares if risk.convex else risk.quantile(squares, 0.5)
        if (squares[risk.mass > 0].max() if risk.convex else spread) > 1e280:
            raise ValueError("y has values too large to square in float64. Rescale it.")
        unit, floor = float(np.sqrt(spread)), 1e-20 * float(spread)
        loss = Loss.squared(targets)
        return replace(self, loss=loss, offset=offset, unit=unit, floor=floor)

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

    @property
    def resolution(self) -> Floats:
        """What the round-off in each feature is relative to."""
        own = np.sqrt(self.mean_squares)
        return own if self.inherited is None else np.maximum(own, self.inherited)

    def dominant_features(self) -> Indices:
        """Return the few features that dwarf the others, and those of the basis."""
        squares = self.mean_squares
        typical = np.quantile(squares[squares > 0], 0.25) if squares.any() else 0
        largest = np.argsort(-squares)[:_MAX_DOMINANT]
        dominant = largest[squares[largest] > max(_DOMINANCE * typical, 1)]
        return np.union1d(dominant, self.basis.support)

    def select(self, features: Indices) -> Self:
        """Return the problem in all features, or in a few sorted ones."""
        if len(features) == self.design.shape[1]:
            return self
        return replace(
            self,
            design=self.design.select(features),
            mean=self.mean[features],
            variance=self.variance[features],
            basis=self.basis.select(features),
            inherited=None if self.inherited is None else self.inherited[features],
        )

    def take(self, rows: Indices, weights: Floats) -> Self:
        """Return the problem of some rows with new sample weights, in memory."""
        design, loss = self.design.take(rows), self.loss.take(rows)
        return replace(self, design=design, loss=loss, risk=self.risk.on(weights))

    def to_model(self, params: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and the intercepts for X and y as they were given."""
        if len(params) > 1:
            # Of the equivalent multinomial models, this one has the least penalty.
            params = params - params.mean(axis=0)
        return params[:, :-1].copy(), self._shifted_intercept(params, -1)

    def from_model(self, coef: Floats, intercept: Floats | float) -> Floats:
        """Invert :meth:`to_model`."""
        params = np.empty(self.shape)
        params[:, :-1], params[:, -1] = coef, intercept
        params[:, -1] = self._shifted_intercept(params, 1) * self.intercept
        return params

    def _shifted_intercept(self, params: Floats, sign: int) -> Floats:
        """Return ``intercept + sign * (coef @ center - offset)``, rounded only once."""
        terms = np.append(sign * self.design.center, [1, -sign * self.offset])
        factors = np.column_stack([params, np.ones(len(params)), np.zeros(len(params))])
        return LocalDesign(terms[None]).viewed(View()).accurate_matmul(factors)[0]

    def cancels(self, params: Floats) -> bool:
        """Return whether the model's scores are small differences of large terms."""
        return (
            self._terms(params, np.sqrt(self.mean_squares)) > _CANCELLATION * self.unit
        )

    def exact_loss(self, params: Floats) -> float:
        """Return the loss up to which a row is fitted exactly, but for round-off."""
        if not self.loss.quadratic:
            return 0.0
        return max(self.floor, (8 * EPS * self._terms(params, 0.0)) ** 2)

    def _terms(self, params: Floats, spread: Floats | float) -> float:
        terms = np.abs(params[:, :-1]) @ (np.abs(self.design.center) + spread)
        return float(terms.max()) + abs(self.offset)

    def at_model(self, params: Floats) -> Point:
        """Evaluate the model that :meth:`to_model` gives, its rounding included."""
        params = self.from_model(*self.to_model(params))
        return self.at(params, self.design.accurate_matmul(params))

    def cold_start(self) -> Floats:
        """Return the constant model with the least mean loss."""
        params = np.zeros(self.shape)
        if self.intercept and (self.risk.convex or not self.loss.quadratic):
            params[:, -1] = self.loss.best_intercept(self.risk.mass)
        elif self.intercept:
            params[:, -1] = self.risk.quantile(self.loss.targets, 0.5)
        return params

    def at(self, params: Floats, scores: Floats | None = None) -> Point:
        """Evaluate the losses, from the rows' scores if they are known."""
        scores = self.design.matmul(params) if scores is None else scores
        return Point(params, scores, *self.loss(scores))

    def penalty_at(self, params: Floats) -> float:
        """Return the penalty term of the objective."""
        coef = self.basis.lift(params)[:, :-1]
        return self.penalty / 2 * float(np.vdot(coef, coef))

    def penalty_gradient(self, params: Floats) -> Floats:
        """Return the gradient of the penalty."""
        gradient = self.penalty * self.basis.lift(params)
        gradient[:, -1] = 0
        return self.basis.pull_back(gradient)

    def penalty_hessian(self) -> Floats:
        """Return the Hessian of the penalty in one output's parameters."""
        return self.basis.gram(self._ridge())

    def penalty_diagonal(self) -> Floats:
        """Return the diagonal of :meth:`penalty_hessian`."""
        return self.basis.gram_diagonal(self._ridge())

    def _ridge(self) -> Floats:
        return np.append(np.full(self.shape[1] - 1, self.penalty), 0)

    def objective(self, point: Point) -> float:
        """Return the objective."""
        return self.risk.value(point.losses) + self.penalty_at(point.params)

    def lagrangian(self, point: Point, weights: Floats) -> float:
        """Return the objective as these risk weights see it, which is no larger."""
        return self.risk.value_at(point.losses, weights) + self.penalty_at(point.params)

    def gradient(self, point: Point, weights: Floats) -> Floats:
        """Return the gradient of the Lagrangian in the parameters."""
        gradient = self.design.rmatmul(weights, point.slopes)
        return gradient + self.penalty_gradient(point.params)
