import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone

from problems import CENTERS, LOSSES, clusters_with_outliers, linear_data, linear_model
from references import objective
from sklearn_lrisk import (
    ESRM,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
)
from sklearn_lrisk.solvers import SGD, SRDA


def stream(model, X, y, size):
    classes = {"classes": np.unique(y)} if hasattr(model, "class_weight") else {}
    for start in range(0, X.shape[0], size):
        model.partial_fit(X[start : start + size], y[start : start + size], **classes)
    return model


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("solver", "ran"), [("auto", SGD()), ("srda", SRDA())])
@pytest.mark.parametrize(
    ("size", "container"), [(64, np.asarray), (5000, sparse.csr_array)]
)
def test_one_pass_comes_close_whatever_the_chunks(loss, solver, ran, size, container):
    X, y = linear_data(loss, n=20_000, noise=2)
    X *= [1, 10, 0.5, 100]
    model = linear_model(loss, ESRM(), alpha=10, random_state=0)
    optimum = clone(model).fit(X, y).objective_
    stream(model.set_params(solver=solver), container(X), y, size)
    assert objective(model, X, y) < 1.02 * optimum
    assert model.solver_ == ran
    assert np.isnan(model.dual_gap_)


@pytest.mark.parametrize(
    ("size", "correlation"), [(8, 0.5), (64, 0), (64, 0.5), (5000, 0), (5000, 0.5)]
)
def test_the_automatic_step_suits_many_features_and_a_thin_tail(size, correlation):
    X, y = linear_data("squared", n=10_000, d=100)
    X += correlation * X[:, :1]
    model = SpectralRiskRegressor(Superquantile(0.9), random_state=0)
    optimum = clone(model).fit(X, y).objective_
    assert objective(stream(model, X, y, size), X, y) < 1.25 * optimum


def test_the_penalty_divides_by_all_the_weight_seen():
    model = SpectralRiskRegressor(alpha=2, fit_intercept=False, solver=SGD(0.5))
    w = 0
    for seen in 1, 2, 3:
        w -= 0.5 * (w - 1 + 2 / seen * w)
        assert_allclose(model.partial_fit([[1]], [1]).coef_, w)


@pytest.mark.parametrize("size", [200, 2000])
def test_streams_clusters_through_outliers(size):
    X = np.vstack([clusters_with_outliers(seed) for seed in range(10)])
    X = np.random.default_rng(0).permutation(X)
    model = SpectralKMeans(3, spectrum=Truncated(0.7), random_state=0)
    centers = stream(model, X, X, size).cluster_centers_
    assert cdist(CENTERS, centers).min(axis=1).max() < 0.05


@pytest.mark.parametrize(
    "model",
    [SpectralRiskRegressor(), SpectralRiskClassifier(solver="srda"), SpectralKMeans(3)],
    ids=repr,
)
def test_the_state_survives_pickling(model):
    X, y = linear_data("multinomial", n=600)
    model = stream(clone(model).set_params(random_state=0), X, y, 200)
    copy = pickle.loads(pickle.dumps(model))
    assert stream(copy, X, y, 200).objective_ == stream(model, X, y, 200).objective_
    assert_array_equal(copy.predict(X), model.predict(X))


@pytest.mark.parametrize("loss", LOSSES)
def test_continues_from_a_full_fit(loss):
    X, y = linear_data(loss, n=5000)
    model = linear_model(loss, ESRM(), random_state=0).fit(X, y)
    optimum = model.objective_
    assert optimum < objective(model.partial_fit(X[:64], y[:64]), X, y) < 1.01 * optimum


def test_classes():
    X, y = linear_data("multinomial")
    model = SpectralRiskClassifier()
    with pytest.raises(ValueError, match="classes must be passed"):
        model.partial_fit(X, y)
    model.partial_fit(X[:1], y[:1], classes=[2, 1, 0])
    assert model.predict_proba(X).shape == (60, 3)
    with pytest.raises(ValueError, match="not the same"):
        model.partial_fit(X, y, classes=[0, 1])
    with pytest.raises(ValueError, match="not among classes"):
        model.partial_fit(X, y + 1)
    with pytest.raises(ValueError, match="balanced"):
        model.set_params(class_weight="balanced").partial_fit(X, y)


