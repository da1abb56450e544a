"""Estimators that earlier releases stored must still open and work.

When the stored state changes, run this file to add a pickle. Never replace one. A name
with a commit was written by that commit's own code.
"""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_digits

import sklearn_lrisk
from sklearn_lrisk import (
    ESRM,
    Extremile,
    LowerExtremile,
    SpectralGaussianMixture,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskClassifierCV,
    SpectralRiskPortfolio,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    StepSpectrum,
    Superquantile,
    Truncated,
    Uniform,
    make_risk_scorer,
)
from sklearn_lrisk.losses import Huber, Linear, Quantile, Tweedie
from sklearn_lrisk.solvers import (
    LBFGS,
    LSVRG,
    SGD,
    SRDA,
    InteriorPoint,
    ProximalNewton,
    Simplex,
)

FOLDER = Path(__file__).with_name("pickles")


def fitted_models(X, y):
    yield SpectralRiskRegressor(Superquantile(0.8)).fit(X, y)
    yield SpectralRiskRegressor(Truncated(0.8), random_state=0).fit(X, y)
    yield SpectralRiskRegressor(ESRM(2), solver=LSVRG(), random_state=0).fit(X, y)
    yield SpectralRiskRegressor(Uniform(), solver=SRDA()).partial_fit(X, y)
    yield SpectralRiskClassifier(Extremile(), solver=LBFGS()).fit(X, y)
    yield SpectralRiskClassifier(StepSpectrum([1, 2])).partial_fit(X, y, [0, 1, 2])
    yield SpectralKMeans(3, random_state=0).fit(X)
    yield SpectralKMeans(3, spectrum=LowerExtremile(), solver=SGD()).partial_fit(X)
    yield SpectralRiskRegressor(loss=Quantile(0.8), random_state=0).fit(X, y)
    yield SpectralRiskRegressor(loss=Huber(2), random_state=0).partial_fit(X, y)
    yield SpectralRiskRegressor(loss="huber", random_state=0).partial_fit(X, y)
    yield SpectralRiskRegressor(loss="poisson", l1_ratio=0.5).fit(X, y)
    yield SpectralRiskClassifier("worst", risk_over="classes").fit(X, y)
    yield SpectralRiskRegressor(Truncated("auto"), random_state=0).fit(X, y)
    yield SpectralKMeans(3, spectrum=Truncated("auto"), random_state=0).fit(X)
    # A trimmed stream holds its first rows, and later its recent losses.
    for copies in 1, 100:
        model = SpectralRiskRegressor(Truncated(0.8), random_state=0)
        yield model.partial_fit(np.tile(X, (copies, 1)), np.tile(y, copies))
    yield SpectralRiskRegressor("cvar", solver=InteriorPoint()).fit(X, y)
    yield SpectralRiskClassifier(l1_ratio=1, solver=ProximalNewton()).fit(X, y)
    yield SpectralRiskClassifier(Truncated("auto"), random_state=0).fit(X, y)
    yield SpectralRiskRegressorCV(alphas=[0.1, 10], l1_ratio=[0, 1]).fit(X, y)
    yield SpectralRiskClassifierCV(alphas=[0.1, 10], cv=2).fit(X, y)
    for kind in "full", "tied", "diag", "spherical", "low_rank":
        yield SpectralGaussianMixture(3, covariance_type=kind, random_state=0).fit(X)
    yield SpectralGaussianMixture(spectrum=Truncated("auto"), random_state=0).fit(X)
    yield SpectralRiskClassifier(positive=True, penalty_factor={0: 2}).fit(X, y)
    limited = {"bounds": {1: (0, 1)}, "fit_intercept": False}
    yield SpectralRiskRegressor(loss=Linear(), alpha=1, **limited).fit(X, y)
    yield SpectralRiskPortfolio(previous_weights=[0.5, 0.5], costs=0.1).fit(X, y)
    yield SpectralRiskPortfolio(max_risk=3, solver=Simplex()).fit(X, y)
    yield SpectralKMeans("auto", random_state=0).fit(X)
    yield SpectralGaussianMixture("auto", random_state=0).fit(X)
    yield SpectralRiskRegressor(loss=Tweedie(1.3)).fit(X, y)


