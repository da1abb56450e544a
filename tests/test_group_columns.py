"""Several columns give the groups that their labels, pasted together, would."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import cross_val_score

from problems import linear_data
from sklearn_lrisk import SpectralRiskRegressor, make_risk_scorer, spectral_risk
from sklearn_lrisk._utils.group_labels import check_groups
from sklearn_lrisk.plotting import GroupLossDisplay

X, y = linear_data("squared")
COLUMNS = {"site": ["b", "a", "a"] * 20, "year": [2025, 2024] * 30}
PASTED = [f"{site}{year}" for site, year in zip(*COLUMNS.values(), strict=True)]
FORMS = {
    "pandas": pd.DataFrame,
    "categories": lambda c: pd.DataFrame(c, dtype="category"),
    "polars": pl.DataFrame,
    "array": lambda c: pd.DataFrame(c).to_numpy(),
    "tuples": lambda c: list(zip(*c.values(), strict=True)),
    "series": lambda c: pd.Series(zip(*c.values(), strict=True)),
    "index": lambda c: pd.MultiIndex.from_frame(pd.DataFrame(c)),
}
forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
SCORER = make_risk_scorer("worst", risk_over="groups")


@forms
def test_every_function_takes_them(form):
    groups, labels = form(COLUMNS), [("a", 2024), ("a", 2025), ("b", 2024), ("b", 2025)]
    model = SpectralRiskRegressor("worst").fit(X, y, sample_group=groups)
    right = SpectralRiskRegressor("worst").fit(X, y, sample_group=PASTED)
    assert model.groups_.tolist() == labels
    assert_allclose(model.group_losses_, right.group_losses_)
    means = pd.Series((model.predict(X) - y) ** 2).groupby(np.array(PASTED)).mean()
    assert SCORER(model, X, y, sample_group=groups) == pytest.approx(-means.max())
    assert spectral_risk(y, "cvar", sample_group=groups) == pytest.approx(
        spectral_risk(y, "cvar", sample_group=PASTED)
    )
    display = GroupLossDisplay.from_estimator(model, X, y, groups)
    assert_allclose(display.losses, means)
    assert display.ax_.get_xticklabels()[0].get_text() == "a, 2024"


@forms
def test_they_are_routed_to_folds(form):
    model = SpectralRiskRegressor("worst")
    with config_context(enable_metadata_routing=True):
        actual, expected = (
            cross_val_score(
                model, X, y, scoring=SCORER, cv=2, params={"sample_group": g}
            )
            for g in (form(COLUMNS), PASTED)
        )
    assert_allclose(actual, expected)


@forms
@pytest.mark.parametrize("column", [["a", None], [1.0, np.nan]])
def test_a_missing_label_in_any_column_is_an_error(form, column):
    with pytest.raises(ValueError, match="missing label"):
        check_groups(form({"site": ["a", "a"], "other": column}), 2)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_each_column_keeps_its_type(frame):
    columns = {"id": [2**60, 2**60 + 1], "dose": [0.5, 0.5]}
    assert check_groups(frame(columns), 2).labels.tolist() == [
        (2**60, 0.5),
        (2**60 + 1, 0.5),
    ]


def test_many_columns_do_not_overflow():
    table = np.random.default_rng(0).integers(50, size=(100, 40))
    labels, numbers = check_groups(table, 100)
    assert labels.tolist() == sorted(map(tuple, table.tolist()))
    assert labels[numbers].tolist() == list(map(tuple, table.tolist()))


@pytest.mark.parametrize("shape", [(2, 3), (3, 0), (3, 2, 2), ()])
def test_a_wrong_shape_is_named(shape):
    with pytest.raises(ValueError, match=r"\(3, n_columns\)"):
        check_groups(np.zeros(shape), 3)
