"""The model inside a pipeline or another wrapper, with the data that reach it."""

from collections import Counter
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
    names: list[str] | None = None
    steps: list[Any] = []
    own = set(map(str, getattr(X, "columns", ())))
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
            steps.append(step)
        if inner is None:
            return Inner(estimator, X, y, names and _plain_names(names, steps, own))
        estimator = inner


def _plain_names(names: list[str], steps: list[Any], own: set[str]) -> list[str]:
    """Drop the prefixes that name parts of the steps, unless two names would clash.

    The user's ``own`` names stay whole.
    """
    parts = {key.split("__")[-1] for step in steps for key in step.get_params()}

    def plain(name: str) -> str:
        prefix, _, rest = name.partition("__")
        return plain(rest) if rest and prefix in parts and name not in own else name

    counts = Counter(map(plain, names))
    return [plain(name) if counts[plain(name)] == 1 else name for name in names]
