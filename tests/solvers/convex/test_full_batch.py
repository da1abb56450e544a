import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.exceptions import ConvergenceWarning

from problems import LOSSES, RISING, assert_certified, linear_data, linear_model
from references import cvxpy_optimum, objective
from sklearn_lrisk import (
    ESRM,
    Extremile,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
)
from sklearn_lrisk.solvers import LBFGS, Newton
from sklearn_lrisk.solvers._convex import engine, plan, preconditioners

SOLVERS = "newton", "lbfgs", "interior-point"


@pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("spectrum", "options", "d"),
    [
        (ESRM(2), {}, 3),
        (Superquantile(0.6), {}, 3),
        (Superquantile(0.6), {"smoothing": 0.1}, 3),
        (Extremile(3), {"smoothing": 0.3, "divergence": "kl"}, 3),
        (Superquantile(0.6), {"smoothing": 0.1, "divergence": "kl"}, 3),
        (Extremile(2), {"alpha": 0}, 1),
        (Superquantile(0.3), {"fit_intercept": False}, 3),
        (Superquantile(0.6), {}, 40),
        (Superquantile(0.6), {"alpha": 30}, 210),
    ],
)
def test_agrees_with_cvxpy(loss, spectrum, options, d):
    X, y = linear_data(loss, n=25, d=d, seed=1)
    model = linear_model(loss, spectrum, **options)
    optimum = cvxpy_optimum(model, X, y)
    for solver in SOLVERS:
        for features in X, sparse.csr_array(X):
            assert_certified(model.set_params(solver=solver).fit(features, y))
            assert model.objective_ == pytest.approx(optimum, rel=2e-6, abs=1e-8)


@pytest.mark.filterwarnings("ignore:.*did not converge", "ignore:.*is constant")
@given(
    loss=st.sampled_from(LOSSES),
    n=st.integers(4, 40),
    d=st.integers(1, 12),
    spectrum=st.sampled_from([*RISING, Superquantile(0.99)]),
    alpha=st.sampled_from([1e-3, 1, 100]),
    solver=st.sampled_from([*SOLVERS, "lsvrg", "sgd", "srda"]),
    max_iter=st.sampled_from([1, 3, 10, 50]),
    seed=st.integers(0, 1000),
)
def test_the_gap_is_a_true_bound(loss, n, d, spectrum, alpha, solver, max_iter, seed):
    rng = np.random.default_rng(seed)
    X, y = linear_data(loss, n, d, seed)
    X = (X + rng.normal(0, 10, d)) * 10 ** rng.uniform(-3, 3, d)
    weights = rng.exponential(size=n) * ((rng.random(n) < 0.8) | (np.arange(n) < 3))
    model = linear_model(loss, spectrum, alpha=alpha, random_state=0)
    best = clone(model).set_params(tol=1e-10).fit(X, y, weights)
    model.set_params(solver=solver, max_iter=max_iter).fit(X, y, weights)
    reached, least = (objective(fit, X, y, weights) for fit in (model, best))
    assert model.objective_ == pytest.approx(reached, rel=1e-8, abs=1e-13)
    assert reached - model.dual_gap_ <= least * (1 + 1e-9) + 1e-13
    assert best.dual_gap_ <= 1e-6 * least
    # Far from its optimum, a classifier may have no dual point yet.
    if loss == "squared" or reached < 1.001 * least:
        assert model.dual_gap_ < np.inf


@pytest.mark.parametrize("solver", SOLVERS)
def test_risk_weights_are_the_dual_point(solver):
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(Superquantile(0.8), alpha=1, solver=solver).fit(X, y)
    weights, design = model.risk_weights_, np.column_stack([X, np.ones(60)])
    assert weights.sum() == pytest.approx(1)
    assert 0 <= weights.min() <= weights.max() <= 1 / 12 + 1e-12
    penalty = np.diag([1, 1, 1, 1, 0]) / 60
    w = np.linalg.solve(design.T * weights @ design + penalty, design.T * weights @ y)
    lower = (weights @ (design @ w - y) ** 2 + w @ penalty @ w) / 2
    assert model.objective_ - model.dual_gap_ == pytest.approx(lower, rel=1e-12)


@pytest.mark.parametrize("load", [load_breast_cancer, load_digits])
@pytest.mark.parametrize("spectrum", [ESRM(1), Superquantile(0.5)], ids=repr)
def test_certifies_raw_bundled_data(load, spectrum):
    assert_certified(SpectralRiskClassifier(spectrum).fit(*load(return_X_y=True)))


