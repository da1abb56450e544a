import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

from peak import traced
from problems import assert_certified, linear_data
from sklearn_lrisk import (
    ESRM,
    Extremile,
    SpectralRiskRegressor,
    Superquantile,
    regularization_path,
)
from sklearn_lrisk._problem.penalties.base import Ridge
from sklearn_lrisk.solvers._convex import shared_passes
from sklearn_lrisk.solvers._monitor import Settings

ALPHAS = np.geomspace(3000, 0.1, 30)


@pytest.fixture
def sweeps(monkeypatch):
    """The number of fits in each sweep."""
    record, sweep = [], shared_passes._sweep

    def recording(problem, fits, **options):
        record.append(len(fits))
        sweep(problem, fits, **options)

    monkeypatch.setattr(shared_passes, "_sweep", recording)
    return record


def table(n=4000):
    """Raw columns, and every level of a category, which makes the matrix singular."""
    X, y = linear_data("squared", n=n, density=0.6)
    return np.column_stack([X * [1, 30, 0.1, 1000], np.eye(3)[np.arange(n) % 3]]), y


@pytest.mark.parametrize(
    ("options", "container"),
    [
        ({}, np.asarray),
        ({"l1_ratio": 1}, np.asarray),
        ({"l1_ratio": 1, "spectrum": "uniform"}, sparse.csr_array),
        ({"l1_ratio": 0.5, "spectrum": ESRM(3)}, sparse.csr_array),
        ({"smoothing": 0.5, "fit_intercept": False}, np.asarray),
        ({}, lambda X: da.from_array(X, 2500)),
        ({"spectrum": Extremile(2)}, np.asarray),
        ({"l1_ratio": 0.5, "spectrum": Extremile(2)}, sparse.csr_array),
    ],
)
def test_a_few_sweeps_prove_a_whole_path(options, container, sweeps):
    (X, y), weights = table(), np.arange(4000) % 4
    model = SpectralRiskRegressor(**options)
    path = regularization_path(
        model, container(X), y, alphas=ALPHAS, sample_weight=weights
    )
    assert len(sweeps) <= 15
    assert max(sweeps) > 20 if "uniform" not in options.values() else sum(sweeps) < 30
    assert (path.dual_gaps <= 1e-6 * path.objectives).all()
    for i in 0, 12, 29:
        peer = clone(model).set_params(
            alpha=ALPHAS[i], solver="interior-point", tol=1e-7
        )
        optimum = peer.fit(X, y, weights).objective_
        assert path.objectives[i] - path.dual_gaps[i] <= optimum
        assert path.objectives[i] == pytest.approx(optimum, rel=1e-6)


def test_every_sweep_of_an_extremile_gives_a_true_bound():
    """The anchors lie far apart, so their least weights are far below their own."""
    X, y = table(500)
    model = SpectralRiskRegressor(Extremile(2), tol=1e-10)
    problem = model._set_up(X, y, None, None)[2]
    penalties = [Ridge(alpha / 500) for alpha in ALPHAS]
    fits = shared_passes.fit_together(problem, penalties, None, Settings(1e-12, 2))
    for alpha, fit in list(zip(ALPHAS, fits, strict=True))[::3]:
        optimum = model.set_params(alpha=alpha).fit(X, y)
        assert 0.9 * optimum.objective_ < fit.bound.lower <= optimum.objective_


def test_a_thin_tail_is_fitted_one_alpha_at_a_time(sweeps):
    regularization_path(SpectralRiskRegressor(Superquantile(0.9)), *table(), alphas=5)
    assert not sweeps


def test_a_tall_fit_is_a_batch_of_one(sweeps):
    X, y = linear_data("squared", n=100_000, d=20)
    model = SpectralRiskRegressor().fit(X, y)
    assert_certified(model)
    assert sweeps == [1] * model.n_iter_ and model.n_iter_ <= 3
    losses = (model.predict(X) - y) ** 2
    assert_allclose(model.risk_weights_[losses.argsort()], ESRM().weights(len(y)), 1e-4)


def test_what_it_cannot_prove_is_handed_over(sweeps):
    X, y = table()
    path = regularization_path(SpectralRiskRegressor(), X, y, alphas=[*ALPHAS, 0])
    assert sum(sweeps) > 31
    assert path.dual_gaps[-1] <= 1e-6 * path.objectives[-1]


def test_the_memory_of_a_batch_is_capped(sweeps, monkeypatch):
    monkeypatch.setattr(shared_passes, "_BATCH_VALUES", 100_000)
    X, y = table(20_000)
    peak = traced(
        lambda: regularization_path(SpectralRiskRegressor(), X, y, alphas=ALPHAS)
    )[1]
    assert max(sweeps) <= 5 and peak < 30 * y.nbytes
