import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyClassifier, DummyRegressor

from sklearn_lrisk import SpectralRiskRegressor, Truncated
from sklearn_lrisk.plotting import OutlierMapDisplay


def auto():
    return SpectralRiskRegressor(Truncated("auto"), n_init=10, random_state=0)


def distances(X):
    y = np.arange(X.shape[0])
    display = OutlierMapDisplay.from_estimator(DummyRegressor().fit(X, y), X, y)
    return display.distances, display.distance_cutoff


def test_shows_each_kind_of_row_and_labels_the_worst():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((200, 2)), [f"r{i}" for i in range(200)])
    X.iloc[:40] += 10
    y = X.sum(axis=1) + rng.standard_normal(200)
    y.iloc[[3, 50, 60]] += [-5000, 40, 20]
    model = auto().fit(X, y)
    display = OutlierMapDisplay.from_estimator(model, X, y, n_labels=3)
    across, up = display.scatter_.get_offsets().T
    assert_allclose(up, (y - model.predict(X)) / model.scale_)
    assert across[:40].min() > 3 * display.distance_cutoff
    assert np.mean(across[40:] < display.distance_cutoff) > 0.9
    assert [label.get_text() for label in display.labels_] == ["r3", "r50", "r60"]
    assert [line.get_ydata()[0] for line in display.lines_[:2]] == [-3, 3]
    assert display.lines_[2].get_xdata()[0] == pytest.approx(
        np.sqrt(-2 * np.log(0.025))
    )
    assert display.ax_.get_yscale() == "symlog"


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_one_hot_constant_and_copied_columns_add_no_distance(container):
    rng = np.random.default_rng(0)
    X, levels = rng.standard_normal((300, 2)), rng.choice(3, 300, p=[0.8, 0.19, 0.01])
    more = np.column_stack([X, np.eye(3)[levels], np.ones(300), 1e6 * X[:, 0]])
    found, cutoff = distances(container(more))
    assert cutoff == distances(X)[1]
    assert_allclose(found, np.linalg.norm(X, axis=1), atol=0.5)


def test_categories_alone_are_as_far_as_they_are_rare():
    X = np.eye(3)[np.repeat(range(3), [80, 18, 2])]
    standardized = (X - X.mean(axis=0)) / X.std(axis=0)
    assert_allclose(distances(X)[0], np.linalg.norm(standardized, axis=1))


def test_the_residuals_of_a_transformed_target():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 5, (300, 1))
    y = np.exp(X[:, 0] + 0.2 * rng.standard_normal(300))
    model = TransformedTargetRegressor(auto(), func=np.log, inverse_func=np.exp)
    display = OutlierMapDisplay.from_estimator(model.fit(X, y), X, y)
    assert display.residuals.std() == pytest.approx(1, rel=0.1)


def test_an_exact_fit():
    X = np.arange(30.0)[:, None]
    y = 0.1 * X[:, 0] + 9 * (np.arange(30) == 4)
    display = OutlierMapDisplay.from_estimator(
        auto().set_params(alpha=0).fit(X, y), X, y
    )
    assert_array_equal(np.abs(display.residuals) > 3, np.arange(30) == 4)


def test_rejects_a_classifier():
    with pytest.raises(ValueError, match="needs a regressor"):
        OutlierMapDisplay.from_estimator(DummyClassifier(), [[0]], [0])


def test_labels_no_row_inside_the_band():
    display = OutlierMapDisplay(np.zeros(3), np.ones(3), distance_cutoff=2)
    assert display.plot().labels_ == []


def test_red_is_the_verdict_of_the_fit_on_its_own_rows_alone():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 2))
    y = rng.standard_normal(1000) + 4 * (np.arange(1000) < 200)
    model = auto().fit(X, y)

    def red_and_outside(X, y):
        display = OutlierMapDisplay.from_estimator(model, X, y)
        colours = display.scatter_.get_facecolors()
        return colours[:, 0] > colours[:, 2], np.abs(display.residuals) > 3

    red, outside = red_and_outside(X, y)
    assert_array_equal(red, ~model.inlier_mask_)
    assert (red != outside).any()
    assert_array_equal(*red_and_outside(X[::-1], y[::-1]))
