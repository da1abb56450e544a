from itertools import pairwise

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_diabetes, load_wine
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

from exact import exact_scores
from problems import ALL_LOSSES, assert_certified, linear_data, linear_model
from references import cvxpy_optimum, objective
from sklearn_lrisk import SpectralRiskClassifier, SpectralRiskRegressor, Superquantile
from sklearn_lrisk.losses._kinks import Barrier, Kink
from sklearn_lrisk.solvers import InteriorPoint
from sklearn_lrisk.solvers._convex import interior_point

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")


@pytest.mark.parametrize("kink", [Kink(-1, 1), Kink(-0.1, 0.9), Kink(-2, 2, 1)])
@pytest.mark.parametrize("mu", [10, 1e-2, 1e-9])
def test_a_barriers_multiplier_is_stationary(kink, mu):
    x = np.r_[0, 2, -2, 1e6, np.random.default_rng(0).normal(0, 3, 50)]
    above, below = Barrier(kink, mu).followed(x, 0 * x)[1]
    assert_allclose(above + below, kink.high - kink.low)
    slopes = kink.base * (kink.high - above) + mu / above - mu / below
    assert_allclose(slopes, x, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("loss", ALL_LOSSES)
@pytest.mark.parametrize(("q", "l1_ratio"), [(0.5, 1), (0.9, 0), (1, 0.5)])
def test_reaches_the_optimum_of_weighted_rows(loss, q, l1_ratio):
    X, y = linear_data(loss, n=40, d=10, noise=0.2)
    weights = np.arange(1, 41) % 4
    model = linear_model(loss, Superquantile(q), l1_ratio=l1_ratio)
    optimum = cvxpy_optimum(model, X.repeat(weights, axis=0), y.repeat(weights))
    for container in np.asarray, sparse.csr_array:
        model.set_params(solver=InteriorPoint()).fit(container(X), y, weights)
        assert_certified(model)
        assert model.objective_ == pytest.approx(optimum, rel=2e-6)
        assert model.objective_ - model.dual_gap_ <= optimum * (1 + 1e-7)


def test_dask_is_memory():
    X, y = linear_data("quantile")
    model = linear_model("quantile", "cvar", l1_ratio=1, solver="interior-point")
    expected = model.fit(X, y).coef_
    assert_allclose(model.fit(da.from_array(X, 25), y).coef_, expected, atol=1e-7)


@pytest.mark.parametrize("q", [0.9, 0.99, 1])
@pytest.mark.parametrize("rare", [False, True], ids=["gaussian", "rare dummies"])
def test_many_tied_losses_take_few_iterations(q, rare):
    X, y = linear_data("squared", n=1000, d=200, density=0.005 if rare else 1)
    model = SpectralRiskRegressor(Superquantile(q)).fit(X * (1 + 13 * rare), y)
    assert_certified(model)
    assert model.solver_ == InteriorPoint()
    assert model.n_iter_ < 25


def test_rows_outside_the_tail_have_no_weight():
    X, y = linear_data("squared", n=500)
    model = SpectralRiskRegressor(Superquantile(0.9), solver="interior-point").fit(X, y)
    assert 50 <= np.count_nonzero(model.risk_weights_) <= 60


@pytest.mark.parametrize("loss", ["absolute", "quantile", "huber"])
@pytest.mark.parametrize("spectrum", [Superquantile(0.5), Superquantile(1)], ids=repr)
@pytest.mark.parametrize("solver", ["auto", "newton"])
def test_redundant_splines_without_a_penalty(loss, spectrum, solver):
    X, y = load_diabetes(return_X_y=True)
    X = SplineTransformer(n_knots=6).fit_transform(X)
    model = linear_model(loss, spectrum, alpha=0, solver=solver).fit(X, y)
    assert_certified(model)
    reached = objective(model, X, y, scores=exact_scores(model, X))
    assert model.objective_ == pytest.approx(reached, rel=1e-9)
    # Each feature's splines sum to 1, so adding a number to them all changes nothing.
    spread = X.var(axis=0).reshape(10, -1)
    along = (model.coef_.reshape(10, -1) * spread).sum(axis=1) / spread.sum(axis=1)
    assert_allclose(along, 0, atol=1e-6 * np.abs(model.coef_).max())


@pytest.mark.parametrize("risk_over", ["rows", "classes"])
def test_multinomial_l1_on_raw_polynomials(risk_over):
    X, y = load_wine(return_X_y=True)
    X = PolynomialFeatures(include_bias=False).fit_transform(X[:, :8])
    model = SpectralRiskClassifier("worst", alpha=1e-3, l1_ratio=1, risk_over=risk_over)
    assert_certified(model.fit(X, y))
    assert (model.coef_ == 0).mean() > 0.5


def test_a_step_that_jams_on_tied_targets_is_followed_by_a_primal_one(monkeypatch):
    """The predicted multipliers hide the kink at which it has jammed."""
    rng = np.random.default_rng(1)
    levels = rng.zipf(1.5, (3, 200)) % 30
    X, y = np.hstack(np.eye(30)[levels]), 1000 * rng.poisson(1 + levels[0] % 3)
    steps, search = [], interior_point.line_search

    def recording(barriers, *args):
        state, length = search(barriers, *args)
        steps.append((barriers.loss.duals is None, length))
        return state, length

    monkeypatch.setattr(interior_point, "line_search", recording)
    assert_certified(
        linear_model("absolute", alpha=0, solver="interior-point").fit(X, y)
    )
    after_jams = [now[0] for last, now in pairwise(steps) if 0 < last[1] < 0.02]
    assert after_jams and all(after_jams)
