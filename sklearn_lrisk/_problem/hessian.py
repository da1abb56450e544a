"""The generalised Hessian of a smoothed spectral risk, and solving with it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, eigh
from scipy.linalg.lapack import dpocon, dpotrf

from .._ranking import Weighing
from .._typing import EPS, Floats, Indices
from .design import Design
from .linear import LinearProblem, Point


class _Pools(NamedTuple):
    """The rows whose risk weights respond to their losses."""

    response: Floats  # the derivative of a row's weight in its loss; 0 outside pools
    groups: Indices  # the pool of each row
    totals: Floats  # the response of each pool


def _find_pools(
    problem: LinearProblem, weighing: Weighing, limit: int
) -> _Pools | None:
    """Return the pools, or a reweighted sample if there are more than ``limit``."""
    starts, sizes = weighing.pools[:, 0], weighing.pools[:, 1] - weighing.pools[:, 0]
    if len(sizes) == 0:
        return None
    boost = np.ones(len(sizes))
    if len(sizes) > limit:
        chances = np.minimum((sizes - 1) * (limit / (sizes - 1).sum()), 1)
        kept = np.diff(np.floor(np.cumsum(chances)), prepend=0) > 0
        starts, sizes, boost = starts[kept], sizes[kept], 1 / chances[kept]
    members = np.repeat(np.arange(len(sizes), dtype=np.intc), sizes)
    shifts = starts - (np.cumsum(sizes) - sizes)
    rows = weighing.order[np.arange(len(members)) + shifts[members]]
    mass = weighing.weights if problem.risk.kl else problem.risk.mass
    values = mass[rows] * boost[members] / weighing.smoothing
    response, groups = np.zeros(len(mass)), np.zeros(len(mass), np.intc)
    response[rows], groups[rows] = values, members
    return _Pools(response, groups, np.bincount(members, values).astype(float))


def hessian(problem: LinearProblem, point: Point, weighing: Weighing) -> Floats:
    """Return the Hessian in the flattened parameters.

    It is the weighted sum of the rows' Hessians, plus the scatter of their gradients
    within each pool divided by the smoothing, plus the penalty.
    """
    (k, width), size, design = problem.shape, problem.n_params, problem.design
    pools = _find_pools(problem, weighing, max(2 * size, min(8192, 2**22 // size)))
    blocks, slopes = np.empty((k, width, k, width)), point.slopes
    for a in range(k):
        for b in range(a + 1):
            curvatures = weighing.weights * problem.loss.second_derivative(slopes, a, b)
            if pools is not None:
                curvatures += pools.response * slopes[:, a] * slopes[:, b]
            blocks[a, :, b, :] = blocks[b, :, a, :] = design.gram(curvatures)
    matrix = blocks.reshape(size, size)
    if pools is not None:
        sums = np.hstack(
            [
                design.group_sums(pools.response * s, pools.groups, len(pools.totals))
                for s in slopes.T
            ]
        )
        sums /= np.sqrt(np.maximum(pools.totals, np.finfo(float).tiny))[:, None]
        matrix -= sums.T @ sums
    columns = np.arange(width)
    if k > 1:
        # Adding one vector to every class changes no loss. The gradient has no part
        # in that direction, so curvature there alters no step, and aids conditioning.
        typical = np.einsum("ajaj->j", blocks) / k
        blocks[:, columns, :, columns] += (typical / k)[:, None, None]
    penalty = problem.penalty_hessian()
    for a in range(k):
        blocks[a, :, a, :] += penalty
    return matrix


class Factorization:
    """Solves with a positive semi-definite matrix, whatever the features' scales.

    ``error`` bounds the relative error of a solution, from the round-off in the matrix
    and an estimate of its condition number.
    """

    def __init__(self, matrix: Floats) -> None:
        diagonal = np.maximum(matrix.diagonal(), 0)
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1e-100))
        scaled = matrix * self._scale[:, None]
        scaled *= self._scale
        if not diagonal.all():
            scaled[diagonal == 0] = scaled[:, diagonal == 0] = 0
        np.fill_diagonal(scaled, 1)
        norm = np.abs(scaled).sum(axis=0).max()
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
            parts = scaled @ self._factor / np.maximum(self._values, self._noise)
            solution = self._factor @ (parts * (self._values > self._noise))
        return (solution * self._scale).reshape(vector.shape)


def gram_work(design: Design, n_outputs: int) -> float:
    """Return about how many multiplications building and factoring a Hessian takes."""
    (n, d), slowdown = design.shape, 10 if design.is_sparse else 1
    row_size = design.n_stored / n + 1
    return (
        slowdown * n * (row_size * n_outputs) ** 2 / 2 + (n_outputs * (d + 1)) ** 3 / 3
    )


def hessian_work(problem: LinearProblem) -> float:
    """Return :func:`gram_work` for a problem."""
    return gram_work(problem.design, problem.shape[0])
