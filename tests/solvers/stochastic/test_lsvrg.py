from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import scale

from problems import LOSSES, assert_certified, linear_data, linear_model
from references import chi2_weights, losses_and_slopes, parameters, sorted_weights
from sklearn_lrisk import ESRM, Extremile, SpectralRiskRegressor, Superquantile
from sklearn_lrisk.solvers import LSVRG
from sklearn_lrisk.solvers._stochastic import lsvrg
from sklearn_lrisk.solvers._stochastic.lsvrg_rules import LSVRGRules

ignore_shortfall = pytest.mark.filterwarnings("ignore:.*did not converge")


@pytest.fixture
def draws(monkeypatch):
    """The chances and the rows drawn between each checkpoint and the next."""
    record, draw = [], lsvrg.draw

    def recording(chances, count, rng):
        record.append((chances, draw(chances, count, rng)))
        return record[-1][1]

    monkeypatch.setattr(lsvrg, "draw", recording)
    return record


def papers_lsvrg(model, X, y, draws):
    solver, n = model.solver, len(y)
    X, w = np.column_stack([X, np.ones(n)]), np.zeros_like(parameters(model))
    mu = np.r_[np.full(X.shape[1] - 1, model.alpha_ / n), 0]

    def evaluate(w):
        losses, slopes = losses_and_slopes(X @ w.T, y, hasattr(model, "classes_"))
        return losses, slopes[:, :, None] * X[:, None, :]

    t = 0
    for chances, rows in draws:
        losses, old = evaluate(w)
        if t % (solver.epoch_length or n) == 0:
            lam = sorted_weights(losses, model.spectrum)
            if t == 0 and np.ptp(losses) == 0:
                lam = np.full(n, 1 / n)
            if model.smoothing:
                lam = chi2_weights(losses, model.spectrum, model.smoothing)
        assert_allclose(
            chances, 1 / n if solver.sampling == "uniform" else lam, 0, 1e-12
        )
        mean = np.tensordot(lam, old, 1)
        for i in rows:
            factor = n * lam[i] if solver.sampling == "uniform" else 1
            v = factor * (evaluate(w)[1][i] - old[i]) + mean
            w = (1 - solver.learning_rate * mu) * w - solver.learning_rate * v
            t += 1
    assert t == model.max_iter * (solver.epoch_length or n)
    return w


@ignore_shortfall
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("options", "smoothing"),
    [
        ({"sampling": "uniform"}, 0),
        ({"sampling": "uniform", "epoch_length": 17, "checkpoint_probability": 0.2}, 0),
        ({"sampling": "spectrum"}, 0),
        ({"sampling": "uniform"}, 0.5),
    ],
)
def test_follows_the_paper(loss, container, options, smoothing, draws):
    X, y = linear_data(loss, n=30, density=0.8)
    solver = LSVRG(0.05, weight_update="exact", **options)
    model = linear_model(loss, Extremile(3), solver=solver, smoothing=smoothing)
    model.set_params(tol=0, max_iter=3, random_state=0).fit(container(X), y)
    assert_allclose(parameters(model), papers_lsvrg(model, X, y, draws), atol=1e-12)


@ignore_shortfall
def test_takes_checkpoints_at_the_given_rate(draws):
    solver = LSVRG(epoch_length=4000, checkpoint_probability=0.1)
    model = SpectralRiskRegressor(solver=solver, max_iter=1, random_state=0)
    model.fit(*linear_data("squared"))
    assert 340 < len(draws) < 460


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("spectrum", [ESRM(), Superquantile(0.5)], ids=repr)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_certifies_newtons_optimum_on_raw_features(loss, spectrum, container):
    X, y = linear_data(loss, n=200, density=0.7)
    X = X * [1, 10, 0.5, 100]
    weights = np.random.default_rng(0).integers(0, 3, len(y))
    exact = linear_model(loss, spectrum, alpha=3, tol=1e-10).fit(X, y, weights)
    model = linear_model(loss, spectrum, alpha=3, solver="lsvrg", random_state=0)
    assert_certified(model.fit(container(X), y, weights))
    assert -1e-9 <= model.objective_ - exact.objective_ <= model.dual_gap_


@ignore_shortfall
def test_proximal_weights_get_past_the_stall_on_the_superquantile():
    X, y = map(scale, load_diabetes(return_X_y=True))
    model = SpectralRiskRegressor(Superquantile(0.9), random_state=0)
    optimum = model.fit(X, y).objective_
    model.set_params(tol=0, max_iter=64)
    proximal = model.set_params(solver=LSVRG()).fit(X, y).objective_
    exact = model.set_params(solver=LSVRG(weight_update="exact")).fit(X, y).objective_
    assert proximal - optimum < 1e-3 * optimum < exact - optimum


def test_the_automatic_rate_recovers_from_divergence(monkeypatch):
    step = LSVRGRules.step
    monkeypatch.setattr(LSVRGRules, "step", lambda *args: 100 * step(*args))
    model = SpectralRiskRegressor(solver="lsvrg", random_state=0)
    assert_certified(model.fit(*linear_data("squared")))


@ignore_shortfall
def test_an_epoch_costs_two_passes():
    model = SpectralRiskRegressor(solver="lsvrg", tol=0, max_iter=4)
    passes = model.fit(*linear_data("squared")).history_["passes"]
    assert [b - a for a, b in pairwise([0, *passes])] == [2] * 4


def test_the_proximal_parameter_adapts_to_the_superquantile():
    """A fixed one takes over 500 epochs."""
    model = SpectralRiskRegressor("cvar", solver="lsvrg", max_iter=300, random_state=0)
    assert_certified(model.fit(*map(scale, load_diabetes(return_X_y=True))))
