"""Solving with a Hessian that may be singular or badly scaled."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs

from ..._utils.typing import EPS, Floats

# A singular matrix gets this multiple of its round-off on its diagonal. That keeps
# round-off in the gradient from blowing up, and is far below any real curvature.
_DAMPING = 1e3


def relative_noise(size: int) -> float:
    """Return the round-off in a Gram matrix of this size, and in its factor."""
    # That in the entries and in the factors adds up like a random walk.
    return float(4 * np.sqrt(size + 16) * EPS)


class Factorization:
    """Solves with a positive semi-definite matrix, whatever the features' scales.

    If it is ``damped``, a direction whose curvature is lost in round-off is all but
    left out. Otherwise the diagonal is raised no more than Cholesky's method needs.
    The matrix is overwritten.
    """

    def __init__(self, matrix: Floats, damped: bool = True) -> None:
        diagonal = np.maximum(matrix.diagonal(), 0)
        self._flat = diagonal == 0
        # A unit diagonal is within a factor of the size of the best scaling (van der
        # Sluis, 1969). Where there is no curvature, a step stays finite.
        self._scale = 1 / np.sqrt(np.where(self._flat, 1e-100, diagonal))
        matrix[self._flat] = matrix[:, self._flat] = 0
        matrix *= self._scale[:, None]
        matrix *= self._scale
        self._scaled = matrix
        self._factorize(0.0)
        if damped and self.error > 1:
            self._factorize(_DAMPING * self._noise)

    def _factorize(self, shift: float) -> None:
        while True:
            np.fill_diagonal(self._scaled, 1 + shift)
            self._factor, failed = dpotrf(self._scaled.T, lower=True, clean=False)
            if not failed or shift > len(self._scaled):
                break
            shift = max(30 * shift, 8 * EPS)
        self._shift = shift

    @cached_property
    def _noise(self) -> float:
        norm = np.abs(self._scaled).sum(axis=0).max()
        return float(relative_noise(len(self._scaled)) * norm)

    @cached_property
    def error(self) -> float:
        """A bound on a solution's relative error, from the condition number."""
        if self._shift:
            return np.inf
        # Given a norm of 1, LAPACK estimates the least eigenvalue.
        least, failed = dpocon(self._factor, 1.0, uplo="L")
        return np.inf if failed or not least > 0 else self._noise / least

    def curves(self, vector: Floats) -> bool:
        """Return whether the vector is 0 wherever the matrix's diagonal is."""
        return not vector.ravel()[self._flat].any()

    def solve(self, vector: Floats) -> Floats:
        """Return the solution, in the shape of ``vector``."""
        solution = dpotrs(self._factor, vector.ravel() * self._scale, lower=True)[0]
        return (solution * self._scale).reshape(vector.shape)
