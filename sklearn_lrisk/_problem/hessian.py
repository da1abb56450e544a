"""The generalised Hessian of a smoothed spectral risk, and solving with it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs

from .._ranking import Weighing
from .._typing import Floats, Indices
from .linear import LinearProblem, Point

_EPS = float(np.finfo(float).eps)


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
    for a in range(k):
        blocks[a, columns[:-1], a, columns[:-1]] += problem.penalty
    return matrix


class Factorization:
    """Solves with a positive semi-definite matrix, whatever the features' scales."""

    def __init__(self, matrix: Floats) -> None:
        diagonal = np.maximum(matrix.diagonal(), 0)
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1e-100))
        scaled = matrix * self._scale[:, None]
        scaled *= self._scale
        if not diagonal.all():
            scaled[diagonal == 0] = scaled[:, diagonal == 0] = 0
        np.fill_diagonal(scaled, 1)
        norm = np.abs(scaled).sum(axis=0).max()
        self._noise = 4 * np.sqrt(len(matrix) + 16) * _EPS * norm
        self._factor, failed = dpotrf(scaled.T, clean=False)
        self._values: Floats | None = None
        if failed or dpocon(self._factor, 1.0)[0] < self._noise:
            self._values, self._factor = eigh(scaled, driver="evd", check_finite=False)

    def solve(self, vector: Floats, *, cautious: bool = False) -> Floats:
        """Return the solution, in the shape of ``vector``.

        A direction whose curvature is lost in round-off is left out or, if
        ``cautious``, gets the curvature of round-off.
        """
        scaled = vector.ravel() * self._scale
        if self._values is None:
            solution = dpotrs(self._factor, scaled)[0]
        else:
            parts = scaled @ self._factor / np.maximum(self._values, self._noise)
            solution = self._factor @ (
                parts * (cautious | (self._values > self._noise))
            )
        return (solution * self._scale).reshape(vector.shape)


def hessian_work(problem: LinearProblem) -> float:
    """Return about how many multiplications building and factoring a Hessian takes."""
    n, size = problem.design.shape[0], problem.n_params
    row_size = problem.design.n_stored / n + 1
    slowdown = 10 if problem.design.is_sparse else 1
    return slowdown * n * (row_size * problem.shape[0]) ** 2 / 2 + size**3 / 3
