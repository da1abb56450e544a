"""The generalised Hessian of a smoothed spectral risk of a linear model's losses.

With ``lam`` the risk weights, ``J`` their Jacobian in the losses, and ``g[i]`` and
``H[i]`` the gradient and the Hessian of row ``i``'s loss in the parameters, it is::

    sum(lam[i] * H[i]) + sum(J[i, j] * outer(g[i], g[j])) + the penalty's Hessian

The weights are piecewise smooth in the losses, so this is one element of the
generalised Jacobian of the gradient, as a semismooth Newton method needs (Qi and Sun,
"A nonsmooth version of Newton's method", 1993).
"""

from itertools import chain, combinations
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.blas import daxpy, dgemm

from ..._kernels import products
from ..._kernels.rows import Rows
from ..._risks.base import OuterProducts, Pools, Ranking, RiskCurvature
from ..._utils.sizes import CHUNK_VALUES
from ..._utils.typing import Floats, Indices
from ..design.base import Design
from ..restating.basis import Basis
from .linear import LinearProblem, Point


class Hessian(NamedTuple):
    """A Hessian in two parts, since the penalty's can be lost in the sum."""

    of_risk: Floats  # in the flattened parameters, with that of any constraints
    of_penalty: Floats  # a diagonal for each output, before the change of basis

    def matrix(self, basis: Basis) -> Floats:
        """Return the sum, as a new matrix."""
        (k, width), matrix = self.of_penalty.shape, self.of_risk.copy()
        for a in range(k):
            block = slice(a * width, (a + 1) * width)
            basis.add_gram(matrix[block, block], self.of_penalty[a])
        return matrix

    def blend(self, other: Self, share: float) -> None:
        """Move this share of the way to another Hessian, in place."""
        for mine, theirs in zip(self, other, strict=True):
            mine *= 1 - share
            daxpy(theirs.ravel(), mine.ravel(), a=share)


def hessian(problem: LinearProblem, point: Point, ranking: Ranking) -> Hessian:
    """Return the Hessian at a point, under weights that may respond to the losses."""
    return hessian_with(problem, point, ranking.weights, problem.risk.pools(ranking))


def hessian_with(
    problem: LinearProblem, point: Point, weights: Floats, pools: Pools | None
) -> Hessian:
    """Return the Hessian at a point, given how the weights respond."""
    k, width = problem.shape
    own, shared = RiskCurvature() if pools is None else problem.risk.curvature(pools)
    matrix = np.ascontiguousarray(_row_terms(problem, point, weights, own))
    for term in shared:
        _add_shared_term(matrix, problem.design, point, term)
    if k > 1:
        _fix_gauge(matrix.reshape(k, width, k, width), np.arange(width)[problem.gauge])
    # The gradient has no part along a null direction. So curvature on one feature of
    # each holds that feature still, and alters no prediction.
    if problem.redundant:
        held = np.add.outer(width * np.arange(k), problem.redundant).ravel()
        matrix[held, held] *= 2
    of_penalty, of_constraints = problem.penalty_curvatures(point.params)
    if problem.penalty.limits is not None and len(of_constraints):
        limits, roots = problem.penalty.limits, np.sqrt(of_constraints)[:, None]
        if problem.basis.is_identity:
            rows = limits.operator * roots
            matrix[:-1, :-1] += rows.T @ rows
        else:
            rows = problem.basis.pull_back(np.pad(limits.matrix, ((0, 0), (0, 1))))
            matrix += (rows * roots).T @ (rows * roots)
    return Hessian(matrix, of_penalty)


def curvature_terms(
    problem: LinearProblem, point: Point, weights: Floats, own: Floats | None
) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """Describe each row's Hessian ``C[i]`` in its raw predictions.

    That is ``weights[i]`` times the loss's, plus ``own[i]`` times the outer product of
    its gradient. Return the diagonals, and pairs ``(c, f)`` whose terms
    ``c[i] * outer(f[i], f[i])`` add up to the other entries.
    """
    diagonal = weights[:, None] * problem.curvatures(point)
    coupling = problem.loss._coupling(problem.targets, point.gradients)
    terms = [] if coupling is None else [(-weights, coupling)]
    if own is not None:
        diagonal += own[:, None] * point.gradients**2
        terms.append((own, point.gradients))
    return diagonal, terms


