from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_classification
from sklearn.linear_model import HuberRegressor, LogisticRegression

from exact import ill_conditioned
from problems import FALLING, LOSSES, linear_data, linear_model
from references import objective
from sklearn_lrisk import SpectralRiskClassifier, SpectralRiskRegressor, Truncated
from sklearn_lrisk.solvers import Newton, ProximalNewton
from sklearn_lrisk.solvers._nonconvex.least_trimmed import LinearModels


@pytest.mark.parametrize("seed", range(10))
def test_finds_the_optimum_that_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((14, 2))
    y = X.sum(axis=1) + rng.standard_t(1, 14)
    subsets = np.array(list(combinations(range(14), 9)))
    designs, targets = np.column_stack([X, np.ones(14)])[subsets], y[subsets, None]
    errors = designs @ np.linalg.pinv(designs) @ targets - targets
    least = (errors**2).mean(axis=1).min() / 2
    model = SpectralRiskRegressor(Truncated(9 / 14), alpha=0, random_state=0).fit(X, y)
    assert model.objective_ == pytest.approx(least)


def test_a_wide_table_has_no_better_subset_one_exchange_away():
    """Any subset is fitted all but exactly, so concentration steps alone stay put."""
    rng = np.random.default_rng(2)
    X = rng.standard_normal((40, 300))
    y = X[:, :5].sum(axis=1) + rng.standard_normal(40)
    model = SpectralRiskRegressor(Truncated(0.8), random_state=0).fit(X, y)
    kept, trimmed = map(np.flatnonzero, (model.inlier_mask_, ~model.inlier_mask_))
    for place, row in product(range(32), trimmed):
        rows = np.append(np.delete(kept, place), row)
        centered, targets = X[rows] - X[rows].mean(axis=0), y[rows] - y[rows].mean()
        duals = np.linalg.solve(centered @ centered.T + 0.8 * np.eye(32), targets)
        assert duals @ targets / 80 > 0.995 * model.objective_


def test_a_small_model_gets_hundreds_of_starts_for_a_few_refits(monkeypatch):
    """With 45% of leverage points, one subset of six rows in 36 is free of them."""
    refits, fit_subset = [], LinearModels.fit_subset

    def counting(*args, **kwargs):
        refits.append(1)
        return fit_subset(*args, **kwargs)

    monkeypatch.setattr(LinearModels, "fit_subset", counting)
    X, y, coef = with_leverage_points(0)
    X[90:135] += 10
    model = SpectralRiskRegressor(Truncated(0.52), n_init=500, random_state=0)
    assert_allclose(model.fit(X, y).coef_, coef, atol=0.1)
    assert len(refits) < 250


