import warnings
from itertools import product

import mpmath
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import PolynomialFeatures

from exact import exact, exact_scores, ill_conditioned, principal_components
from problems import ALL_LOSSES, RISING, assert_certified, linear_data, linear_model
from references import objective
from sklearn_lrisk import (
    ESRM,
    Extremile,
    SpectralRiskClassifier,
    Superquantile,
    Uniform,
)
from sklearn_lrisk.solvers._convex import plan
from sklearn_lrisk.solvers._convex.shared_passes import fit_together
from sklearn_lrisk.solvers._monitor import Settings


@pytest.mark.filterwarnings("ignore::UserWarning")
# Shrinking a failure takes many minutes, and a seed does not get simpler.
@settings(phases=[Phase.generate])
@given(
    loss=st.sampled_from(ALL_LOSSES),
    n=st.integers(20, 50),
    d=st.integers(2, 5),
    condition=st.integers(0, 14),
    offset=st.integers(0, 12),
    weight_range=st.integers(0, 12),
    spectrum=st.sampled_from([*RISING, Superquantile(0.99), Superquantile(1)]),
    shrinkage=st.sampled_from([0, 1e-3, 1]),
    solver=st.sampled_from(["auto", "auto", "lbfgs", "lsvrg", "sgd", "srda"]),
    max_iter=st.sampled_from([None, None, 2, 20]),
    container=st.sampled_from([np.asarray, sparse.csr_array]),
    n_groups=st.sampled_from([0, 0, 3, 12]),
    l1_ratio=st.sampled_from([0, 0, 0.5, 1]),
    seed=st.integers(0, 1000),
)
def test_the_bound_is_true_at_any_conditioning(
    loss,
    n,
    d,
    condition,
    offset,
    weight_range,
    spectrum,
    shrinkage,
    solver,
    max_iter,
    container,
    n_groups,
    l1_ratio,
    seed,
):
    rng = np.random.default_rng(seed)
    X, y = linear_data(loss, n, d, seed)
    # The weakest direction has unit scale, so the penalty does not hide it.
    X = ill_conditioned(X, 10.0**condition, rng) * 10.0**condition
    X += rng.standard_normal(d) * 10.0 ** min(condition + offset, 14)
    weights = 10 ** -rng.uniform(0, weight_range, n)
    # Without a penalty, classes may be separable and the weakest direction null.
    if loss in ("binary", "multinomial", "poisson") or condition > 12:
        shrinkage = shrinkage or 1e-2
    model = linear_model(loss, spectrum, alpha=shrinkage, random_state=0)
    if loss == "poisson" or (solver == "lsvrg" and loss in ("absolute", "quantile")):
        solver = "auto"
    full_batch = solver in ("auto", "lbfgs")
    groups = rng.integers(n_groups, size=n) if n_groups and full_batch else None
    rotated, rotation = principal_components(X, weights, with_rotation=True)
    best = (
        clone(model)
        .set_params(tol=1e-10, max_iter=150)
        .fit(rotated, y, weights, groups)
    )
    if full_batch and l1_ratio:
        # An L1 penalty does not rotate. Any model's objective is above the optimum, so
        # the better of two serves: that one, rotated back, and a close fit.
        model.set_params(l1_ratio=l1_ratio)
        close = (
            clone(model).set_params(tol=1e-9, max_iter=150).fit(X, y, weights, groups)
        )
        scores = rotated @ np.atleast_2d(best.coef_).T + best.intercept_
        best.set_params(l1_ratio=l1_ratio).coef_ = best.coef_ @ rotation.T
        least = min(
            objective(best, X, y, weights, scores, groups),
            objective(close, X, y, weights, exact_scores(close, X), groups),
        )
    else:
        least = objective(best, rotated, y, weights, groups=groups)

    model.set_params(solver=solver, max_iter=max_iter or (300 if full_batch else 50))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(container(X), y, weights, groups)
    warned = any(issubclass(w.category, ConvergenceWarning) for w in caught)
    reached = objective(model, X, y, weights, exact_scores(model, X), groups)

    assert model.objective_ == pytest.approx(reached, rel=1e-8, abs=1e-14)
    assert reached - model.dual_gap_ <= least * (1 + 1e-8) + 1e-14
    if solver not in ("sgd", "srda") and not warned:
        assert model.dual_gap_ <= 1e-6 * model.objective_ + 1e-14
    if solver == "auto" and max_iter is None and condition + offset <= 8:
        assert not warned


