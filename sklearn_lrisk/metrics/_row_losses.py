"""The loss of any fitted estimator on each row, through its public methods."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_clusterer
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    GammaRegressor,
    PoissonRegressor,
    QuantileRegressor,
    TweedieRegressor,
)
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array, check_consistent_length, column_or_1d, get_tags
from sklearn.utils.multiclass import unique_labels

from .._utils.parameters import check_option
from .._utils.periods import by_period
from .._utils.pickling import Storable
from .._utils.robust import normal_scale
from .._utils.typing import Floats, MatrixLike
from .._utils.validation import check_vector
from ..losses import SquaredError
from ..losses._base import Loss
from ..losses._huber import Huber
from ..losses._names import NAMES, resolve_loss
from ..losses._quantile import Quantile
from ..losses._tweedie import Poisson, Tweedie


def _predictions(estimator: Any, X: MatrixLike, y: Any) -> tuple[Floats, Floats]:
    """Return the predictions and the targets, with one column for each target."""
    truth = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
    predictions = np.asarray(estimator.predict(X), dtype=float)
    check_consistent_length(truth, predictions)
    if truth.size != predictions.size:
        raise ValueError(
            f"y has shape {truth.shape}, and the predictions {predictions.shape}."
        )
    return predictions.reshape(len(truth), -1), truth.reshape(len(truth), -1)


def _errors(estimator: Any, X: MatrixLike, y: Any) -> Floats:
    return np.subtract(*_predictions(estimator, X, y))


def _of_object(loss: Loss, estimator: Any, X: MatrixLike, y: Any) -> Floats:
    predictions, truth = _predictions(estimator, X, y)
    targets = check_vector("y", truth.ravel())
    loss._check_targets(targets)
    raw = loss._link(check_vector("The prediction", predictions.ravel()))
    if loss._is_automatic:
        noise = normal_scale(float(np.median(np.abs(targets - raw))))
        loss = Huber._for_noise(noise or float(np.abs(targets - raw).mean()) or 1.0)
    return loss._evaluate(targets, raw[:, None])[0].reshape(truth.shape).mean(axis=1)


def _squared_error(estimator: Any, X: MatrixLike, y: Any) -> Floats:
    return (_errors(estimator, X, y) ** 2).mean(axis=1)


def _absolute_error(estimator: Any, X: MatrixLike, y: Any) -> Floats:
    return np.abs(_errors(estimator, X, y)).mean(axis=1)


def _log_loss(estimator: Any, X: MatrixLike, y: Any) -> Floats:
    if not hasattr(estimator, "predict_proba"):
        raise ValueError(
            f"loss='log_loss' needs predict_proba; {estimator!r} has none."
        )
    labels, classes = column_or_1d(y), np.asarray(estimator.classes_)
    probabilities = np.asarray(estimator.predict_proba(X))
    check_consistent_length(labels, probabilities)
    unknown = np.unique(labels[~np.isin(labels, classes)])
    if len(unknown):
        raise ValueError(f"y has the labels {unknown}, which the estimator never saw.")
    order = np.argsort(classes)
    columns = order[np.searchsorted(classes, labels, sorter=order)]
    # The clipping is that of sklearn.metrics.log_loss.
    eps = np.finfo(np.result_type(probabilities, np.float32)).eps
    chosen = np.clip(probabilities[np.arange(len(labels)), columns], eps, 1 - eps)
    return -np.log(chosen.astype(float))


def _zero_one(estimator: Any, X: MatrixLike, y: Any) -> Floats:
    labels, predictions = column_or_1d(y), np.asarray(estimator.predict(X))
    check_consistent_length(labels, predictions)
    # This rejects continuous targets, and strings beside numbers.
    unique_labels(labels, predictions)
    return (labels != column_or_1d(predictions)).astype(float)


def unwrapped(estimator: Any) -> Any:
    """Return the model inside a frozen estimator, a search or a pipeline, or None."""
    if isinstance(estimator, FrozenEstimator):
        return estimator.estimator
    if isinstance(estimator, Pipeline):
        return estimator[-1]
    return getattr(estimator, "best_estimator_", None)


def transformers(estimator: Any) -> list[Any]:
    """Return the steps before a pipeline's model, without those that do nothing."""
    steps = estimator.steps[:-1] if isinstance(estimator, Pipeline) else []
    return [step for _, step in steps if step not in (None, "passthrough")]


