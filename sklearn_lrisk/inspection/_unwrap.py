"""The model inside a pipeline or another wrapper, with the data that reach it."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import TransformedTargetRegressor

from .._utils.typing import MatrixLike
from ..metrics._row_losses import transformers, unwrapped


class Inner(NamedTuple):
    """A fitted model, and its own input."""

    model: Any
    X: MatrixLike
    y: Any
    names: list[str] | None = None  # of the features, if a transformer gives them


def innermost(estimator: Any, X: MatrixLike, y: Any) -> Inner:
    """Pass the data through all of a fitted estimator's wrappers."""
    names = None
    while True:
        inner = unwrapped(estimator)
        if isinstance(estimator, TransformedTargetRegressor):
            inner = estimator.regressor_
            column = np.reshape(np.asarray(y), (len(y), -1))
            y = np.squeeze(np.asarray(estimator.transformer_.transform(column)))
        for step in transformers(estimator):
            X, given, names = step.transform(X), names, None
            with suppress(AttributeError):
                names = list(step.get_feature_names_out(given))
        if inner is None:
            return Inner(estimator, X, y, names)
        estimator = inner
