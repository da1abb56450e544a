"""All that the package uses of scikit-learn's private names."""

from copy import copy
from inspect import signature
from typing import Any

import sklearn
from sklearn.utils import _safe_indexing  # documented, despite its name

__all__ = ["ScorerBase", "declined", "take_rows", "takes_sample_weight", "with_labels"]

# A scorer is any callable, but ScoringMonitor of 1.9 fails on a lone one of another
# class. No other release needs the base, so none is asked for it.
if sklearn.__version__.split(".")[:2] == ["1", "9"]:
    from sklearn.metrics._scorer import _BaseScorer as ScorerBase
else:
    ScorerBase = object


def take_rows(values: Any, rows: Any) -> Any:
    """Return some rows of any container."""
    # scikit-learn cannot index pandas' own arrays, such as those of strings.
    is_pandas_array = hasattr(values, "isna") and not hasattr(values, "index")
    return values[rows] if is_pandas_array else _safe_indexing(values, rows)


def declined(estimator: Any, names: tuple[str, ...]) -> list[str]:
    """Return those of the names that ``set_fit_request`` has turned down."""
    if not sklearn.get_config()["enable_metadata_routing"]:
        return []
    requests = estimator._get_metadata_request().fit.requests
    return [name for name in names if requests.get(name) is False]


def takes_sample_weight(scorer: Any) -> bool:
    """Return whether a scorer, or the metric inside it, accepts weights."""
    if hasattr(scorer, "_accept_sample_weight"):
        return bool(scorer._accept_sample_weight())
    return (
        "sample_weight" in signature(getattr(scorer, "_score_func", scorer)).parameters
    )


def with_labels(scorer: Any, model: Any) -> Any:
    """Return a scorer of probabilities that also takes rows which lack some class.

    Such a metric finds its columns from the labels that it sees, unless it is told.
    """
    metric = getattr(scorer, "_score_func", None)
    if not (
        metric
        and hasattr(model, "classes_")
        and "labels" in signature(metric).parameters
        and scorer._response_method != "predict"
    ):
        return scorer
    scorer = copy(scorer)
    scorer._kwargs = {"labels": model.classes_} | scorer._kwargs
    return scorer
