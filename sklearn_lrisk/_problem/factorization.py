"""Solving with a Hessian that may be singular or badly scaled."""

import numpy as np
from scipy.linalg import cho_solve, eigh
from scipy.linalg.lapack import dpocon, dpotrf

from .._utils.typing import EPS, Floats


class Factorization:
    """Solves with a positive semi-definite matrix, whatever the features' scales.

    ``error`` bounds the relative error of a solution, from the round-off in the matrix
    and an estimate of its condition number.
    """

    def __init__(self, matrix: Floats) -> None:
        diagonal = np.maximum(matrix.diagonal(), 0)
        # A unit diagonal is within a factor of the size of the best scaling (van der
        # Sluis, 1969). Where there is no curvature, a step stays finite.
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1e-100))
        scaled = matrix * self._scale[:, None]
        scaled *= self._scale
        if not diagonal.all():
            scaled[diagonal == 0] = scaled[:, diagonal == 0] = 0
        np.fill_diagonal(scaled, 1)
        norm = np.abs(scaled).sum(axis=0).max()
        # Round-off in the entries and in the factors adds up like a random walk.
        self._noise = 4 * np.sqrt(len(matrix) + 16) * EPS * norm
        self._factor, failed = dpotrf(scaled.T, clean=False)
        # Given a norm of 1, LAPACK estimates the least eigenvalue.
        least, failed = (0.0, failed) if failed else dpocon(self._factor, 1.0)
        self.error = np.inf if failed or not least > 0 else self._noise / least
        self._flat = diagonal == 0
        self._values: Floats | None = None
        if self.error > 1:
            self._values, self._factor = eigh(scaled, driver="evd")

    def curves(self, vector: Floats) -> bool:
        """Return whether the vector is 0 wherever the matrix's diagonal is."""
        return not vector.ravel()[self._flat].any()

    def solve(self, vector: Floats) -> Floats:
        """Return the solution, in the shape of ``vector``.

        A direction whose curvature is lost in round-off is left out.
        """
        scaled = vector.ravel() * self._scale
        if self._values is None:
            solution = cho_solve((self._factor, False), scaled, check_finite=False)
        else:
            # Flat coordinates have a huge scale, so no round-off may enter or leave.
            parts = np.where(self._flat, 0, scaled) @ self._factor
            parts *= (self._values > self._noise) / np.maximum(
                self._values, self._noise
            )
            solution = np.where(self._flat, scaled, self._factor @ parts)
        return (solution * self._scale).reshape(vector.shape)
