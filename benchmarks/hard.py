"""Ordinary work that is hard: thin tails, trimming, many classes or clusters."""

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.linear_model import HuberRegressor, LogisticRegression, Ridge
from sklearn.preprocessing import scale

from sklearn_lrisk import (
    ESRM,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
)

from .datasets import Data, Folder, gaussian, many_classes
from .speed import Race, sections

_CLASSIFIER = partial(SpectralRiskClassifier, random_state=0)
_REGRESSOR = partial(SpectralRiskRegressor, random_state=0)
_LOGISTIC = LogisticRegression(max_iter=2000)


def _race(name: str, data: Data, model: Any, peer: Any, target: float) -> Race:
    fits = (partial(estimator.fit, *data) for estimator in (model, peer))
    return Race(f"{name}, {model.spectrum}", type(peer).__name__, target, *fits)


def mnist(folder: Folder) -> Iterator[Race]:
    X, y = folder.mnist()
    X /= 255
    for spectrum, target in (
        (ESRM(1), 0.5),
        (Superquantile(0.9), 3),
        (Truncated(0.9), 1.5),
    ):
        yield _race("MNIST", (X, y), _CLASSIFIER(spectrum), _LOGISTIC, target)


def tables(folder: Folder) -> Iterator[Race]:
    texts, trim = folder.load("reuters_r8"), Truncated(0.9)
    yield _race("Reuters", texts, _CLASSIFIER(Superquantile(0.99)), _LOGISTIC, 4)
    yield _race("Reuters", texts, _CLASSIFIER(trim), _LOGISTIC, 2)
    X, y = folder.load("adult")
    yield _race("adult", (scale(X), y), _CLASSIFIER(trim), _LOGISTIC, 3)
    X, y = folder.load("bike_hour")
    yield _race("bike_hour", (scale(X), y), _REGRESSOR(trim), HuberRegressor(), 3)
    yield _race(
        "riboflavin", folder.load("riboflavin"), _REGRESSOR(trim), HuberRegressor(), 3
    )


def generated(folder: Folder) -> Iterator[Race]:
    model, peer = _CLASSIFIER(ESRM(1)), clone(_LOGISTIC).set_params(tol=1e-6)
    yield (race := _race("300 classes", many_classes(300), model, peer, 0.5))
    fewer = partial(clone(model).fit, *many_classes(30))
    yield race._replace(peer="ours, 30 classes", target=20, theirs=fewer)
    loud = partial(_quietly, clone(model).set_params(verbose=1), many_classes(300))
    yield Race("300 classes, verbose=1", "ours, silent", 1.2, loud, race.ours)
    for d, target in (1000, 6), (3000, np.inf):
        model = _REGRESSOR(Superquantile(0.9))
        yield _race(
            f"Gaussian 5,000 x {d:,}", gaussian(5000, d), model, Ridge(), target
        )
    points = np.random.default_rng(0).standard_normal((20_000, 2)).round(2)
    model = SpectralKMeans(200, spectrum="truncated", random_state=0)
    peer = KMeans(200, n_init=10, random_state=0)
    yield _race("200 clusters of 20,000 x 2", (points, None), model, peer, 1.5)


def _quietly(model: Any, data: Data) -> None:
    with redirect_stdout(io.StringIO()):
        model.fit(*data)


SECTIONS = sections(mnist, tables, generated)
