import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from problems import LOSSES, clusters_with_outliers, linear_data, linear_model
from references import losses_and_slopes, parameters, sorted_weights
from sklearn_lrisk import (
    Extremile,
    SpectralKMeans,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
)
from sklearn_lrisk.solvers import SGD, SRDA
from sklearn_lrisk.solvers._stochastic.batches import Batches

ignore_shortfall = pytest.mark.filterwarnings("ignore:.*did not converge")
containers = pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])


@pytest.fixture
def batches(monkeypatch):
    record, draw = [], Batches.draw

    def recording(self):
        rows = draw(self)
        record.extend(rows.reshape(-1, self.size))
        return rows

    monkeypatch.setattr(Batches, "draw", recording)
    return record


def papers_minibatch(model, X, y, batches):
    solver, n = model.solver, len(y)
    X, w = np.column_stack([X, np.ones(n)]), np.zeros_like(parameters(model))
    mu = np.r_[np.full(X.shape[1] - 1, model.alpha / n), 0]
    iterates, gradients = [], []
    for t, rows in enumerate(batches):
        scores = X[rows] @ w.T
        losses, slopes = losses_and_slopes(scores, y[rows], hasattr(model, "classes_"))
        lam = sorted_weights(losses, model.spectrum)
        lam = (
            (losses[:, None] == losses) @ lam / (losses[:, None] == losses).sum(axis=1)
        )
        iterates.append(w)
        gradients.append((lam[:, None] * slopes).T @ X[rows])
        eta = solver.learning_rate
        if isinstance(solver, SRDA):
            w = -np.mean(gradients, axis=0) / (mu + 1 / (eta * (t + 1)))
            continue
        eta = {
            "constant": eta,
            "invscaling": eta / np.sqrt(t + 1),
            "optimal": 1 / (mu[0] * (t + 1)),
        }[solver.schedule]
        w = (1 - eta * mu) * w - eta * gradients[-1]
    return np.mean(iterates, axis=0) if getattr(solver, "average", False) else w


@ignore_shortfall
@containers
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "solver",
    [
        SGD(0.1, 8),
        SGD(0.1, 8, schedule="invscaling"),
        SGD(0.1, 8, average=True, schedule="optimal"),
        SRDA(0.1, 8),
        SGD(0.1, 140),
    ],
    ids=repr,
)
def test_follows_the_paper(loss, solver, container, batches):
    # The largest batch is sorted rather than counted, and does not stay loaded.
    X, y = linear_data(loss, n=150, d=4 if solver.batch_size == 8 else 200, density=0.8)
    model = linear_model(
        loss, Extremile(3), solver=solver, alpha=100, tol=0, max_iter=3
    )
    model.set_params(random_state=0).fit(container(X), y)
    assert len(batches) == 3 * np.ceil(150 / solver.batch_size)
    assert all(len(set(rows)) == solver.batch_size for rows in batches)
    assert_allclose(
        parameters(model), papers_minibatch(model, X, y, batches), atol=1e-11
    )


@containers
def test_k_means_follows_the_paper(container, batches):
    X, centers = clusters_with_outliers(), np.zeros((3, 2))
    model = SpectralKMeans(3, spectrum=Truncated(0.75), solver=SGD(0.5), init=centers)
    model.set_params(max_iter=3, tol=0, random_state=0).fit(container(X))
    for rows in batches:
        distances = ((X[rows, None] - centers) ** 2).sum(axis=2)
        lam = sorted_weights(distances.min(axis=1), model.spectrum)
        pulls = lam[:, None] * np.eye(3)[distances.argmin(axis=1)]
        centers = centers - 0.5 * (
            pulls.sum(axis=0)[:, None] * centers - pulls.T @ X[rows]
        )
    assert_allclose(model.cluster_centers_, centers, atol=1e-11)


@ignore_shortfall
def test_the_bias_shrinks_with_the_batch_and_is_gone_at_n():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((128, 1))
    y = X[:, 0] + rng.exponential(size=128)
    model = SpectralRiskRegressor(Extremile(4), tol=1e-12, random_state=0)
    optimum, excess = model.fit(X, y).objective_, []
    for size in 1, 4, 16, 128:
        solver = SGD(0.1, size, schedule="invscaling")
        model.set_params(solver=solver, tol=0, max_iter=30 * size)
        excess.append(model.fit(X, y).objective_ / optimum - 1)
    assert np.all(np.diff(np.log(excess)) < -1)
    assert excess[-1] < 1e-7


@ignore_shortfall
def test_unequal_weights_draw_rows_in_proportion(batches):
    weights = np.tile([0, 1, 3], 20)
    model = SpectralRiskRegressor(solver="sgd", tol=0, max_iter=500, random_state=0)
    model.fit(*linear_data("squared"), weights)
    shares = np.bincount(np.concatenate(batches) % 3) / np.size(batches)
    assert shares[0] == 0
    assert_allclose(shares, [0, 0.25, 0.75], atol=0.02)


@containers
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("solver", [SGD(), SGD(average=True), SRDA()], ids=repr)
def test_the_automatic_rate_comes_close_and_reports_a_true_gap(loss, solver, container):
    X, y = linear_data(loss, n=500, density=0.7)
    X = X * [1, 10, 0.5, 100]
    optimum = linear_model(loss, Superquantile(0.5), alpha=10).fit(X, y).objective_
    model = linear_model(loss, Superquantile(0.5), alpha=10, solver=solver, tol=1e-4)
    model.set_params(random_state=0).fit(container(X), y)
    assert 0.9 * optimum < model.objective_ - model.dual_gap_ <= optimum
    assert model.objective_ <= 1.02 * optimum
    assert model.objective_ == pytest.approx(model.history_["objective"].min())


@pytest.mark.parametrize("solver", [SGD(), SRDA(), SGD(2e-4)], ids=repr)
def test_a_plateau_far_from_the_optimum_is_no_convergence(solver):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 5)) @ rng.standard_normal((5, 400))
    X, y = X + 0.3 * rng.standard_normal(X.shape), rng.standard_normal(200)
    model = SpectralRiskRegressor(Superquantile(0.9), random_state=0)
    optimum = model.fit(X, y).objective_
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        model.set_params(solver=solver, max_iter=300).fit(X, y)
    assert 0.9 * optimum < model.objective_ - model.dual_gap_ <= optimum
    if solver.learning_rate == "auto":
        history = model.history_["objective"]
        assert history[200:].min() < 0.9 * history[:100].min()


@pytest.mark.parametrize("solver", ["sgd", "srda", "lsvrg"])
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_nearly_full_sparse_column_is_centred(solver, method):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.standard_normal(3000), rng.integers(1990, 2025, 3000)])
    X[::100, 1] = 0
    y = X @ [1, 0.2] + 0.1 * rng.standard_normal(3000)
    model = SpectralRiskRegressor("uniform", solver=solver, tol=1e-3, random_state=0)
    expected = getattr(model, method)(X, y).coef_
    actual = getattr(clone(model), method)(sparse.csr_array(X), y).coef_
    assert_allclose(actual, expected, rtol=1e-6)


def test_the_optimal_schedule_recovers_from_its_long_first_steps():
    X, y = linear_data("squared", n=1000)
    model = SpectralRiskRegressor(random_state=0)
    optimum = model.fit(X, y).objective_
    model.set_params(solver=SGD(schedule="optimal"))
    assert model.fit(X, y).objective_ < 1.1 * optimum