@pytest.mark.filterwarnings("ignore")
@settings(phases=[Phase.generate], max_examples=settings.default.max_examples // 2)
@given(
    d=st.integers(2, 4),
    condition=st.integers(0, 12),
    offset=st.integers(0, 8),
    weight_range=st.integers(0, 12),
    spectrum=st.sampled_from([Uniform(), ESRM(1), ESRM(4), Extremile(2), Extremile(6)]),
    alpha=st.sampled_from([0, 1e-6, 1e-2, 10]),
    l1_ratio=st.sampled_from([0, 0.5, 1]),
    intercept=st.booleans(),
    max_iter=st.sampled_from([1, 2, None]),
    container=st.sampled_from([np.asarray, sparse.csr_array]),
    seed=st.integers(0, 1000),
)
def test_the_bound_from_the_plain_gram_matrix_is_true(
    d,
    condition,
    offset,
    weight_range,
    spectrum,
    alpha,
    l1_ratio,
    intercept,
    max_iter,
    container,
    seed,
):
    """It lies below the least weighted loss at its own weights, found in 80 digits."""
    rng = np.random.default_rng(seed)
    X, y = linear_data("squared", 40, d, seed)
    X = ill_conditioned(X, 10.0**condition, rng) * 10.0**condition
    X += rng.standard_normal(d) * 10.0 ** min(condition + offset, 14)
    weights = 10 ** -rng.uniform(0, weight_range, 40)
    model = linear_model(
        "squared", spectrum, alpha=alpha, l1_ratio=l1_ratio, fit_intercept=intercept
    )
    problem = model._set_up(container(X), y, weights, None)[2]
    bound = next(
        fit_together(problem, [problem.penalty], None, Settings(1e-12, max_iter))
    ).bound

    A, b, lam = exact(np.column_stack([X, np.ones(40)])), exact(y), exact(bound.weights)
    ridge, lasso, least = problem.penalty.ridge, problem.penalty.lasso, np.inf
    for signs in product((-1, 0, 1) if lasso else (1,), repeat=d):
        used = np.flatnonzero([*signs, intercept])
        penalized, w, B = 1 * (used < d), np.zeros(0), A[:, used]
        if len(used):
            gram = mpmath.matrix((B.T * lam @ B + np.diag(ridge * penalized)).tolist())
            slopes = B.T @ (lam * b) - lasso * np.append(signs, 0)[used]
            w = np.array(list(mpmath.lu_solve(gram, slopes.tolist())))
        penalty = penalized @ (ridge / 2 * w**2 + lasso * abs(w))
        least = min(least, lam @ (B @ w - b) ** 2 / 2 + penalty)
    assert bound.lower <= least


@pytest.mark.parametrize("alpha", [0, 1])
@pytest.mark.parametrize("shared", [False, True], ids=["Newton", "shared passes"])
def test_round_off_does_not_lift_the_bound_above_the_optimum(
    alpha, shared, monkeypatch
):
    """A close fit's bound is the optimum but for round-off, which has either sign."""
    monkeypatch.setattr(plan, "gram_pays", lambda *args: shared)
    for seed in range(10):
        X, y = linear_data("squared", n=40, d=2, seed=seed, noise=1e-3)
        model = linear_model("squared", "uniform", alpha=alpha).fit(X, y)
        A, b = exact(np.column_stack([X, np.ones(40)])), exact(y)
        gram = mpmath.matrix((A.T @ A + np.diag([alpha, alpha, 0])).tolist())
        w = np.array(list(mpmath.lu_solve(gram, (A.T @ b).tolist())))
        optimum = (b @ b - b @ A @ w) / 80
        assert mpmath.mpf(model.objective_) - model.dual_gap_ <= optimum


def test_nearly_separable_polynomials_under_a_light_l1_are_proven():
    X, y = load_wine(return_X_y=True)
    X = PolynomialFeatures(3, include_bias=False).fit_transform(X[:, :4])
    assert_certified(SpectralRiskClassifier("esrm", l1_ratio=1, alpha=1e-4).fit(X, y))
