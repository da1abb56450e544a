"""Which rows ``Truncated("auto")`` flags in a regression, and what it warns of."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Ridge

from sklearn_lrisk import LowerExtremile, SpectralRiskRegressor, Truncated
from sklearn_lrisk._outliers import least_squares

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def auto(**params):
    return SpectralRiskRegressor(Truncated("auto"), random_state=0, n_init=20, **params)


def table(n, seed):
    """Skewed, discrete and one-hot columns, with many rows near the cutoff."""
    rng = np.random.default_rng(seed)
    levels = np.eye(4)[rng.choice(4, n, p=[0.04, 0.6, 0.3, 0.06])][:, 1:]
    X = np.column_stack([rng.lognormal(size=n), rng.integers(5, size=n), levels])
    noise = rng.standard_t(3, n) + 5 * (rng.random(n) < 0.15)
    noise[0] = 100
    return X, X @ [1, -2, 3, 4, 5] + noise


factors = st.floats(1e-6, 1e6) | st.floats(-1e6, -1e-6)


@settings(max_examples=12, phases=[Phase.generate])
@given(
    n=st.sampled_from([40, 300, 2000]),
    seed=st.integers(0, 99),
    units=st.lists(factors, min_size=6, max_size=6),
    shifts=st.lists(st.floats(-1e3, 1e3), min_size=6, max_size=6),
    alpha=st.sampled_from([0, 1, 1e4]),
)
def test_units_order_and_penalty_do_not_matter(n, seed, units, shifts, alpha):
    warnings.simplefilter("ignore", UserWarning)
    X, y = table(n, seed)
    order = np.random.default_rng(seed).permutation(n)
    other = ((np.column_stack([X, y]) + shifts) * units)[order]
    first, second = auto().fit(X, y), auto(alpha=alpha).fit(other[:, :5], other[:, 5])
    assert not first.inlier_mask_.all()
    assert_array_equal(second.inlier_mask_, first.inlier_mask_[order])
    assert second.scale_ == pytest.approx(first.scale_ * abs(units[5]), rel=0.01)


def test_the_penalty_applies_to_the_rows_found_without_it():
    rng = np.random.default_rng(0)
    X, clean = 0.05 * rng.standard_normal((60, 1)), np.arange(60) >= 6
    y = 60 * X[:, 0] + 0.3 * rng.standard_normal(60) + 5 * ~clean
    model = auto(alpha=1).fit(X, y)
    assert_array_equal(model.inlier_mask_, clean)
    assert_allclose(model.risk_weights_, clean / 54)
    assert_allclose(model.coef_, Ridge(54 / 60).fit(X[clean], y[clean]).coef_)


@pytest.mark.parametrize(
    ("n", "share", "shifts", "limit"),
    [
        (400, 0.2, [4], 2),
        (400, 0.2, [-4, 4], 2),
        (4000, 0.2, [-4], 2),
        (5000, 0.3, [-4], 2),
        (60, 0.3, [6], 1.2),
        (50, 0, [0], 1.25),
    ],
)
def test_moderate_outliers(n, share, shifts, limit):
    errors = []
    for seed in range(max(2000 // n, 3)):
        rng = np.random.default_rng(seed)
        X, clean = rng.standard_normal((n, 5)), np.arange(n) >= share * n
        y = rng.standard_normal(n) + rng.choice(shifts, n) * ~clean
        fits = auto(alpha=0).fit(X, y), Ridge(0).fit(X[clean], y[clean])
        errors.append([fit.coef_ @ fit.coef_ + fit.intercept_**2 for fit in fits])
    assert np.divide(*np.mean(errors, axis=0)) < limit


@pytest.mark.parametrize("seed", [83, 89, 101, 147])
def test_a_half_trimmed_group_is_not_taken_for_uneven_noise(seed):
    rng = np.random.default_rng(seed)
    X, shifted = rng.standard_normal((400, 10)), np.arange(400) < 120
    y = 1 + X.sum(axis=1) + rng.standard_normal(400) + 6 * shifted
    assert np.mean(auto().fit(X, y).inlier_mask_ == shifted) < 0.02


@pytest.mark.parametrize("n", [400, 5000])
@pytest.mark.parametrize("noise", ["exponential", "laplace", "uniform"])
def test_the_tail_of_other_noise_is_no_group_of_outliers(noise, n):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 3))
    y = X.sum(axis=1) + getattr(rng, noise)(size=n)
    assert auto().fit(X, y).inlier_mask_.mean() > 0.9


def test_a_long_shoulder_of_the_noise_is_no_group_of_outliers():
    """A shifted group fits it better than one mode does, but no dip parts the two."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((5000, 2))
    noise = rng.normal(size=5000) + (rng.random(5000) < 0.25) * rng.uniform(0, 5, 5000)
    assert auto().fit(X, X.sum(axis=1) + noise).inlier_mask_.mean() > 0.95


