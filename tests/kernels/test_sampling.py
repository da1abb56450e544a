import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lrisk._kernels.sampling import inverse_cdf


def test_agrees_with_a_binary_search():
    rng = np.random.default_rng(0)
    weights, uniforms = rng.pareto(0.5, 500) * (rng.random(500) < 0.7), rng.random(5000)
    totals = np.cumsum(weights)
    expected = np.searchsorted(totals, uniforms * totals[-1], side="right")
    assert_array_equal(inverse_cdf(weights, uniforms), expected)


def test_never_draws_a_row_of_no_weight():
    ends = np.array([0, np.nextafter(1, 0)])
    assert_array_equal(inverse_cdf(np.array([0, 0.1, 0.2, 0]), ends), [1, 2])


@pytest.mark.parametrize("weight", [0, np.nan, np.inf])
def test_rejects_weights_without_a_total(weight):
    with pytest.raises(ValueError, match="Cannot draw"):
        inverse_cdf(np.array([0.0, weight]), np.zeros(1))
