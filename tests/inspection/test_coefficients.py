import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_backend
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.optimize import LinearConstraint
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from problems import linear_data
from sklearn_lrisk import (
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Truncated,
)
from sklearn_lrisk.inspection import _coefficients, coefficient_intervals
from sklearn_lrisk.inspection._leverage import correction
from sklearn_lrisk.inspection._refits import Refits
from sklearn_lrisk.inspection._units import SamplingUnits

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
    assert list(table) == ["name", "estimate", "std_error", "low", "high", "p_value"]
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


def test_the_weight_type_says_whether_weights_count_rows():
    X, y = linear_data("squared", n=200)

    def error(**options):
        options |= {"n_resamples": 100, "random_state": 0}
        return coefficient_intervals(PLAIN, X, y, **options)["std_error"].mean()

    copies = error(sample_weight=9, weight_type="frequency")
    assert copies == pytest.approx(error() / 3, rel=0.15)
    assert error(sample_weight=9) == pytest.approx(error())
    assert error(sample_weight=9.5) == pytest.approx(error())


@pytest.mark.parametrize("size", [1, 4])
def test_the_mean_of_five_rows_or_groups_has_students_interval(size):
    means = np.array([-3.0, -1, 0, 1, 3])
    y, groups = np.repeat(means, size), np.repeat(list("abcde"), size)
    options = {"groups": groups if size > 1 else None, "random_state": 0}
    table = coefficient_intervals(PLAIN, np.zeros((len(y), 1)), y, **options)
    expected = stats.ttest_1samp(means, 0).confidence_interval()
    assert_allclose([table["low"][0], table["high"][0]], expected, rtol=0.12)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_groups", [4, 20, 40])
def test_the_correction_is_that_of_the_whole_hat_matrix(container, n_groups):
    X, y = linear_data("squared", n=40, density=0.6)
    weights, groups = np.linspace(0.5, 2, 40), np.arange(40) ** 2 // 40 % n_groups
    model = clone(PLAIN).fit(container(X), y, weights)
    refits = Refits(model, container(X), y, weights, None)
    found = correction(
        refits.problem,
        refits.params,
        SamplingUnits.of(40, weights, groups, "observation"),
    )
    A, same = np.column_stack([np.ones(40), X]), groups[:, None] == groups
    pulls = np.linalg.solve(A.T * weights @ A, A.T * weights)
    noise, left = np.eye(40) + same, np.eye(40) - A @ pulls
    parts = pulls * np.unique(same, axis=0)[:, None]
    true, seen = (np.vecdot(v @ noise, v) for v in (parts, parts @ left))
    seen /= 1 + np.clip(1 - seen / np.maximum(true, 1e-300), 0, 1)
    assert_allclose(found.factors**2, true.sum(axis=0) / seen.sum(axis=0))


def test_a_wide_ridge_has_about_its_true_errors():
    rng = np.random.default_rng(0)
    X, model = rng.standard_normal((30, 80)), SpectralRiskRegressor("uniform")
    true = Ridge().fit(X, rng.standard_normal((30, 1000))).coef_.std(axis=0)
    table = coefficient_intervals(model, X, rng.standard_normal(30), random_state=0)
    assert 0.6 < np.median(table["std_error"][1:] / true) < 1.5


def test_a_category_of_one_row_has_the_whole_noise():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.standard_normal(200), np.arange(200) == 0])
    table = coefficient_intervals(PLAIN, X, rng.normal(0, 2, 200), random_state=0)
    assert table["std_error"][2] == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize(
    ("model", "n", "options", "reason"),
    [
        (SpectralRiskRegressor("worst"), 60, {}, "holds only 1 of the rows"),
        (PLAIN, 60, {"groups": np.zeros(60)}, "only one independent"),
        (PLAIN, 60, {"sample_group": np.arange(60)}, "no group of sample_group"),
        (PLAIN, 5, {}, "fitted exactly"),
    ],
)
def test_where_resampling_cannot_work(model, n, options, reason):
    X, y = linear_data("squared", n=n)
    with pytest.warns(UserWarning, match=f"NaN.*{reason}"):
        table = coefficient_intervals(model, X, y, n_resamples=3, **options)
    assert np.isfinite(table["estimate"]).all()
    assert np.isnan([table[name] for name in ("std_error", "low", "p_value")]).all()


@pytest.mark.parametrize("model", [PLAIN, SpectralRiskRegressorCV(alphas=[1], cv=2)])
def test_forgotten_weights_warn(model):
    X, y = linear_data("squared", n=50)
    model = clone(model).fit(X, y, np.linspace(0.5, 1.5, 50))
    with pytest.warns(UserWarning, match="fitted with sample_weight"):
        coefficient_intervals(model, X, y, n_resamples=2)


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


def test_names_lose_the_prefixes_that_they_do_not_need():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)))
    X = X.set_axis(["age", "dose", "remainder__x"], axis=1).assign(town=["a", "b"] * 20)
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["town"]),
        (StandardScaler(), ["age", "dose"]),
        ("passthrough", ["dose"]),
        remainder="passthrough",
    )
    model = make_pipeline(columns, StandardScaler(), SpectralRiskRegressor())
    names = coefficient_intervals(model, X, X["age"] ** 2, n_resamples=2)["name"]
    doses = ["standardscaler__dose", "passthrough__dose"]
    assert names.tolist() == ["intercept", "town_b", "age", *doses, "remainder__x"]