def with_leverage_points(seed, n=300):
    rng = np.random.default_rng(seed)
    X, coef = rng.standard_normal((n, 5)), np.arange(1.0, 6)
    y = X @ coef + 0.1 * rng.standard_normal(n)
    X[: 3 * n // 10] += 10
    return X, y, coef


@pytest.mark.parametrize(("seed", "n"), [(0, 300), (1, 300), (2, 300), (3, 10_000)])
def test_resists_leverage_points_where_huber_does_not(seed, n):
    X, y, coef = with_leverage_points(seed, n)
    model = SpectralRiskRegressor(Truncated(0.7), alpha=0, random_state=seed).fit(X, y)
    assert_allclose(model.coef_, coef, atol=0.05)
    assert_array_equal(model.inlier_mask_, np.arange(n) >= 0.3 * n)
    assert np.abs(HuberRegressor().fit(X, y).coef_ - coef).max() > 1


@pytest.mark.parametrize("solver", ["newton", "lbfgs", "lsvrg", "sgd", "srda"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_every_solver_resists_leverage_points(solver, container):
    X, y, coef = with_leverage_points(0)
    model = SpectralRiskRegressor(
        Truncated(0.6), alpha=0, solver=solver, random_state=0
    )
    assert_allclose(model.fit(container(X), y).coef_, coef, atol=0.1)
    assert np.isnan(model.dual_gap_)


@pytest.mark.parametrize("size", [1e10, 1e100])
@pytest.mark.parametrize("where", ["X", "y"])
def test_the_size_of_an_outlier_does_not_matter(size, where):
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(Truncated(0.9), alpha=1, random_state=0)
    expected = SpectralRiskRegressor("uniform", alpha=54 / 60).fit(X[6:], y[6:])
    (X if where == "X" else y)[:6] += size
    assert_allclose(model.fit(X, y).coef_, expected.coef_, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_dummy_columns(seed):
    rng = np.random.default_rng(seed)
    levels = rng.choice(8, 400, p=[0.5, 0.2, 0.1] + [0.04] * 5)
    X = np.column_stack([rng.standard_normal(400), np.eye(8)[levels]])
    truth = 2 * X[:, 0] + 3 * levels
    y = truth + 0.1 * rng.standard_normal(400) + 50 * (np.arange(400) < 60)
    model = SpectralRiskRegressor(Truncated(0.8), alpha=0, random_state=0).fit(X, y)
    assert_allclose(model.predict(X), truth, atol=0.3)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("spectrum", FALLING, ids=repr)
def test_the_objective_never_rises(loss, spectrum):
    X, y = linear_data(loss, n=200)
    model = linear_model(loss, "uniform", warm_start=True).fit(X, y)
    start = objective(model.set_params(spectrum=spectrum), X, y)
    history = model.fit(X, y).history_["objective"]
    assert np.all(np.diff(np.r_[start, history]) <= 1e-14)
    assert model.objective_ == pytest.approx(objective(model, X, y))


@pytest.mark.parametrize("seed", range(3))
def test_beats_logistic_regression_on_flipped_labels(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((3000, 5))
    scores = X @ rng.standard_normal(5)
    y = scores > 0
    noisy = y[:500].copy()
    noisy[np.argsort(-np.abs(scores[:500]))[:100]] ^= True
    model = SpectralRiskClassifier(Truncated(0.8), random_state=0).fit(X[:500], noisy)
    peer = LogisticRegression().fit(X[:500], noisy)
    assert model.score(X[500:], y[500:]) > max(0.93, peer.score(X[500:], y[500:]))


def test_a_warm_start_is_one_more_candidate_unless_n_init_is_1():
    X, y, coef = with_leverage_points(0)
    for n_init, escapes in ("auto", True), (1, False):
        model = SpectralRiskRegressor("uniform", warm_start=True, random_state=0)
        model.fit(X, y).set_params(spectrum=Truncated(0.7), n_init=n_init).fit(X, y)
        assert np.allclose(model.coef_, coef, atol=0.1) == escapes


@pytest.mark.parametrize("offset", [0, 1e6])
def test_rows_that_are_fitted_exactly_are_inliers(offset):
    X = linear_data("squared", n=100, d=2)[0] + offset
    model = SpectralRiskRegressor(Truncated(0.5), alpha=0, random_state=0)
    y = X @ [0.3, 1.7] + 0.1 + (np.arange(100) < 10)
    assert_array_equal(model.fit(X, y).inlier_mask_, np.arange(100) >= 10)


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
def test_a_classifier_of_many_features_resists_leverage_points(solver):
    X, y = linear_data("binary", n=2000, d=80, noise=0.1)
    corrupted = X.copy()
    corrupted[:150] *= -20
    model = SpectralRiskClassifier(Truncated(0.9), solver=solver, random_state=0)
    assert model.fit(corrupted, y).score(X, y) > 0.93
    assert LogisticRegression().fit(corrupted, y).score(X, y) < 0.7


def test_warns_when_most_of_a_class_is_trimmed():
    X, y = make_classification(3000, weights=[0.87], flip_y=0, random_state=0)
    with pytest.warns(UserWarning, match=r"more than half .*\[1\]"):
        model = SpectralRiskClassifier("truncated", random_state=0).fit(X, y)
    assert 0.1 < model.inlier_mask_[y == 1].mean() < 0.5
    advised = SpectralRiskClassifier(Truncated("auto"), random_state=0).fit(X, y)
    assert advised.inlier_mask_[y == 1].mean() > 0.8
    assert advised.score(X, y) > model.score(X, y)


def test_warns_when_a_class_is_trimmed_away():
    X = np.random.default_rng(0).standard_normal((200, 2))
    y = np.where(np.arange(200) < 10, "rare", "common")
    with pytest.warns(UserWarning, match=r"trimmed away .*\['rare'\]"):
        SpectralRiskClassifier(Truncated(0.8), random_state=0).fit(X, y)


def test_a_start_that_keeps_both_classes_beats_one_that_loses_a_class():
    X, y = make_classification(500, 4, weights=[0.8], flip_y=0.03, random_state=6)
    with pytest.warns(UserWarning, match="more than half"):
        model = SpectralRiskClassifier(Truncated(0.8), random_state=0).fit(X, y)
    assert model.risk_weights_ @ y > 0.1 * y.mean()


@pytest.mark.parametrize("solver", ["auto", "lbfgs"])
def test_nearly_collinear_features_do_not_cut_the_steps_short(solver):
    X, y = linear_data("squared", 2500, 8, noise=0.1)
    X, y[:300] = ill_conditioned(X, 1e11, np.random.default_rng(0)), 20
    model = SpectralRiskRegressor(
        Truncated(0.8), alpha=0, solver=solver, random_state=0
    )
    kept = model.fit(X, y).inlier_mask_
    basis = np.linalg.qr(np.column_stack([X, np.ones(2500)])[kept])[0]
    errors = y[kept] - basis @ (basis.T @ y[kept])
    assert model.objective_ == pytest.approx(np.mean(errors**2) / 2, rel=1e-5)


@pytest.mark.parametrize(("l1_ratio", "used"), [(0, Newton()), (1, ProximalNewton())])
def test_reports_the_solver_that_refitted_it(l1_ratio, used):
    model = SpectralRiskRegressor("truncated", l1_ratio=l1_ratio, random_state=0)
    model.set_params(solver="proximal-newton").fit(*linear_data("squared"))
    assert model.solver_ == used


@pytest.mark.parametrize("seed", range(4))
def test_a_small_table_gets_its_best_subset(seed):
    X, y = linear_data("squared", n=16, d=3, seed=seed)
    subsets = np.array(list(combinations(range(16), 10)))
    rows = np.column_stack([np.ones(16), X, y])[subsets]
    least = (np.linalg.qr(rows, mode="r")[:, -1, -1] ** 2).min() / 20
    for state in range(3):
        model = SpectralRiskRegressor(Truncated(10 / 16), alpha=0, random_state=state)
        assert model.fit(X, y).objective_ == pytest.approx(least, rel=1e-6)
