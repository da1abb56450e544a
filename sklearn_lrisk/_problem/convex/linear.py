"""The objective of linear models.

Parameters have shape ``(n_outputs, n_features + 1)``. The last column is the
intercept of the centred problem, so it differs from a model's ``intercept_``.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from operator import is_
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ..._risks.base import Risk
from ..._risks.row_risk import RowRisk
from ..._utils.typing import Floats, Indices, Mask
from ...losses._base import Loss
from ...losses._kinks import Smoothed
from ...losses._lipschitz import SmoothedLoss
from ..design.base import Design, LocalDesign, View
from ..penalties.base import Penalty
from ..penalties.limits import pinned
from ..restating.basis import Basis
from ..restating.round_off import without_round_off

# A feature dominates if its mean square is this many times the typical one.
_DOMINANCE = 1e4
# The dominant features are held as dense columns, so their number is limited.
_MAX_DOMINANT = 32
# A proof takes a Newton step in the coefficients without a penalty, up to this many.
_MAX_UNPENALIZED = 2000
# A model whose errors are this small beside the targets fits them exactly.
_EXACT_ERROR = 1e-10
# Its loss must also be at most this share of the loss of predicting 0.
_EXACT_LOSS = 1e-13
# The square of a value above this, or a sum of such squares, could overflow.
_MAX_TARGET = 1e140


Space = TypeVar("Space")


class Point(NamedTuple):
    """Parameters, with what they give for each row."""

    params: Floats
    raw: Floats  # the raw predictions
    losses: Floats
    gradients: Floats  # of each loss in its raw predictions


@dataclass(frozen=True)
class LinearProblem:
    """Minimise ``risk(loss(targets, X @ params.T)) + penalty(coef)``."""

    design: Design
    targets: Floats
    loss: Loss
    risk: Risk
    penalty: Penalty
    mean: Floats  # of each feature of X
    variance: Floats
    basis: Basis  # maps the parameters to those that the penalty sees
    # The size of the values whose round-off each feature carries, if it was computed.
    inherited: Floats | None = None
    # The mean square of each feature before the change of basis, if there is one.
    former_squares: Floats | None = None
    # Features that the others determine, along which the objective is constant.
    redundant: tuple[int, ...] = ()
    offset: float = 0.0  # what has been subtracted from the targets
    unit: float = 1.0  # the size of a typical raw prediction
    floor: float = 1e-14  # a gap this small is round-off
    # A cache of what does not depend on the penalty, which a path's problems share.
    kept: dict[Any, tuple[Any, ...]] = field(default_factory=dict, repr=False)

    @classmethod
    def build(
        cls,
        design: Design,
        targets: Floats,
        loss: Loss,
        risk: Risk,
        penalty: Penalty,
        intercept: bool,
        centered: bool = True,
    ) -> Self:
        """Return the problem, centred if an intercept can absorb the shift.

        A stream's chunk may be too small to give a centre, so it takes none.
        """
        design = design.viewed(View(intercept=intercept))
        mean = variance = np.zeros(design.shape[1])
        if centered:
            design, mean, variance = without_round_off(design, risk.mass)
        if centered and intercept:
            center = mean if risk.convex else design.median(risk.mass)
            design = design.centered(center, intercept=True)
        basis = Basis.identity(len(mean) + 1)
        problem = cls(design, targets, loss, risk, penalty, mean, variance, basis)
        if not loss._of_residual:
            return replace(problem, floor=cls.floor * loss._magnitude(targets, risk))
        return problem._with_offset(
            risk.quantile(targets, 0.5) * (centered and intercept)
        )

    def _with_offset(self, offset: float) -> Self:
        """Shift the targets, and take the scale of round-off from what is left."""
        risk, targets = self.risk, self.targets - offset
        sizes = np.minimum(np.abs(targets), 2 * _MAX_TARGET)
        # Outliers must not set the scale of a problem that ignores them.
        unit = (
            np.sqrt(risk.mass @ sizes**2) if risk.convex else risk.quantile(sizes, 0.5)
        )
        if (sizes[risk.mass > 0].max() if risk.convex else unit) > _MAX_TARGET:
            raise ValueError("y has values too large to square in float64. Rescale it.")
        at_error = self.loss._at_error
        floor = min(2 * at_error(_EXACT_ERROR * unit), _EXACT_LOSS * at_error(unit))
        if self.loss._signed:
            # The targets may well be 0, and then the limits set the scale.
            spreads, limits = np.sqrt(self.mean_squares), self.penalty.limits
            reach = 0.0 if limits is None else np.abs(limits.inside[0]) @ spreads
            unit = max(unit, reach) or float(np.linalg.norm(spreads))
            floor = _EXACT_ERROR * unit
        return replace(self, targets=targets, offset=offset, unit=unit, floor=floor)

    def with_targets(self, targets: Floats) -> Self:
        """Return the problem with other targets, which are already shifted."""
        moved = replace(self, targets=targets)._with_offset(0.0)
        return replace(moved, offset=self.offset)

    def with_statistics(self, mean: Floats, variance: Floats) -> Self:
        """Return the problem whose features are centred and scaled by these figures."""
        design = self.design.centered(mean, True) if self.intercept else self.design
        return replace(self, design=design, mean=mean, variance=variance)

    def mean_under(self, weights: Floats) -> Self:
        """Return the problem of the mean loss under these weights.

        A row without weight sets no scale either, so it may be an extreme outlier.
        """
        risk = RowRisk("uniform", weights)
        mean, variance = self.design.mean_and_variance(risk.mass)
        return replace(self, risk=risk, mean=mean, variance=variance)

    def take(self, rows: Indices, weights: Floats) -> Self:
        """Return the problem of some rows with new sample weights, in memory."""
        design, risk = self.design.take(rows), self.risk.take(rows, weights)
        return replace(self, design=design, targets=self.targets[rows], risk=risk)

    def select(self, features: Indices, dense: bool = True) -> Self:
        """Return the problem in all features, or in a few sorted ones.

        A few keep their bounds, but are under no constraint.
        """
        if len(features) == self.design.shape[1]:
            return self
        inherited, former_squares = (
            None if values is None else values[features]
            for values in (self.inherited, self.former_squares)
        )
        return replace(
            self,
            design=self.design.select(features, dense),
            mean=self.mean[features],
            variance=self.variance[features],
            penalty=self.penalty.select(features),
            basis=self.basis.select(features),
            redundant=(),
            inherited=inherited,
            former_squares=former_squares,
        )

    def has_shared(self, kind: Any) -> bool:
        """Return whether :meth:`shared` has this at hand."""
        rows = self.design, self.targets, self.risk, self.loss
        return kind in self.kept and all(map(is_, rows, self.kept[kind]))

    def shared(self, kind: Callable[["LinearProblem"], Space]) -> Space:
        """Return ``kind(self)``, from an earlier call if only the penalty differs."""
        if not self.has_shared(kind):
            rows = self.design, self.targets, self.risk, self.loss
            self.kept[kind] = *rows, kind(self)
        return self.kept[kind][-1]

    def restated(self, kind: Callable[["LinearProblem"], Space]) -> Space:
        """Return a shared restatement, under this problem's penalty."""
        space: Any = copy(self.shared(kind))
        space.problem = replace(space.problem, penalty=self.penalty)
        return space

    def smoothed(self, loss: Smoothed | None, *of_penalty: Smoothed | None) -> Self:
        """Return the problem with stand-ins for the kinks of its loss and penalty."""
        functions = [function for function in of_penalty if function is not None]
        if loss is None and not functions:
            return self
        return replace(
            self,
            loss=self.loss if loss is None else SmoothedLoss(loss),
            penalty=self.penalty.smoothed(*functions) if functions else self.penalty,
        )

    # What the problem is like

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept."""
        return self.design.view.intercept

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the parameters."""
        return self.loss._n_outputs, self.design.shape[1] + 1

    @property
    def n_params(self) -> int:
        """The number of parameters."""
        return self.shape[0] * self.shape[1]

    @property
    def is_quadratic(self) -> bool:
        """Whether, at fixed risk weights, one Newton step solves the problem."""
        return self.loss._constant_curvature and self.penalty.constant_curvature

    @property
    def has_kinks(self) -> bool:
        """Whether the loss or the penalty must be smoothed for a descent method."""
        return self.loss._has_kinks or self.penalty.has_kinks

    @property
    def is_boxed(self) -> bool:
        """Whether the loss is linear and the coefficients lie in a bounded set."""
        limits = self.penalty.limits
        return self.loss._signed and limits is not None and limits.are_bounded

    @property
    def gauge(self) -> slice:
        """The columns in which one number can be added to every class for nothing.

        That changes no loss, and a ridge is least where the classes sum to 0.
        """
        if self.shape[0] == 1:
            return slice(0)
        return slice(None) if self.penalty.constant_curvature else slice(-1, None)

    def gauged(self, params: Floats) -> Floats:
        """Return a copy of parameters, or of a stack of them, that sums to 0 there."""
        params = params.copy()
        params[..., self.gauge] -= params[..., self.gauge].mean(axis=-2, keepdims=True)
        return params

    @property
    def mean_squares(self) -> Floats:
        """The mean square of each feature, as centred."""
        return self.variance + (self.mean - self.design.center) ** 2

    @property
    def resolution(self) -> Floats:
        """What the round-off in each feature is relative to."""
        own = np.sqrt(self.mean_squares)
        return own if self.inherited is None else np.maximum(own, self.inherited)

    def term_squares(self) -> Floats:
        """Return the mean square of the change in predictions per unit of each term.

        For a constraint's term that is the least such change, were features unrelated.
        """
        squares = (
            self.mean_squares if self.former_squares is None else self.former_squares
        )
        positive = squares[squares > 0]
        squares = np.maximum(squares, positive.min() if len(positive) else 1.0)
        return self.penalty.with_constraints(squares)

    def essential_features(self, dominant: bool = True) -> Indices:
        """Return the features whose gradients a proof cannot leave to the penalty.

        Those are the features of the basis, those without a penalty unless they are
        very many, and the few ``dominant`` ones that dwarf the others.
        """
        squares, penalty = self.mean_squares, self.penalty
        chosen = penalty.unpenalized(len(squares))
        if penalty.is_zero or self.shape[0] * chosen.sum() > _MAX_UNPENALIZED:
            chosen[:] = False
        if dominant and squares.max(initial=0) > _DOMINANCE * squares.min(
            initial=np.inf
        ):
            typical = np.quantile(squares[squares > 0], 0.25)
            largest = np.argsort(-squares)[:_MAX_DOMINANT]
            chosen[largest[squares[largest] > max(_DOMINANCE * typical, 1)]] = True
        chosen[self.basis.support] = True
        return np.flatnonzero(chosen)

    def free_features(self) -> Mask:
        """Return which features have neither a penalty nor a limit."""
        d = self.design.shape[1]
        return self.penalty.unpenalized(d) & ~self.penalty.limited(d)

    def class_masses(self, weights: Floats) -> Floats:
        """Return the total weight of each class, for a loss that has classes."""
        labels, n_classes = self.targets.astype(np.intp), max(self.shape[0], 2)
        return np.bincount(labels, weights, n_classes).astype(float)

    # Between parameters and models

    def cold_start(self) -> Floats:
        """Return a good constant model, which may be beyond the limits."""
        params = np.zeros(self.shape)
        if self.intercept:
            params[:, -1] = self.loss._best_intercept(self.targets, self.risk)
        return params

    def to_model(self, params: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and the intercepts for X and y as they were given."""
        params = self.gauged(params)
        if len(params) > 1 and self.penalty.has_kinks:
            free = np.flatnonzero(self.free_features())
            params[:, free] -= params[:, free].mean(axis=0)
        if self.penalty.limits is not None:
            params[:, :-1] = self.penalty.limits.clip(params[:, :-1])
        intercept = self._shifted_intercept(params, -1)
        if len(params) > 1 and self.penalty.has_kinks:
            intercept -= intercept.mean()
        return params[:, :-1].copy(), intercept

    def from_model(self, coef: Floats, intercept: Floats | float) -> Floats:
        """Invert :meth:`to_model`."""
        params = np.empty(self.shape)
        params[:, :-1], params[:, -1] = coef, intercept
        params[:, -1] = self._shifted_intercept(params, 1) * self.intercept
        return self.gauged(params)

    def _shifted_intercept(self, params: Floats, sign: int) -> Floats:
        """Return ``intercept + sign * (coef @ center - offset)``, rounded only once."""
        if self.design.view.center is None:
            return params[:, -1] - sign * self.offset
        terms = np.append(sign * self.design.center, [1, -sign * self.offset])
        factors = np.column_stack([params, np.ones(len(params)), np.zeros(len(params))])
        return LocalDesign(terms[None]).accurate_matmul(factors)[0]

    # The objective and its derivatives

    def at(self, params: Floats, raw: Floats | None = None) -> Point:
        """Evaluate the losses, from the raw predictions if they are known."""
        raw = self.design.matmul(params) if raw is None else raw
        return Point(params, raw, *self.loss._evaluate(self.targets, raw))

    def terms(self, params: Floats) -> Floats:
        """Return what the penalty sees: the coefficients, and any constraints' sums."""
        return self.penalty.terms(self.basis.lift(params)[:, :-1])

    def pull_back(self, duals: Floats) -> Floats:
        """Return the gradient in the parameters, from that in the terms."""
        gradient, d = np.zeros(self.shape), self.design.shape[1]
        gradient[:, :-1] = duals[:, :d]
        if self.penalty.limits is not None and duals.shape[1] > d:
            gradient[:, :-1] += duals[0, d:] @ self.penalty.limits.operator
        return self.basis.pull_back(gradient)

    def within_limits(self, params: Floats, pins: Floats | None = None) -> Floats:
        """Return a nearby model that meets the limits, with some terms set exactly.

        ``pins`` has a value for each such term, and NaN for the others.
        """
        limits, d = self.penalty.limits, self.design.shape[1]
        if limits is None and pins is None:
            return params
        lifted = self.basis.lift(params).copy()
        if limits is not None:
            spreads = np.sqrt(self.term_squares()[:d])
            lifted[:, :-1] = limits.nearby(lifted[:, :-1], pins, spreads)
        elif pins is not None:
            lifted[:, :-1] = pinned(lifted[:, :-1], pins)
        return lifted if self.basis.is_identity else self.basis.project(lifted)

    def penalty_at(self, params: Floats) -> float:
        """Return the penalty term of the objective."""
        return self.penalty.value(self.terms(params))

    def objective(self, point: Point) -> float:
        """Return the objective."""
        return self.risk.value(point.losses) + self.penalty_at(point.params)

    def lagrangian(self, point: Point, weights: Floats) -> float:
        """Return the objective as these risk weights see it, which is no larger."""
        return self.risk.value_at(point.losses, weights) + self.penalty_at(point.params)

    def lagrangian_at(
        self,
        point: Point,
        weights: Floats,
        duals: Floats | None,
        penalty_duals: Floats | None,
    ) -> float:
        """Return the Lagrangian with the multipliers of any kinks fixed too."""
        value = self.lagrangian(point, weights)
        if duals is not None:
            gaps = self.loss._fenchel_gap(self.targets, point.raw, duals)
            value -= float(weights @ gaps)
        if penalty_duals is not None:
            value -= self.penalty.fenchel_gap(self.terms(point.params), penalty_duals)
        return value

    def mean_square_slope(self, gradients: Floats) -> float:
        """Return the typical squared slope of the losses."""
        return float(self.risk.mass @ (gradients**2).mean(axis=1))

    def loss_scale(self, point: Point) -> float:
        """Return the mean size of the losses, the unit of kappa, kept above 0."""
        scale = float(self.risk.mass @ np.abs(point.losses))
        if self.has_kinks:
            # Kinks can make most losses exactly 0, however hard the problem is.
            scale += self.penalty_at(point.params)
        # Signed losses near 0 are no sign of a good model.
        least = self.unit if self.loss._signed else self.floor
        return max(scale, least, 1e-290)

    def gradient(self, point: Point, weights: Floats) -> Floats:
        """Return the gradient of the Lagrangian in the parameters."""
        gradient = self.design.rmatmul(weights, point.gradients)
        gradient += self.penalty_gradient(point.params)
        return gradient

    def penalty_gradient(self, params: Floats) -> Floats:
        """Return the gradient of the penalty in the parameters."""
        return self.pull_back(self.penalty.gradient(self.terms(params)))

    def penalty_slope(self, params: Floats, direction: Floats) -> float:
        """Return the penalty's derivative along a direction."""
        gradient = self.penalty.gradient(self.terms(params))
        return float(np.vdot(gradient, self.terms(direction)))

    def curvatures(self, point: Point) -> Floats:
        """Return each loss's second derivative in each raw prediction."""
        values = self.loss._curvature(self.targets, point.raw, point.gradients)
        return (
            values
            if isinstance(values, np.ndarray)
            else np.full_like(point.raw, values)
        )

    def curvature_times(self, point: Point, change: Floats) -> Floats:
        """Return the first-order change of the gradients with the raw predictions."""
        result = self.curvatures(point) * change
        coupling = self.loss._coupling(self.targets, point.gradients)
        if coupling is not None:
            terms = coupling * change
            result -= coupling * (terms.sum(axis=1, keepdims=True) - terms)
        return result

    def penalty_curvatures(self, params: Floats) -> tuple[Floats, Floats]:
        """Return the penalty's second derivatives, before the change of basis.

        The first array is for the parameters, and the second for any constraints.
        """
        values, d = self.terms(params).copy(), self.design.shape[1]
        values[:] = self.penalty.curvature(values)
        curvatures = np.zeros(self.shape)
        curvatures[:, :-1] = values[:, :d]
        return curvatures, values[0, d:]

    def ridge_hessian(self) -> Floats:
        """Return the Hessian of the penalty's ridge, for one output."""
        ridges = self.penalty.of_features(self.penalty.ridges, self.shape[1] - 1)
        return self.basis.gram(np.append(ridges, 0))
