import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from problems import FALLING, RISING
from references import chi2_weights, cvxpy_risk, sorted_weights
from sklearn_lrisk import (
    Extremile,
    Superquantile,
    Truncated,
    risk_weights,
    spectral_risk,
)

DIVERGENCES = "chi2", "kl"
values = st.floats(-100, 100) | st.integers(0, 3)
samples = st.lists(
    st.tuples(values, st.integers(0, 4)), min_size=1, max_size=20
).filter(lambda rows: any(count for _, count in rows))
options = st.fixed_dictionaries(
    {"spectrum": st.sampled_from(FALLING)}
) | st.fixed_dictionaries(
    {
        "spectrum": st.sampled_from(RISING),
        "smoothing": st.sampled_from([0, 1e-3, 1, 100]),
        "divergence": st.sampled_from(DIVERGENCES),
    }
)


@given(samples, options)
def test_weights_are_repetition(rows, options):
    losses, counts = map(np.array, zip(*rows, strict=True))
    repeated, owners = np.repeat(losses, counts), np.repeat(range(len(rows)), counts)
    assert spectral_risk(losses, sample_weight=counts, **options) == pytest.approx(
        spectral_risk(repeated, **options), abs=1e-9
    )
    assert_allclose(
        risk_weights(losses, sample_weight=counts, **options),
        np.bincount(owners, risk_weights(repeated, **options), len(rows)),
        atol=1e-9,
    )


@given(samples, options, st.floats(-50, 50), st.floats(0.01, 100))
def test_shifts_and_scales(rows, options, shift, factor):
    losses, counts = map(np.array, zip(*rows, strict=True))
    risk = spectral_risk(losses, sample_weight=counts, **options)
    scaled = options | {"smoothing": factor * options.get("smoothing", 0)}
    moved = spectral_risk(factor * losses + shift, sample_weight=counts, **scaled)
    assert moved == pytest.approx(factor * risk + shift, abs=1e-8)


@given(samples, options, st.integers(0, 19), st.floats(0, 100))
def test_is_monotone(rows, options, row, rise):
    losses, counts = map(np.array, zip(*rows, strict=True))
    raised = losses + rise * (np.arange(len(rows)) == row % len(rows))
    before = spectral_risk(losses, sample_weight=counts, **options)
    assert spectral_risk(raised, sample_weight=counts, **options) >= before - 1e-10


@pytest.mark.parametrize("spectrum", RISING + FALLING, ids=repr)
@pytest.mark.parametrize("n", [1, 7, 5003])
@pytest.mark.parametrize("weighted", [False, True])
def test_follows_the_definition(spectrum, n, weighted):
    rng = np.random.default_rng(0)
    losses, mass = rng.standard_normal(n), rng.random(n) if weighted else None
    expected = sorted_weights(losses, spectrum, mass)
    assert_allclose(
        risk_weights(losses, spectrum, sample_weight=mass), expected, 0, 1e-12
    )
    risk = spectral_risk(losses, spectrum, sample_weight=mass)
    assert risk == pytest.approx(expected @ losses, abs=1e-12)


@pytest.mark.parametrize("n", [1, 1000])
def test_ties_share_their_weight(n):
    weights = risk_weights(np.tile([1, 2, 2, 3], n), Superquantile(0.5))
    assert_allclose(weights, np.tile([0, 0.25, 0.25, 0.5], n) / n)


@pytest.mark.parametrize("n", [10, 30, 7000])
@pytest.mark.parametrize("q", [0.1, 0.3, 0.7])
@pytest.mark.parametrize("weighted", [False, True])
def test_no_weight_leaks_onto_a_trimmed_row(n, q, weighted):
    losses = np.where(np.arange(n) < round(q * n), 1, 1e20)
    mass = np.full(n, 0.1)
    if weighted:
        mass[-2:] = 0.05, 0.15
    assert spectral_risk(losses, Truncated(q), sample_weight=mass) == pytest.approx(1)


