import numpy as np
import pytest
from numpy.testing import assert_allclose

from problems import assert_certified, linear_data, linear_model
from sklearn_lrisk import SpectralRiskRegressor
from sklearn_lrisk._problem import certificate, hessian
from sklearn_lrisk._utils.thinning import thinning_factors
from sklearn_lrisk.solvers._full_batch import preconditioners


def test_few_terms_stand_for_many():
    sizes = np.random.default_rng(0).lognormal(0, 2, 10_000)
    factors = thinning_factors(sizes, 500)
    assert np.count_nonzero(factors) <= 500
    assert factors[sizes.argmax()] == 1
    assert_allclose(factors @ sizes, sizes.sum(), rtol=2 / 500)


def with_rare_rows(loss, n):
    """Rows that a stride or a sample misses hold a dummy, and much of a feature."""
    X, y = linear_data(loss, n=n)
    dummy = np.isin(np.arange(n), [1, 2, 13])
    X[[5, 7], 0] *= 300
    return np.column_stack([X, 50 * dummy]), y


@pytest.mark.parametrize("spectrum", ["uniform", "esrm", "cvar"])
@pytest.mark.parametrize("alpha", [0, 1])
@pytest.mark.parametrize("rare", [False, True])
def test_a_hessian_from_some_rows_keeps_the_bound(spectrum, alpha, rare, monkeypatch):
    X, y = (with_rare_rows if rare else linear_data)("squared", n=6000)
    model = SpectralRiskRegressor(spectrum, alpha=alpha, tol=1e-11)
    optimum = model.fit(X, y).objective_
    monkeypatch.setattr(hessian, "_MIN_STRIDED_WORK", 0)
    monkeypatch.setattr(hessian, "_ROWS_PER_PARAM", 50)
    assert_certified(model.set_params(tol=1e-6).fit(X, y))
    assert model.objective_ - model.dual_gap_ <= optimum
    # Far from the optimum, the rows that are left out must loosen the bound.
    model.set_params(solver="lsvrg", max_iter=1, tol=1e9, random_state=0)
    whole = model.fit(X, y).dual_gap_
    limits = certificate._LIMITS._replace(cheap_loss=np.inf)
    monkeypatch.setattr(certificate, "_LIMITS", limits)
    assert model.fit(X, y).dual_gap_ >= whole
    assert rare or model.dual_gap_ > whole


@pytest.mark.parametrize("loss", ["squared", "multinomial"])
def test_a_preconditioner_from_some_rows(loss, monkeypatch):
    X, y = with_rare_rows(loss, 3000)
    model = linear_model(loss, solver="lbfgs")
    optimum, n_iter = model.fit(X, y).objective_, model.n_iter_
    monkeypatch.setattr(preconditioners, "_CHEAP_WORK", 0)
    assert_certified(model.fit(X, y))
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    assert model.n_iter_ < 4 * n_iter
