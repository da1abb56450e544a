"""The Tweedie losses, against scikit-learn and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from sklearn.linear_model import GammaRegressor, TweedieRegressor
from sklearn.metrics import d2_tweedie_score, mean_tweedie_deviance

from sklearn_lrisk import (
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Superquantile,
    Truncated,
    make_risk_scorer,
)
from sklearn_lrisk.losses import Tweedie

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
powers = pytest.mark.parametrize("power", [1, 1.01, 1.5, 1.9, 1.99, 2])


def claims(power, n=200):
    """Amounts in the hundreds. Unless the power is 2, a third of them are 0."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 3))
    y = 300 * rng.gamma(2, np.exp(X @ [0.5, -0.3, 0]))
    return X, y * ((rng.random(n) < 0.67) | (power == 2))


@powers
@pytest.mark.parametrize("alpha", [0, 30])
def test_uniform_is_tweedie_regressor(power, alpha):
    (X, y), weights = claims(power), np.linspace(0.5, 1.5, 200)
    options = {"solver": "newton-cholesky", "tol": 1e-12}
    peer = TweedieRegressor(power=power, alpha=alpha / 200, **options).fit(
        X, y, weights
    )
    model = SpectralRiskRegressor(loss=Tweedie(power), alpha=alpha).fit(X, y, weights)
    assert_allclose(model.coef_, peer.coef_, atol=1e-5)
    assert_allclose(model.predict(X), peer.predict(X), rtol=1e-5)
    deviance = mean_tweedie_deviance(y, model.predict(X), power=power)
    assert make_risk_scorer("uniform")(model, X, y) == pytest.approx(-deviance / 2)
    d2 = d2_tweedie_score(y, model.predict(X), power=power)
    assert model.score(X, y) == pytest.approx(d2)


@pytest.mark.parametrize("power", [1.3, 2])
@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("solver", ["auto", "newton", "interior-point", "lbfgs"])
def test_a_superquantile_reaches_the_optimum_of_cvxpy(power, l1_ratio, grouped, solver):
    (X, y), a, b = claims(power, 60), 2 - power, power - 1
    y, groups = y / 300, np.arange(60) // 6 if grouped else None
    options = {"l1_ratio": l1_ratio, "solver": solver, "mean_share": 0}
    model = SpectralRiskRegressor(Superquantile(0.8), alpha=3, **options)
    model.set_params(loss=Tweedie(power)).fit(X, y, sample_group=groups)
    w, z = (w := cp.Variable(3)), X @ w + cp.Variable()
    rising = (cp.exp(a * z) - y**a) / a if a else z - np.log(y)
    losses = rising + (cp.multiply(y, cp.exp(-b * z)) - y**a) / b
    losses = np.kron(np.eye(10), np.ones(6) / 6) @ losses if grouped else losses
    penalty = cp.norm1(w) if l1_ratio else cp.sum_squares(w) / 2
    risk = cp.sum_largest(losses, losses.size // 5) / (losses.size // 5)
    optimum = cp.Problem(cp.Minimize(risk + penalty * 3 / 60)).solve(cp.CLARABEL)
    assert model.objective_ == pytest.approx(optimum, rel=2e-6)
    assert model.objective_ - model.dual_gap_ <= optimum * (1 + 1e-7)


@powers
@pytest.mark.parametrize("target", [0.0, 0.01, 7.0])
def test_the_fenchel_gap_bounds_the_true_one_closely(power, target):
    loss, y = Tweedie(power), np.array([target or float(power == 2)])
    (value,), gradient = loss._evaluate(y, raw := np.array([[0.4]]))
    curvature = loss._curvature(y, raw, gradient)
    for step in -0.9, -0.01, 0.01, 0.9:
        dual = gradient + step * curvature

        def tilted(z, dual=dual):
            return loss._evaluate(y, np.array([[z]]))[0][0] - dual[0, 0] * (z - 0.4)

        true = value - minimize_scalar(tilted).fun
        (gap,) = loss._fenchel_gap(y, raw, dual)
        assert true * (1 - 1e-6) <= gap <= true * (1 + abs(step))


@pytest.mark.parametrize("loss", ["tweedie", "gamma"])
@pytest.mark.parametrize("spectrum", ["auto", "esrm", Truncated(0.95)], ids=str)
@pytest.mark.parametrize("unit", [1e-40, 1e6])
def test_the_currency_does_not_matter(loss, spectrum, unit):
    X, y = claims(2)
    model = SpectralRiskRegressor(spectrum, loss=loss, n_init=3, random_state=0)
    expected = model.fit(X, y).predict(X)
    assert_allclose(model.fit(X, unit * y).predict(X) / unit, expected, rtol=1e-3)


def test_a_search_and_a_scorer_use_the_deviance():
    X, y = claims(2)
    peer = GammaRegressor(alpha=0).fit(X, y)
    model = SpectralRiskRegressorCV(loss="gamma", alphas=5).fit(X, y)
    assert_allclose(model.coef_, peer.coef_, atol=0.05)
    deviance = mean_tweedie_deviance(y, peer.predict(X), power=2)
    assert make_risk_scorer("uniform")(peer, X, y) == pytest.approx(-deviance / 2)


@pytest.mark.parametrize(
    ("loss", "y", "message"),
    [
        ("gamma", [0, 1], "must be positive.*power below 2"),
        ("tweedie", [-1, 1], "must not be negative"),
        ("tweedie", [0, 0], "all zero"),
        (Tweedie(0.5), [1, 2], r"power of Tweedie must be a number in \[1, 2\]"),
    ],
)
def test_rejects(loss, y, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor(loss=loss).fit([[0], [1]], y)
