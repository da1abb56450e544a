"""Noticing that an objective has no lower bound, under a signed loss."""

from dataclasses import replace

import numpy as np

from .._utils.typing import Floats
from .elastic_net import ElasticNet
from .limits import Limits
from .linear import LinearProblem

# A slope below this share of the size of its terms could be round-off.
_LEAST_SLOPE = 1e-9


def check_signed_loss(problem: LinearProblem) -> None:
    """Raise a ValueError for options that a loss without a lower bound rules out."""
    loss = problem.loss
    if loss._signed and problem.intercept:
        raise ValueError(
            f"Under loss={loss!r} the objective has no lower bound, since it falls as "
            "the intercept grows. Use fit_intercept=False."
        )
    if loss._signed and not problem.risk.convex:
        raise ValueError(
            f"loss={loss!r} needs a rising or constant spectrum, such as "
            f"Superquantile(0.95); got {problem.risk.spectrum!r}."
        )


def check_direction(problem: LinearProblem, params: Floats) -> None:
    """Raise a ValueError if the objective falls for ever in about this direction.

    Where there is no lower bound, a solver's models soon point in such a direction.
    """
    d, penalty = problem.design.shape[1], problem.penalty
    open_ended = replace(problem, penalty=_far_away(problem))
    direction = open_ended.within_limits(params)
    losses = -problem.design.matmul(direction)[:, 0]
    slope = problem.risk.weigh(losses, 0.0).weights @ losses
    sizes = np.abs(problem.terms(direction)[0, :d])
    slope += sizes @ penalty.of_features(penalty.lassos, d)
    if slope < -_LEAST_SLOPE * sizes @ np.sqrt(problem.term_squares()[:d]):
        raise ValueError(
            f"Under loss={problem.loss!r} the objective has no lower bound: it falls "
            "for ever as some coefficients grow. Limit them with bounds or "
            "constraints, or give them a ridge: alpha > 0, with l1_ratio < 1."
        )


def _far_away(problem: LinearProblem) -> ElasticNet:
    """Return a penalty whose limits hold the directions that one can follow for ever.

    Those pass no limit, and move no coefficient that has a ridge.
    """
    d, penalty = problem.design.shape[1], problem.penalty
    matrix = np.empty((0, d)) if penalty.limits is None else penalty.limits.matrix
    closed = np.zeros((1, d + len(matrix)), bool) | (penalty.ridges > 0)
    lower, upper = (np.where(closed | np.isfinite(end), 0, end) for end in penalty.ends)
    return ElasticNet(0.0, 0.0, 1.0, Limits(lower, upper, matrix, np.zeros((1, d))))