def _row_terms(
    problem: LinearProblem, point: Point, weights: Floats, own: Floats | None
) -> Floats:
    """Return ``sum(kron(C[i], outer(x[i], x[i])))``, in one pass over X."""
    diagonal, terms = curvature_terms(problem, point, weights, own)
    if problem.shape[0] == 1:
        return problem.design.gram(diagonal[:, 0])
    return problem.design.reduce(_multi_output_gram, (diagonal, *chain(*terms)))


def _multi_output_gram(rows: Rows, diagonal: Floats, *arguments: Any) -> Floats:
    """A kernel: off its diagonal, ``C[i]`` is a sum of ``c[i] * outer(f[i], f[i])``.

    The arguments are each ``c`` and ``f`` in turn, and then the number of threads.
    """
    *arrays, n_threads = arguments
    terms = list(zip(arrays[::2], arrays[1::2], strict=True))
    k, width = diagonal.shape[1], rows.X.shape[1] + 1
    matrix = np.zeros((k * width, k * width))
    blocks = matrix.reshape(k, width, k, width)
    if width <= k:
        # With many classes, one product beats a pass for each pair of them.
        X = products.matmul(rows, np.eye(width), n_threads)
        for factors, vectors in terms:
            active = np.flatnonzero(factors)
            n_parts = len(active) * k * width // CHUNK_VALUES + 1
            for part in np.array_split(active, n_parts):
                outer = (vectors[part, :, None] * X[part, None]).reshape(-1, k * width)
                matrix += (outer.T * factors[part]) @ outer
    else:
        for a, b in combinations(range(k), 2):
            weights = sum(
                (c * f[:, a] * f[:, b] for c, f in terms), np.zeros(len(diagonal))
            )
            blocks[a, :, b] = blocks[b, :, a] = products.gram(rows, weights, n_threads)
    for a in range(k):
        blocks[a, :, a] = products.gram(rows, diagonal[:, a].copy(), n_threads)
    return matrix


def _add_shared_term(
    matrix: Floats, design: Design, point: Point, term: OuterProducts
) -> None:
    """Add a term of the risk's that links different rows."""
    size = point.params.size
    batch = max(CHUNK_VALUES // size, size)
    for first in range(0, term.n_sets, batch):
        count = min(batch, term.n_sets - first)
        coefficients, sets = term.coefficients, term.sets
        if count < term.n_sets:
            inside = (first <= sets) & (sets < first + count)
            coefficients, sets = coefficients * inside, (sets - first) * inside
        per_row = coefficients, point.gradients, sets
        sums = design.reduce(_gradient_sums, per_row, count)
        # The matrix is symmetric, so BLAS can update its transpose in place.
        dgemm(term.sign, sums.T, sums.T, 1, matrix.T, trans_b=True, overwrite_c=True)


def _gradient_sums(
    rows: Rows,
    coefficients: Floats,
    gradients: Floats,
    sets: Indices,
    n_sets: int,
    n_threads: int,
) -> Floats:
    """A kernel: the weighted sum of each set's gradients in the parameters."""
    sums = [
        products.group_sums(
            rows, coefficients * gradients[:, a], sets, n_sets, n_threads
        )
        for a in range(gradients.shape[1])
    ]
    return np.concatenate(sums, axis=1)


def _fix_gauge(blocks: Floats, columns: Indices) -> None:
    """Add typical curvature where one vector is added to every class.

    That changes no loss, so the gradient has no part there and no step is altered. It
    keeps the matrix well conditioned.
    """
    k = len(blocks)
    typical = np.einsum("ajaj->j", blocks)[columns] / k
    blocks[:, columns, :, columns] += (typical / k)[:, None, None]
