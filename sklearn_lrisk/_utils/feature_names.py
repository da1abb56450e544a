"""The names of the features that an estimator was fitted on."""

from typing import Any

MAX_NAMES = 10  # of the features, in a message


def feature_names(estimator: Any) -> list[str]:
    """Return the frame's column names, or x0, x1 and so on, as in scikit-learn."""
    if hasattr(estimator, "feature_names_in_"):
        return list(estimator.feature_names_in_)
    return [f"x{j}" for j in range(estimator.n_features_in_)]


def column_numbers(estimator: Any, X: Any) -> tuple[Any, ...]:
    """Return the labels of a frame that has just been checked, if none is a string."""
    is_numbered = hasattr(X, "iloc") and not hasattr(estimator, "feature_names_in_")
    return tuple(X.columns) if is_numbered else ()
