"""Noticing that an objective has no lower bound, under a signed loss."""

import numpy as np

from ..penalties.limits import Limits
from .linear import LinearProblem, Point

# A coefficient below this share of the largest is no part of a model's direction.
_NEGLIGIBLE = 1e-9
# A slope below this share of the size of its terms could be round-off.
_LEAST_SLOPE = 1e-9


class UnboundedError(ValueError):
    """The objective falls for ever."""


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


def check_direction(problem: LinearProblem, point: Point) -> None:
    """Raise a ValueError if the objective falls for ever in a model's direction.

    Where there is no lower bound, a solver's models soon point about that way.
    """
    if not problem.loss._signed or problem.is_boxed or problem.objective(point) >= 0:
        return
    d, penalty = problem.design.shape[1], problem.penalty
    coef = problem.terms(point.params)[:, :d]
    spreads = np.sqrt(problem.term_squares()[:d])
    sizes = np.abs(coef) * spreads
    coef = _open_directions(problem).nearby(
        coef * (sizes > _NEGLIGIBLE * sizes.max()), None, spreads
    )
    losses = -problem.design.matmul(
        problem.basis.project(np.pad(coef, ((0, 0), (0, 1))))
    )[:, 0]
    slope = problem.risk.weigh(losses, 0.0).weights @ losses
    slope += np.abs(coef[0]) @ penalty.of_features(penalty.lassos, d)
    if slope < -_LEAST_SLOPE * np.abs(coef[0]) @ spreads:
        raise UnboundedError(
            f"Under loss={problem.loss!r} the objective has no lower bound: it falls "
            "for ever as some coefficients grow. Limit them with bounds or "
            "constraints, or give them a ridge: alpha > 0, with l1_ratio < 1."
        )


def _open_directions(problem: LinearProblem) -> Limits:
    """Return the limits on directions that meet no limit, and that no ridge resists."""
    limits, has_ridge = problem.penalty.limits, problem.penalty.ridges > 0
    assert limits is not None
    lower, upper = (
        np.where(has_ridge | np.isfinite(end), 0, end)
        for end in (limits.lower, limits.upper)
    )
    return Limits(lower, upper, limits.matrix, 0 * limits.inside)
