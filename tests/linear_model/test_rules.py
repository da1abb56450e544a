"""The forms in which bounds and penalty factors may be given."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

from sklearn_lrisk import SpectralRiskRegressor, SpectralRiskRegressorCV

X = pd.DataFrame(np.random.default_rng(0).standard_normal((90, 3)), None, [*"abc"])
Y = X.sum(axis=1)


@pytest.mark.parametrize(
    "model", [SpectralRiskRegressor(), SpectralRiskRegressorCV(alphas=[1], cv=2)]
)
@pytest.mark.parametrize(
    "bounds",
    [
        (None, pd.Series({"c": 0.3, "a": 0.1, "b": 0.2})),
        (pd.Series({"b": 0}), {"c": 0.3, "a": 0.1, "b": 0.2}),
        pd.Series({"c": (0, 0.3), "a": (0, 0.1), "b": (None, 0.2)}),
        Bounds(0, [0.1, 0.2, 0.3]),
        [(0, 0.1), (None, 0.2), (0, 0.3)],
        np.array([[0, 0.1], [0, 0.2], [0, 0.3]]),
    ],
)
def test_each_form_of_bounds_reaches_its_column(model, bounds):
    assert model.set_params(bounds=bounds).fit(X, Y).coef_.tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("columns", [[*"abc"], [2, 0, 1], [10, 20, 30]])
def test_a_series_of_factors_is_read_by_its_labels(columns):
    factors = pd.Series([1, 0, 0], columns).iloc[::-1]
    model = SpectralRiskRegressor(alpha=1e6, l1_ratio=1, penalty_factor=factors)
    coef = model.fit(X.set_axis(columns, axis=1), Y).coef_
    assert (coef != 0).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("params", "table", "message"),
    [
        ({"penalty_factor": pd.Series({"z": 1})}, X, "'z', which is no name"),
        ({"bounds": (pd.Series({"z": 1}), None)}, X, "'z', which is no name"),
        ({"penalty_factor": X.var()}, X.to_numpy(), "no column names"),
        ({"bounds": [(0, 0.2), (0.5, 2)]}, X[["a", "b"]], "ambiguous"),
        ({"bounds": ((0, None), (0, None))}, X[["a", "b"]], "ambiguous"),
        ({"bounds": np.eye(2)}, X[["a", "b"]], "ambiguous"),
    ],
)
def test_rejects(params, table, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor(**params).fit(table, Y)


def test_a_tuple_of_two_lists_is_the_lower_and_the_upper_end():
    model = SpectralRiskRegressor(bounds=([0, 0], [0.1, 0.2])).fit(X[["a", "b"]], Y)
    assert model.coef_.tolist() == [0.1, 0.2]
