"""One plain Gram matrix, which proves least squares under any penalty and risk weights.

Let every risk weight be at least ``least`` times its row's mass. Then the weighted Gram
matrix is at least ``least`` times the plain one, ``G``. So for any model ``w + step``::

    weighted loss >= that at w + gradient @ step + least / 2 * step @ G @ step

The least of that plus the penalty is a lower bound, and needs no pass over X.

Under an extremile the least risk weight is about 0, so that bound is useless. But
several fits can still share one matrix: that of their least weight in each row.
"""

from copy import copy
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from ..._kernels.cholesky import relative_noise
from ..._utils.typing import Floats
from ..design.base import Design
from .linear import LinearProblem

# This share of G's curvature is set aside to absorb round-off in the gradient.
_SLIVER = 1e-3
# A loss is taken from G only if its round-off is below this share of it.
_LOSS_ERROR = 1e-9
# The round-off in a sum over rows grows as in one of this many times fewer terms.
_ROWS_PER_TERM = 16


class PlainGram:
    """The Gram matrix of one table under its sample weights."""

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        """Return whether the problem is least squares on far more values than ``G``."""
        risk = problem.risk
        is_small = 4 * problem.shape[1] ** 2 <= problem.design.n_stored
        is_over_rows = risk.convex and risk.groups is None
        is_plain = (
            problem.loss._constant_curvature and not problem.penalty.has_constraints
        )
        return is_plain and is_over_rows and is_small

    def __init__(self, problem: LinearProblem) -> None:
        design, mass, (n, d) = problem.design, problem.risk.mass, problem.design.shape
        self.matrix = design.gram(mass)
        self.cross = design.rmatmul(mass, problem.targets[:, None])
        self._target_size = np.sqrt(mass @ np.where(mass, problem.targets, 0) ** 2)
        self._sizes = np.sqrt(self.matrix.diagonal())
        self._noise = relative_noise(d + n // _ROWS_PER_TERM)
        self._prove_with(self.matrix)

    def under(self, design: Design, mass: Floats) -> Self:
        """Return a copy whose :meth:`gap` takes these masses for the rows' own."""
        other = copy(self)
        other._prove_with(design.gram(mass))
        return other

    def _prove_with(self, matrix: Floats) -> None:
        d = len(matrix) - 1
        self._sizes = np.maximum(self._sizes, np.sqrt(matrix.diagonal()))
        # The best intercept is known for any coefficients, which centres the matrix.
        self._means = matrix[-1, :-1]
        self._centered = matrix[:-1, :-1] - np.outer(self._means, self._means)
        # A diagonal that lies below it: each feature's variance given all the others,
        # over their number. It is about 0 for a feature that the others determine.
        sizes = np.where(self._sizes > 0, self._sizes, 1)[:-1]
        scaling = np.outer(sizes, sizes)
        scaled = self._centered / scaling
        norm = max(np.abs(scaled).sum(axis=0).max(), 1)
        # Round-off can leave the matrix short of positive definite.
        for slack in norm * np.geomspace(self._noise, 2, 16):
            factor, failed = dpotrf(scaled + slack * np.eye(d))
            if not failed:
                break
        inverse = dpotri(factor)[0]
        self._diagonal = (1 / inverse.diagonal() / d - 2 * slack) * sizes**2
        self._inverse = (inverse + np.triu(inverse, 1).T) / scaling

    def mean_loss(self, params: Floats) -> tuple[float, Floats] | None:
        """Return the mean loss and its gradient, unless too much of it cancels."""
        gradient = params @ self.matrix - self.cross
        loss = float(np.vdot(params, gradient - self.cross) + self._target_size**2) / 2
        is_accurate = self._noise * self._terms(params[0]) ** 2 < _LOSS_ERROR * loss
        return (loss, gradient) if is_accurate else None

    def _terms(self, params: Floats) -> float:
        """Return the size of the terms that add up to a typical residual."""
        return float(np.abs(params) @ self._sizes + self._target_size)

    def gap(
        self,
        problem: LinearProblem,
        params: Floats,
        gradient: Floats,
        pull: Floats,
        ratios: tuple[float, float],
        objective: float,
        from_gram: bool,
    ) -> float:
        """Return a proven bound on the Lagrangian less its minimum.

        ``gradient`` is that of the weighted loss, and ``ratios`` are the least and the
        greatest of the weights over the masses. Any ``pull`` gives a bound. It is tight
        if that is the change of the gradient from here to the minimum.
        ``from_gram`` says that the loss and the gradient are :meth:`mean_loss`'s.
        """
        (least, most), sizes, coef = ratios, self._sizes[:-1], params[:-1]
        if not least > 0:
            return np.inf
        slopes, wanted = (v[:-1] - v[-1] * self._means for v in (gradient, pull))
        curvature = (1 - _SLIVER) * least
        step = self._inverse @ wanted / curvature
        # A quadratic lies above its tangent at any step, up to round-off in G.
        pull = curvature * self._centered @ step
        reach = curvature * sizes @ np.abs(step)
        gap = step @ pull / 2 + self._noise * reach**2 / curvature
        # An error in the predictions acts like one in the targets.
        residual, terms = np.sqrt(2 * objective), self._terms(params)
        error = relative_noise(0) * terms * np.sqrt(most)
        round_off = error * (residual + error) + self._noise * objective
        errors = self._noise * (residual * np.sqrt(most) + reach)
        if from_gram:
            round_off += self._noise * terms**2
            errors += self._noise * terms
        gap += (abs(gradient[-1]) + errors) ** 2 / (2 * least) * problem.intercept
        diagonal = _SLIVER * least * self._diagonal
        # The error in a slope may have either sign.
        duals = np.outer([-2 * errors, 2 * errors], sizes) - (slopes + pull)
        costs = _most_gained(problem, coef, duals, diagonal, objective).max(axis=0)
        # A feature that is 0 in every row can only gain its own penalty.
        penalties = problem.penalty.fenchel_gaps(coef[None], 0 * coef[None])[0]
        return float(gap + np.where(sizes > 0, costs, penalties).sum() + round_off)


def _most_gained(
    problem: LinearProblem,
    coef: Floats,
    duals: Floats,
    diagonal: Floats,
    objective: float,
) -> Floats:
    """Return the most that each coefficient's move can gain against the penalty.

    A move gains ``duals * move - diagonal / 2 * move**2``, less the penalty's rise.
    """
    penalty = problem.penalty
    ridge, lasso = penalty.ridges, penalty.lassos
    slopes, curvatures = duals + diagonal * coef, diagonal + ridge
    excess = slopes - slopes.clip(-lasso, lasso)
    with np.errstate(all="ignore"):
        # No better model has a coefficient whose penalty alone exceeds the objective.
        limit = np.where(lasso > 0, np.divide(objective, lasso), np.inf)
        lower, upper = (np.clip(end, -limit, limit) for end in penalty.ends)

        def gain(new: Floats | float) -> Floats:
            new = np.clip(new, lower, upper)
            move = new - coef
            rise = ridge / 2 * move * (new + coef) + lasso * (abs(new) - np.abs(coef))
            return duals * move - diagonal / 2 * move**2 - rise

        gains = gain(excess / curvatures)
        if curvatures.min() <= 0:
            # Without curvature, the greatest gain is at 0 or at an end.
            at_ends = np.maximum(gain(0.0), np.maximum(gain(lower), gain(upper)))
            gains = np.where(curvatures > 0, gains, at_ends)
    return np.where(np.isnan(gains), np.inf, gains)