def store():
    y = np.arange(30) % 3
    X = np.random.default_rng(0).standard_normal((30, 2)) + 3 * y[:, None]
    scorer = make_risk_scorer(ESRM())
    models = [
        (model, repr(model), model.predict(X), scorer(model, X, y))
        for model in fitted_models(X, y)
    ]
    with open(FOLDER / f"{sklearn_lrisk.__version__}.pickle", "xb") as file:
        pickle.dump((X, y, scorer, models), file, protocol=4)
    # Pieces need a larger table than that.
    X = load_digits(n_class=3).data
    X[:10] = 0
    model = SpectralGaussianMixture(
        3, covariance_type="low_rank", rank=2, random_state=0
    ).fit(X)
    with open(FOLDER / f"{sklearn_lrisk.__version__}.pieces", "xb") as file:
        pickle.dump(
            (model, model.predict(X[:50]), model.decision_function(X[:50])),
            file,
            protocol=4,
        )


@pytest.fixture(params=sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def settings(text):
    return set(re.findall(r"\w+=[\w.']+", text))


def test_stored_estimators_predict_and_go_on_learning(stored):
    X, y, scorer, models = stored
    assert sum(hasattr(model, "partial_fit") for model, *_ in models) >= 8
    for model, text, predictions, score in models:
        # A value that was the default then, and is not now, shows in the repr too.
        assert settings(text) <= settings(repr(model))
        assert_allclose(model.predict(X), predictions, atol=1e-12)
        assert scorer(model, X, y) == pytest.approx(score)
        if hasattr(model, "partial_fit"):
            before = model.objective_
            assert 0 < model.partial_fit(X, y).objective_ < 2 * before


def test_stored_estimators_have_every_parameter_and_attribute(stored):
    X, y, _, models = stored
    for model, *_ in models:
        fresh = clone(model).set_params(tol=1e-3).fit(X, y)
        # These need the training rows, which a stored model does not have.
        of_rows = "label_confidence_", "suggested_labels_", "standardized_residuals_"
        had = {*vars(model), *of_rows}
        assert {name for name in vars(fresh) if name[0] != "_"} <= had
        assert model.set_params(tol=1e-3).fit(X, y).objective_ == pytest.approx(
            fresh.objective_,
            rel=0.1 if getattr(model, "random_state", 0) is None else 1e-9,
        )


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.pieces")), ids=lambda path: path.stem
)
def test_stored_pieces_judge_as_before(path):
    model, labels, margins = pickle.loads(path.read_bytes())
    X = load_digits(n_class=3).data[:50]
    X[:10] = 0
    assert len(model.piece_means_) > 4 and (margins[:10] < 0).all()
    assert_allclose(model.predict(X), labels)
    assert_allclose(model.decision_function(X), margins)


def test_a_stored_stream_goes_on_from_where_it_was():
    """The expected values are what release 0.1.0 gave on this second chunk."""
    X, y, _, models = pickle.loads((FOLDER / "0.1.0.pickle").read_bytes())
    for index, expected in [
        (0, 0.06427273627167891),
        (3, 0.025066731587803277),
        (5, 0.7488240603388249),
        (7, 0.5349183616710849),
    ]:
        objective = models[index][0].partial_fit(X[:20], y[:20]).objective_
        assert objective == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("value", [SpectralRiskClassifier(alpha=3), SGD(0.1)], ids=repr)
def test_a_parameter_that_a_pickle_predates_takes_its_default(value):
    old = clone(value)
    for name in "warm_start", "class_weight", "schedule":
        vars(old).pop(name, None)
    assert vars(old) != vars(value)
    assert vars(pickle.loads(pickle.dumps(old))) == vars(value)


def test_a_pickle_names_no_private_module():
    X, y, scorer, _ = pickle.loads((FOLDER / "0.1.0.pickle").read_bytes())
    data = pickle.dumps([scorer, *fitted_models(X, y)])
    assert b"sklearn_lrisk.linear_model" in data
    assert not re.search(rb"sklearn_lrisk[\w.]*\._", data)


if __name__ == "__main__":
    store()