@pytest.mark.parametrize(
    ("size", "container"),
    [
        (3, np.asarray),
        (32, sparse.csr_array),
        (1000, np.asarray),
        (1000, sparse.csr_array),
    ],
)
@pytest.mark.parametrize(("where", "value"), [("X", -999), ("X", 1e12), ("y", 1e30)])
def test_a_trimmed_stream_withstands_sentinels(size, container, where, value):
    X, y = linear_data("squared", n=900 if size == 3 else 6000, d=5, noise=0.1)
    corrupted = {"X": X.copy(), "y": y.copy()}
    bad = np.random.default_rng(size).random(len(y)) < 0.07
    bad[:2] = True
    (corrupted["y"] if where == "y" else corrupted["X"][:, 0])[bad] = value
    model = SpectralRiskRegressor(Truncated(0.9), random_state=0)
    assert (
        stream(model, container(corrupted["X"]), corrupted["y"], size).score(X, y)
        > 0.995
    )


@pytest.mark.parametrize("size", [32, 1000])
def test_classifiers_and_clusters_withstand_sentinels_too(size):
    X, y = linear_data("binary", n=6000, noise=0.1)
    points = CENTERS[np.arange(6000) % 3] + X[:, :2] / 3
    bad = np.random.default_rng(0).random(6000) < 0.06
    corrupted = X.copy()
    corrupted[bad, 0] = points[bad, 0] = -1e6
    model = SpectralRiskClassifier(Truncated(0.9), random_state=0)
    assert stream(model, corrupted, y, size).score(X, y) > 0.95
    centers = stream(
        SpectralKMeans(3, random_state=0), points, y, size
    ).cluster_centers_
    assert cdist(CENTERS, centers).min(axis=1).max() < 0.1


def test_a_sentinel_with_a_small_loss_does_not_set_its_features_scale():
    """Those on the right side of a classifier have no loss, so no cutoff stops them."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6000, 5))
    y = X @ [1, 1, 2, 1, 1] + 0.1 * rng.standard_normal(6000) > 0
    corrupted = X.copy()
    corrupted[np.random.default_rng(0).random(6000) < 0.07, 0] = 1e6
    model = SpectralRiskClassifier(Truncated(0.9), random_state=0)
    assert stream(model, corrupted[:3000], y[:3000], 32).score(X, y) > 0.95


def test_a_chunk_of_sentinels_alone_does_no_harm_after_a_fit():
    X, y = linear_data("squared", n=1000, noise=0.1)
    model = SpectralRiskRegressor(Truncated(0.9), random_state=0).fit(X, y)
    assert model.partial_fit(X[:500], np.full(500, 1e9)).score(X, y) > 0.995


def test_a_trimmed_stream_follows_a_lasting_shift():
    X, y = linear_data("squared", n=20_000, noise=0.1)
    y[5000:] += 20
    model = stream(SpectralRiskRegressor("truncated", random_state=0), X, y, 500)
    assert model.score(X[5000:], y[5000:]) > 0.9


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_the_schedule_goes_on_from_the_steps_of_a_fit():
    X, y = linear_data("squared", n=200)
    solver = SGD(0.1, 4, schedule="optimal")
    model = SpectralRiskRegressor(alpha=10, solver=solver, max_iter=200, tol=0)
    before = model.set_params(random_state=0).fit(X, y).coef_
    assert_allclose(model.partial_fit(X, y).coef_, before, atol=0.02)


@pytest.mark.parametrize(
    "model",
    [SpectralRiskRegressor(), SpectralRiskClassifier(), SpectralKMeans(3)],
    ids=repr,
)
def test_a_chunk_without_weight_changes_nothing(model):
    X, y = linear_data("multinomial")
    model = clone(model).set_params(random_state=0)
    expected = stream(clone(model), X, y, 30).predict(X)
    classes = {"classes": [0, 1, 2]} if hasattr(model, "class_weight") else {}
    model.partial_fit(X, y, sample_weight=np.zeros(60), **classes)
    for rows in slice(30), slice(30, 60):
        model.partial_fit(X[rows], y[rows]).partial_fit(X, y, sample_weight=0)
    assert_array_equal(model.predict(X), expected)


def test_a_stream_warns_once_when_it_trims_most_of_a_class():
    X = np.random.default_rng(0).standard_normal((6000, 2))
    model = SpectralRiskClassifier(Truncated(0.8), random_state=0)
    with pytest.warns(UserWarning, match=r"more than half .*\[True\]") as caught:
        stream(model, X, np.arange(6000) % 20 == 0, 500)
    assert len(caught) == 1
