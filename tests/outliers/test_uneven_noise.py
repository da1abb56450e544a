"""``Truncated("auto")`` judges each row by the noise of rows like it."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_lrisk import SpectralRiskRegressor, SpectralRiskRegressorCV, Truncated
from sklearn_lrisk.plotting import OutlierMapDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SCALES = {
    "the target": lambda X: np.exp(X[:, 0] / 2),
    "an idle feature": lambda X: np.exp(0.75 * X[:, 1]),
    "a category": lambda X: 1 + 5 * X[:, 2],
}


def auto():
    return SpectralRiskRegressor(Truncated("auto"), random_state=0, n_init=20)


def table(kind, n=1000, seed=0):
    """Return X, y, the true scales, and the rows that are off by ten of them."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.standard_normal((n, 2)), rng.random(n) < 0.25])
    scales, wrong = SCALES[kind](X), np.arange(n) % 20 == 0
    return (
        X,
        5 * X[:, 0] + scales * (rng.standard_normal(n) + 12 * wrong),
        scales,
        wrong,
    )


@pytest.mark.parametrize("kind", SCALES)
def test_clean_rows_stay_and_errors_are_found_where_they_occur(kind):
    X, y, scales, wrong = table(kind)
    model = auto().fit(X, y)
    assert model.inlier_mask_[~wrong].mean() > 0.99
    assert model.inlier_mask_[wrong].mean() < 0.05
    assert model.scale_ == pytest.approx(np.median(scales), rel=0.15)


def test_the_ends_of_a_curve_are_no_outliers():
    x = np.linspace(0, 1, 300)
    y = np.exp(6 * x) * np.random.default_rng(0).lognormal(0, 0.05, 300)
    assert auto().fit(x[:, None], y).inlier_mask_.mean() > 0.98


@pytest.mark.parametrize("kind", SCALES)
def test_a_remote_group_does_not_vouch_for_itself(kind):
    X, y, scales, _ = table(kind)
    X[:50, 0], y[:50] = -12, -60 + 9 * scales.max() + scales[:50]
    assert not auto().fit(X, y).inlier_mask_[:50].any()


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, da.from_array])
def test_neither_units_nor_copies_nor_the_container_matter(container):
    X, y, *_ = table("an idle feature", 600)
    counts = np.arange(600) % 3
    rows = np.repeat(np.arange(600), counts)
    repeated = auto().fit(X[rows], y[rows])
    weighted = auto().fit(container(X * [1e4, -1e-3, 7]), 100 - 50 * y, counts)
    assert_array_equal(weighted.inlier_mask_[rows], repeated.inlier_mask_)
    assert weighted.scale_ == pytest.approx(50 * repeated.scale_, rel=0.01)


@pytest.mark.parametrize(
    "model", [auto(), SpectralRiskRegressorCV(Truncated("auto"), alphas=[0.1], cv=2)]
)
def test_the_map_divides_new_rows_by_their_own_scales(model):
    def with_near_copy(X):
        return np.column_stack([X, X[:, 1] + 1e-7 * X[::-1, 0]]) + 100

    X, y, *_ = table("an idle feature")
    model = pickle.loads(pickle.dumps(model.fit(with_near_copy(X), y + 500)))
    X, y, scales, wrong = table("an idle feature", seed=1)
    drawn = OutlierMapDisplay.from_estimator(
        model, with_near_copy(X), y + 500
    ).residuals
    for part in scales < 0.7, scales > 1.5:
        assert drawn[part & ~wrong].std() == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, da.from_array])
@pytest.mark.parametrize("kind", SCALES)
def test_standardized_residuals_are_the_true_ones_and_those_of_the_map(kind, container):
    X, y, scales, wrong = table(kind)
    model = auto().fit(container(X), y)
    found, true = model.standardized_residuals_, (y - 5 * X[:, 0]) / scales
    assert np.corrcoef(found[~wrong], true[~wrong])[0, 1] > 0.98
    assert found[~wrong].std() == pytest.approx(1, rel=0.1)
    assert (model.inlier_mask_ == (np.abs(found) <= 3.5)).mean() > 0.995
    assert_allclose(OutlierMapDisplay.from_estimator(model, X, y).residuals, found)
    model.set_params(spectrum="uniform").fit(X, y)
    assert not hasattr(model, "standardized_residuals_")


def test_round_off_in_constant_predictions_is_no_uneven_noise():
    y = np.random.default_rng(0).laplace(size=5000)
    kept = auto().fit(np.zeros((5000, 1)), y).inlier_mask_
    assert np.abs(y[kept]).max() < 5 < np.abs(y).max()


def test_a_rare_second_value_is_kept():
    X = np.random.default_rng(0).standard_normal((400, 2))
    with pytest.warns(UserWarning, match="can be fitted exactly"):
        assert auto().fit(X, X[:, 0] > 1.5).inlier_mask_.all()
