"""Checking a table of returns."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_consistent_length, column_or_1d
from sklearn.utils.validation import validate_data

from .._utils.feature_names import MAX_NAMES, feature_names
from .._utils.periods import by_period
from .._utils.typing import Floats, MatrixLike
from .._utils.validation import check_sample_weight, check_vector

# From one period to the next, prices move by less than this share of their variance.
# Independent returns move by twice theirs.
_PERSISTENT = 0.3
_LEAST_PRICE = 0.05  # a smaller, steady number may be a rate of interest


def check_returns(model: Any, X: MatrixLike, reset: bool) -> Floats:
    """Return the table as floats, or name the assets that lack some returns."""
    X = validate_data(model, X, reset=reset, dtype=float, ensure_all_finite=False)
    if len(lacking := np.flatnonzero(~np.isfinite(X).all(axis=0))):
        names = [feature_names(model)[j] for j in lacking[:MAX_NAMES]]
        more = f" and {len(lacking) - len(names)} more" * (len(lacking) > len(names))
        raise ValueError(
            f"X has missing returns (NaN or inf) for the assets {names}{more}. Drop "
            "those assets, or the periods that they lack."
        )
    if len(X) > 2 and X.min() > 0 and np.median(X) > _LEAST_PRICE:
        moves = np.mean(np.diff(X, axis=0) ** 2, axis=0)
        if np.mean(moves < _PERSISTENT * X.var(axis=0)) > 0.5:
            raise ValueError(
                "X looks like prices, not returns: no value is negative, and each is "
                "near the one before. Pass prices.pct_change().dropna()."
            )
    return X


def check_periods(
    X: MatrixLike, n_periods: int, y: ArrayLike | None, sample_weight: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Return the benchmark's return and the weight of each period of X."""
    benchmark = np.zeros(n_periods)
    if y is not None:
        benchmark = check_vector("y", column_or_1d(by_period(X, "y", y)))
    check_consistent_length(np.empty(n_periods), benchmark)
    weights = by_period(X, "sample_weight", sample_weight)
    return benchmark, check_sample_weight(weights, n_periods)