@pytest.mark.parametrize("loss", LOSSES[:2])
def test_a_start_from_a_subsample_reaches_the_same_optimum(loss, monkeypatch):
    X, y = linear_data(loss, n=500)
    small = linear_model(loss, Superquantile(0.5)).fit(X, y, np.full(500, 90))
    X, y = np.tile(X, (90, 1)), np.tile(y, 90)
    large = linear_model(loss, Superquantile(0.5), solver="newton").fit(X, y)
    monkeypatch.setattr(plan, "_sample_size", lambda *_: 0)
    monkeypatch.setattr(engine, "_least_squares", lambda problem: None)
    first = clone(large).fit(X, y).history_["objective"][0]
    assert large.history_["objective"][0] < first
    assert_certified(large)
    assert large.objective_ == pytest.approx(small.objective_, rel=1e-6)


def wide_sparse_data():
    rng = np.random.default_rng(0)
    rows, columns = np.repeat(np.arange(300), 10), rng.zipf(1.2, 3000) % 100_000
    X = sparse.csr_array((np.ones(3000), (rows, columns)), shape=(300, 100_000))
    return X, X @ rng.standard_normal(100_000)


def test_auto_chooses_by_shape_and_is_deterministic():
    for data, solver in (
        (linear_data("squared"), Newton()),
        (wide_sparse_data(), LBFGS()),
    ):
        first, second = (SpectralRiskRegressor().fit(*data) for _ in range(2))
        assert first.solver_ == solver
        assert_certified(first)
        assert_array_equal(first.coef_, second.coef_)


def test_newton_refuses_a_hessian_that_does_not_fit():
    with pytest.raises(ValueError, match=r"100001 x 100001.*lbfgs"):
        SpectralRiskRegressor(solver=Newton()).fit(*wide_sparse_data())


def test_newton_takes_few_wide_rows():
    X, y = linear_data("squared", n=30, d=12_000)
    assert_certified(SpectralRiskRegressor(solver="newton").fit(X, y))


def test_lbfgs_survives_a_preconditioner_that_lapack_rejects(monkeypatch):
    def fail(block):
        return np.full_like(block, np.nan), 1

    monkeypatch.setattr(preconditioners, "dpotrf", fail)
    assert_certified(SpectralRiskRegressor(solver="lbfgs").fit(*linear_data("squared")))


def test_without_a_penalty_a_wide_fit_reports_no_bound():
    X, y = wide_sparse_data()
    X, y = sparse.vstack([X, X]), np.r_[y + 1, y - 1]
    with pytest.warns(UserWarning, match="has not proven its optimum"):
        model = SpectralRiskRegressor(alpha=0).fit(X, y)
    assert model.dual_gap_ == np.inf
    assert model.objective_ == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_stopping_short_warns_and_keeps_the_best_model(solver):
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(Superquantile(0.9), solver=solver, max_iter=3)
    with pytest.warns(ConvergenceWarning, match="duality gap .*max_iter") as caught:
        model.fit(X, y)
    assert caught[0].filename == __file__
    assert model.n_iter_ == 3
    assert objective(model, X, y) == pytest.approx(model.history_["objective"].min())


def test_a_missed_tolerance_is_stated_as_the_share_that_was_asked():
    X, y = linear_data("squared")
    with pytest.warns(ConvergenceWarning, match="tol=1e-06") as caught:
        model = SpectralRiskRegressor("cvar", max_iter=3).fit(X, y / 1e4)
    share = float(re.search(r"duality gap is (\S+), above", str(caught[0].message))[1])
    assert model.dual_gap_ < 1e-6 < share
    assert share == pytest.approx(model.dual_gap_ / model.objective_, rel=0.01)


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_a_huge_warm_start_leaves_no_round_off_behind(solver, loss):
    X, y = linear_data(loss, n=300, d=8)
    model = linear_model(loss, ESRM(), solver=solver, warm_start=True)
    model.fit(X, y).coef_[:] = 1e12
    assert_certified(model.fit(X, y))
    assert model.objective_ == pytest.approx(objective(model, X, y), rel=1e-9)


def test_lbfgs_minimises_each_envelope_although_losses_tie():
    """Judged by its slope alone, it moves on too soon and takes over 1,000 steps."""
    model = linear_model("huber", "worst", solver="lbfgs", alpha=10, max_iter=400)
    assert_certified(model.fit(*linear_data("huber", 200, 20)))


def test_lbfgs_shortens_a_step_that_clipping_would_turn_uphill():
    X, y = linear_data("squared", 200, 20)
    model = SpectralRiskRegressor(Superquantile(0.9), solver="lbfgs", positive=True)
    assert_certified(model.fit(X + 3 * X[:, :1], y))
