import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_backend
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from problems import linear_data
from sklearn_lrisk import SpectralRiskClassifier, SpectralRiskRegressor, Truncated
from sklearn_lrisk.inspection import _intervals, coefficient_intervals

PLAIN = SpectralRiskRegressor("uniform", alpha=0)


def sandwich(X, residuals, curvatures=1.0):
    """Return White's standard errors, with the intercept's first."""
    A = np.column_stack([np.ones(len(X)), X])
    scores = np.linalg.solve(A.T * curvatures @ A, A.T * residuals)
    return np.linalg.norm(scores, axis=1)


def test_least_squares_has_whites_standard_errors():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 2))
    y = 3 + X[:, 0] * (1 + rng.standard_normal(500))
    table = coefficient_intervals(PLAIN, X, y, level=0.8, random_state=0)
    peer = Ridge(0).fit(X, y)
    errors = sandwich(X, y - peer.predict(X))
    assert list(table) == ["name", "estimate", "std_error", "low", "high"]
    assert_allclose(table["estimate"], np.r_[peer.intercept_, peer.coef_])
    assert_allclose(table["std_error"], errors, rtol=0.15)
    assert_allclose(table["high"] - table["low"], 2 * 1.28 * errors, rtol=0.2)


def test_logistic_regression_has_them_too():
    X, y = linear_data("binary", n=800, d=2)
    model = SpectralRiskClassifier("uniform", alpha=0).fit(X, y)
    table = coefficient_intervals(model, X, y, n_resamples=100, random_state=0)
    p = model.predict_proba(X)[:, 1]
    assert_allclose(table["std_error"], sandwich(X, y - p, p * (1 - p)), rtol=0.2)


def test_an_automatic_fit_has_the_errors_of_its_clean_rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 2))
    y = rng.standard_normal(300) + 50 * (np.arange(300) < 60)
    model = SpectralRiskRegressor(Truncated("auto"), n_init=3)
    table = coefficient_intervals(model, X, y, n_resamples=40, random_state=0)
    assert_allclose(table["std_error"], 240**-0.5, rtol=0.35)


def test_integer_weights_count_rows_and_others_do_not():
    X, y = linear_data("squared", n=200)
    plain, counts, others = (
        coefficient_intervals(
            PLAIN, X, y, sample_weight=weight, n_resamples=100, random_state=0
        )["std_error"].mean()
        for weight in (None, 9, 9.5)
    )
    assert counts == pytest.approx(plain / 3, rel=0.15)
    assert others == pytest.approx(plain, rel=0.15)


def test_groups_keep_their_shares():
    # Each group is constant, so only a change in their shares could move the fit.
    groups = np.repeat(["a", "b", "c"], [20, 30, 10])
    X, y = np.zeros((60, 1)), np.repeat([0.0, 1, 5], [20, 30, 10])
    model = SpectralRiskRegressor(tol=1e-12).fit(X, y, sample_group=groups)
    table = coefficient_intervals(model, X, y, sample_group=groups, n_resamples=5)
    assert table["estimate"][0] == pytest.approx(model.intercept_)
    assert_allclose(table["std_error"], 0, atol=1e-6)
    with pytest.raises(ValueError, match="Pass sample_group"):
        coefficient_intervals(model, X, y)


def test_each_class_has_a_block():
    X, y = linear_data("multinomial", d=2)
    X, y = pd.DataFrame(X, columns=["u", "v"]), np.array(["a", "b", "c"])[y]
    model = SpectralRiskClassifier().fit(X, y)
    before = pickle.dumps(model)
    table = pd.DataFrame(coefficient_intervals(model, X, y, n_resamples=5))
    estimates = table.pivot(index="class", columns="name", values="estimate")
    assert_allclose(estimates[["u", "v"]], model.coef_, atol=1e-3)
    assert_allclose(estimates["intercept"], model.intercept_, atol=1e-3)
    assert pickle.dumps(model) == before


def test_looks_inside_wrappers():
    X = pd.DataFrame({"town": ["a", "b"] * 20})
    y = np.exp((X["town"] == "b") + np.linspace(0, 0.01, 40))
    pipeline = make_pipeline(OneHotEncoder(drop="first"), PLAIN)
    model = TransformedTargetRegressor(pipeline, func=np.log, inverse_func=np.exp)
    table = coefficient_intervals(model, X, y, n_resamples=5)
    assert_array_equal(table["name"], ["intercept", "town_b"])
    assert_allclose(table["estimate"], [0, 1], atol=0.01)


def test_jobs_do_not_change_the_result():
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(Truncated(0.8), n_init=3)
    with parallel_backend("threading"):
        one, two = (
            coefficient_intervals(model, X, y, n_resamples=6, n_jobs=n, random_state=0)
            for n in (1, 2)
        )
    assert_allclose(one["low"], two["low"])


def test_only_a_long_run_shows_progress(capsys, monkeypatch):
    for patience, shown in (np.inf, False), (0, True):
        monkeypatch.setattr(_intervals, "_PATIENCE", patience)
        coefficient_intervals(PLAIN, *linear_data("squared"), n_resamples=3)
        assert ("3 of 3" in capsys.readouterr().err) == shown


def test_refits_that_stop_short_warn_once():
    model = SpectralRiskRegressor(solver="lbfgs", max_iter=1)
    with pytest.warns(ConvergenceWarning) as caught:
        coefficient_intervals(model, *linear_data("squared"), n_resamples=4)
    assert len(caught) == 2
    assert "4 of 4 refits" in str(caught[1].message)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (PLAIN, {"level": 95}, "level must be"),
        (PLAIN, {"n_resamples": 1}, "n_resamples must be"),
        (Ridge(), {}, "needs a SpectralRiskRegressor"),
        (make_pipeline(PLAIN), {"sample_weight": 2}, "Fit the Pipeline first"),
    ],
)
def test_rejects(model, options, message):
    with pytest.raises(ValueError, match=message):
        coefficient_intervals(model, *linear_data("squared"), **options)
