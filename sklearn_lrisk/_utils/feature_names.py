"""The names of the features that an estimator was fitted on."""

from typing import Any


def feature_names(estimator: Any) -> list[str]:
    """Return the frame's column names, or x0, x1 and so on, as in scikit-learn."""
    if hasattr(estimator, "feature_names_in_"):
        return list(estimator.feature_names_in_)
    return [f"x{j}" for j in range(estimator.n_features_in_)]
