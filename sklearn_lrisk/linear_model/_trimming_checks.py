"""Warnings about a trimmed regression whose kept rows misrepresent the table."""

from collections.abc import Sequence

import numpy as np

from .._outliers.least_squares import LeastSquares
from .._problem.convex.linear import LinearProblem
from .._utils.feature_names import MAX_NAMES
from .._utils.typing import Floats, Mask
from .._utils.warn import warn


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
    listed = [names[j] for j in features[:MAX_NAMES]]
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
