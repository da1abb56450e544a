import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor, QuantileRegressor
from sklearn.metrics import mean_pinball_loss, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV

from problems import (
    ALL_LOSSES,
    OTHER_LOSSES,
    assert_certified,
    assert_no_stream,
    linear_data,
    linear_model,
)
from references import cvxpy_optimum, objective, parameters
from sklearn_lrisk import (
    ESRM,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
    make_risk_scorer,
)
from sklearn_lrisk.losses import Huber, Poisson, Quantile, SquaredError
from sklearn_lrisk.plotting import LossQuantileDisplay

other_losses = pytest.mark.parametrize("loss", OTHER_LOSSES)


@pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")
@pytest.mark.parametrize("loss", ALL_LOSSES)
@pytest.mark.parametrize(
    ("spectrum", "options", "d", "groups"),
    [
        (ESRM(2), {}, 3, None),
        (ESRM(2), {"l1_ratio": 1}, 3, None),
        (Superquantile(0.6), {"l1_ratio": 0.5, "fit_intercept": False}, 3, None),
        (Superquantile(0.6), {"l1_ratio": 1, "smoothing": 0.1}, 260, None),
        (Superquantile(1), {"l1_ratio": 1}, 3, np.arange(25) % 4),
        (Superquantile(0.3), {"alpha": 0}, 1, None),
    ],
)
def test_agrees_with_cvxpy(loss, spectrum, options, d, groups):
    X, y = linear_data(loss, n=25, d=d, seed=1)
    model = linear_model(
        loss, spectrum, mean_share=0.01 * (groups is not None), **options
    )
    optimum = cvxpy_optimum(model, X, y, groups)
    rows = sparse.csr_array(X)
    for solver, features in ("auto", X), ("lbfgs", rows), ("interior-point", rows):
        assert_certified(model.set_params(solver=solver).fit(features, y, None, groups))
        assert model.objective_ == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("alpha", [0, 10])
def test_uniform_is_quantile_regression(alpha):
    (X, y), weights = linear_data("squared", d=8), 1 + np.arange(60) % 3
    peer = QuantileRegressor(quantile=0.7, alpha=alpha / 120).fit(X, y, weights)
    model = SpectralRiskRegressor(
        "uniform", loss=Quantile(0.7), alpha=alpha, l1_ratio=1
    )
    model.set_params(tol=1e-9).fit(X, y, weights)
    assert_allclose(parameters(model), parameters(peer), atol=1e-6)
    assert ((model.coef_ == 0) == (peer.coef_ == 0)).all()


def test_uniform_is_poisson_regression():
    X, y = linear_data("poisson")
    peer = PoissonRegressor(alpha=3 / 60, tol=1e-12).fit(X, y)
    model = SpectralRiskRegressor("uniform", loss="poisson", alpha=3).fit(X, y)
    assert_allclose(model.predict(X), peer.predict(X), rtol=1e-6)
    assert_allclose(
        model.set_params(loss="huber").predict(X), peer.predict(X), rtol=1e-6
    )


@other_losses
@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
def test_raw_features_and_targets(loss, solver):
    X, y = linear_data(loss, n=200)
    model = linear_model(loss, Superquantile(0.5), alpha=0, solver=solver)
    expected = clone(model).fit(X, 1e4 * y).objective_
    assert_certified(model.fit(X * [1e6, 1e-4, 1, 100] + [1.7e9, 0, 2000, 0], 1e4 * y))
    assert model.objective_ == pytest.approx(expected, rel=2e-6)
    assert np.isfinite(model.predict(1e30 * X)).all()


@other_losses
def test_weights_are_repetition_and_dask_is_memory(loss):
    (X, y), counts = linear_data(loss, n=30), np.arange(30) % 3
    model = linear_model(loss, ESRM(), l1_ratio=0.5, tol=1e-4)
    repeated = clone(model).fit(np.repeat(X, counts, axis=0), np.repeat(y, counts))
    assert_allclose(
        model.fit(da.from_array(X, 20), y, counts).coef_, repeated.coef_, atol=1e-6
    )


@other_losses
def test_an_exact_fit_and_a_constant_target(loss):
    X = linear_data("squared")[0]
    for y in np.full(60, 2.0), np.exp(X[:, 0]) if loss == "poisson" else X[:, 0]:
        assert_allclose(linear_model(loss, alpha=0).fit(X, y).predict(X), y, atol=1e-6)


