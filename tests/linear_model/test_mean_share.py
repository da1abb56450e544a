"""A share of the objective is the plain mean, so that no group is ignored."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

from problems import ALL_LOSSES, assert_certified, linear_data, linear_model
from references import cvxpy_optimum, objective
from sklearn_lrisk import (
    ESRM,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Superquantile,
    Truncated,
    regularization_path,
)

RNG = np.random.default_rng(0)
GROUP = RNG.integers(3, size=900)
X = np.c_[np.eye(3)[GROUP], RNG.standard_normal(900)]
# The first group is the worst by its noise alone, and each has its own intercept.
Y = X @ [0, 5, 8, 1] + np.array([10, 1, 1])[GROUP] * RNG.standard_normal(900)


@pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")
@pytest.mark.parametrize("loss", ALL_LOSSES)
@pytest.mark.parametrize("solver", ["lbfgs", "interior-point"])
def test_over_rows_it_is_the_blend_of_the_mean_and_the_tail(loss, solver):
    X, y = linear_data(loss, n=25, d=3, seed=1)
    model = linear_model(loss, Superquantile(0.8), mean_share=0.3, solver=solver)
    assert_certified(model.fit(X, y))
    assert model.objective_ == pytest.approx(cvxpy_optimum(model, X, y), rel=2e-6)
    assert model.risk_weights_.min() > 0.3 / 25 - 1e-12


@pytest.mark.parametrize("spectrum", [Superquantile(0.9), Truncated(0.9)], ids=str)
@pytest.mark.parametrize("solver", ["auto", "lsvrg"])
def test_the_objective_is_the_blend_on_many_rows(spectrum, solver):
    X, y = linear_data("squared", n=2500)
    model = linear_model("squared", spectrum, mean_share=0.5, solver=solver, tol=1e-4)
    assert model.fit(X, y).objective_ == pytest.approx(objective(model, X, y))
    assert model.spectrum_ == spectrum and model.inlier_mask_.all()


def test_the_simplex_method_takes_it():
    X, y = linear_data("squared")
    rules = {"loss": "linear", "fit_intercept": False, "bounds": (-1, 1), "alpha": 0}
    model = SpectralRiskRegressor(Superquantile(0.8), mean_share=0.4, **rules)
    model.set_params(solver="simplex").fit(X, y)
    assert type(model.solver_).__name__ == "Simplex"
    expected = model.objective_
    assert model.set_params(solver="interior-point").fit(
        X, y
    ).objective_ == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("spectrum", ["worst", Superquantile(0.7), ESRM(60)], ids=str)
def test_a_noisy_group_does_not_level_the_others_down(spectrum):
    plain, worst = (
        SpectralRiskRegressor(each).fit(X[:, :3], Y, sample_group=GROUP)
        for each in ("uniform", spectrum)
    )
    assert (plain.mean_share_, worst.mean_share_) == (0, 0.01)
    assert (worst.group_losses_ < 1.01 * plain.group_losses_).all()


def test_a_classifier_keeps_the_group_that_it_can_predict():
    x = X[:, 3] * (GROUP > 0)
    y = np.random.default_rng(1).random(900) < 1 / (1 + np.exp(-4 * x))
    model = SpectralRiskClassifier("worst", alpha=0.01).fit(x[:, None], y, None, GROUP)
    assert model.coef_[0, 0] == pytest.approx(4, abs=0.8)


@pytest.mark.parametrize(
    ("spectrum", "groups"), [("worst", None), ("esrm", GROUP), (Truncated(0.7), GROUP)]
)
def test_it_is_0_where_no_group_is_ignored_by_accident(spectrum, groups):
    assert SpectralRiskRegressor(spectrum).fit(X, Y, None, groups).mean_share_ == 0


def test_paths_and_searches_have_it():
    model = SpectralRiskRegressor("worst", alpha=0.1).fit(X, Y, sample_group=GROUP)
    path = regularization_path(model, X, Y, alphas=[1, 0.1], sample_group=GROUP)
    assert path.objectives[1] == pytest.approx(model.objective_, rel=1e-6)
    train, test = next(KFold(2).split(X))
    search = SpectralRiskRegressorCV("worst", alphas=[0.1], cv=[(train, test)])
    assert search.fit(X, Y, sample_group=GROUP).mean_share_ == 0.01
    model.fit(X[train], Y[train], sample_group=GROUP[train])
    errors = (model.predict(X) - Y)[test] ** 2
    worst = errors[GROUP[test] == 0].mean()
    assert_allclose(-search.best_score_, 0.99 * worst + 0.01 * errors.mean(), rtol=1e-4)


@pytest.mark.parametrize(
    "params", [{"mean_share": 1.1}, {"mean_share": 0.1, "spectrum": Truncated("auto")}]
)
def test_a_wrong_value_is_named(params):
    with pytest.raises(ValueError, match="mean_share"):
        SpectralRiskRegressor(**params).fit(X, Y)
