"""Cheap approximations to the inverse Hessian at fixed risk weights, by output."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from ..._problem.convex.costs import Size
from ..._problem.convex.envelope import State
from ..._problem.convex.linear import LinearProblem
from ..._utils.thinning import thinning_factors
from ..._utils.typing import Floats

Preconditioner = Callable[[Floats], Floats]

_MAX_BLOCK_VALUES = 2**23  # full blocks take at most 64 MB
_CHEAP_COST = 5e7  # a block is built from the rows that this many nanoseconds allow
_ROWS_PER_FEATURE = 4  # but from no fewer than this many for each feature


def has_room_for_blocks(problem: LinearProblem) -> bool:
    """Return whether a full matrix for each output is small, also beside X."""
    k, width = problem.shape
    small = k * width**2 <= _MAX_BLOCK_VALUES
    return small and width**2 <= max(4 * problem.design.n_stored, 10_000)


def make_preconditioner(
    problem: LinearProblem, state: State, blocks: bool
) -> Preconditioner:
    """Return the approximate inverse, as a function of a gradient."""
    build = _blocks if blocks else _diagonal
    penalty = problem.penalty_curvatures(state.point.params)[0]
    weights = state.ranking.weights
    curvatures = (weights * column for column in problem.curvatures(state.point).T)
    apply = build(problem, curvatures, penalty)
    if problem.shape[0] == 1:
        return apply

    def apply_centered(gradient: Floats) -> Floats:
        # A gradient sums to 0 over the classes, and so must the step.
        result = apply(gradient)
        result[:, problem.gauge] -= result[:, problem.gauge].mean(axis=0)
        return result

    return apply_centered


def _blocks(
    problem: LinearProblem, curvatures: Iterator[Floats], penalty: Floats
) -> Preconditioner:
    k, width = problem.shape
    inverses = np.empty((k, width, width))
    for inverse, weights, ridge in zip(inverses, curvatures, penalty, strict=True):
        block = _rough_gram(problem, weights) + problem.basis.gram(ridge)
        scale = 1 / np.sqrt(np.where(block.diagonal() > 1e-200, block.diagonal(), 1))
        scaling = np.outer(scale, scale)
        block *= scaling
        # The excess over 1 keeps collinear columns positive definite.
        np.fill_diagonal(block, 1 + 1e-10)
        upper, failed = dpotrf(block)
        upper, failed = (upper, failed) if failed else dpotri(upper)
        # Any positive definite matrix will do, so the diagonal can stand in.
        upper = np.eye(width) if failed else upper
        inverse[:] = (upper + np.triu(upper, 1).T) * scaling
    return lambda gradient: (gradient[:, None] @ inverses)[:, 0]


def _rough_gram(problem: LinearProblem, weights: Floats) -> Floats:
    """Estimate the Gram matrix, from a sample of the rows if that saves much."""
    design, (n, d) = problem.design, problem.design.shape
    cost = Size.of(problem).with_one_output().arithmetic
    count = max(_ROWS_PER_FEATURE * d, int(n * _CHEAP_COST / cost))
    if np.count_nonzero(weights) <= count:
        return design.gram(weights)
    gram = design.gram(weights * thinning_factors(weights, count))
    # A sample can miss a rare feature, along which steps would then be far too long.
    features = np.diag_indices(d)
    gram[features] = np.maximum(gram[features], design.moments(weights)[1])
    return gram


def _diagonal(
    problem: LinearProblem, curvatures: Iterator[Floats], penalty: Floats
) -> Preconditioner:
    """Invert the diagonal that the Hessian would have if X were centred."""
    means, diagonal = np.zeros(problem.shape), np.ones(problem.shape)
    for a, weights in enumerate(curvatures):
        first, second = problem.design.moments(weights)
        total = max(weights.sum(), 1e-100)
        if problem.intercept:
            means[a, :-1], diagonal[a, -1] = first / total, total
        spread = np.maximum(second - first * means[a, :-1], 1e-14 * second)
        diagonal[a, :-1] = spread + problem.basis.gram_diagonal(penalty[a])[:-1]
    inverse = 1 / np.where(diagonal > 0, diagonal, 1)

    def apply(gradient: Floats) -> Floats:
        result = means * -gradient[:, -1:]
        result += gradient
        result *= inverse
        result[:, -1] -= np.vecdot(means, result)
        return result

    return apply
