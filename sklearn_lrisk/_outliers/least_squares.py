"""Least squares without a penalty, with what it says about each row.

The columns are standardised under the rows' weights, so nothing here depends on their
units. Where the rows leave a choice, the fit is the one of least standardised norm.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._problem.convex.linear import LinearProblem
from .._problem.design.base import Design
from .._utils.robust import standardizing
from .._utils.sizes import MAX_GRAM_FEATURES
from .._utils.typing import HUGE, NULL_VARIANCE, Floats, Indices, MatrixLike

# A row's prediction is undetermined if such directions hold this share of its square.
_PART = 1e-8
_SHARE = 0.01  # a feature is named if its part in them is this share of the largest
_AT_ONCE = 16  # directions are applied to X this many at a time, to bound the memory
_CG_TOL = 1e-8  # the relative residual at which conjugate gradients stop
_CG_STEPS = 200  # they stop after this many steps in any case, which seldom happens


def residuals_of(problem: LinearProblem, params: Floats) -> Floats:
    """Return the targets less the predictions, small enough to be squared."""
    residuals = problem.targets - problem.design.matmul(params)[:, 0]
    return np.clip(residuals, -HUGE, HUGE, out=residuals)


class Undetermined(NamedTuple):
    """Rows whose predictions a fit leaves open."""

    rows: Indices
    moves: MatrixLike  # its columns span the possible changes of those predictions
    features: Indices  # those whose coefficients would change, the foremost first


class LeastSquares:
    """The fits of any targets, under fixed weights of the rows.

    Beyond ``MAX_GRAM_FEATURES`` the fits are iterative. The leverages then treat the
    columns as orthogonal, which is exact for the dummies of one category.
    """

    def __init__(self, problem: LinearProblem, weights: Floats) -> None:
        self._problem, self._weights = problem, weights
        design, total = problem.design, weights.sum()
        d = design.shape[1]
        gram = design.gram(weights) if d <= MAX_GRAM_FEATURES else None
        sums, squares = (
            design.moments(weights)
            if gram is None
            else (gram[-1, :-1], gram.diagonal()[:-1])
        )
        self._means = sums / total * problem.intercept
        spread = squares - self._means * sums
        self._live = live = spread > NULL_VARIANCE * squares
        spread = np.where(live, spread, total * problem.variance)
        self._scale = standardizing(spread)
        self._constant = np.eye(1, d + 1, d) * problem.intercept / np.sqrt(total)
        self.rank = int(live.sum()) + problem.intercept
        self._empty = (squares == 0) & ((design.center == 0) | (not design.is_sparse))
        self._whitening: Floats | None = None
        if gram is not None:
            factors = self._scale * live
            covariance = gram[:-1, :-1] - np.outer(self._means, sums)
            values, vectors = np.linalg.eigh(covariance * factors * factors[:, None])
            held, directions = values > NULL_VARIANCE, self._unstandardized(vectors.T)
            whitened = directions[held] / np.sqrt(values[held, None])
            self._whitening = np.vstack([whitened, self._constant])
            self.rank = int(held.sum()) + problem.intercept
            self._free = directions[~held]

    def _unstandardized(self, coefs: Floats) -> Floats:
        """Return the parameters of models of the standardised columns."""
        coefs = coefs * self._scale
        return np.column_stack([coefs, -coefs @ self._means])

    def step(self, values: Floats, influence: Floats | None = None) -> Floats:
        """Return the parameters that fit these values.

        With ``influence``, the rows move the fit by those weights, not by their own.
        """
        design, weights = self._problem.design, self._weights
        influence = weights if influence is None else influence
        gradient = design.rmatmul(influence, values[:, None])
        if self._whitening is not None:
            return gradient @ self._whitening.T @ self._whitening

        def standardized(gradient: Floats) -> Floats:
            centered = gradient[0, :-1] - gradient[0, -1] * self._means
            return centered * self._scale * self._live

        def times_gram(coef: Floats) -> Floats:
            change = design.matmul(self._unstandardized(coef[None]))
            return standardized(design.rmatmul(weights, change))

        gram = LinearOperator((design.shape[1],) * 2, times_gram, dtype=float)
        coef = cg(gram, standardized(gradient), rtol=_CG_TOL, maxiter=_CG_STEPS)[0]
        constant = gradient @ self._constant.T @ self._constant
        return self._unstandardized(coef[None]) + constant

    def fit(self) -> Floats:
        """Return the fit of the problem's targets, refined once against round-off."""
        params = self.step(self._problem.targets)
        return params + self.step(residuals_of(self._problem, params))

    def leverages(self, rows: Indices | None = None) -> Floats:
        """Return the leverage that all rows, or some, have at their own masses."""
        design, mass = self._problem.design, self._problem.risk.mass
        if rows is not None:
            design, mass = design.take(rows), mass[rows]
        if self._whitening is None:
            return mass * design.squared_norms(self._scale * self._live)
        return mass * _squared_lengths(design, self._whitening)

    def undetermined(self, problem: LinearProblem) -> Undetermined:
        """Return the rows whose predictions can change while no weighted row's does.

        The problem may have other rows, of the same columns.
        """
        design, active = problem.design, problem.risk.mass > 0
        if self._whitening is None:
            rows = np.flatnonzero(active * design.squared_norms(self._empty * 1.0))
            features = np.flatnonzero(self._empty)
            if len(rows) == 0:
                return Undetermined(rows, None, features[:0])
            moves = design.gather(rows)[:, features].astype(float)
            moves = moves if design.is_sparse else moves - design.center[features]
            return Undetermined(rows, moves, features)
        parts = _squared_lengths(design, self._free)
        rows = np.flatnonzero(active & (parts * self._weights.sum() > _PART))
        if len(rows):
            lengths = design.take(rows).squared_norms(self._scale)
            rows = rows[parts[rows] > _PART * lengths]
        if len(rows) == 0:
            return Undetermined(rows, None, rows)
        # Directions such as the sum of a category's columns move no row at all.
        moves = design.take(rows).matmul(self._free)
        units = moves / np.sqrt(parts[rows, None])
        values, vectors = np.linalg.eigh(units.T @ units)
        moving = vectors[:, values > _PART]
        sizes = np.square(moving.T @ self._free[:, :-1] / self._scale).sum(axis=0)
        features = np.argsort(-sizes)[: np.count_nonzero(sizes > _SHARE * sizes.max())]
        return Undetermined(rows, moves @ moving, features)


def _squared_lengths(design: Design, directions: Floats) -> Floats:
    """Return the sum of each row's squared products with the directions."""
    lengths = np.zeros(design.shape[0])
    for first in range(0, len(directions), _AT_ONCE):
        parts = design.matmul(directions[first : first + _AT_ONCE])
        np.clip(parts, -HUGE, HUGE, out=parts)
        lengths += np.einsum("ij,ij->i", parts, parts)
    return lengths
