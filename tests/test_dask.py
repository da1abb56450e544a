import os
import signal
import time

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from peak import traced
from problems import assert_certified, clusters_with_outliers, linear_data
from sklearn_lrisk import (
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
)
from sklearn_lrisk._problem.design import dask_design

REGRESSION = SpectralRiskRegressor(Superquantile(0.8)), *linear_data("squared", n=400)
CLASSIFICATION = SpectralRiskClassifier(), *linear_data("multinomial", n=400)
CLUSTERING = (
    SpectralKMeans(3, spectrum=Truncated(0.75), random_state=0),
    clusters_with_outliers(),
    np.zeros(400),
)
TASKS = [REGRESSION, CLASSIFICATION, CLUSTERING]
RULES = {
    "positive": True,
    "constraints": LinearConstraint(np.ones(4), 1, 1),
    "penalty_factor": {0: 0},
}
UNEVEN = (1, 150, 0, 249)


def name_of(value):
    return type(value).__name__


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        # Otherwise the cluster retires a killed worker that is slow to come back.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(2, scheduler_kwargs=http, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_same_fit(model, expected):
    assert model.objective_ == pytest.approx(expected.objective_, rel=model.tol)
    for name in "coef_", "intercept_", "cluster_centers_":
        if hasattr(expected, name):
            assert_allclose(getattr(model, name), getattr(expected, name), atol=1e-4)
    if getattr(expected, "dual_gap_", np.nan) >= 0:
        assert_certified(model)


@pytest.mark.parametrize(
    ("model", "X", "y"),
    [
        *TASKS,
        (SpectralRiskClassifier(solver="lbfgs"), *linear_data("binary", n=400)),
        (SpectralRiskRegressor("truncated", random_state=0), *REGRESSION[1:]),
        (SpectralRiskRegressor(**RULES), *REGRESSION[1:]),
    ],
    ids=name_of,
)
def test_matches_the_fit_in_memory(client, model, X, y):
    weights = np.arange(400) % 3
    lazy = (
        da.from_array(X, (UNEVEN, 1)),
        da.from_array(y, 70),
        da.from_array(weights, 90),
    )
    assert_same_fit(clone(model).fit(*lazy), clone(model).fit(X, y, weights))


def kill_a_worker_that_holds_data(client):
    """Its nanny starts another, while the fit goes on."""
    victim = next(address for address, keys in client.has_what().items() if keys)
    os.kill(client.run(os.getpid)[victim], signal.SIGTERM)
    deadline = time.monotonic() + 60
    while victim in client.nthreads():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(("model", "X", "y"), TASKS, ids=name_of)
def test_survives_a_worker_restart(client, model, X, y, monkeypatch):
    compute, calls = dask_design._compute, []

    def with_a_restart(tasks):
        calls.append(None)
        if len(calls) == 5:
            kill_a_worker_that_holds_data(client)
        return compute(tasks)

    monkeypatch.setattr(dask_design, "_compute", with_a_restart)
    assert_same_fit(clone(model).fit(da.from_array(X, 100), y), clone(model).fit(X, y))
    assert len(calls) > 5
    client.wait_for_workers(2, timeout=60)


def test_chunks_of_unknown_size(client):
    model, (X, y) = SpectralRiskRegressor(), REGRESSION[1:]
    features, targets = da.from_array(X, 100), da.from_array(y, 100)
    kept = features[:, 0] > 0
    expected = clone(model).fit(X[X[:, 0] > 0], y[X[:, 0] > 0])
    fitted = clone(model).fit(features[kept], targets[kept])
    assert_same_fit(fitted, expected)
    assert_allclose(
        fitted.predict(features[kept]).compute(), expected.predict(X[X[:, 0] > 0])
    )


@pytest.mark.parametrize("convert", [sparse.csr_matrix, np.float32, np.int32])
def test_other_blocks_on_the_threaded_scheduler(convert):
    model, X, y = REGRESSION
    X = np.round(3 * X)
    with dask.config.set(scheduler="threads"):
        lazy = da.from_array(X, 100).map_blocks(convert)
        assert_same_fit(clone(model).fit(lazy, y), clone(model).fit(X, y))


@pytest.mark.parametrize(("model", "X", "y"), TASKS, ids=name_of)
def test_predictions_stay_lazy(client, model, X, y):
    def refuse(*args, **kwargs):
        raise AssertionError("computed too early")

    model = clone(model).fit(X, y)
    methods = (
        "predict",
        "predict_proba",
        "decision_function",
        "transform",
        "score_samples",
    )
    for method in (getattr(model, name) for name in methods if hasattr(model, name)):
        with dask.config.set(scheduler=refuse):
            lazy = method(da.from_array(X, (UNEVEN, 1)))
        assert (lazy.shape, lazy.dtype) == (method(X).shape, method(X).dtype)
        assert_allclose(lazy.compute(), method(X), atol=1e-12)
    score = model.score(da.from_array(X, 100), da.from_array(y, 100))
    assert score == pytest.approx(model.score(X, y))


@pytest.mark.parametrize(
    "model", [SpectralRiskRegressor(), SpectralKMeans(2, max_iter=2)], ids=name_of
)
def test_only_a_bounded_sample_of_rows_travels(client, model, monkeypatch):
    X, y = linear_data("squared", n=100_000)
    compute, n_rows = dask_design._compute, []

    def counting(tasks):
        results = compute(tasks)
        blocks = [
            r for r in results if isinstance(r, np.ndarray) and r.shape[1:] == (4,)
        ]
        n_rows.extend(map(len, blocks))
        return results

    monkeypatch.setattr(dask_design, "_compute", counting)
    model.fit(da.from_array(X, 25_000), y)
    assert 0 < sum(n_rows) < 11_000