@pytest.mark.parametrize("spectrum", ["uniform", Truncated("auto")], ids=str)
def test_p_values_are_near_students_and_agree_with_the_intervals(spectrum):
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 400))
    model, y = SpectralRiskRegressor(spectrum), y.clip(-2.5, 2.5) + 0.1 * x
    intervals = partial(coefficient_intervals, model, x[:, None], y, random_state=0)
    p_value = intervals()["p_value"][1]
    expected = stats.linregress(x, y).pvalue
    assert stats.norm.isf(p_value / 2) == pytest.approx(
        stats.norm.isf(expected / 2), 0.2
    )
    assert intervals(level=1 - p_value)["low"][1] == pytest.approx(0, abs=1e-9)


def test_rows_near_the_cutoff_widen_a_trimmed_fits_interval():
    """The variance of a skipped mean is its inliers' over (1 - 2 c f(c) / share)^2."""
    y = np.random.default_rng(0).laplace(size=5000)
    model = SpectralRiskRegressor(Truncated("auto"), random_state=0)
    X = np.zeros((5000, 1))
    kept = y[model.fit(X, y).inlier_mask_]
    cutoff = np.abs(kept).max()
    slope = 1 - cutoff * np.exp(-cutoff) / (1 - np.exp(-cutoff))
    table = coefficient_intervals(model, X, y, n_resamples=1000, random_state=0)
    assert table["std_error"][0] == pytest.approx(stats.sem(kept) / slope, rel=0.06)


def test_jobs_do_not_change_the_result():
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(Truncated(0.8), n_init=3)
    with parallel_backend("threading"):
        one, two = (
            coefficient_intervals(model, X, y, n_resamples=6, n_jobs=n, random_state=0)
            for n in (1, 2)
        )
    assert_allclose(one["low"], two["low"])


@pytest.mark.parametrize(
    ("patience", "is_terminal", "shown"),
    [(0, True, True), (99, True, False), (0, False, False)],
)
def test_only_a_long_run_on_a_terminal_shows_progress(
    capsys, monkeypatch, patience, is_terminal, shown
):
    monkeypatch.setattr(_coefficients, "_PATIENCE", patience)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    coefficient_intervals(PLAIN, *linear_data("squared"), n_resamples=3)
    assert ("3/3" in capsys.readouterr().err) == shown


def test_a_silent_bar_needs_no_stderr_and_leaves_the_process_alone():
    script = """
import multiprocessing, sys, threading, numpy as np
from sklearn_lrisk import SpectralRiskRegressor, inspection
X, sys.stderr = np.random.default_rng(0).normal(size=(50, 3)), None
inspection.coefficient_intervals(SpectralRiskRegressor(), X, X[:, 0], n_resamples=3)
print(multiprocessing.get_start_method(allow_none=True), threading.active_count())
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [
        b"None",
        b"1",
    ]


@pytest.mark.parametrize("solver", ["auto", "lbfgs"])
def test_refits_move_although_their_start_meets_tol(solver):
    X, y = linear_data("squared", n=60_000, noise=1)
    model = SpectralRiskRegressor("uniform", tol=1e-2, solver=solver)
    table = coefficient_intervals(model, X, y, n_resamples=12, random_state=0)
    assert table["std_error"].mean() == pytest.approx(60_000**-0.5, rel=0.25)


def test_a_portfolios_intervals_have_the_usual_width_and_end_at_its_rules():
    returns = np.random.default_rng(0).normal(0, [0.001, 0.01, 0.01], (300, 3))
    rules = {"positive": True, "constraints": LinearConstraint([1, 1, 1], 1, 1)}
    model = SpectralRiskRegressor(
        "cvar", loss="linear", alpha=0, fit_intercept=False, **rules
    )
    table = coefficient_intervals(
        model, returns, np.zeros(300), n_resamples=20, random_state=0
    )
    assert ((table["high"] - table["low"])[1:] < 5 * table["std_error"][1:]).all()
    assert table["high"][1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_refits_that_stop_short_warn_once(backend):
    model = SpectralRiskRegressor(solver="lbfgs", max_iter=1)
    with pytest.warns(ConvergenceWarning) as caught, parallel_backend(backend):
        coefficient_intervals(model, *linear_data("squared"), n_resamples=4, n_jobs=2)
    assert len(caught) == 2
    assert "4 of 4 fits warned" in str(caught[1].message)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (PLAIN, {"level": 95}, "level must be"),
        (PLAIN, {"n_resamples": 1}, "n_resamples must be"),
        (PLAIN, {"weight_type": "count"}, "weight_type must be"),
        (PLAIN, {"groups": [1, 2]}, "groups must have one label"),
        (Ridge(), {}, "needs a SpectralRiskRegressor"),
        (make_pipeline(PLAIN), {"sample_weight": 2}, "Fit the Pipeline first"),
    ],
)
def test_rejects(model, options, message):
    with pytest.raises(ValueError, match=message):
        coefficient_intervals(model, *linear_data("squared"), **options)