@other_losses
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_trimmed_fit_resists_leverage_points(loss, l1_ratio):
    X, y = linear_data(loss, n=200, d=2, noise=0.1)
    y = np.exp(X[:, 0] + 2).round() if loss == "poisson" else y
    model = linear_model(loss, Truncated(0.75), l1_ratio=l1_ratio, random_state=0)
    expected = linear_model(loss, "uniform").fit(X[40:], y[40:]).coef_
    X[:40] += 5
    y[:40] = 0 if loss == "poisson" else -30
    assert_allclose(model.fit(X, y).coef_, expected, atol=0.1)
    assert model.objective_ == pytest.approx(objective(model, X, y))


@pytest.mark.parametrize("loss", ["absolute", "quantile", "huber"])
@pytest.mark.parametrize("solver", ["sgd", "srda"])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_minibatch_solvers_come_close(loss, solver, unit):
    X, y = linear_data(loss, n=4000)
    model = linear_model(loss, ESRM(), alpha=0, tol=1e-3, random_state=0)
    optimum = clone(model).fit(X, y := unit * y).objective_
    fitted = clone(model).set_params(solver=solver).fit(X, y)
    assert 0.5 * optimum < fitted.objective_ - fitted.dual_gap_ <= optimum
    assert fitted.objective_ < 1.01 * optimum
    for rows in np.array_split(np.arange(4000), 100):
        model.set_params(solver=solver).partial_fit(X[rows], y[rows])
    assert objective(model, X, y) < 1.03 * optimum


def test_lsvrg_certifies_huber():
    X, y = linear_data("huber", n=200)
    model = linear_model("huber", ESRM(), solver="lsvrg", random_state=0).fit(X, y)
    assert_certified(model)
    exact = linear_model("huber", ESRM()).fit(X, y)
    assert model.objective_ == pytest.approx(exact.objective_, rel=2e-6)


def test_scorers_and_displays_take_a_loss():
    X, y = linear_data("poisson")
    model = SpectralRiskRegressor(loss="poisson").fit(X, y)
    predictions = model.predict(X)
    for loss, expected in (
        (Poisson(), mean_poisson_deviance(y, predictions) / 2),
        (Quantile(0.9), mean_pinball_loss(y, predictions, alpha=0.9)),
        (SquaredError(), np.mean((y - predictions) ** 2) / 2),
        ("squared_error", np.mean((y - predictions) ** 2)),
    ):
        assert make_risk_scorer("uniform", loss=loss)(model, X, y) == pytest.approx(
            -expected
        )
    display = LossQuantileDisplay.from_estimator(model, X, y, loss=Huber(2))
    assert display.ax_.get_ylabel() == "Huber(delta=2) loss"


def test_a_grid_tunes_the_loss():
    model = SpectralRiskRegressor("uniform", loss=Quantile())
    scorer = make_risk_scorer("uniform", loss=Quantile(0.9))
    search = GridSearchCV(model, {"loss__q": [0.1, 0.9]}, scoring=scorer, cv=2)
    assert search.fit(*linear_data("squared")).best_params_ == {"loss__q": 0.9}


@pytest.mark.parametrize(
    ("params", "y", "message"),
    [
        ({"loss": "hinge"}, [0, 1], "loss must be"),
        ({"loss": Quantile(90)}, [0, 1], "q of Quantile"),
        ({"loss": Huber(0)}, [0, 1], "delta of Huber"),
        ({"loss": "poisson"}, [-1, 1], "negative"),
        ({"loss": "poisson"}, [0, 0], "all zero"),
        ({"l1_ratio": 1.5}, [0, 1], "l1_ratio must be"),
        ({"loss": "poisson", "solver": "sgd"}, [0, 1], "Poisson.*newton"),
        ({"loss": "quantile", "solver": "lsvrg"}, [0, 1], "Quantile.*newton"),
        ({"l1_ratio": 0.5, "solver": "srda"}, [0, 1], "l1_ratio.*newton"),
        ({"loss": "huber", "spectrum": Truncated("auto")}, [0, 1], "give a number"),
    ],
)
def test_rejects(params, y, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor(**params).fit([[0], [1]], y)


@pytest.mark.parametrize("params", [{"loss": "poisson"}, {"l1_ratio": 1}])
def test_a_stream_rejects(params):
    assert_no_stream(SpectralRiskRegressor(**params), "does not support .*newton")


def test_counts_without_an_optimum_are_not_told_of_classes():
    level = np.arange(200) % 4
    y = np.random.default_rng(0).poisson(3, 200) * (level != 2)
    model = SpectralRiskRegressor("uniform", loss="poisson", alpha=0)
    with pytest.warns(UserWarning, match="targets are all 0") as caught:
        model.fit(np.eye(4)[level][:, 1:], y)
    assert "class" not in str(caught[0].message)
