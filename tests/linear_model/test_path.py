import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge, enet_path

from problems import ALL_LOSSES, linear_data, linear_model
from sklearn_lrisk import (
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Superquantile,
    Truncated,
    regularization_path,
)
from sklearn_lrisk.plotting import PathDisplay

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")


@pytest.mark.parametrize("l1_ratio", [0.5, 1])
@pytest.mark.parametrize("shape", [(300, 8), (40, 100)], ids=["tall", "wide"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_uniform_is_the_elastic_nets_path(l1_ratio, shape, container):
    X, y = linear_data("squared", *shape, density=0.6)
    options = {"l1_ratio": l1_ratio, "eps": 0.01, "tol": 1e-13, "max_iter": 10**5}
    means = X.mean(axis=0)
    alphas, coefs, _ = enet_path(X - means, y - y.mean(), **options)
    model = SpectralRiskRegressor("uniform", l1_ratio=l1_ratio, tol=1e-9)
    path = regularization_path(model, container(X), y, eps=0.01)
    assert_allclose(path.alphas, len(y) * alphas)
    assert_allclose(path.coefs, coefs.T, atol=1e-5)
    assert_allclose(path.intercepts, y.mean() - means @ coefs, atol=1e-5)
    assert_array_equal(path.coefs[1:] == 0, coefs.T[1:] == 0)
    assert not hasattr(model, "coef_")


@pytest.mark.parametrize("loss", ALL_LOSSES)
@pytest.mark.parametrize(
    ("spectrum", "l1_ratio", "groups"),
    [("esrm", 1, None), ("cvar", 0, None), ("worst", 0.5, np.arange(60) % 5)],
)
def test_every_point_is_a_proven_fit(loss, spectrum, l1_ratio, groups):
    (X, y), weights = linear_data(loss), np.arange(60) % 3 + 0.5
    model = linear_model(loss, spectrum, l1_ratio=l1_ratio)
    data = {"sample_weight": weights, "sample_group": groups}
    path = regularization_path(model, X, y, alphas=6, **data)
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()
    for at in 1, 4:
        single = clone(model).set_params(alpha=path.alphas[at]).fit(X, y, **data)
        assert path.objectives[at] == pytest.approx(single.objective_, rel=2e-6)
        assert path.coefs[at].shape == single.coef_.shape
    if l1_ratio:
        assert not path.coefs[0].any()
        assert (
            model.set_params(alpha=0.9 * path.alphas[0]).fit(X, y, **data).coef_.any()
        )


@pytest.mark.parametrize("units", [1, [1e-3, 1, 10, 1e3]])
def test_a_ridge_grid_spans_the_range_in_which_the_fit_moves(units):
    X, y = linear_data("squared", n=200)
    path = regularization_path(SpectralRiskRegressor("uniform"), X * units, y, alphas=9)
    for alpha, coef in zip(path.alphas, path.coefs, strict=True):
        assert_allclose(coef, Ridge(alpha).fit(X * units, y).coef_, rtol=1e-6)
    free = Ridge(0).fit(X, y).coef_ / units
    assert np.abs(path.coefs[0] / free).max() < 0.15
    assert_allclose(path.coefs[-1], free, rtol=0.01)


@pytest.mark.parametrize("spectrum", [Truncated(0.8), Truncated("auto")], ids=repr)
def test_a_trimmed_path_ignores_outliers(spectrum):
    X, y = linear_data("squared", n=100)
    model = SpectralRiskRegressor(spectrum, l1_ratio=1, random_state=0)
    path = regularization_path(model, X, y + 99 * (np.arange(100) < 10), alphas=3)
    assert not path.coefs[0].any()
    assert_allclose(path.coefs[-1], Ridge().fit(X[10:], y[10:]).coef_, atol=0.2)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("loss", ["squared_error", "absolute_error"])
@pytest.mark.parametrize(
    ("units", "of_y"), [(1, 1e5), (1, 1e-5), ([1e-3, 1, 10, 1e3], 1)]
)
def test_a_grid_ends_at_the_free_fit_whatever_the_units(l1_ratio, loss, units, of_y):
    X, y = linear_data("squared", n=200)
    model = SpectralRiskRegressor(loss=loss, l1_ratio=l1_ratio)
    path = regularization_path(model, X * units, y * of_y, alphas=2)
    free = model.set_params(alpha=0).fit(X, y).coef_
    first, last = path.coefs * units / of_y
    assert np.linalg.norm(first) < 0.15 * np.linalg.norm(free)
    assert np.linalg.norm(last - free) < 0.02 * np.linalg.norm(free)


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_a_grid_does_not_depend_on_the_format(l1_ratio):
    X, y = linear_data("squared", density=0.7)
    X, model = X + 50 * (X != 0), SpectralRiskRegressor(l1_ratio=l1_ratio)
    paths = [
        regularization_path(model, A, y, alphas=3) for A in (X, sparse.csr_array(X))
    ]
    assert_allclose(paths[0].alphas, paths[1].alphas, rtol=1e-4)


@pytest.mark.parametrize("spectrum", [Truncated(0.9), Truncated("auto")], ids=repr)
def test_a_grid_comes_from_the_kept_rows(spectrum):
    (X, y), grids = linear_data("squared", n=100), []
    for X[:10, 0] in 99, 99999:
        model = SpectralRiskRegressor(spectrum, random_state=0)
        grids.append(regularization_path(model, X, y, alphas=2).alphas)
    assert_allclose(*grids, rtol=0.05)


@pytest.mark.parametrize("spectrum", ["uniform", "esrm", Superquantile(0.8), "worst"])
@pytest.mark.parametrize("loss", ["squared_error", "absolute_error"])
def test_an_l1_path_without_intercept_starts_at_the_first_entry(spectrum, loss):
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(spectrum, loss=loss, l1_ratio=1, fit_intercept=False)
    coefs = regularization_path(model, X + 2, y + 9, alphas=10).coefs
    assert not coefs[0].any() and coefs[1].any()


def test_a_path_remembers_its_columns_which_stay_text():
    X, y = linear_data("squared")
    names = ["cost_$_per_$", "_hidden", "age", "dose"]
    path = regularization_path(SpectralRiskRegressor(), pd.DataFrame(X, None, names), y)
    display = PathDisplay.from_path(path)
    display.figure_.canvas.draw()
    assert [line.get_label() for line in display.lines_] == names
    legend = display.ax_.get_legend().get_texts()
    assert sorted(text.get_text() for text in legend) == sorted(names)


def test_given_alphas_fall_and_may_repeat_or_be_zero():
    X, y = linear_data("squared")
    model = SpectralRiskRegressor("uniform", l1_ratio=1)
    path = regularization_path(model, X, y, alphas=[1, 0, 5, 5])
    assert path.alphas.tolist() == [5, 5, 1, 0]
    assert_allclose(path.coefs[-1], Ridge(0).fit(X, y).coef_)
    assert PathDisplay.from_path(path).ax_.get_xscale() == "symlog"


def test_features_that_say_nothing():
    for l1_ratio in 0, 1:
        model = SpectralRiskRegressor(l1_ratio=l1_ratio)
        for X, y in (np.ones((9, 2)), np.arange(9)), (np.eye(9), np.ones(9)):
            path = regularization_path(model, X, y, alphas=3)
            assert (path.alphas > 0).all()
            assert not path.coefs.any()


def test_unproven_points_give_one_warning():
    model = SpectralRiskRegressor("cvar", max_iter=1)
    with pytest.warns(ConvergenceWarning, match="of 5 fits .*At alpha=") as caught:
        regularization_path(model, *linear_data("squared"), alphas=5)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"alphas": a}, "alphas must") for a in (0, [], [-1], [np.nan], 0.5, "many")),
        ({"eps": 0}, "eps must"),
        ({"estimator": Ridge()}, "estimator must"),
        ({"estimator": SpectralRiskRegressorCV()}, "estimator must"),
    ],
)
def test_rejects(options, message):
    given = {"estimator": SpectralRiskRegressor(), "X": [[0], [1]], "y": [0, 1]}
    with pytest.raises(ValueError, match=message):
        regularization_path(**given | options)


