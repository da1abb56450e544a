import inspect
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from problems import clusters_with_outliers, linear_data
from sklearn_lrisk import (
    SpectralGaussianMixture,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Truncated,
    make_risk_scorer,
)

X, y = linear_data("multinomial", n=100)
MODELS = [
    SpectralRiskRegressor("cvar"),
    SpectralRiskRegressor("truncated", solver="lsvrg", n_init=1, random_state=0),
    SpectralRiskRegressor(solver="sgd", tol=1e-3, random_state=0),
    SpectralRiskClassifier(solver="lbfgs"),
    SpectralRiskClassifier(solver="lsvrg", tol=1e-3, random_state=0),
    SpectralKMeans(3, spectrum="truncated", n_init=1, random_state=0),
]
models = pytest.mark.parametrize("model", MODELS, ids=repr)


@models
def test_verbose_reports_without_changing_the_fit(model, capsys):
    quiet = clone(model).fit(X, y)
    assert capsys.readouterr().out == ""
    loud = clone(model).set_params(verbose=1).fit(X, y)
    out = capsys.readouterr().out
    printed = [float(x) for x in re.findall(r"objective ([\d.e-]+)", out)]
    assert_allclose(printed, [*quiet.history_["objective"], quiet.objective_], 1e-9)
    has_gap = getattr(quiet, "dual_gap_", -1) >= 0
    assert len(re.findall(r"gap \d", out)) == has_gap * len(printed)
    assert_array_equal(loud.risk_weights_, quiet.risk_weights_)


class Recorder:
    def __init__(self, stop_at=None):
        self.stop_at, self.predictions = stop_at, []

    def setup(self, estimator, context):
        pass

    def teardown(self, estimator, context):
        pass

    def on_fit_task_begin(self, estimator, context):
        pass

    def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
        self.predictions.append(fitted_estimator.predict(X))
        return len(self.predictions) == self.stop_at


@models
def test_a_callback_sees_each_model_and_can_stop_the_fit(model):
    base = pytest.importorskip("sklearn.callback").FitCallback
    recorder = type("Callback", (Recorder, base), {})(stop_at=2)
    model = clone(model).set_callbacks(recorder).fit(X, y)
    assert model.n_iter_ == 2
    assert len(recorder.predictions) == 3
    assert_allclose(recorder.predictions[-1], model.predict(X))


@pytest.mark.parametrize("model", [MODELS[0], MODELS[3], MODELS[-1]], ids=repr)
def test_the_progress_bar(model, capsys):
    callback = pytest.importorskip("sklearn.callback")
    clone(model).set_callbacks(callback.ProgressBar()).fit(X, y)
    assert re.search(rf"{type(model).__name__} - fit.*100%", capsys.readouterr().out)


def test_the_scoring_monitor_takes_the_risk_scorer():
    scorer = make_risk_scorer("cvar")
    cls = pytest.importorskip("sklearn.callback").ScoringMonitor
    # scikit-learn 1.10 renames the parameter and the log.
    renamed = "scoring_train" in inspect.signature(cls).parameters
    monitor = cls(scoring_train=scorer) if renamed else cls(scoring=scorer)
    model = SpectralRiskRegressor().set_callbacks(monitor).fit(X, y)
    log = monitor.get_logs().train_scores if renamed else monitor.get_logs().data
    scores = [row["score"] for row in log if "score" in row]
    assert len(scores) == model.n_iter_ + 1
    assert scorer(model, X, y) in scores


@pytest.mark.parametrize("model", [MODELS[0], MODELS[-1]], ids=repr)
def test_a_callbacks_snapshot_can_go_on_learning(model):
    class Keeper(Recorder, pytest.importorskip("sklearn.callback").FitCallback):
        def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
            self.predictions.append(fitted_estimator)

    keeper = Keeper()
    model = clone(model).fit(X[:, :2], y).set_callbacks(keeper).fit(X, y)
    snapshot = keeper.predictions[0].set_callbacks()
    assert snapshot.partial_fit(X, y).objective_ < 2 * model.objective_


@pytest.mark.parametrize(
    ("model", "method", "lines"),
    [
        (MODELS[0], "fit", ["Converged at"]),
        (
            SpectralRiskRegressor("cvar", solver="sgd", random_state=0),
            "fit",
            ["Settled without a proof"],
        ),
        (MODELS[2], "partial_fit", ["Chunk done"]),
        (SpectralRiskRegressor("truncated"), "fit", ["Trimmed search", "Settled at"]),
        (
            SpectralKMeans(3, spectrum="uniform", n_init=2),
            "fit",
            ["Start 1 of 2", "Start 2 of 2"],
        ),
        (SpectralKMeans("auto"), "fit", ["small clusters to"]),
        (SpectralGaussianMixture("auto"), "fit", ["small clusters to"]),
    ],
)
def test_verbose_says_what_happened(model, method, lines, capsys):
    getattr(clone(model).set_params(verbose=1), method)(X, y)
    out = capsys.readouterr().out
    assert all(line in out for line in lines)
    assert "Stopped" not in out
    assert ("Converged" in out) == (lines == ["Converged at"])


@pytest.mark.parametrize("kind", [SpectralKMeans, SpectralGaussianMixture])
@pytest.mark.parametrize("share", [0.75, "auto"])
def test_a_snapshot_of_clusters_scores_and_flags_rows(kind, share):
    class Keep:
        def setup(self, estimator, context):
            pass

        teardown = on_fit_task_begin = setup

        def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
            seen.extend([fitted_estimator] * (fitted_estimator is not None))

    pytest.importorskip("sklearn.callback")
    rows, seen = clusters_with_outliers(), []
    model = kind(3, spectrum=Truncated(share), n_init=1, random_state=0)
    model.set_callbacks(Keep()).fit(rows)
    assert len(seen) > 1
    for snapshot in seen:
        assert np.isfinite(snapshot.score(rows))
        assert 0.6 < (snapshot.decision_function(rows) >= 0).mean() < 0.85
