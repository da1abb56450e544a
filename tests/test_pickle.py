"""Estimators that earlier releases stored must still open and work.

When the stored state changes, run this file to add a pickle. Never replace one.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_lrisk
from sklearn_lrisk import (
    ESRM,
    Extremile,
    LowerExtremile,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    StepSpectrum,
    Superquantile,
    Truncated,
    Uniform,
    make_risk_scorer,
)
from sklearn_lrisk.solvers import LBFGS, LSVRG, SGD, SRDA

FOLDER = Path(__file__).with_name("pickles")


def fitted_models(X, y):
    yield SpectralRiskRegressor(Superquantile(0.8)).fit(X, y)
    yield SpectralRiskRegressor(Truncated(0.8), random_state=0).fit(X, y)
    yield SpectralRiskRegressor(ESRM(2), solver=LSVRG(), random_state=0).fit(X, y)
    yield SpectralRiskRegressor(Uniform(), solver=SRDA()).partial_fit(X, y)
    yield SpectralRiskClassifier(Extremile(), solver=LBFGS()).fit(X, y)
    yield SpectralRiskClassifier(StepSpectrum([1, 2])).partial_fit(X, y, [0, 1, 2])
    yield SpectralKMeans(3, random_state=0).fit(X)
    yield SpectralKMeans(3, spectrum=LowerExtremile(), solver=SGD()).partial_fit(X)


def store():
    y = np.arange(30) % 3
    X = np.random.default_rng(0).standard_normal((30, 2)) + 3 * y[:, None]
    scorer = make_risk_scorer(ESRM())
    models = [
        (model, repr(model), model.predict(X), scorer(model, X, y))
        for model in fitted_models(X, y)
    ]
    with open(FOLDER / f"{sklearn_lrisk.__version__}.pickle", "xb") as file:
        pickle.dump((X, y, scorer, models), file, protocol=4)


@pytest.mark.parametrize("release", ["0.1.0"])
def test_stored_estimators_predict_and_go_on_learning(release):
    X, y, scorer, models = pickle.loads((FOLDER / f"{release}.pickle").read_bytes())
    assert len(models) >= 8
    for model, text, predictions, score in models:
        assert repr(model) == text
        assert_allclose(model.predict(X), predictions, atol=1e-12)
        assert scorer(model, X, y) == pytest.approx(score)
        before = model.objective_
        assert 0 < model.partial_fit(X, y).objective_ < 2 * before


if __name__ == "__main__":
    store()