def test_the_display_draws_and_names_the_features_in_use():
    X, y = linear_data("multinomial", d=14)
    X[:, 3] = 0
    path = regularization_path(linear_model("multinomial"), X, y, alphas=4)
    display = PathDisplay.from_path(path, list("abcdefghijklmn"))
    lengths = np.linalg.norm(path.coefs, axis=1)
    assert len(display.lines_) == 13
    assert_allclose(display.lines_[3].get_ydata(), lengths[:, 4])
    names = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    assert (len(names), names[0]) == (10, "abcdefghijklmn"[lengths.max(0).argmax()])
    with pytest.raises(ValueError, match="feature_names must"):
        PathDisplay.from_path(path, ["a"])


@pytest.mark.parametrize("spectrum", ["uniform", "esrm"])
@pytest.mark.parametrize("n", [200, 20_000])
def test_a_path_is_not_held_empty_by_a_loss_that_it_cannot_lower(spectrum, n):
    X = linear_data("squared", n=n)[0]
    X = np.linalg.qr(X - X.mean(axis=0))[0] * n**0.5
    y = X @ [-3000, 1, 1, 0]
    model = SpectralRiskRegressor(spectrum, l1_ratio=1, positive=True)
    path = regularization_path(model, X, y, alphas=10)
    alone = model.set_params(alpha=path.alphas[-1], tol=1e-12).fit(X, y).coef_
    assert alone.max() > 0.9
    assert_allclose(path.coefs[-1], alone, atol=0.05 * alone.max())
