import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_lrisk import SpectralRiskRegressor, Superquantile, regularization_path
from sklearn_lrisk._kernels.trading import trade
from sklearn_lrisk.solvers._convex import tail_band


def test_trades_solve_the_quadratic_program():
    rng = np.random.default_rng(0)
    roots, gains, caps = rng.normal(size=(5, 30)), rng.normal(size=30), rng.random(30)
    step, weights = cp.Variable(30), caps / 3
    rules = [cp.sum(step) == 0, weights + step >= 0, weights + step <= caps]
    cp.Problem(
        cp.Maximize(gains @ step - cp.sum_squares(roots @ step) / 2), rules
    ).solve()
    trade(roots.T @ roots, gains, weights, caps, 1e-10, 10_000)
    assert_allclose(weights, caps / 3 + step.value, atol=1e-5)


@pytest.mark.parametrize(
    ("container", "params"),
    [
        (np.asarray, {}),
        (sparse.csr_array, {"fit_intercept": False}),
        (np.float32, {"penalty_factor": [0, 1, 2, 3, 4, 5]}),
    ],
)
@pytest.mark.parametrize("band", [1000, 100])
def test_a_path_agrees_with_single_fits(container, params, band, monkeypatch):
    rng, fits, band_fit = np.random.default_rng(0), [], tail_band.band_fit
    X, weights = rng.normal(size=(2000, 6)).cumsum(axis=1), rng.integers(3, size=2000)
    X, y = container(X), X @ rng.normal(size=6) + rng.standard_t(4, 2000)
    monkeypatch.setattr(tail_band, "_MAX_BAND", band)
    monkeypatch.setattr(
        tail_band, "band_fit", lambda *args: fits.append(band_fit(*args)) or fits[-1]
    )
    model = SpectralRiskRegressor(Superquantile(0.8), **params)
    path = regularization_path(model, X, y, alphas=12, sample_weight=weights)
    assert sum(fit is not None for fit in fits) >= 6
    for alpha, objective, gap in zip(
        path.alphas, path.objectives, path.dual_gaps, strict=True
    ):
        best = model.set_params(alpha=alpha, tol=1e-9).fit(X, y, weights).objective_
        assert objective - gap <= best * (1 + 1e-12)
        assert gap <= 1e-6 * objective and best <= objective * (1 + 1e-9)
