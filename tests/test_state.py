"""What a fit leaves behind, in the estimator and in the process."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from problems import linear_data
from sklearn_lrisk import (
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    plotting,
    solvers,
    spectral_risk,
)
from sklearn_lrisk._estimator.progress import Progress

X, y = linear_data("multinomial")
models = pytest.mark.parametrize(
    "model",
    [SpectralRiskRegressor(), SpectralRiskClassifier(), SpectralKMeans(3)],
    ids=repr,
)


@models
@pytest.mark.parametrize("stage", ["__call__", "finish"])
def test_an_interrupted_fit_leaves_the_old_model_or_none(model, stage, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    fitted, fresh = clone(model).fit(X, y), clone(model)
    before, predictions = dict(vars(fitted)), fitted.predict(X)
    monkeypatch.setattr(Progress, stage, interrupt)
    for call, table in (fitted.fit, X[:, :2]), (fitted.partial_fit, X), (fresh.fit, X):
        with pytest.raises(KeyboardInterrupt):
            call(table, y)
    assert vars(fitted).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(fitted).items())
    assert_array_equal(fitted.predict(X), predictions)
    with pytest.raises(NotFittedError):
        fresh.predict(X)


def test_centres_of_another_width_are_an_error():
    model = SpectralKMeans(3).fit(X)
    model.cluster_centers_ = model.cluster_centers_[:, :1]
    with pytest.raises(ValueError, match="4 features, but the centres"):
        model.predict(X)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_fits_and_predicts():
    script = """
import os, signal, numpy as np
from sklearn_lrisk import SpectralKMeans, SpectralRiskRegressor
X = np.random.default_rng(0).standard_normal((30_000, 10))
def work():
    SpectralKMeans(3, n_init=1, max_iter=2).fit(X).predict(X)
    return SpectralRiskRegressor().fit(X, X[:, 0]).score(X, X[:, 0])
work()
if os.fork() == 0:
    signal.alarm(60)
    print(round(work(), 3))
else:
    os.wait()
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert result.stdout == "1.0\n"


@models
def test_nan_is_named_even_under_assume_finite(model):
    corrupted, fitted = X.copy(), clone(model).fit(X, y)
    corrupted[3, 0] = np.nan
    calls = [
        lambda: clone(model).fit(corrupted, y),
        lambda: clone(model).fit(X, y, corrupted[:, 0] ** 2),
        lambda: fitted.partial_fit(corrupted, y),
        lambda: fitted.predict(corrupted),
        lambda: spectral_risk(corrupted[:, 0], "cvar"),
    ]
    for call in calls:
        with config_context(assume_finite=True), pytest.raises(ValueError, match="NaN"):
            call()


@pytest.mark.parametrize(
    "cls", [SpectralRiskRegressor, solvers.SGD, plotting.SpectrumDisplay]
)
def test_inspect_finds_the_source(cls):
    assert inspect.getsource(cls).count(f"class {cls.__name__}(") == 1
