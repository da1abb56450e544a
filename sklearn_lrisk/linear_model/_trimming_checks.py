"""Warnings about a trimmed regression whose kept rows misrepresent the table."""

from collections.abc import Sequence

import numpy as np

from .._outliers.least_squares import LeastSquares
from .._outliers.reweighting import CUTOFF
from .._problem.convex.linear import LinearProblem
from .._utils.robust import normal_scale
from .._utils.typing import Floats, Mask
from .._utils.warn import warn

# A message names at most this many features.
_MAX_NAMES = 5
_MAX_PARTS = 5  # the noise is compared between up to this many parts of the table
_PART_ROWS = 30  # each needs this many rows, so that true outliers are a minority in it
_NEAR = 10.0  # the noise is measured on the rows within this many scales
_UNEVEN = 1.4  # it is uneven if one part's is this many times another's
_STANDARD_ERRORS = 2.5  # by which that ratio must be exceeded
# The relative standard error of a median absolute error, times the root of its rows.
_MEDIAN_ERROR = 1.17
_SHARE_LOST = 0.01  # uneven noise matters only if it costs this share of the rows
_ROWS_LOST = 3  # and at least this many rows


def check_ties(problem: LinearProblem, risk_weights: Floats) -> None:
    """Warn if the fit has all but collapsed on the commonest target."""
    median = problem.risk.quantile(problem.targets, 0.5)
    others = problem.targets != median
    share = problem.risk.mass @ others
    if share < 0.5 and risk_weights @ others < share / 2:
        warn(
            f"{1 - share:.0%} of the targets equal {median + problem.offset:g}, "
            "and most of the others are trimmed, so the model predicts about that "
            "value. Unless they are outliers, trim less, as in "
            f"Truncated({1 - share / 10:.3f}), or use spectrum='uniform'."
        )


def check_determined(
    problem: LinearProblem, kept: Mask, names: Sequence[str], automatic: bool
) -> None:
    """Warn if only trimmed rows could determine some coefficient."""
    weights, d = problem.risk.mass * kept, problem.design.shape[1]
    # In a wide table most coefficients rest on the penalty anyway.
    if d > np.count_nonzero(weights) / 2:
        return
    rows, _, features = LeastSquares(problem, weights).undetermined(problem)
    if len(rows) == 0:
        return
    listed = [names[j] for j in features[:_MAX_NAMES]]
    advice = (
        "Check those rows, or merge their category with another."
        if automatic
        else "Use Truncated('auto') with the squared error, which keeps a category "
        "whose rows agree, or trim less."
    )
    warn(
        f"No kept row determines a coefficient of the features {listed}: all "
        f"{len(rows)} rows that could are trimmed, the first being row {rows[0]}. "
        f"Predictions for such rows have no support. {advice}"
    )


def check_one_scale(problem: LinearProblem, kept: Mask, scale: float) -> None:
    """Warn if rows seem to be trimmed because their part of the table is noisier."""
    mass = problem.risk.mass
    many = max(_SHARE_LOST, _ROWS_LOST / problem.risk.n_active)
    if mass @ ~kept < many:
        return
    params = LeastSquares(problem, mass * kept).fit()
    predictions = problem.design.matmul(params)[:, 0]
    errors = np.abs(problem.targets - predictions)
    near = kept | (errors < _NEAR * scale)
    if mass @ (near & ~kept) < many:
        return
    weights, fit = mass * near, LeastSquares(problem, mass * near)
    risk = problem.risk.on(weights)
    n_parts = int(np.clip(risk.n_active // _PART_ROWS, 2, _MAX_PARTS))
    chance = _MEDIAN_ERROR * np.sqrt(2 * n_parts / risk.n_active)
    # True outliers push a median up to where errors are few, and make it less sure.
    chance /= (risk.mass @ kept) ** 2
    # This direction is fitted to the errors, so it must show more to be believed.
    noisiness = problem.design.matmul(fit.step(errors))[:, 0]
    for cause, values, n_errors in (
        ("the prediction", predictions, _STANDARD_ERRORS),
        ("the features", noisiness, _STANDARD_ERRORS + np.sqrt(fit.rank)),
    ):
        edges = [risk.quantile(values, part / n_parts) for part in range(1, n_parts)]
        parts, own = np.searchsorted(edges, values), np.zeros(len(mass))
        for part in np.unique(parts[weights > 0]):
            typical = risk.on(weights * (parts == part)).quantile(errors, 0.5)
            own[parts == part] = normal_scale(typical)
        least, most = own[weights > 0].min(), own.max()
        lost = mass @ (~kept & (errors < CUTOFF * own))
        if most > _UNEVEN * np.exp(n_errors * chance) * least and lost >= many:
            warn(
                f"The noise has no single scale: its standard deviation changes with "
                f"{cause}, from {least:.3g} to {most:.3g}. Truncated('auto') trims "
                f"{mass @ ~kept:.0%} of the rows, and many of them may be sound. "
                "If the noise grows with the target, fit its logarithm, as "
                "TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp) "
                "does. Otherwise use spectrum='uniform' with loss='absolute_error', "
                "which drops no row."
            )
            return
