"""A wide dense problem, restated in the span of its rows.

The best coefficients lie in that span, since any other part changes no prediction and
adds to the penalty. There the problem has no more features than rows.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy.linalg import qr

from ..._utils.typing import Floats
from ..convex.linear import LinearProblem
from ..design.base import LocalDesign, View
from .basis import Basis

# With fewer features a Hessian is cheap anyway.
_MIN_FEATURES = 200
# Up to this many rows, the basis costs less than the passes of a search for a start.
_MAX_ROWS = 1000
# The basis is as large as X.
_MAX_VALUES = 2**24


class RowSpace:
    """An orthonormal basis of the rows, and the problem in it."""

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        """Return whether the problem is wide, and small enough for a basis."""
        design, (n, d) = problem.design, problem.design.shape
        dense = isinstance(design, LocalDesign) and not design.is_sparse
        wide = d > max(n, _MIN_FEATURES)
        rotates = problem.penalty.rotation_invariant and problem.basis.is_identity
        return dense and wide and rotates and n * d <= _MAX_VALUES

    @classmethod
    def if_suited(cls, problem: LinearProblem) -> Self | None:
        """Return a restatement if it suits the problem."""
        return problem.restated(cls) if cls.suits(problem) else None

    @classmethod
    def for_solver(cls, problem: LinearProblem) -> Self | None:
        """Return a restatement if it pays in a trimmed fit."""
        n, d = problem.design.shape
        return cls.if_suited(problem) if n <= min(_MAX_ROWS, d / 2) else None

    def __init__(self, problem: LinearProblem) -> None:
        design, mass = problem.design, problem.risk.mass
        # With the largest features first, the small ones keep their digits.
        self._order = np.argsort(-problem.mean_squares, kind="stable")
        X = design.dense_rows(np.arange(len(mass))).take(self._order, axis=1)
        X -= design.center[self._order]
        X[mass == 0] = 0
        self._basis, triangle, pivots = qr(
            X.T, overwrite_a=True, mode="economic", pivoting=True, check_finite=False
        )
        # Centred or repeated rows leave columns of round-off, which are no features.
        lengths = np.abs(triangle.diagonal())
        inherited = np.sqrt(problem.mean_squares[self._order] @ self._basis**2)
        triangle[lengths <= 1e-13 * inherited * np.sqrt(len(mass))] = 0
        reduced = LocalDesign(np.ascontiguousarray(triangle.T[np.argsort(pivots)]))
        mean, variance = reduced.mean_and_variance(mass)
        reduced = reduced.viewed(View(intercept=problem.intercept))
        self.problem = replace(
            problem,
            design=reduced,
            mean=mean,
            variance=variance,
            basis=Basis.identity(len(mean) + 1),
            inherited=inherited,
            redundant=(),
            kept={},
        )

    def project(self, params: Floats) -> Floats:
        """Convert the original problem's parameters."""
        return np.column_stack([params[:, self._order] @ self._basis, params[:, -1]])

    def lift(self, params: Floats) -> Floats:
        """Convert parameters back."""
        lifted = np.empty((len(params), len(self._order) + 1))
        lifted[:, self._order] = params[:, :-1] @ self._basis.T
        lifted[:, -1] = params[:, -1]
        return lifted
