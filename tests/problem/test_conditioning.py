import tracemalloc

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from exact import exact, exact_scores, ill_conditioned, principal_components
from problems import LOSSES, assert_certified, linear_data, linear_model
from references import objective
from sklearn_lrisk import (
    ESRM,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
)
from sklearn_lrisk._problem.restating import basis

containers = pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])


def start_and_end(n=300):
    """Times in milliseconds, the same after a rotation, and the time between them."""
    rng = np.random.default_rng(0)
    start, wait = rng.integers(1.70e12, 1.73e12, n), rng.integers(0, 300, n)
    rotated = np.column_stack([2 * start + wait, wait]) / 2**0.5
    y = wait / 100 + 0.3 * rng.standard_normal(n)
    return np.column_stack([start, start + wait]).astype(float), rotated, y


@containers
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("solver", ["auto", "lbfgs"])
@pytest.mark.parametrize("spectrum", [ESRM(), Superquantile(0.5)], ids=repr)
@pytest.mark.parametrize("condition", [1e7, 1e10])
def test_reaches_the_optimum(container, loss, solver, spectrum, condition):
    X, y = linear_data(loss, n=80, d=6)
    X = ill_conditioned(X, condition, np.random.default_rng(0)) * condition
    model = linear_model(loss, spectrum, solver=solver)
    best = clone(model).set_params(tol=1e-10)
    optimum = best.fit(principal_components(X, np.ones(80)), y).objective_
    assert_certified(model.fit(container(X), y))
    reached = objective(model, X, y, scores=exact_scores(model, X))
    assert optimum - 1e-10 <= reached <= optimum + model.dual_gap_ + 1e-10


@containers
@pytest.mark.parametrize("n_classes", [2, 3, 4])
def test_an_l1_classifier_finds_the_weak_direction(container, n_classes):
    X, rotated, y = start_and_end()
    labels = y.argsort().argsort() * n_classes // len(y)
    model = SpectralRiskClassifier(ESRM(), l1_ratio=1).fit(container(X), labels)
    assert_certified(model)
    reached = objective(model, X, labels, scores=exact_scores(model, X))
    assert model.objective_ == pytest.approx(reached, rel=1e-8)
    Z = StandardScaler().fit_transform(rotated)
    plain = LogisticRegression().fit(Z, labels).score(Z, labels)
    assert model.score(X, labels) > plain - 0.03


@containers
@pytest.mark.parametrize("loss", ["absolute_error", "quantile", "huber"])
@pytest.mark.parametrize("spectrum", [ESRM(), Superquantile(0.9)], ids=repr)
def test_a_loss_with_kinks_finds_the_weak_direction(container, loss, spectrum):
    X, rotated, y = start_and_end()
    model = SpectralRiskRegressor(spectrum, loss=loss)
    expected = clone(model).fit(rotated, y).objective_
    assert_certified(model.fit(container(X), y))
    assert model.objective_ == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    "container", [np.asarray, sparse.csr_array, lambda X: da.from_array(X, (110, 2))]
)
def test_rows_are_transformed_chunk_by_chunk(container, monkeypatch):
    monkeypatch.setattr(basis, "_KEPT_VALUES", 0)
    monkeypatch.setattr(basis, "CHUNK_VALUES", 150)
    X, rotated, y = start_and_end()
    expected = SpectralRiskRegressor().fit(rotated, y).objective_
    model = SpectralRiskRegressor().fit(container(X), y)
    assert_certified(model)
    assert model.objective_ == pytest.approx(expected, rel=2e-6)


def test_a_large_matrix_is_not_copied():
    X, y = linear_data("squared", n=100_000, d=80)
    X[:, 0] *= 1e9
    X[:, 1] += X[:, 0]
    tracemalloc.start()
    model = SpectralRiskRegressor("uniform").fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_certified(model)
    assert peak < X.nbytes / 2


@pytest.mark.parametrize(("width", "density"), [(900, 1), (20_000, 1e-3)])
def test_a_collinear_pair_among_many_features(width, density):
    X, rotated, y = start_and_end()
    others = sparse.random(300, width, density, random_state=0) / 10

    def table(pair):
        whole = sparse.hstack([others, pair], format="csr")
        return whole.toarray() if density == 1 else whole

    expected = SpectralRiskRegressor().fit(table(rotated), y).objective_
    model = SpectralRiskRegressor().fit(table(X), y)
    assert_certified(model)
    assert model.objective_ == pytest.approx(expected, rel=2e-6)


