"""Columns of one Dask frame stay paired, whatever has been done to the frame."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sklearn_lrisk import SpectralKMeans, SpectralRiskRegressor, make_risk_scorer
from sklearn_lrisk.plotting import GroupLossDisplay, LossQuantileDisplay

FEATURES = ["a", "b"]
SHOPS = dd.from_pandas(pd.DataFrame({"shop": np.arange(20), "area": 1.0}), 1)
IDS = dd.from_pandas(pd.DataFrame({"id": np.arange(400), "age": 1.0}), 3)
STEPS = {
    "nothing": lambda f: f,
    "sample": lambda f: f.sample(frac=0.5, random_state=0),
    "drop_duplicates": lambda f: f.drop_duplicates("id"),
    "groupby": lambda f: f.groupby("id").mean(),
    "small merge": lambda f: SHOPS.merge(f, on="shop"),
    "large merge": lambda f: f.merge(IDS, on="id"),
    "sort_values": lambda f: f.sort_values("shop"),
}


@pytest.fixture(autouse=True)
def _one_thread():
    # Another test's cluster may have set the method.
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": None}):
        yield


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Rows of weight 0 have another line, and are the group `off`."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("parquet")
    rows = pd.DataFrame(rng.standard_normal((400, 2)), columns=FEATURES)
    rows["off"] = 1.0 * (rows.a > 1)
    rows = rows.assign(y=rows.a + 2 * rows.b + 3 * rows.off, weight=1 - rows.off)
    rows = rows.assign(id=rng.permutation(400), shop=rng.integers(20, size=400))
    dd.from_pandas(rows, 5).to_parquet(
        folder, write_index=False, compute_kwargs={"scheduler": "sync"}
    )
    return dd.read_parquet(folder)


@pytest.mark.parametrize("step", STEPS)
def test_a_fit_and_its_scores_pair_the_rows(table, step):
    frame = STEPS[step](table)
    X, y, weights = frame[FEATURES], frame.y, frame.weight
    model = SpectralRiskRegressor("uniform", alpha=0).fit(X, y, weights)
    assert model.coef_ == pytest.approx([1, 2])
    assert model.score(X, y, weights) == pytest.approx(1)
    worst = make_risk_scorer("worst", risk_over="groups")
    assert worst(model, X, y, sample_group=frame.off) == pytest.approx(-9)


def test_displays_and_clusters_pair_the_rows(table):
    frame, rows = STEPS["small merge"](table), table.compute()
    X, y, weights = frame[FEATURES], frame.y, frame.weight
    model = SpectralRiskRegressor(alpha=0).fit(rows[FEATURES], rows.y, rows.weight)
    groups = GroupLossDisplay.from_estimator(model, X, y, frame.off)
    assert groups.losses == pytest.approx([0, 9])
    tail = LossQuantileDisplay.from_estimator(model, X, y, sample_weight=weights)
    assert tail.quantiles == pytest.approx(0)
    clusters = SpectralKMeans(1, spectrum="uniform").fit(X, sample_weight=weights)
    mean = np.average(rows[FEATURES], axis=0, weights=rows.weight)
    assert clusters.cluster_centers_[0] == pytest.approx(mean)


MIXES = {
    "a computed y": lambda f: (f[FEATURES], f.y.compute()),
    "an array y": lambda f: (f[FEATURES], f.y.to_dask_array()),
    "a NumPy y": lambda f: (f[FEATURES], f.y.compute().to_numpy()),
    "a computed X": lambda f: (f[FEATURES].compute(), f.y),
    "a persisted X": lambda f: (f[FEATURES].persist(), f.y),
}


@pytest.mark.parametrize("step", ["small merge", "large merge", "sort_values"])
@pytest.mark.parametrize("mix", MIXES)
def test_columns_that_were_planned_apart_must_be_persisted(table, step, mix):
    frame = STEPS[step](table[table.off == 0])
    model = SpectralRiskRegressor("uniform", alpha=0)
    with pytest.raises(ValueError, match="persist"):
        model.fit(*MIXES[mix](frame))
    frame = frame.persist()
    assert model.fit(frame[FEATURES], frame.y).coef_ == pytest.approx([1, 2])


@pytest.mark.parametrize("mix", MIXES)
def test_equal_and_unique_indexes_prove_the_order(table, mix):
    frame = dd.from_pandas(table[table.off == 0].compute().reset_index(), 4)
    model = SpectralRiskRegressor("uniform", alpha=0).fit(*MIXES[mix](frame))
    assert model.coef_ == pytest.approx([1, 2])
    with pytest.raises(ValueError, match="indexes are not equal"):
        model.fit(frame[FEATURES], frame.y.compute()[::-1])
