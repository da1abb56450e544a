"""Bounds, linear constraints and penalty factors, against CVXPY and scikit-learn."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, isotonic_regression, lsq_linear, nnls
from sklearn.base import clone
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import GridSearchCV

from problems import (
    ALL_LOSSES,
    RISING,
    assert_certified,
    assert_no_stream,
    linear_data,
    linear_model,
)
from references import cvxpy_optimum, objective
from sklearn_lrisk import (
    SpectralRiskClassifier,
    SpectralRiskClassifierCV,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Superquantile,
    Truncated,
    regularization_path,
)
from sklearn_lrisk.inspection import coefficient_intervals
from sklearn_lrisk.losses import Linear
from sklearn_lrisk.solvers._convex import warm_starts
from sklearn_lrisk.solvers._convex.shared_passes import fit_together

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

SUM_TO_ONE = LinearConstraint(np.ones(4), 1, 1)


def assert_within_limits(model):
    lower, upper = model.bounds or (-np.inf, np.inf)
    coef = model.coef_
    assert (lower <= coef).all() and (coef <= upper).all()
    assert not model.positive or coef.min() >= 0
    for each in model.constraints or []:
        sums, slack = each.A @ coef.ravel(), 1e-9 * abs(each.A) @ abs(coef.ravel())
        assert (each.lb - slack <= sums).all() and (sums <= each.ub + slack).all()


def random_rules(rng, k, d):
    """Return limits that some model meets, with equalities and redundant rows."""
    inside = rng.standard_normal((k, d)) * rng.choice([0, 0.3])

    def around(values):
        below, above = rng.choice([0, 0.2, np.inf, np.inf], (2, *values.shape))
        return values - below, values + above

    rules = {"positive": rng.random() < 0.3}
    inside = abs(inside) if rules["positive"] else inside
    if rng.random() < 0.6:
        rules["bounds"] = around(inside)
    if k == 1 and rng.random() < 0.7:
        A = rng.standard_normal((2, d)) if rng.random() < 0.6 else np.diff(np.eye(d)).T
        A = np.vstack([A, 2 * A[0], A[0] + A[-1]])
        rules["constraints"] = [LinearConstraint(A, *around(A @ inside[0]))]
    if rng.random() < 0.5:
        rules["penalty_factor"] = rng.choice([0, 0.5, 1, 3], d)
    return rules


@settings(max_examples=settings().max_examples * 3 // 5)
@given(
    loss=st.sampled_from([*ALL_LOSSES, "linear"]),
    spectrum=st.sampled_from([*RISING, Superquantile(1)]),
    alpha=st.sampled_from([0, 0.3, 3]),
    l1_ratio=st.sampled_from([0, 0.5, 1]),
    seed=st.integers(0, 10**6),
)
@pytest.mark.filterwarnings("ignore:.*constant")
def test_fits_agree_with_cvxpy_and_no_bound_is_false(
    loss, spectrum, alpha, l1_ratio, seed
):
    rng = np.random.default_rng(seed)
    X, y = linear_data(loss, n=24, seed=seed, noise=3)
    if loss in ("binary", "multinomial"):
        # Each row comes with every label, so that no penalty is needed for an optimum.
        k = y.max() + 1
        X[: 5 * k], y[: 5 * k] = np.repeat(X[:5], k, axis=0), np.tile(range(k), 5)
    options = random_rules(rng, 3 if loss == "multinomial" else 1, X.shape[1])
    options |= {"alpha": alpha, "l1_ratio": l1_ratio}
    model = linear_model(loss.replace("linear", "squared"), spectrum, **options)
    if loss == "linear":
        model.set_params(loss=Linear(), fit_intercept=False)
    optimum = cvxpy_optimum(model, X, y)
    if optimum == -np.inf:
        with pytest.raises(ValueError, match="no lower bound"):
            model.fit(X, y)
        return
    model.fit(sparse.csr_array(X) if seed % 2 else X, y)
    assert_within_limits(model)
    assert model.objective_ == pytest.approx(objective(model, X, y), rel=1e-9)
    assert model.objective_ == pytest.approx(optimum, rel=1e-5, abs=1e-5)
    assert model.dual_gap_ <= 1e-5 * max(abs(optimum), 1)
    # A model within the limits is exact evidence, where CVXPY's optimum is not.
    with warnings.catch_warnings(action="ignore"):
        best = clone(model).set_params(tol=1e-10).fit(X, y)
        early = clone(model).set_params(max_iter=1 + seed % 6).fit(X, y)
    assert_within_limits(best)
    assert_within_limits(early)
    for fit in model, early:
        assert fit.objective_ - fit.dual_gap_ <= objective(best, X, y) + 1e-10


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_positive_is_that_of_ridge_and_lasso(container):
    X, y = linear_data("squared", n=200, d=12)
    for l1_ratio, peer in (
        (0, Ridge(5, positive=True, tol=1e-12)),
        (1, Lasso(5 / 200, positive=True, tol=1e-12)),
    ):
        model = SpectralRiskRegressor("uniform", alpha=5, l1_ratio=l1_ratio)
        model.set_params(positive=True).fit(container(X), y)
        assert_allclose(model.coef_, peer.fit(X, y).coef_, atol=1e-6)
        assert_array_equal(model.coef_ == 0, peer.coef_ == 0)
        assert model.intercept_ == pytest.approx(peer.intercept_, abs=1e-6)


@pytest.mark.parametrize("solver", ["newton", "lbfgs", "interior-point", "auto"])
def test_each_solver_ends_exactly_on_the_bounds(solver):
    X, y = linear_data("squared", n=100, d=10)
    options = {"alpha": 0, "fit_intercept": False, "bounds": (-0.3, 0.7)}
    model = SpectralRiskRegressor("uniform", solver=solver, **options).fit(X, y)
    expected = lsq_linear(X, y, (-0.3, 0.7), "bvls")
    assert_allclose(model.coef_, expected.x, atol=1e-3)
    assert_array_equal(np.isin(model.coef_, [-0.3, 0.7]), expected.active_mask != 0)
    assert_certified(model)


def test_a_factor_is_a_change_of_the_features_unit():
    X, y = linear_data("squared", n=100)
    factors = np.array([0.1, 1, 4, 30])
    for l1_ratio, units in (0, np.sqrt(factors)), (1, factors):
        plain = SpectralRiskRegressor(alpha=3, l1_ratio=l1_ratio, tol=1e-12)
        model = clone(plain).set_params(penalty_factor=factors).fit(X, y)
        assert_allclose(model.coef_, plain.fit(X / units, y).coef_ / units, atol=1e-5)


@pytest.mark.parametrize("rules", [{}, {"positive": True}])
def test_unpenalised_dummies_that_the_intercept_determines(rules):
    X, y = linear_data("squared", d=6)
    X[:, :3] = np.eye(3)[np.arange(len(X)) % 3]
    model = SpectralRiskRegressor(Superquantile(0.5), alpha=20, l1_ratio=1, **rules)
    model.set_params(penalty_factor=[0, 0, 0, 1, 1, 1]).fit(X, y)
    assert model.objective_ == pytest.approx(cvxpy_optimum(model, X, y), rel=1e-5)
    assert abs(model.coef_).max() < 10
    assert_certified(model)


@pytest.mark.parametrize("loss", ["quantile", "binary"])
def test_groups_and_weights(loss):
    X, y = linear_data(loss, n=20, noise=2)
    groups, copies = np.arange(20) % 5, np.arange(20) % 3
    model = linear_model(loss, Superquantile(0.5), penalty_factor=[0, 1, 2, 1])
    model.set_params(bounds=(-0.2, 2), constraints=[SUM_TO_ONE])
    model.fit(X, y, sample_weight=copies, sample_group=groups)
    repeated = (np.repeat(part, copies, axis=0) for part in (X, y, groups))
    assert model.objective_ == pytest.approx(cvxpy_optimum(model, *repeated), rel=1e-5)
    assert_within_limits(model)


@pytest.mark.parametrize(
    ("loss", "rules"),
    [
        ("multinomial", {"positive": True, "penalty_factor": {0: 0, 1: 5}}),
        ("multinomial", {"bounds": (-0.5, 0.5), "l1_ratio": 1, "alpha": 0.6}),
        ("squared", {"constraints": [LinearConstraint(np.ones(100_000), 0, 0)]}),
    ],
)
def test_more_features_than_a_hessian_allows(loss, rules):
    X, y = linear_data(loss, n=200, noise=2)
    noise = sparse.random(200, 99_996, 1e-4, random_state=np.random.default_rng(0))
    model = linear_model(loss, **rules).fit(sparse.hstack([X, noise], "csr"), y)
    assert_certified(model)
    assert_within_limits(model)
    if "constraints" not in rules:
        # Columns of zeros change nothing, and without them a Hessian is at hand.
        narrow = sparse.hstack([X, noise.tocsc()[:, np.unique(noise.col)[:2000]]])
        assert model.objective_ == pytest.approx(
            clone(model).fit(narrow.tocsr(), y).objective_, rel=1e-5
        )


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_shared_passes_keep_bounds_and_factors(l1_ratio, monkeypatch):
    X, y = linear_data("squared", n=2000, d=8)
    rules = {"bounds": (-0.5, [1] * 7 + [-0.2]), "penalty_factor": np.arange(8)}
    model = SpectralRiskRegressor(l1_ratio=l1_ratio, solver="interior-point", **rules)
    expected = regularization_path(model, X, y, alphas=[300, 30, 3])
    monkeypatch.setattr(warm_starts, "gram_pays", lambda *args: True)
    attempts = []
    monkeypatch.setattr(
        warm_starts,
        "fit_together",
        lambda *args: attempts.extend(fit_together(*args)) or iter(attempts),
    )
    found = regularization_path(
        model.set_params(solver="auto"), X, y, alphas=expected.alphas
    )
    assert [attempt.converged for attempt in attempts] == [True] * 3
    assert_allclose(found.objectives, expected.objectives, rtol=2e-6)
    assert (found.objectives - found.dual_gaps <= expected.objectives).all()
    assert (found.dual_gaps <= 1e-6 * found.objectives).all()


def test_a_dict_takes_names_and_indices():
    X, y = linear_data("multinomial")
    frame = pd.DataFrame(X, columns=list("abcd"))
    by_key = SpectralRiskClassifier(
        bounds={"b": ([0.5, None, 0], None), -1: (-0.1, 0.1)}, penalty_factor={"c": 9}
    )
    lower = np.array([[-np.inf, end, -np.inf, -0.1] for end in (0.5, -np.inf, 0)])
    whole = SpectralRiskClassifier(
        bounds=(lower, [None, None, None, 0.1]), penalty_factor=[1, 1, 9, 1]
    )
    assert_array_equal(by_key.fit(frame, y).coef_, whole.fit(X, y).coef_)
    assert by_key.coef_[0, 1] >= 0.5 and abs(by_key.coef_[:, 3]).max() == 0.1


def test_a_class_without_weight_meets_its_bounds():
    X, y = linear_data("multinomial")
    model = SpectralRiskClassifier(bounds=(0.1, 1)).fit(X, y, sample_weight=y > 0)
    assert_within_limits(model)
    assert_certified(model)


def test_the_constant_classifier_is_no_way_around_the_limits():
    X, y = linear_data("binary", noise=30)
    model = SpectralRiskClassifier("worst", bounds=(1e-9, None)).fit(X, y)
    assert model.coef_.min() >= 1e-9


def test_a_warm_start_from_beyond_the_limits():
    X, y = linear_data("squared", n=3000)
    for spectrum in Superquantile(0.99), Truncated(0.9):
        model = SpectralRiskRegressor(spectrum, warm_start=True, n_init=1).fit(X, y)
        model.set_params(positive=True, constraints=[SUM_TO_ONE]).fit(X, y)
        assert_within_limits(model)
        assert model.objective_ == pytest.approx(objective(model, X, y))


def test_trimming_under_limits():
    X, y = linear_data("squared", n=200, noise=0.1)
    y = X @ [0.7, 0.5, -0.1, 0] + y / 100
    y[:50] += 30
    rules = {"positive": True, "constraints": [SUM_TO_ONE], "random_state": 0}
    clean = SpectralRiskRegressor("uniform", **rules).fit(X[50:], y[50:])
    for spectrum in Truncated(0.75), Truncated("auto"):
        model = SpectralRiskRegressor(spectrum, **rules).fit(X, y)
        assert_allclose(model.coef_, clean.coef_, atol=0.01)
        assert_within_limits(model)
    free = SpectralRiskRegressor(Truncated("auto"), random_state=0).fit(X, y)
    wrong = model.set_params(bounds=(0, [0, 0, 0, 1])).fit(X, y)
    assert_array_equal(wrong.inlier_mask_, free.inlier_mask_)


@pytest.mark.parametrize(
    ("rules", "first"),
    [
        ({"positive": True}, [0, 0, 0, 0]),
        ({"penalty_factor": [0, 1, 5, 0.2]}, [1, 0, 0, 0]),
        ({"bounds": ([-9, 0.5, -9, -9], 9)}, [0, 1, 0, 0]),
        ({"constraints": [LinearConstraint([1, 1, 0, 0], 0, 0)]}, [0, 0, 0, 0]),
    ],
)
def test_a_path_starts_at_the_emptiest_model(rules, first):
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(l1_ratio=1, **rules)
    path = regularization_path(model, X, y, alphas=6)
    assert_array_equal(path.coefs[0] != 0, first)
    assert (path.coefs[2] != path.coefs[0]).any()
    for alpha, value in zip(path.alphas, path.objectives, strict=True):
        alone = model.set_params(alpha=alpha).fit(X, y)
        assert value == pytest.approx(alone.objective_, rel=2e-6)


@pytest.mark.parametrize(
    ("loss", "search", "scoring"),
    [
        ("squared", SpectralRiskRegressorCV, "r2"),
        ("multinomial", SpectralRiskClassifierCV, "neg_log_loss"),
    ],
)
def test_a_search_keeps_the_rules_in_every_fold(loss, search, scoring):
    X, y = linear_data(loss)
    frame, alphas = pd.DataFrame(X, columns=list("abcd")), [30.0, 1.0]
    rules = {"bounds": {"a": (0, 0.01)}, "penalty_factor": {"b": 0}}
    ours = search(alphas=alphas, scoring=scoring, cv=2, **rules).fit(frame, y)
    plain = linear_model(loss, "auto", **rules)
    peer = GridSearchCV(plain, {"alpha": alphas}, scoring=scoring, cv=2).fit(frame, y)
    scores = (each.cv_results_["mean_test_score"] for each in (ours, peer))
    assert_allclose(*scores, atol=1e-3)
    assert abs(search(alphas=alphas, **rules).fit(frame, y).coef_[..., 0]).max() <= 0.01


def test_intervals_stay_within_the_bounds():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3))
    y = X @ [1, 0.05, -1] + rng.standard_normal(200)
    options = {"n_resamples": 40, "random_state": 0}
    table = coefficient_intervals(SpectralRiskRegressor(positive=True), X, y, **options)
    assert table["low"][1] < 1 < table["high"][1]
    assert table["low"][2] == 0 < table["high"][2]
    assert table["low"][3] == table["high"][3] == 0
    assert table["low"][0] < 0


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"positive": "yes"}, "positive must be"),
        ({"bounds": 3}, "must be a pair"),
        ({"bounds": ([0, 0], None)}, r"shape \(2,\).* shape \(4,\)"),
        ({"bounds": ("low", None)}, "must hold numbers"),
        ({"bounds": (np.nan, 1)}, "NaN"),
        ({"bounds": {2: (1, 0)}}, "no usable value for 'x2'"),
        ({"bounds": (1e200, None)}, "no usable value"),
        ({"bounds": (None, -1), "positive": True}, "positive=True makes"),
        ({"bounds": {"age": (0, 1)}}, "key 'age'.*set_output"),
        ({"bounds": {4: (0, 1)}}, "key 4"),
        ({"bounds": {3: (0, 1), -1: (0, 2)}}, "twice"),
        ({"penalty_factor": [1, 1]}, "shape"),
        ({"penalty_factor": {0: -1}}, "not negative"),
        ({"penalty_factor": {0: np.nan}}, "NaN"),
        ({"constraints": {"type": "eq"}}, "must be a scipy.optimize.LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "each of the 4 features"),
        ({"constraints": LinearConstraint([1, 1, 1, np.nan], 0, 1)}, "NaN"),
        ({"constraints": LinearConstraint([1, 1, 1, np.inf], 0, 1)}, "finite matrix"),
        ({"constraints": LinearConstraint(np.ones(4), 2, 1)}, "their row 0"),
        ({"constraints": LinearConstraint(np.zeros(4), 1, 2)}, "cannot all hold"),
        ({"constraints": SUM_TO_ONE, "bounds": (0, 0.2499999)}, "cannot all hold"),
        ({"constraints": [SUM_TO_ONE, LinearConstraint([2] * 4, 3)]}, "cannot all"),
        ({"positive": True, "solver": "lsvrg"}, "not support positive.*'newton'"),
        ({"constraints": SUM_TO_ONE, "solver": "srda"}, "or constraints.*'newton'"),
        ({"penalty_factor": {0: 2}, "solver": "sgd"}, "penalty_factor.*'newton'"),
    ],
)
def test_bad_rules_are_named(rules, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor(**rules).fit(*linear_data("squared"))


def test_what_cannot_keep_the_rules_refuses_them():
    with pytest.raises(ValueError, match=r"one output.*3 classes"):
        SpectralRiskClassifier(constraints=SUM_TO_ONE).fit(*linear_data("multinomial"))
    model = SpectralRiskRegressor(bounds=(0, 1))
    assert_no_stream(model, "does not support bounds.*solver='auto'")


def test_the_callers_arrays_are_not_changed():
    lower, factors, A = np.full(4, -1e300), np.arange(4.0), np.ones((1, 4))
    for array in lower, factors, A:
        array.flags.writeable = False
    rules = {"constraints": LinearConstraint(A, 1, 1), "penalty_factor": factors}
    model = SpectralRiskRegressor(bounds=(lower, None), **rules)
    assert model.fit(*linear_data("squared")).coef_.sum() == pytest.approx(1)


@pytest.mark.parametrize(("n_peaks", "width"), [(50, 0.3), (120, 0.2)])
def test_overlapping_peaks_are_proven(n_peaks, width):
    rng, places = np.random.default_rng(0), np.linspace(0, 1, n_peaks)
    X = np.exp(-(((np.linspace(0, 1, 200)[:, None] - places) / width) ** 2))
    model = SpectralRiskRegressor(alpha=0, positive=True, fit_intercept=False)
    for _ in range(3):
        y = X @ (rng.random(n_peaks) < 0.1) + rng.normal(0, 0.01, 200)
        assert_certified(model.set_params(spectrum="uniform").fit(X, y))
        assert model.objective_ == pytest.approx(nnls(X, y)[1] ** 2 / 400, rel=1e-6)
    assert_certified(model.set_params(spectrum="esrm").fit(X, y))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_constraints_that_whole_numbers_meet_are_feasible():
    """Some are so nearly parallel that round-off keeps the proof above ``tol``."""
    rng, (X, y) = np.random.default_rng(0), linear_data("squared", d=2)
    for _ in range(25):
        A, coef = rng.integers(1, 10, (3, 2)) * 10 ** rng.integers(0, 5, (3, 2)), [2, 1]
        A[:, 1] *= [-1, 1, 0]
        rules = LinearConstraint(A, A @ coef - [0, 1, 0], A @ coef + [0, 1, 0])
        fitted = SpectralRiskRegressor(constraints=rules).fit(X, y)
        assert fitted.coef_ == pytest.approx(coef, rel=1e-6)


@pytest.mark.parametrize("redundant", [False, True])
def test_a_long_order_is_isotonic_regression_in_few_steps(redundant):
    steps = np.arange(1200) % 300
    y = steps / 300 + np.random.default_rng(0).normal(0, 0.3, 1200)
    rises = sparse.csr_array(np.diff(np.eye(300), axis=0))
    rules = [LinearConstraint(rises, 0, np.inf)] * (1 + redundant)
    options = {"alpha": 0, "fit_intercept": False, "constraints": rules, "tol": 1e-9}
    model = SpectralRiskRegressor("uniform", **options).fit(np.eye(300)[steps], y)
    expected = isotonic_regression(np.bincount(steps, y) / 4).x
    assert_allclose(model.coef_, expected, atol=1e-4)
    assert np.diff(model.coef_).min() >= -1e-11 and model.n_iter_ <= 25