@pytest.mark.parametrize("spectrum", RISING[1:], ids=repr)
@pytest.mark.parametrize("divergence", DIVERGENCES)
@pytest.mark.parametrize("smoothing", [0.1, 2.0])
def test_pav_agrees_with_cvxpy(spectrum, divergence, smoothing):
    n = 12
    losses, sigma = np.random.default_rng(0).exponential(size=n), spectrum.weights(n)
    mixture = cp.Variable((n, n), nonneg=True)
    weights = mixture @ sigma
    price = n * cp.sum_squares(weights - 1 / n) / 2
    if divergence == "kl":
        price = cp.sum(cp.rel_entr(weights, np.full(n, 1 / n)))
    best = cp.Problem(
        cp.Maximize(weights @ losses - smoothing * price),
        [cp.sum(mixture, axis=0) == 1, cp.sum(mixture, axis=1) == 1],
    ).solve(cp.CLARABEL)
    options = {"smoothing": smoothing, "divergence": divergence}
    assert spectral_risk(losses, spectrum, **options) == pytest.approx(best, rel=1e-6)
    assert_allclose(risk_weights(losses, spectrum, **options), weights.value, atol=1e-4)
    dual = cp.Problem(cp.Minimize(cvxpy_risk(losses, sigma, **options)))
    assert dual.solve(cp.CLARABEL) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("spectrum", RISING[1:], ids=repr)
@pytest.mark.parametrize("smoothing", [1e-3, 0.1, 10])
def test_pav_agrees_with_scipy_on_many_rows(spectrum, smoothing):
    losses = np.random.default_rng(0).exponential(size=5001)
    assert_allclose(
        risk_weights(losses, spectrum, smoothing=smoothing),
        chi2_weights(losses, spectrum, smoothing),
        atol=1e-13,
    )


@pytest.mark.parametrize(
    ("spectrum", "divergence", "bound"),
    [
        (Superquantile(0.8), "chi2", 0.8 / 0.2 / 2),
        (Superquantile(0.8), "kl", -np.log(0.2)),
        (Extremile(3), "chi2", (3 - 1) ** 2 / (2 * 3 - 1) / 2),
        (Extremile(3), "kl", np.log(3) + 1 / 3 - 1),
    ],
)
def test_the_papers_smoothing_bounds_hold_and_are_tight(spectrum, divergence, bound):
    losses = np.random.default_rng(0).exponential(size=200)
    for smoothing in 10, 1, 1e-2, 1e-6:
        options = {"smoothing": smoothing, "divergence": divergence}
        lost = spectral_risk(losses, spectrum) - spectral_risk(
            losses, spectrum, **options
        )
        assert 0 <= lost <= smoothing * bound + 1e-14
    assert lost > 0.99 * smoothing * bound


@pytest.mark.parametrize("divergence", DIVERGENCES)
@pytest.mark.parametrize("scale", [1e-300, 1e-15, 1e15, 1e300])
def test_pav_is_stable_at_any_scale(divergence, scale):
    losses = scale * np.arange(1, 11)
    weights = risk_weights(losses, "cvar", smoothing=1e-3, divergence=divergence)
    assert_allclose(weights, [0.1] * 10 if scale < 1 else [0] * 5 + [0.2] * 5, 0, 1e-11)


@pytest.mark.parametrize(
    ("losses", "options", "message"),
    [
        ([1, np.nan], {}, "losses contains NaN"),
        ([1, np.inf], {}, "losses contains infinity"),
        ([], {}, "non-empty"),
        ([[1, 2]], {}, "1D"),
        ([1, 2], {"sample_weight": [1, -1]}, "negative"),
        ([1, 2], {"sample_weight": [0, 0]}, "all zero"),
        ([1, 2], {"sample_weight": [1]}, "shape"),
        ([1, 2], {"smoothing": -1}, "smoothing"),
        ([1, 2], {"divergence": "l2"}, "divergence"),
        ([1, 2], {"spectrum": "truncated", "smoothing": 1}, "non-decreasing"),
    ],
)
@pytest.mark.parametrize("function", [spectral_risk, risk_weights])
def test_rejects(function, losses, options, message):
    with pytest.raises(ValueError, match=message):
        function(losses, **({"spectrum": "esrm"} | options))


@pytest.mark.parametrize("spectrum", [*RISING, *FALLING, "worst"], ids=repr)
def test_groups_are_rows_that_have_their_groups_mean_loss(spectrum):
    rng = np.random.default_rng(0)
    losses, weights, groups = rng.random(30), rng.random(30), rng.integers(6, size=30)
    means = (np.bincount(groups, weights * losses) / np.bincount(groups, weights))[
        groups
    ]
    for function in spectral_risk, risk_weights:
        assert_allclose(
            function(losses, spectrum, sample_weight=weights, sample_group=groups),
            function(means, spectrum, sample_weight=weights),
            atol=1e-14,
        )


def test_worst_is_the_largest_loss_of_positive_weight():
    assert spectral_risk([1, 2, 3, 4], "worst", sample_weight=[1, 1e-20, 1e-30, 0]) == 3
    assert_allclose(risk_weights([5, 1, 5], "worst"), [0.5, 0, 0.5])
