import numpy as np
import pytest
from numpy.testing import assert_allclose

from problems import assert_certified, linear_data, linear_model
from sklearn_lrisk._problem.design.base import LocalDesign
from sklearn_lrisk._utils.thinning import thinning_factors
from sklearn_lrisk.solvers._convex import preconditioners


def test_few_terms_stand_for_many():
    sizes = np.random.default_rng(0).lognormal(0, 2, 10_000)
    factors = thinning_factors(sizes, 500)
    assert np.count_nonzero(factors) <= 500
    assert factors[sizes.argmax()] == 1
    assert_allclose(factors @ sizes, sizes.sum(), rtol=2 / 500)


def with_rare_rows(loss, n):
    """Rows that a sample misses hold a dummy, and much of a feature."""
    X, y = linear_data(loss, n=n)
    dummy = np.isin(np.arange(n), [1, 2, 13])
    X[[5, 7], 0] *= 300
    return np.column_stack([X, 50 * dummy]), y


@pytest.mark.parametrize("loss", ["squared", "multinomial"])
def test_a_preconditioner_from_some_rows(loss, monkeypatch):
    X, y = with_rare_rows(loss, 3000)
    model = linear_model(loss, solver="lbfgs")
    optimum, n_iter = model.fit(X, y).objective_, model.n_iter_
    monkeypatch.setattr(preconditioners, "_CHEAP_COST", 0)
    sizes, gram = [], LocalDesign.gram

    def recording(design, weights):
        sizes.append(np.count_nonzero(weights))
        return gram(design, weights)

    monkeypatch.setattr(LocalDesign, "gram", recording)
    assert_certified(model.fit(X, y))
    assert min(sizes) <= 4 * X.shape[1]
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    assert model.n_iter_ < 4 * n_iter
