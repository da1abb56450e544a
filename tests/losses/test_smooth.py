import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from problems import FALLING, RISING, assert_certified, linear_data
from references import cvxpy_risk
from sklearn_lrisk import SpectralRiskRegressor, make_risk_scorer
from sklearn_lrisk.losses import SmoothLoss


class Estimated(SmoothLoss):
    def __init__(self, level=0.8):
        self.level = level

    def curvature(self, y, raw):
        return np.where(raw < y, self.level, 1 - self.level)

    def gradient(self, y, raw):
        return np.where(raw < y, self.level, 1 - self.level) * (raw - y)

    def value(self, y, raw):
        return self.gradient(y, raw) * (raw - y) / 2


class Expectile(Estimated):
    def conjugate(self, y, dual):
        return dual * y + dual**2 / np.where(dual < 0, self.level, 1 - self.level) / 2


X, Y = linear_data("squared", n=40)


@pytest.mark.parametrize("spectrum", RISING, ids=repr)
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_reaches_the_optimum(spectrum, l1_ratio):
    coef, intercept = cp.Variable(4), cp.Variable()
    errors = X @ coef + intercept - Y
    losses = (0.2 * cp.square(cp.pos(errors)) + 0.8 * cp.square(cp.neg(errors))) / 2
    penalty = cp.norm1(coef) if l1_ratio else cp.sum_squares(coef) / 2
    bounds = cp.Variable(40)
    total = cvxpy_risk(bounds, spectrum.weights(40)) + penalty / 40
    optimum = cp.Problem(cp.Minimize(total), [bounds >= losses]).solve(cp.CLARABEL)
    for solver in "auto", "newton", "lbfgs", "interior-point":
        model = SpectralRiskRegressor(
            spectrum, alpha=1, l1_ratio=l1_ratio, solver=solver
        )
        assert_certified(model.set_params(loss=Expectile()).fit(X, Y))
        assert model.objective_ == pytest.approx(optimum, rel=2e-6)
        assert np.isnan(model.set_params(loss=Estimated()).fit(X, Y).dual_gap_)
        assert model.objective_ == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("spectrum", FALLING, ids=repr)
def test_trims_as_the_squared_error_does(spectrum):
    y = Y + 50 * (np.arange(40) < 4)
    model = SpectralRiskRegressor(spectrum, alpha=0, random_state=0)
    expected = model.fit(X, y).coef_
    assert_allclose(
        model.set_params(loss=Expectile(0.5)).fit(X, y).coef_, expected, 1e-2
    )


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_the_target_has_any_unit(factor, shift):
    model = SpectralRiskRegressor(loss=Expectile(), alpha=0)
    expected = model.fit(X, Y).coef_ * factor
    assert_certified(model.fit(X, factor * Y + shift))
    assert_allclose(model.coef_, expected, rtol=1e-3)


def test_a_search_tunes_it_and_a_pickle_keeps_it():
    model = SpectralRiskRegressor("uniform", loss=Expectile())
    scorer = make_risk_scorer("uniform", loss=Expectile(0.9))
    search = GridSearchCV(model, {"loss__level": [0.1, 0.9]}, scoring=scorer, cv=2)
    stored = pickle.loads(pickle.dumps(search.fit(X, Y)))
    assert stored.best_estimator_.loss == Expectile(0.9)
    assert_allclose(
        stored.predict(X), clone(stored.best_estimator_).fit(X, Y).predict(X)
    )


def test_a_stochastic_solver_refuses_it():
    with pytest.raises(ValueError, match=r"does not support loss=Expectile.*newton"):
        SpectralRiskRegressor(loss=Expectile(), solver="sgd").fit(X, Y)


@pytest.mark.parametrize(
    ("method", "function", "message"),
    [
        ("value", lambda y, raw: raw - y, "value must be a non-negative"),
        ("value", lambda y, raw: (raw - y)[:, None] ** 2, "one value for each row"),
        ("gradient", lambda y, raw: np.log(raw - y), "gradient must be a number"),
        ("curvature", lambda y, raw: -1.0, "curvature must be a non-negative"),
        ("conjugate", lambda y, dual: dual * y, "conjugate is not that of"),
        ("value", lambda y, raw: y.__isub__(raw), "read-only"),
    ],
)
def test_a_mistake_is_named(method, function, message):
    loss = type("Mine", (Expectile,), {method: staticmethod(function)})()
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor(loss=loss).fit(X, Y)


def test_the_default_penalty_follows_the_unit_of_the_target():
    model = SpectralRiskRegressor(loss=Expectile(), l1_ratio=1)
    expected = model.fit(X, Y).coef_
    assert_allclose(model.fit(X, 1e-6 * Y).coef_ * 1e6, expected, atol=1e-4)