@containers
@pytest.mark.parametrize("where", ["y", "start", "end"])
def test_a_trimmed_fit_finds_the_weak_direction(container, where):
    X, _, y = start_and_end()
    (y if where == "y" else X[:, int(where == "end")])[:20] = -999
    model = SpectralRiskRegressor(Truncated(0.9), random_state=0).fit(container(X), y)
    assert_allclose(model.coef_, [-0.01, 0.01], rtol=0.1)
    assert not model.inlier_mask_[:20].any()


@pytest.mark.parametrize("solver", ["lsvrg", "sgd", "srda"])
def test_a_stochastic_solver_warns_and_keeps_a_true_bound(solver):
    X, rotated, y = start_and_end()
    optimum = SpectralRiskRegressor().fit(rotated, y).objective_
    model = SpectralRiskRegressor(solver=solver, max_iter=100, random_state=0)
    with pytest.warns(ConvergenceWarning, match="collinear"):
        model.fit(X, y)
    assert optimum / 2 < model.objective_ - model.dual_gap_ <= optimum


def test_warns_when_float64_cannot_hold_the_coefficients():
    X, y = linear_data("squared", d=3)
    X = ill_conditioned(X, 1e15, np.random.default_rng(0)) * 1e15
    optimum = SpectralRiskRegressor().fit(principal_components(X, np.ones(60)), y)
    with pytest.warns(ConvergenceWarning, match="collinear"):
        model = SpectralRiskRegressor().fit(X, y)
    assert model.objective_ - model.dual_gap_ <= optimum.objective_ < model.objective_


@containers
@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
def test_a_null_direction_beside_a_weak_one(container, solver):
    X, rotated, y = start_and_end()
    model = SpectralRiskRegressor(alpha=0, solver=solver)
    expected = clone(model).fit(rotated, y).objective_
    assert_certified(model.fit(container(np.column_stack([X, X[:, 1] - X[:, 0]])), y))
    assert model.objective_ == pytest.approx(expected, rel=2e-6)


@containers
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("spectrum", ["uniform", "esrm", "cvar", "truncated"])
def test_constant_columns_among_redundant_ones_get_no_effect(container, loss, spectrum):
    X, y = linear_data(loss, n=400, d=4)
    dummies = np.eye(12)[np.arange(400) % 12]
    table = np.insert(np.column_stack([X, dummies]), [1, 3, 3, 9, 12], -0.03, axis=1)
    model = linear_model(loss, spectrum, alpha=0, random_state=0)
    expected = clone(model).fit(np.column_stack([X, dummies[:, 1:]]), y).objective_
    model.fit(container(table), y)
    assert np.abs(model.coef_[..., np.ptp(table, axis=0) == 0]).max() == 0
    if spectrum != "truncated":
        assert model.objective_ == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_round_off_is_not_taken_for_a_feature(seed):
    rng = np.random.default_rng(seed)
    X, y = linear_data("squared", n=30, d=12, seed=seed)
    whole = np.round(ill_conditioned(X, 3e3, rng) * 1e8)
    redundant = np.column_stack([whole, whole @ rng.integers(-3, 4, (12, 6))])
    model = SpectralRiskRegressor(alpha=0)
    expected = clone(model).fit(whole, y)
    assert_certified(model.fit(redundant, y))
    assert model.objective_ == pytest.approx(expected.objective_, rel=2e-6)


def test_without_a_penalty_copies_of_a_feature_share_its_effect():
    X, y = linear_data("squared", d=1)
    slope = SpectralRiskRegressor(alpha=0).fit(X, y).coef_[0]
    model = SpectralRiskRegressor(alpha=0).fit(X * [1, 1, 10], y)
    assert_allclose(model.coef_, slope / 3 / np.array([1, 1, 10]), rtol=1e-3)


def test_very_light_rows_with_large_losses_keep_their_weight():
    X, y = linear_data("squared", n=30, d=1)
    weights = np.where(np.arange(30) < 2, 1, 1e-12)
    model = SpectralRiskRegressor(Superquantile(0.5), alpha=0).fit(X, y, weights)
    errors = exact(X[2:, 0]) * model.coef_[0] + model.intercept_ - exact(y[2:])
    expected = float((errors**2).sum()) * 1e-12 / weights.sum()
    assert model.objective_ == pytest.approx(expected, rel=1e-7, abs=0)