def test_a_multinomial_hessian_reads_x_a_fixed_number_of_times(monkeypatch):
    compute, calls, counts = dask_design._compute, [], []
    monkeypatch.setattr(
        dask_design, "_compute", lambda t: calls.append(t) or compute(t)
    )
    X = linear_data("squared", n=200, d=12)[0]
    for n_classes in 3, 9:
        calls.clear()
        model = SpectralRiskClassifier(solver="newton", max_iter=2, tol=0)
        with dask.config.set(scheduler="sync"), pytest.warns(ConvergenceWarning):
            model.fit(da.from_array(X, 100), np.arange(200) % n_classes)
        counts.append(len(calls))
    assert counts[1] <= counts[0] + 6


def frame():
    table = pd.DataFrame(REGRESSION[1], columns=list("abcd"))
    return dd.from_pandas(table.assign(y=REGRESSION[2], key=np.arange(400) % 40), 4)


def test_takes_a_frame_with_its_column_names(client):
    model, X, y = REGRESSION
    table, expected = frame().astype({"b": "Float64"}), clone(model).fit(X, y)
    model = clone(model).fit(table[list("abcd")], table.y)
    assert_same_fit(model, expected)
    assert model.feature_names_in_.tolist() == list("abcd")
    assert model.score(table[list("abcd")], table.y) == pytest.approx(
        expected.score(X, y)
    )
    with pytest.raises(ValueError, match="feature names"):
        model.predict(table[list("dcba")])


@pytest.mark.parametrize("name", ["X", "y", "sample_weight"])
@pytest.mark.parametrize("scheduler", ["threads", "distributed"])
def test_rows_that_change_their_order_are_an_error(client, name, scheduler):
    data = {"X": np.eye(4)[np.arange(400) % 4], "y": REGRESSION[2]}
    data["sample_weight"] = np.arange(400.0)
    lazy = da.from_array(data[name], 100)
    data[name] = lazy.map_blocks(lambda b: np.random.default_rng().permutation(b))
    with (
        dask.config.set(scheduler=scheduler),
        pytest.raises(ValueError, match=f"^{name} .*persist"),
    ):
        SpectralRiskRegressor().fit(**data)


def test_a_frame_that_is_shuffled_through_disk_fits_right_or_must_be_persisted():
    model, X, y = REGRESSION
    with dask.config.set(scheduler="threads"):
        table = frame().shuffle("key", shuffle_method="disk")
        try:
            fitted = clone(model).fit(table[list("abcd")], table.y)
        except ValueError as error:
            assert "persist" in str(error)
        else:
            assert_same_fit(fitted, clone(model).fit(X, y))
        table = table.persist()
        fitted = clone(model).fit(table[list("abcd")], table.y)
    assert_same_fit(fitted, clone(model).fit(X, y))


def test_a_gram_matrix_takes_no_more_memory_in_many_blocks():
    X, peaks = np.random.default_rng(0).standard_normal((256, 400)), []
    for rows in 16, 2:
        with dask.config.set(scheduler="sync"):
            design = dask_design.DaskDesign(da.from_array(X, (rows, -1)))
            gram, peak = traced(design.gram, np.ones(256))
        assert_allclose(gram[:-1, :-1], X.T @ X, atol=1e-10)
        peaks.append(peak)
    assert peaks[1] < 2 * peaks[0]


def test_groups_by_the_columns_of_a_frame(client):
    model, X, y = REGRESSION
    groups = frame().assign(odd=lambda t: t.key % 2, low=lambda t: t.key < 9)
    model = clone(model).fit(X, y, sample_group=groups[["odd", "low"]])
    assert model.groups_.tolist() == [(0, False), (0, True), (1, False), (1, True)]


def test_the_memory_budget_asks_no_worker_and_needs_no_limit(client, monkeypatch):
    monkeypatch.setattr(Client, "run", None)
    assert dask_design._memory_budget() > 1e6
    info = {"workers": {"a": {"memory_limit": 0}, "b": {"memory_limit": None}}}
    monkeypatch.setattr(Client, "scheduler_info", lambda self: info)
    assert dask_design._memory_budget() > 1e6


def test_rejects(client):
    model, X, y = REGRESSION
    corrupted = X.copy()
    corrupted[-1, 0] = np.nan
    with pytest.raises(ValueError, match="X contains NaN"):
        clone(model).fit(da.from_array(corrupted, 100), y)
    with pytest.raises(ValueError, match="cannot run on a Dask array"):
        clone(model).set_params(solver="lsvrg").fit(da.from_array(X, 100), y)
    with pytest.raises(ValueError, match="cannot run on a Dask array"):
        clone(model).partial_fit(da.from_array(X, 100), y)
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        clone(model).fit(da.from_array(X, 100), da.from_array(y[1:], 100))
    with pytest.raises(ValueError, match="expecting 4 features"):
        clone(model).fit(X, y).predict(da.from_array(X[:, 1:], 100))


def test_grid_search_under_joblibs_dask_backend(client):
    model, X, y = REGRESSION
    search = GridSearchCV(model, {"spectrum__q": [0.1, 0.9]}, cv=2, n_jobs=2)
    with joblib.parallel_config(backend="sequential"):
        expected = search.fit(X, y).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(search.fit(X, y).cv_results_["mean_test_score"], expected)


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_set_output_cannot_make_a_lazy_result_eager(container):
    model = SpectralKMeans(2, random_state=0).fit(CLUSTERING[1])
    with pytest.raises(ValueError, match=f"{container}.*Dask"):
        model.set_output(transform=container).transform(da.from_array(CLUSTERING[1]))
