"""Our time over scikit-learn's on real tables of everyday size, on one core."""

import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import gmean, zscore
from sklearn import linear_model
from sklearn.cluster import KMeans
from sklearn.metrics import get_scorer
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from sklearn_lrisk import (
    SpectralGaussianMixture,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Superquantile,
    Truncated,
    make_risk_scorer,
    regularization_path,
)

from .datasets import Folder, by_name
from .rdatasets import regression_tables, scale

Call = Callable[[], Any]


def _calls(X: np.ndarray, y: np.ndarray) -> Iterator[tuple[str, Call, Call]]:
    ridge, huber = linear_model.Ridge(), linear_model.HuberRegressor()
    regressor, seed = SpectralRiskRegressor, {"random_state": 0}
    ridges = linear_model.RidgeCV(np.geomspace(1e-3, 1e3, 30), cv=5)
    lassos = linear_model.LassoCV(alphas=30)
    mixtures = GaussianMixture(4, n_init=10, **seed)
    for name, ours, peer in (
        ("the default", regressor(), ridge),
        ("Superquantile(0.9)", regressor(Superquantile(0.9)), ridge),
        ("Huber's loss", regressor(loss="huber"), huber),
        ("Truncated('auto')", regressor(Truncated("auto"), **seed), huber),
        ("ridge search", SpectralRiskRegressorCV(), ridges),
        ("lasso search", SpectralRiskRegressorCV(l1_ratio=1), lassos),
        ("k-means", SpectralKMeans(4, **seed), KMeans(4, n_init=10, **seed)),
        ("mixture", SpectralGaussianMixture(4, **seed), mixtures),
    ):
        yield name, partial(ours.fit, X, y), partial(peer.fit, X, y)
    models = SpectralRiskClassifier(), linear_model.LogisticRegression()
    yield "classifier", *(partial(model.fit, X, y > 0) for model in models)
    path = partial(regularization_path, regressor(l1_ratio=1), X, y)
    yield "lasso path", path, partial(linear_model.lasso_path, X, y)
    models = regressor().fit(X, y), ridge.fit(X, y)
    yield "predict on one row", *(partial(model.predict, X[:1]) for model in models)
    scorers = make_risk_scorer(Superquantile(0.9)), get_scorer("r2")
    yield "a scorer", *(partial(scorer, ridge, X, y) for scorer in scorers)


def everyday(folder: Folder) -> None:
    """Every twentieth table counts, by the best of three calls."""
    seconds: dict[str, list[list[float]]] = {}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for X, y in regression_tables()[::20]:
            for name, *calls in _calls(scale(X), zscore(y)):
                times = [min(timeit.repeat(call, number=1, repeat=3)) for call in calls]
                seconds.setdefault(name, []).append(times)
    for name, times in seconds.items():
        ours, theirs = gmean(times)
        print(f"{name:20}{1e3 * ours:8.2f} ms, ratio {ours / theirs:.2f}")


SECTIONS = by_name(everyday)