def categories(n, n_levels, seed=0):
    rng = np.random.default_rng(seed)
    chances = 1 / np.arange(n_levels, 0, -1) ** 1.5
    levels = rng.choice(n_levels, n, p=chances / chances.sum())
    levels[: 5 * n_levels] = np.arange(5 * n_levels) % n_levels
    x = rng.standard_normal(n)
    truth = 2 * x + rng.normal(0, 10, n_levels)[levels]
    X = np.column_stack([np.eye(n_levels)[levels], x])
    return X, truth + rng.standard_normal(n), levels


@pytest.mark.parametrize("n", [400, 8000])
@pytest.mark.parametrize("kind", ["all levels", "rarest dropped", "wide and sparse"])
def test_rare_categories_keep_their_clean_rows(n, kind, monkeypatch):
    X, y, levels = categories(n, 20)
    if kind == "wide and sparse":
        monkeypatch.setattr(least_squares, "MAX_GRAM_FEATURES", 10)
        X = sparse.csr_array(X)
    wrong = (np.arange(n) < 20) | (np.arange(n) % 10 == 0) & (np.arange(n) > 100)
    X = X[:, 1:] if kind == "rarest dropped" else X
    kept = auto().fit(X, np.where(wrong, -999, y)).inlier_mask_
    assert not kept[wrong].any()
    assert min(kept[~wrong & (levels == level)].mean() for level in range(20)) > 0.7


def test_tied_sentinels_do_not_capture_a_noisy_category():
    rng = np.random.default_rng(0)
    levels, wrong = np.arange(1200) % 6, rng.random(1200) < 0.25
    y = np.where(wrong, 999, rng.standard_normal(1200) * np.where(levels, 1, 15))
    assert (auto().fit(np.eye(6)[levels], y).inlier_mask_ == wrong).mean() < 0.01


def test_a_lone_row_is_kept_unless_it_is_absurd():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"size": rng.standard_normal(100), "lone": np.arange(100) == 7})
    y = 3 * X["size"] + rng.standard_normal(100)
    assert auto().fit(X, y + 10 * X["lone"]).inlier_mask_[7]
    with pytest.warns(UserWarning, match=r"No kept row .*\['lone'\].* row 7"):
        assert not auto().fit(X, y - 999 * X["lone"]).inlier_mask_[7]


def test_a_fixed_level_warns_of_a_coefficient_without_rows():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.standard_normal(200), 0.01 * (np.arange(200) < 6)])
    y = X @ [1, 2000] + rng.standard_normal(200)
    with pytest.warns(UserWarning, match=r"\['x1'\].* 6 .*Truncated\('auto'\)"):
        SpectralRiskRegressor(Truncated(0.9), alpha=1, random_state=0).fit(X, y)
    assert auto().fit(X, y).inlier_mask_[:6].all()


def test_powers_of_a_year():
    rng = np.random.default_rng(0)
    year, wrong = rng.uniform(1990, 2020, 300), np.arange(300) < 30
    y = ((year - 2005) / 8) ** 5 + 0.1 * rng.standard_normal(300) + 2 * wrong
    model = auto(alpha=0).fit(np.vander(year, 6)[:, :-1], y)
    assert not model.inlier_mask_[wrong].any()
    assert model.scale_ == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("share", [0.05, 0.4])
@pytest.mark.parametrize("kind", ["constant", "line", "tariff"])
def test_the_rows_off_an_exact_fit_are_the_outliers(kind, share):
    warnings.filterwarnings("ignore", ".*of the targets equal 20")
    rng = np.random.default_rng(0)
    X = rng.integers(5, size=(100, 2)) if kind == "tariff" else rng.random((100, 2))
    truth = 20 + X @ [3, 6] * (kind != "constant")
    wrong = np.arange(100) < 100 * share
    model = auto(alpha=0).fit(X, truth + wrong * rng.uniform(100, 900, 100))
    assert_array_equal(model.inlier_mask_, ~wrong)
    assert_allclose(model.predict(X), truth)


