import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge

from problems import assert_certified, linear_data
from references import model_losses
from sklearn_lrisk import SpectralRiskRegressor, Superquantile, Uniform


@pytest.mark.parametrize("solver", ["newton", "lbfgs", "lsvrg"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_uniform_is_ridge(solver, fit_intercept):
    X, y = linear_data("squared")
    weights = np.random.default_rng(0).random(len(y))
    options = {"alpha": 3, "fit_intercept": fit_intercept}
    ridge = Ridge(**options).fit(X + 1, y, weights)
    model = SpectralRiskRegressor(Uniform(), solver=solver, tol=1e-13, **options)
    model.set_params(random_state=0).fit(X + 1, y, weights)
    assert_allclose(model.coef_, ridge.coef_, atol=1e-6)
    assert_allclose(model.predict(X), ridge.predict(X), atol=1e-5)


def test_the_superquantile_trades_the_mean_for_the_tail():
    X, y = load_diabetes(return_X_y=True, scaled=False)
    plain = np.sort(model_losses(Ridge().fit(X, y), X, y))
    model = SpectralRiskRegressor(Superquantile(0.95)).fit(X, y)
    averse = np.sort(model_losses(model, X, y))
    assert averse[-22:].mean() < plain[-22:].mean()
    assert averse.mean() > plain.mean()


def test_fitted_attributes():
    X, y = linear_data("squared")
    model = SpectralRiskRegressor().fit(X.astype(np.float32), y.astype(np.float32))
    assert (model.coef_.shape, model.coef_.dtype) == ((4,), np.float64)
    assert isinstance(model.intercept_, float)
    assert type(model.n_iter_) is int
    assert model.inlier_mask_.tolist() == [True] * 60
    assert {"objective", "passes", "time"} <= set(model.history_)
    assert {len(column) for column in model.history_.values()} == {model.n_iter_}


@pytest.mark.parametrize("solver", ["newton", "lbfgs", "lsvrg"])
def test_a_warm_start_saves_iterations(solver):
    X, y = linear_data("squared", n=300)
    model = SpectralRiskRegressor(Superquantile(0.8), solver=solver, warm_start=True)
    model.set_params(random_state=0).fit(X, y)
    n_cold, cold = model.n_iter_, model.objective_
    assert model.fit(X, y).n_iter_ <= n_cold / 4
    assert model.objective_ == pytest.approx(cold, rel=1e-6)
    for data in (X[:100], y[:100]), (X[:, :2], y):
        fresh = SpectralRiskRegressor(Superquantile(0.8)).fit(*data)
        assert model.fit(*data).objective_ == pytest.approx(fresh.objective_, rel=1e-6)


def test_a_warm_start_survives_a_change_of_spectrum_and_weights():
    X, y = linear_data("squared")
    weights = np.arange(60) % 3
    model = SpectralRiskRegressor(Superquantile(0.9), warm_start=True).fit(X, y)
    for spectrum in "uniform", "esrm", "cvar":
        fresh = SpectralRiskRegressor(spectrum).fit(X, y, weights)
        model.set_params(spectrum=spectrum).fit(X, y, weights)
        assert model.objective_ == pytest.approx(fresh.objective_, rel=1e-6)
        assert_certified(model)
        assert model.objective_ - model.dual_gap_ <= fresh.objective_ + 1e-12


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"alpha": -1}, "alpha must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"n_init": "many"}, "n_init must be"),
        ({"fit_intercept": "yes"}, "fit_intercept must be"),
        ({"solver": "adam"}, "solver .*'newton'.*got 'adam'"),
        ({"solver": "lloyd"}, "solver of a linear model"),
        ({"spectrum": Superquantile(90)}, "q of Superquantile"),
        ({"spectrum": "truncated", "smoothing": 0.1}, "non-decreasing"),
    ],
)
def test_rejects_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor(**params).fit(*linear_data("squared"))


@pytest.mark.parametrize(
    ("X", "y", "weights", "message"),
    [
        ([[np.nan], [1]], [0, 1], None, "X contains NaN"),
        ([[0], [1]], [0, np.inf], None, "y contains infinity"),
        ([[0], [1]], [0, 1, 2], None, "inconsistent"),
        ([[0], [1]], [0, 1], [1, -1], "negative"),
        ([[0], [1]], [0, 1], [0, 0], "all zero"),
        ([[0], [1e200]], [0, 1], None, "X has values too large"),
        ([[0], [1]], [0, 1e200], None, "y has values too large"),
    ],
)
def test_rejects_data(X, y, weights, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor().fit(X, y, weights)


@pytest.mark.parametrize(
    "solver", ["newton", "lbfgs", "interior-point", "proximal-newton"]
)
def test_solver_names_what_ran(solver, capsys):
    model = SpectralRiskRegressor(
        "cvar", loss="absolute_error", solver=solver, verbose=1
    )
    model.set_params(tol=1e-3).fit(*linear_data("squared"))
    plan, ran = capsys.readouterr().out.splitlines()[0], type(model.solver_).__name__
    assert re.sub(r"\W", "", plan).lower().endswith(ran.lower())
    assert solver in (
        "proximal-newton",
        plan[6:].lower().replace("-", "").replace(" ", "-"),
    )


@pytest.mark.parametrize("spectrum", ["cvar", "worst"])
def test_a_model_that_cannot_move_is_proven(spectrum):
    model = SpectralRiskRegressor(
        spectrum, fit_intercept=False, solver="interior-point"
    )
    model.fit(np.zeros((50, 2)), np.arange(50))
    assert model.dual_gap_ <= 1e-6 * model.objective_
