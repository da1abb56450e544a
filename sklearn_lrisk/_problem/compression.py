"""Least squares on many rows, restated on one row more than it has features.

The mean squared error depends on the rows only through the Gram matrix of ``[X, y]``.
The rows of its Cholesky factor have the same one, and a pass over them is all but free.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._risks.rows import RowRisk
from .._utils.typing import EPS, Floats
from .certificate import Bound
from .design import LocalDesign
from .factorization import relative_noise
from .linear import LinearProblem


class Compression:
    """The short problem, which has no intercept since its rows are centred."""

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        """Return whether it is penalised least squares, whose factor is far smaller."""
        small = 4 * problem.shape[1] ** 2 <= problem.design.n_stored
        return problem.is_least_squares and small and not problem.penalty.is_zero

    def __init__(self, problem: LinearProblem) -> None:
        self._mass = mass = problem.risk.mass
        design, y, width = problem.design, problem.targets, problem.shape[1]
        # The targets take the place of the intercept's column, once that is eliminated.
        gram, cross = design.gram(mass), design.rmatmul(mass, y[:, None])[0]
        self._means = np.append(gram[-1, :-1], cross[-1])
        gram[-1] = gram[:, -1] = np.append(cross[:-1], mass @ np.where(mass, y, 0) ** 2)
        self._sizes = np.sqrt(gram.diagonal())
        gram -= np.outer(self._means, self._means)
        scale = np.where(self._sizes > 0, self._sizes, 1)
        factor, order, rank, _ = dpstrf(gram / np.outer(scale, scale), tol=EPS)
        rows = np.zeros((width, width))
        rows[:rank, order - 1] = np.triu(factor[:rank])
        rows *= scale * np.sqrt(width)
        self.problem = replace(
            problem,
            design=LocalDesign(np.ascontiguousarray(rows[:, :-1])),
            targets=rows[:, -1].copy(),
            risk=RowRisk("uniform", np.ones(width)),
            mean=np.zeros(width - 1),
            variance=np.maximum(gram.diagonal()[:-1], 0),
            kept={},
        )

    def project(self, params: Floats) -> Floats:
        """Convert the original problem's parameters."""
        return np.column_stack([params[:, :-1], [0.0]])

    def lift(self, params: Floats) -> Floats:
        """Convert parameters back."""
        coef = params[:, :-1]
        return np.column_stack([coef, self._means[-1] - coef @ self._means[:-1]])

    def lift_bound(self, bound: Bound, params: Floats) -> Bound:
        """Lower a bound by what round-off in the Gram matrix can have hidden.

        That shifts the objective, and each gradient, which the penalty must absorb.
        """
        penalty, coef = self.problem.penalty, np.abs(params[0, :-1])
        terms = float(coef @ self._sizes[:-1] + self._sizes[-1])
        noise = relative_noise(len(self._sizes)) * terms
        errors, cost = noise * self._sizes[:-1], np.inf
        if penalty.ridge:
            cost = float(errors @ errors) / penalty.ridge
        if penalty.lasso:
            cost = min(cost, 2 * errors.max() / penalty.lasso * max(bound.lower, 0))
        lower = bound.lower - cost - noise * terms
        return Bound(lower, lower, self._mass)