def test_a_second_common_value_is_kept_with_a_warning():
    X = np.random.default_rng(0).standard_normal((100, 2))
    y = np.where(np.arange(100) < 30, -999, 20)
    with pytest.warns(UserWarning, match=r"70% .* exactly.*Truncated\(0.65\)"):
        assert auto().fit(X, y).inlier_mask_.all()
    with pytest.warns(UserWarning, match="70% of the targets equal 20"):
        advised = SpectralRiskRegressor(Truncated(0.65), random_state=0).fit(X, y)
    assert_allclose(advised.predict(X), 20)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("spectrum", "loss"),
    [
        (Truncated(0.75), "poisson"),
        (Truncated(0.75), "squared_error"),
        (LowerExtremile(3), "poisson"),
    ],
    ids=str,
)
def test_keeping_only_the_zeros_warns(spectrum, loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 2))
    y = rng.poisson(np.exp(0.4 * X[:, 0] - 1.6))
    model = SpectralRiskRegressor(spectrum, loss=loss, n_init=3, random_state=0)
    with pytest.warns(UserWarning, match=r"equal 0, .*Truncated\(0.98\d\)"):
        assert model.fit(X, y).predict(X).mean() < y.mean() / 2
    model.set_params(spectrum=Truncated(0.98)).fit(X, y)
    assert model.predict(X).mean() > 0.7 * y.mean()


@pytest.mark.parametrize("n_heavy", [2, 12, 40])
def test_a_few_heavy_rows_do_not_make_the_others_outliers(n_heavy):
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((200, 3)), rng.uniform(1, 5, 200)
    y = X.sum(axis=1) + rng.standard_normal(200) + 20 * (np.arange(200) >= 180)
    weights[:n_heavy] *= 1000
    kept = auto().fit(X, y, weights).inlier_mask_
    assert kept[:180].mean() > 0.97 and not kept[180:].any()


def test_many_copies_of_a_few_rows_outvote_distinct_typos():
    rng = np.random.default_rng(0)
    X = rng.integers(1, 6, (1000, 1))
    y = np.r_[rng.uniform(0, 100, 50), 9.99 * X[50:, 0]]
    assert (auto().fit(X, y).inlier_mask_ == (np.arange(1000) >= 50)).all()


def test_a_table_too_small_to_tell_warns():
    X, y = np.hsplit(np.random.default_rng(0).standard_normal((25, 9)), [8])
    with pytest.warns(UserWarning, match="too small.*25 distinct rows for 8 features"):
        auto().fit(X, y[:, 0])


def test_small_clean_tables_keep_their_rows():
    """Twenty residuals split into narrow groups by chance, if three slopes may help."""
    tables = [np.random.default_rng(seed).normal(size=(20, 4)) for seed in range(60)]
    kept = [auto().fit(each[:, :3], each[:, 3]).inlier_mask_ for each in tables]
    assert np.mean(kept) > 0.975


@pytest.mark.parametrize("seed", [137, 163, 290])
def test_a_chance_split_that_leaves_few_free_residuals_is_not_believed(seed):
    """In these clean tables, 12 to 15 of the rows happen to lie close to one plane."""
    rng = np.random.default_rng([77, seed])
    assert auto().fit(rng.normal(size=(20, 3)), rng.normal(size=20)).inlier_mask_.all()


def test_the_known_outliers_of_stack_loss():
    """Brownlee's table of 1965, whose four outliers hide by inflating the scale."""
    loss = "42 37 37 28 18 18 19 20 15 14 14 13 11 12 8 7 8 8 9 15 15"
    air = "80 80 75 62 62 62 62 62 58 58 58 58 58 58 50 50 50 50 50 56 70"
    water = "27 27 25 24 22 23 24 24 23 18 18 17 18 19 18 18 19 19 20 20 20"
    acid = "89 88 90 87 87 87 93 93 87 80 89 88 82 93 89 86 72 79 80 82 91"
    y, *columns = np.loadtxt([loss, air, water, acid])
    kept = auto().fit(np.transpose(columns), y).inlier_mask_
    assert_array_equal(np.flatnonzero(~kept), [0, 2, 3, 20])
