import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_lrisk import ESRM, Superquantile, Truncated, spectral_risk
from sklearn_lrisk.inspection import risk_interval

RNG = np.random.default_rng(0)
LOSSES = RNG.normal(10, 1, 400)
OTHERS = LOSSES + RNG.normal(0.03, 0.1, 400)


def ends(*args, **options):
    found = risk_interval(*args, random_state=0, **options)
    return np.array([found.low, found.high])


def test_a_difference_of_means_has_the_paired_t_interval():
    expected = stats.ttest_rel(LOSSES, OTHERS).confidence_interval()
    assert_allclose(ends(LOSSES, "uniform", baseline=OTHERS), expected, atol=0.0015)


@pytest.mark.parametrize("spectrum", [ESRM(3), Superquantile(0.8), Truncated(0.7)])
def test_is_as_wide_as_the_spread_over_fresh_samples(spectrum):
    samples = np.random.default_rng(1).normal(10, 1, (400, 400))
    spread = np.std([spectral_risk(sample, spectrum) for sample in samples])
    found = risk_interval(LOSSES, spectrum, level=0.9, random_state=0)
    assert found.estimate == pytest.approx(spectral_risk(LOSSES, spectrum))
    assert found.high - found.low == pytest.approx(2 * 1.645 * spread, rel=0.25)


def test_reaches_further_up_in_a_skewed_tail():
    found = risk_interval(np.exp(LOSSES), Superquantile(0.95), random_state=0)
    assert found.high - found.estimate > 1.3 * (found.estimate - found.low)


def test_copies_count_only_as_they_are_told_to():
    plain, copies = ends(LOSSES, "esrm"), np.repeat(LOSSES, 4)
    assert_allclose(ends(copies, "esrm", groups=np.arange(1600) // 4), plain)
    assert_allclose(
        ends(LOSSES, "esrm", sample_weight=4, weight_type="observation"), plain
    )
    counted = ends(LOSSES, "esrm", sample_weight=4, weight_type="frequency")
    assert np.ptp(counted) == pytest.approx(np.ptp(plain) / 2, rel=0.15)


def test_tied_losses():
    assert ends(np.full(20, 3.0), "esrm") == pytest.approx([3, 3])
    low, high = ends(np.arange(100) == 0, "uniform")
    assert 0 <= low < 0.01 and 0.03 < high < 0.1


@pytest.mark.parametrize("spectrum", ["worst", Superquantile(0.995)])
def test_a_tail_of_a_few_rows_gives_nan(spectrum):
    with pytest.warns(UserWarning, match="NaN, because the tail"):
        assert np.isnan(ends(LOSSES, spectrum)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": OTHERS[:5]}, "one loss for each of the 400 rows"),
        ({"baseline": OTHERS * np.nan}, "baseline contains NaN"),
        ({"level": 1}, "level must be"),
    ],
)
def test_rejects(options, message):
    with pytest.raises(ValueError, match=message):
        risk_interval(LOSSES, "esrm", **options)