def _squared_distance(estimator: Any, X: MatrixLike, y: Any) -> Floats:
    for step in transformers(estimator):
        X = step.transform(X)
    if (inner := unwrapped(estimator)) is not None:
        return _squared_distance(inner, X, y)
    if not hasattr(estimator, "cluster_centers_"):
        raise ValueError(
            "loss='squared_distance' needs a fitted clusterer with cluster_centers_; "
            f"got {estimator!r}."
        )
    if hasattr(estimator, "transform"):
        distances = np.asarray(estimator.transform(X)).min(axis=1)
    else:
        distances = pairwise_distances_argmin_min(X, estimator.cluster_centers_)[1]
    return distances.astype(float) ** 2


def _neg_log_density(estimator: Any, X: MatrixLike, y: Any) -> Floats:
    if not hasattr(estimator, "score_samples"):
        raise ValueError(
            f"loss='neg_log_density' needs score_samples; {estimator!r} has none."
        )
    return -np.asarray(estimator.score_samples(X), dtype=float)


UNSUPERVISED = "squared_distance", "neg_log_density"
LOSSES: dict[str, Callable[[Any, MatrixLike, Any], Floats]] = {
    "squared_error": _squared_error,
    "absolute_error": _absolute_error,
    "log_loss": _log_loss,
    "zero_one": _zero_one,
    "squared_distance": _squared_distance,
    "neg_log_density": _neg_log_density,
}


def check_loss(loss: Loss | str) -> Loss | str:
    """Return "auto", a name in ``LOSSES``, or a checked copy of a regressor's loss."""
    if not isinstance(loss, Loss):
        check_option("loss", loss, dict.fromkeys(("auto", *LOSSES, *NAMES)))
        if loss in ("auto", *LOSSES):
            return loss
    return resolve_loss(loss)


def loss_for(estimator: Any, loss: Loss | str) -> Loss | str:
    """Return the checked loss, choosing one for ``"auto"``."""
    if (loss := check_loss(loss)) != "auto":
        return loss
    # KernelDensity and PCA have no tag that says so.
    only_scores = hasattr(estimator, "score_samples") and not hasattr(
        estimator, "predict"
    )
    if only_scores or get_tags(estimator).estimator_type == "density_estimator":
        return "neg_log_density"
    if is_clusterer(estimator):
        return "squared_distance"
    return "log_loss" if is_classifier(estimator) else _regression_loss(estimator)


def _regression_loss(model: Any) -> Loss | str:
    """Return the squared error for a model of the centre, and else the model's own."""
    while (inner := unwrapped(model)) is not None:
        model = inner
    if isinstance(model, TransformedTargetRegressor):
        return _regression_loss(model.regressor)
    loss = getattr(model, "loss", None)
    if isinstance(model, Storable) and loss is not None:
        own = resolve_loss(loss)
        return "squared_error" if own._estimates_center else own
    if isinstance(model, PoissonRegressor) or loss == "poisson":
        return Poisson()
    if isinstance(model, GammaRegressor) or loss == "gamma":
        return Tweedie(2.0)
    if isinstance(model, TweedieRegressor) and 1 <= model.power <= 2:
        return Tweedie(model.power)
    if isinstance(model, QuantileRegressor) or loss == "quantile":
        # GradientBoostingRegressor calls the level alpha.
        return Quantile(getattr(model, "quantile", None) or model.alpha)
    return "squared_error"


def name_of(loss: Loss | str) -> str:
    """Return what an axis calls the loss."""
    if type(loss) is SquaredError:
        return "half squared error"
    return loss.replace("_", " ") if isinstance(loss, str) else f"{loss!r} loss"


def row_losses(estimator: Any, X: MatrixLike, y: Any, loss: Loss | str) -> Floats:
    """Return one loss for each row of ``X``, with which ``y`` must be aligned."""
    loss = loss_for(estimator, loss)
    if isinstance(loss, Loss) and loss._signed:
        # A portfolio needs no benchmark, and matches one by date.
        y = np.zeros(np.shape(X)[0]) if y is None else by_period(X, "y", y)
    if y is None and loss not in UNSUPERVISED:
        raise ValueError(f"loss={loss!r} needs the targets, but y is None.")
    if isinstance(loss, Loss):
        return _of_object(loss, estimator, X, y)
    return LOSSES[loss](estimator, X, y)
