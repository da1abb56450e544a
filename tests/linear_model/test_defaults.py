"""A linear model with nothing set estimates what its loss says, in any unit."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import median_abs_deviation
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, QuantileRegressor

from problems import assert_certified
from sklearn_lrisk import ESRM, Truncated, Uniform, regularization_path
from sklearn_lrisk import SpectralRiskClassifier as Classifier
from sklearn_lrisk import SpectralRiskRegressor as Regressor
from sklearn_lrisk import SpectralRiskRegressorCV as RegressorCV
from sklearn_lrisk.losses import Huber, Quantile

RNG = np.random.default_rng(0)
X = RNG.standard_normal((400, 3))
Y = 20 + 2 * X.sum(axis=1) + RNG.gamma(2, size=400)
LOSSES = "squared_error", "absolute_error", "huber", Quantile(0.8), "poisson"


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_fit_follows_the_unit_of_the_target(loss, l1_ratio, unit):
    model = Regressor(loss=loss, l1_ratio=l1_ratio)
    expected = model.fit(X, Y).predict(X)
    assert_certified(model.fit(X, unit * Y))
    assert_allclose(model.predict(X) / unit, expected, rtol=1e-3)
    assert np.corrcoef(expected, Y)[0, 1] > 0.9 and expected.std() > 0.85 * Y.std()


@pytest.mark.parametrize("loss", LOSSES[:4], ids=str)
def test_a_stream_follows_it_too_and_fades_its_first_penalty(loss):
    fits = []
    for unit in 1, 2.0**20:
        model = Regressor(loss=loss, random_state=0).partial_fit(X[:50], unit * Y[:50])
        first = pytest.approx(model.alpha_ * (50 / 400) ** 3), model.loss_
        model = pickle.loads(pickle.dumps(model)).partial_fit(X[50:], unit * Y[50:])
        assert (model.alpha_, model.loss_) == first
        fits.append(model.coef_ / unit)
    assert_allclose(*fits, rtol=1e-3)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_sentinels_do_not_inflate_the_penalty(loss):
    model = Regressor(Truncated(0.8), loss=loss, l1_ratio=1, n_init=3, random_state=0)
    expected = model.fit(X, Y).alpha_
    corrupted = np.where(np.arange(400) < 20, 99999999, Y)
    assert model.fit(X, corrupted).alpha_ == pytest.approx(expected, rel=0.2)


def test_what_auto_comes_to():
    assert Regressor().fit(X, Y).spectrum_ == ESRM()
    by_site = Regressor(loss="poisson").fit(X, Y, sample_group=X[:, 0] > 0)
    assert by_site.spectrum_ == ESRM() and by_site.spectrum == "auto"
    assert Classifier(risk_over="classes").fit(X, Y > 22).spectrum_ == ESRM()
    assert RegressorCV(loss="quantile", alphas=[1]).fit(X, Y).spectrum_ == Uniform()
    portfolio = Regressor(loss="linear", fit_intercept=False, bounds=(0.1, 1))
    assert (portfolio.fit(X, 0 * Y).spectrum_, portfolio.alpha_) == (ESRM(), 0)


@pytest.mark.parametrize(
    ("shape", "weight", "expected"),
    [
        ((400, 3), 1, (3 / 400) ** 3),
        ((400, 3), 2, (3 / 800) ** 3),
        ((400, 3), 1 / 400, (3 / 400) ** 3),
        ((5000, 20), 1, 1e-6),
        ((20, 30), 1, 1),
    ],
)
def test_the_default_ridge_fades_as_the_rows_determine_the_model(
    shape, weight, expected
):
    X = np.random.default_rng(0).standard_normal(shape)
    data = X, X[:, 0], np.full(len(X), weight)
    assert Regressor().fit(*data).alpha_ == pytest.approx(expected)
    assert Classifier().fit(X, X[:, 0] > 0).alpha_ == 1
    assert Regressor(loss="absolute_error", l1_ratio=1).fit(*data).alpha_ == 1


@pytest.mark.parametrize("loss", [*LOSSES[:3], "quantile"])
@pytest.mark.parametrize("spectrum", ["auto", Truncated(0.9)], ids=str)
def test_the_default_ridge_flattens_no_large_effect_and_no_small_unit(loss, spectrum):
    rng = np.random.default_rng(0)
    X = np.c_[rng.random(500) < 0.2, rng.uniform(0, 0.1, 500)]
    y = X @ [1000, 200] + rng.standard_normal(500)
    model = Regressor(spectrum, loss=loss, random_state=0).fit(X, y)
    assert_allclose(model.coef_, [1000, 200], atol=6)


def test_a_quantile_has_its_share_and_counts_their_total():
    above = Regressor(loss=Quantile(0.9)).fit(X, Y).predict(X) < Y
    assert above.mean() == pytest.approx(0.1, abs=0.01)
    counts = np.random.default_rng(1).poisson(0.1 * np.exp(X[:, 0] / 2))
    total = Regressor(loss="poisson").fit(X, counts).predict(X).sum()
    assert total == pytest.approx(counts.sum(), rel=1e-4)


def test_the_probabilities_are_those_of_logistic_regression():
    ours, peer = Classifier(), LogisticRegression(tol=1e-10)
    rare = np.quantile(Y, 0.95) < Y
    chances = (model.fit(X, rare).predict_proba(X) for model in (ours, peer))
    assert_allclose(*chances, atol=1e-3)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, da.from_array])
def test_hubers_delta_is_that_of_a_median_regression(container):
    counts = np.arange(400) % 3
    rows = np.repeat(np.arange(400), counts)
    errors = Y[rows] - QuantileRegressor(alpha=0).fit(X, Y, counts).predict(X[rows])
    scale = median_abs_deviation(errors, center=lambda *a, **k: 0, scale="normal")
    model = Regressor(loss="huber").fit(container(X), Y, counts)
    assert model.loss_.delta == pytest.approx(1.345 * scale, rel=0.02)
    given = Regressor(loss=model.loss_).fit(X[rows], Y[rows])
    assert model.objective_ == pytest.approx(given.objective_, rel=1e-5)


@pytest.mark.parametrize("noise", [0, 1e-5])
@pytest.mark.parametrize("loss", ["huber", Huber(1e-6)], ids=str)
def test_a_small_delta_does_not_let_the_penalty_flatten_the_fit(noise, loss):
    y = X.sum(axis=1) + noise * (Y - 20) + 50 * (np.arange(400) < 30)
    assert_allclose(Regressor(loss=loss).fit(X, y).coef_, 1, rtol=1e-3)


def test_a_wide_table_does_not_give_a_delta_of_zero():
    wide = np.random.default_rng(1).standard_normal((30, 100))
    assert Regressor(loss="huber").fit(wide, Y[:30]).loss_.delta > 0.1 * Y.std()


def test_searches_and_paths_use_the_delta_of_all_rows():
    plain = Regressor(loss="huber", alpha=3).fit(X, 1000 * Y)
    search = RegressorCV(loss="huber", alphas=[3], cv=2).fit(X, 1000 * Y)
    path = regularization_path(clone(plain), X, 1000 * Y, alphas=[3])
    assert search.loss_ == plain.loss_ and search.loss == "huber"
    assert path.objectives[0] == pytest.approx(plain.objective_, rel=1e-5)
