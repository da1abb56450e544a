import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import QuantileRegressor

from problems import assert_certified, linear_data, linear_model
from references import objective, parameters
from sklearn_lrisk import ESRM, LowerExtremile, SpectralRiskRegressor, Superquantile
from sklearn_lrisk.losses import Quantile

X, Y = linear_data("squared", n=300)


def corrupted(size):
    """Far targets on both sides, whose order does not depend on their size."""
    return np.r_[size * np.array([1, 1, -2, 4]), Y[4:]]


@pytest.mark.parametrize("size", [1e6, -99999999, 1e20, 1e37])
@pytest.mark.parametrize("alpha", [0, 10])
def test_is_quantile_regression_with_those_targets_merely_high(size, alpha):
    peer = QuantileRegressor(quantile=0.9, alpha=alpha / 300)
    peer.fit(X, corrupted(20 * np.sign(size)))
    model = SpectralRiskRegressor(
        "uniform", loss=Quantile(0.9), alpha=alpha, l1_ratio=1
    )
    assert_allclose(
        parameters(model.fit(X, corrupted(size))), parameters(peer), atol=1e-3
    )


@pytest.mark.parametrize("loss", ["absolute", "quantile", "huber"])
@pytest.mark.parametrize(
    ("spectrum", "groups"),
    [(ESRM(2), None), (Superquantile(0.8), None), (ESRM(2), np.arange(300) % 10)],
)
@pytest.mark.parametrize("solver", ["auto", "lbfgs"])
def test_the_model_does_not_depend_on_the_distance(loss, spectrum, groups, solver):
    model = linear_model(loss, spectrum, l1_ratio=0.5, tol=1e-10)
    expected = parameters(model.fit(X, corrupted(300), None, groups))
    model.set_params(solver=solver, tol=1e-6).fit(X, y := corrupted(1e20), None, groups)
    assert_allclose(parameters(model), expected, atol=5e-3)
    assert_certified(model)
    assert model.objective_ == pytest.approx(objective(model, X, y, groups=groups))


@pytest.mark.parametrize(
    "options", [{"solver": "sgd"}, {"spectrum": LowerExtremile(1.5), "n_init": 2}]
)
def test_nor_does_a_fit_that_stops_on_a_plateau(options):
    model = linear_model("absolute", random_state=0, **options)
    expected = model.fit(X, corrupted(20)).coef_
    assert_allclose(model.fit(X, corrupted(1e20)).coef_, expected, atol=0.05)


def test_a_target_that_the_model_should_reach_is_reached():
    y = np.r_[1e9, Y[1:]]
    worst = SpectralRiskRegressor("worst", loss="absolute_error").fit(0 * X, y)
    assert worst.intercept_ == pytest.approx((1e9 + y.min()) / 2, rel=1e-6)
    own = np.column_stack([X, np.arange(300) == 0])
    model = SpectralRiskRegressor("uniform", loss="absolute_error", alpha=0).fit(own, y)
    peer = QuantileRegressor(alpha=0).fit(X[1:], y[1:])
    assert model.predict(own)[0] == pytest.approx(1e9)
    assert_allclose(model.coef_[:4], peer.coef_, atol=1e-2)
