"""From a classifier's labels to its loss and its weights, and back to a model."""

from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._parameters import check_number
from .._problem.losses import Loss
from .._typing import Floats, Indices, Mask
from ._base import Task

# The scores of the other classes average 0, so this one's probability is below 1e-17.
_ABSENT_INTERCEPT = -40.0


def classification_task(
    y: Any, weights: Floats, class_weight: Any, classes: Any, intercept: bool
) -> Task:
    """Encode the labels. Given ``classes``, they are a chunk that may lack some."""
    assert_all_finite(y, input_name="y")
    check_classification_targets(y)
    streaming = classes is not None
    found, labels = np.unique(y, return_inverse=True)
    classes = classes if streaming else found
    unknown = found[~np.isin(found, classes)]
    if len(unknown):
        raise ValueError(f"y has the labels {unknown}, not among classes={classes}.")
    labels = np.searchsorted(classes, found)[labels]
    if class_weight is not None:
        weights = (
            weights * _class_weights(class_weight, classes, labels, weights)[labels]
        )
    present = np.bincount(labels, weights, len(classes)) > 0
    if not present.any():
        raise ValueError("class_weight makes the weight of every row zero.")
    usable = classes if streaming else classes[present]
    if len(usable) < 2:
        raise ValueError(
            "A classifier needs at least 2 classes with positive weight; got only one "
            f"class: {usable.tolist()}."
        )
    # A class without weight has its best intercept at minus infinity, so it is left
    # out of the problem.
    present |= streaming or not intercept
    labels = np.maximum(np.cumsum(present) - 1, 0)[labels]
    n_outputs = 1 if len(classes) == 2 else int(present.sum())
    return Task(Loss.logistic(labels, n_outputs), weights, classes, present)


def _class_weights(
    class_weight: Any, classes: Any, labels: Indices, weights: Floats
) -> Floats:
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(labels, weights, len(classes))
        even = totals.sum() / np.count_nonzero(totals)
        return np.divide(even, totals, out=np.zeros(len(totals)), where=totals > 0)
    if not isinstance(class_weight, dict):
        raise ValueError(
            f"class_weight must be a dict, 'balanced' or None; got {class_weight!r}."
        )
    for label, weight in class_weight.items():
        check_number(f"class_weight[{label!r}]", weight, 0)
    return compute_class_weight(class_weight, classes=classes, y=classes)


def with_absent_classes(
    present: Mask, coef: Floats, intercept: Floats
) -> tuple[Floats, Floats]:
    """Return a multinomial model for all classes, whose rows sum to 0."""
    full_coef = np.zeros((len(present), coef.shape[1]))
    full_intercept = np.full(len(present), _ABSENT_INTERCEPT)
    full_coef[present], full_intercept[present] = sum_to_zero(coef, intercept)
    return full_coef, full_intercept - full_intercept.mean()


def sum_to_zero(coef: Floats, intercept: Floats) -> tuple[Floats, Floats]:
    """Return the equivalent multinomial model with the least penalty."""
    return coef - coef.mean(axis=0), intercept - intercept.mean()
