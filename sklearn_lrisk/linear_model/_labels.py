"""From a classifier's labels to its loss and its weights, and back to a model."""

from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets

from .._utils.group_labels import Groups
from .._utils.parameters import check_number
from .._utils.sizes import MAX_CLASSES, check_room, check_size
from .._utils.typing import Floats, Indices, Mask
from .._utils.validation import finite_only
from ..losses._log_loss import ABSENT_CLASS
from ..losses._logistic import Logistic
from ..losses._multinomial import Multinomial
from ._base import Task

_BYTES_PER_SCORE = 24  # the scores, their gradients and a step


def classification_task(
    y: Any, weights: Floats, class_weight: Any, classes: Any, intercept: bool
) -> Task:
    """Encode the labels. Given ``classes``, they are a chunk that may lack some."""
    with finite_only():
        assert_all_finite(y, input_name="y")
    check_classification_targets(y)
    streaming = classes is not None
    found, labels = np.unique(y, return_inverse=True)
    classes = classes if streaming else found
    advice = "If y holds identifiers or measurements, it is not a column of labels."
    check_size("The number of classes in y", len(classes), MAX_CLASSES, advice)
    check_room(
        f"The scores of {len(y):,} rows for the {len(classes):,} classes in y",
        _BYTES_PER_SCORE * len(y) * (len(classes) - 2),
        f"{advice} Otherwise, use partial_fit on fewer rows at a time.",
    )
    unknown = found[~np.isin(found, classes)]
    if len(unknown):
        raise ValueError(f"y has the labels {unknown}, not among classes={classes}.")
    groups = Groups(found, labels)
    labels = np.searchsorted(classes, found)[labels]
    factors = _class_weights(class_weight, classes, labels, weights)
    if np.count_nonzero(factors) < 2:
        raise ValueError(
            "A classifier needs at least 2 classes in y, and class_weight must leave "
            f"that many; got at most one class: {classes[factors > 0].tolist()}."
        )
    given = weights
    if class_weight is not None:
        weights = weights * factors[labels]
    if not (streaming or weights.any()):
        raise ValueError("class_weight makes the weight of every row zero.")
    # A class without weight has its best intercept at minus infinity, so it is left
    # out of the problem, as long as that leaves a choice between classes.
    present = np.bincount(labels, weights, len(classes)) > 0
    present |= streaming or not intercept or present.sum() == 1
    labels = np.maximum(np.cumsum(present) - 1, 0)[labels]
    loss = Logistic() if len(classes) == 2 else Multinomial(int(present.sum()))
    return Task(
        loss, labels.astype(float), weights, classes, present, groups, None, given
    )


def _class_weights(
    class_weight: Any, classes: Any, labels: Indices, weights: Floats
) -> Floats:
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(labels, weights, len(classes))
        even = totals.sum() / np.count_nonzero(totals)
        return np.divide(even, totals, out=np.ones(len(totals)), where=totals > 0)
    if not isinstance(class_weight, dict):
        raise ValueError(
            f"class_weight must be a dict, 'balanced' or None; got {class_weight!r}."
        )
    for label, weight in class_weight.items():
        check_number(f"class_weight[{label!r}]", weight, 0)
    # compute_class_weight would look for the label "1" under the key 1.
    names = classes.tolist()
    unweighted = [name for name in names if name not in class_weight]
    # As in scikit-learn, a key that is no class is a slip only if some class has none.
    if unweighted and len(names) - len(unweighted) < len(class_weight):
        raise ValueError(
            f"The classes {unweighted} are not in class_weight, whose keys are "
            f"{list(class_weight)}."
        )
    return np.array([class_weight.get(name, 1) for name in names], dtype=float)


def with_absent_classes(
    present: Mask, coef: Floats, intercept: Floats
) -> tuple[Floats, Floats]:
    """Return a multinomial model for all classes, whose intercepts sum to 0."""
    if present.all():
        return coef, intercept
    full_coef = np.zeros((len(present), coef.shape[1]))
    full_intercept = np.full(len(present), ABSENT_CLASS)
    full_coef[present], full_intercept[present] = coef, intercept
    return full_coef, full_intercept - full_intercept.mean()
