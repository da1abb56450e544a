import numpy as np
import pytest
from scipy import sparse

from problems import assert_certified, linear_data, linear_model
from references import cvxpy_optimum
from sklearn_lrisk import SpectralRiskRegressor, Superquantile
from sklearn_lrisk.solvers._full_batch import interior, multipliers


@pytest.fixture
def path_alone(monkeypatch):
    """Follow the path on small problems too, and forbid any step after it."""
    monkeypatch.setattr(interior, "_MIN_WORK", 0)
    monkeypatch.setattr(interior, "_MIN_TAIL_SHARE", 0)
    monkeypatch.delattr(multipliers.MultiplierLoop, "_descend")


@pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")
@pytest.mark.parametrize("loss", ["squared", "binary", "multinomial", "poisson"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("q", [0.5, 0.9, 1])
def test_reaches_the_optimum(loss, container, q, path_alone):
    X, y = linear_data(loss, n=40, d=10, noise=0.2)
    weights = np.arange(1, 41) % 4
    model = linear_model(loss, Superquantile(q)).fit(container(X), y, weights)
    assert_certified(model)
    optimum = cvxpy_optimum(model, X.repeat(weights, axis=0), y.repeat(weights))
    assert model.objective_ == pytest.approx(optimum, rel=2e-6)
    assert model.objective_ - model.dual_gap_ <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("q", [0.9, 0.99, 1])
@pytest.mark.parametrize("rare", [False, True], ids=["gaussian", "rare dummies"])
def test_many_tied_losses_take_few_iterations(q, rare):
    X, y = linear_data("squared", n=1000, d=200, density=0.005 if rare else 1)
    model = SpectralRiskRegressor(Superquantile(q)).fit(X * (1 + 13 * rare), y)
    assert_certified(model)
    assert model.n_iter_ < 25


def test_the_multipliers_go_on_from_where_it_stalls(monkeypatch):
    X, y = linear_data("squared", n=1000, d=200)
    expected = SpectralRiskRegressor(Superquantile(0.9)).fit(X, y)
    monkeypatch.setattr(interior, "_MAX_STEPS", 3)
    model = SpectralRiskRegressor(Superquantile(0.9)).fit(X, y)
    assert_certified(model)
    assert model.n_iter_ > expected.n_iter_
    assert model.objective_ == pytest.approx(expected.objective_, rel=1e-6)
