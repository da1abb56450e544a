import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from problems import OTHER_LOSSES, assert_certified, linear_data
from references import cvxpy_risk
from sklearn_lrisk import SpectralRiskRegressor, Superquantile
from sklearn_lrisk._problem.penalties.base import Ridge
from sklearn_lrisk._problem.penalties.elastic_net import ElasticNet
from sklearn_lrisk.losses import LipschitzLoss
from sklearn_lrisk.losses._logistic import Logistic
from sklearn_lrisk.losses._multinomial import Multinomial
from sklearn_lrisk.losses._squared_error import SquaredError


class Hinged(LipschitzLoss):
    """The recipe for a kinked loss: its slopes alone."""

    slopes = -3, 0.5


ALL = [SquaredError(), Logistic(), Multinomial(3), Hinged(), *OTHER_LOSSES.values()]
losses = pytest.mark.parametrize("loss", ALL, ids=repr)


def rows(loss, seed=0):
    rng = np.random.default_rng(seed)
    y = np.arange(8.0) % max(loss._n_outputs, 2)
    return y, 2 * rng.standard_normal((8, loss._n_outputs))


@losses
def test_derivatives_agree_with_differences(loss):
    y, raw = rows(loss)
    gradients = loss._evaluate(y, raw)[1]
    curvatures = np.broadcast_to(loss._curvature(y, raw, gradients), raw.shape)
    assert curvatures.max() <= loss._curvature_bound
    coupling = loss._coupling(y, gradients)
    for a, step in enumerate(1e-6 * np.eye(loss._n_outputs)):
        above, below = loss._evaluate(y, raw + step), loss._evaluate(y, raw - step)
        assert_allclose(gradients[:, a], (above[0] - below[0]) / 2e-6, atol=1e-7)
        column = 0 * raw if coupling is None else -coupling * coupling[:, [a]]
        column[:, a] = curvatures[:, a]
        assert_allclose(column, (above[1] - below[1]) / 2e-6, atol=1e-7)


@losses
def test_the_fenchel_gap_is_what_a_tilted_loss_can_still_fall(loss):
    (y, raw), other = rows(loss), rows(loss, seed=1)[1]
    duals = 0.9 * loss._evaluate(y, other)[1]

    def tilted(z, i):
        return loss._evaluate(y[[i]], z[None])[0][0] - duals[i] @ z

    falls = [
        tilted(raw[i], i) - minimize(tilted, raw[i], i, "Powell", tol=1e-12).fun
        for i in range(len(y))
    ]
    assert_allclose(loss._fenchel_gap(y, raw, duals), falls, atol=1e-8)


@pytest.mark.parametrize(
    ("loss", "duals"),
    [
        (Logistic(), [[-0.1], [1.1]]),
        (Multinomial(3), [[0, -0.1, 0.1], [-1.2, 0.6, 0.6]]),
    ],
)
def test_a_negative_probability_proves_nothing(loss, duals):
    duals = np.array(duals)
    assert (loss._fenchel_gap(np.zeros(2), 0 * duals, duals) == np.inf).all()


@pytest.mark.parametrize(
    ("penalty", "lasso"),
    [(Ridge(0.3), 0), (ElasticNet(0.3, 0.6), 0.6), (ElasticNet(0, 2), 2)],
)
def test_a_penaltys_fenchel_gap(penalty, lasso):
    coef, duals = np.random.default_rng(0).standard_normal((2, 1, 4))
    w = cp.Variable(4)
    tilted = penalty.ridge / 2 * cp.sum_squares(w) + lasso * cp.norm1(w) - duals[0] @ w
    least = cp.Problem(cp.Minimize(tilted)).solve(cp.CLARABEL)
    w.value = coef[0]
    assert penalty.fenchel_gap(coef, duals) == pytest.approx(tilted.value - least)


def test_duals_out_of_range_prove_nothing():
    assert ElasticNet(0, 1).fenchel_gap(np.zeros((1, 1)), np.full((1, 1), 2)) == np.inf
    for loss in OTHER_LOSSES.values():
        assert (
            loss._fenchel_gap(np.ones(1), np.zeros((1, 1)), np.full((1, 1), -2))
            == np.inf
        )


@pytest.mark.parametrize("solver", ["auto", "lbfgs"])
def test_a_kinked_loss_needs_only_its_slopes(solver):
    X, y = linear_data("squared", n=40)
    model = SpectralRiskRegressor(
        Superquantile(0.6), solver=solver, loss=Hinged(), alpha=1
    )
    coef, intercept = cp.Variable(4), cp.Variable()
    errors = X @ coef + intercept - y
    risk = cvxpy_risk(cp.maximum(-3 * errors, errors / 2), model.spectrum.weights(40))
    optimum = cp.Problem(cp.Minimize(risk + cp.sum_squares(coef) / 80)).solve(
        cp.CLARABEL
    )
    assert_certified(model.fit(X, y))
    assert model.objective_ == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("slopes", [(1, 2), (1, -1), (0, 0), (-np.inf, 1), 3])
def test_slopes_that_make_no_loss(slopes):
    loss = type("Wrong", (LipschitzLoss,), {"slopes": slopes})()
    with pytest.raises(ValueError, match="slopes of Wrong must be"):
        SpectralRiskRegressor(loss=loss).fit(*linear_data("squared"))
