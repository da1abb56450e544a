import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from problems import LOSSES, assert_certified, linear_data, linear_model
from references import model_losses, objective
from sklearn_lrisk import (
    ESRM,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
)

pytestmark = [
    pytest.mark.parametrize("solver", ["auto", "lbfgs"]),
    pytest.mark.parametrize("spectrum", [ESRM(), Superquantile(0.6)], ids=repr),
]
EXTRA_COLUMNS = {
    "constant": lambda X: np.full((len(X), 2), [0.1, 0]),
    "duplicate": lambda X: X,
    "one-hot": lambda X: np.eye(4)[np.arange(len(X)) % 4],
    "timestamps": lambda X: 1.7e9 + 3600.0 * np.arange(len(X)),
    "nanoseconds": lambda X: 1.7e18 + 3.6e12 * np.arange(len(X)),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", EXTRA_COLUMNS)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_awkward_columns(solver, spectrum, loss, kind, container):
    X, y = linear_data(loss, n=100)
    model = linear_model(loss, spectrum, solver=solver)
    without = model.fit(X, y).objective_
    X = np.column_stack([X, EXTRA_COLUMNS[kind](X)])
    assert_certified(model.fit(container(X), y))
    assert model.objective_ <= without * (1 + 1e-6)
    assert model.objective_ == pytest.approx(objective(model, X, y), rel=1e-9)


@pytest.mark.parametrize("kind", ["constant", "duplicate", "one-hot"])
def test_redundant_columns_without_a_penalty(solver, spectrum, kind):
    X, y = linear_data("squared", n=100)
    X = np.column_stack([X, EXTRA_COLUMNS[kind](X)])
    independent = X[:, : 7 if kind == "one-hot" else 4]
    model = SpectralRiskRegressor(spectrum, solver=solver, alpha=0)
    expected = model.fit(independent, y).objective_
    assert model.fit(X, y).objective_ == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e9)])
def test_the_target_has_any_unit(solver, spectrum, factor, shift):
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(spectrum, solver=solver)
    expected = model.fit(X, y).objective_ * factor**2
    assert_certified(model.fit(X, factor * y + shift))
    assert model.objective_ == pytest.approx(expected, rel=2e-6, abs=0)


@pytest.mark.parametrize("value", [0, 0.1, 1e9])
def test_a_constant_target(solver, spectrum, value):
    X = linear_data("squared")[0]
    model = SpectralRiskRegressor(spectrum, solver=solver).fit(X, np.full(60, value))
    assert_allclose(model.predict(X), value)
    assert model.dual_gap_ == 0


@pytest.mark.parametrize("d", [1, 4, 100])
def test_an_exact_fit(solver, spectrum, d):
    X = linear_data("squared", d=d)[0]
    y = X.sum(axis=1) + 3
    model = SpectralRiskRegressor(spectrum, solver=solver, alpha=0).fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-8)


@pytest.mark.parametrize("loss", LOSSES)
def test_repeated_rows_are_weights(solver, spectrum, loss):
    X, y = linear_data(loss, n=20)
    counts = np.arange(1, 21)
    model = linear_model(loss, spectrum, solver=solver)
    expected = model.fit(X, y, counts).objective_
    assert_certified(model.fit(np.repeat(X, counts, axis=0), np.repeat(y, counts)))
    assert model.objective_ == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("alpha", [1, 1e-6, 0])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_separable_classes(solver, spectrum, alpha, n_classes):
    y = np.arange(60) % n_classes
    X = linear_data("binary")[0] + 10 * np.eye(4)[y]
    model = SpectralRiskClassifier(spectrum, solver=solver, alpha=alpha).fit(X, y)
    assert model.score(X, y) == 1
    assert model.dual_gap_ <= max(1e-6 * model.objective_, 1e-14)


def test_a_class_of_one_row(solver, spectrum):
    X, y = linear_data("binary")
    y[-1] = 2
    assert_certified(SpectralRiskClassifier(spectrum, solver=solver).fit(X, y))


def test_a_tail_thinner_than_one_row(solver, spectrum):
    X, y = linear_data("squared")
    thin = ESRM(1e4) if isinstance(spectrum, ESRM) else Superquantile(0.9999)
    model = SpectralRiskRegressor(thin, solver=solver, alpha=0).fit(X, y)
    assert_certified(model)
    assert model.objective_ == pytest.approx(model_losses(model, X, y).max())


def test_a_single_row(solver, spectrum):
    model = SpectralRiskRegressor(spectrum, solver=solver).fit([[1, 2]], [3])
    assert_allclose(model.predict([[0, 0]]), 3)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_column_of_round_off_gets_no_coefficient(solver, spectrum, container):
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(spectrum, alpha=0, solver=solver)
    expected = model.fit(X, y).coef_
    dust = np.eye(60, 1) * 2e-30
    found = model.fit(container(np.hstack([X, dust])), y).coef_
    assert found == pytest.approx([*expected, 0], abs=1e-2)


def test_a_feature_in_a_tiny_unit_is_no_round_off(solver, spectrum):
    X, y = linear_data("squared")
    model = SpectralRiskRegressor(spectrum, alpha=0, solver=solver)
    expected, unit = model.fit(X, y).coef_, np.array([1, 1, 1, 1e-30])
    assert model.fit(X * unit, y).coef_ * unit == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_separable_classes_warn_without_a_penalty(solver, spectrum, n_classes):
    X = linear_data("squared")[0]
    with pytest.warns(UserWarning, match="separable.*alpha"):
        SpectralRiskClassifier(spectrum, alpha=0, solver=solver).fit(
            X, X[:, :n_classes].argmax(axis=1)
        )
