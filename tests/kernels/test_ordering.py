import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sklearn_lrisk._kernels.ordering import sort_with_order

neighbours = st.integers(0, 50).map(lambda i: 1 + i * np.finfo(float).eps)


@given(st.lists(st.floats(allow_nan=False) | neighbours, min_size=1, max_size=100))
def test_sorts_as_numpy_does(values):
    values = np.array(values)
    ascending, order = sort_with_order(values)
    assert_array_equal(ascending, np.sort(values))
    assert_array_equal(values[order], ascending)
    assert_array_equal(np.sort(order), np.arange(len(values)))
