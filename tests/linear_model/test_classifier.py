import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from problems import LOSSES, assert_certified, linear_data
from references import cvxpy_optimum, parameters
from sklearn_lrisk import (
    ESRM,
    ConstantModelWarning,
    SpectralRiskClassifier,
    Superquantile,
    Uniform,
)

both_losses = pytest.mark.parametrize("loss", LOSSES[1:])


@both_losses
@pytest.mark.parametrize("solver", ["newton", "lbfgs", "lsvrg"])
@pytest.mark.parametrize("class_weight", [None, {0: 3, 1: 0.5}, "balanced"])
def test_uniform_is_logistic_regression(loss, solver, class_weight):
    X, y = linear_data(loss)
    peer = LogisticRegression(C=0.5, tol=1e-12, class_weight=class_weight).fit(X, y)
    model = SpectralRiskClassifier(Uniform(), alpha=2, solver=solver, tol=1e-13)
    model.set_params(class_weight=class_weight, random_state=0).fit(X, y)
    assert_allclose(parameters(model), parameters(peer), atol=1e-5)
    for method in "decision_function", "predict_proba", "predict_log_proba", "predict":
        assert_allclose(getattr(model, method)(X), getattr(peer, method)(X), atol=1e-4)


@both_losses
@pytest.mark.parametrize("names", [["a", "b", "c"], [-5, 0, 7], [1.0, 2.0, 4.0]])
def test_any_label_type(loss, names):
    X, y = linear_data(loss)
    labels = np.array(names)
    expected = labels[SpectralRiskClassifier().fit(X, y).predict(X)]
    assert_array_equal(SpectralRiskClassifier().fit(X, labels[y]).predict(X), expected)


@pytest.mark.parametrize("solver", ["newton", "lbfgs", "lsvrg", "sgd"])
def test_multinomial_parameters_sum_to_zero(solver):
    model = SpectralRiskClassifier(solver=solver, tol=1e-3, random_state=0)
    model.fit(*linear_data("multinomial"))
    assert_allclose(parameters(model).sum(axis=0), 0, atol=1e-12)


@both_losses
def test_log_probabilities_stay_finite_far_from_the_boundary(loss):
    X, y = linear_data(loss)
    logs = SpectralRiskClassifier().fit(X, y).predict_log_proba(1e6 * X)
    assert -np.inf < logs.min() < -1e5


@pytest.mark.parametrize("solver", ["newton", "lbfgs", "lsvrg"])
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("spectrum", [Superquantile(0.7), ESRM(4)], ids=repr)
def test_noisy_labels_give_the_constant_model(solver, n_classes, spectrum):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((60, 2)), rng.integers(n_classes, size=60)
    model = SpectralRiskClassifier(spectrum, solver=solver, random_state=0)
    with pytest.warns(ConstantModelWarning, match="constant.*milder") as caught:
        model.fit(X, y)
    assert caught[0].filename == __file__
    assert not model.coef_.any()
    assert_certified(model)
    assert model.objective_ == pytest.approx(cvxpy_optimum(model, X, y), rel=1e-6)


def test_a_class_without_weight_is_as_if_absent():
    X, y = linear_data("multinomial")
    y[:10] = 3
    model = SpectralRiskClassifier().fit(X, y, y != 3)
    dropped = SpectralRiskClassifier().fit(X[10:], y[10:])
    assert_certified(model)
    assert_allclose(model.predict_proba(X)[:, :3], dropped.predict_proba(X), atol=1e-9)


@both_losses
@pytest.mark.parametrize("solver", ["newton", "lbfgs", "lsvrg", "sgd"])
@pytest.mark.parametrize("spectrum", ["uniform", "cvar", "truncated"])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_weight_on_one_class_alone_gives_a_model(loss, solver, spectrum, class_weight):
    X, y = linear_data(loss)
    model = SpectralRiskClassifier(spectrum, solver=solver, class_weight=class_weight)
    model.set_params(random_state=0).fit(X, y, y == 1)
    assert_allclose(model.predict_proba(X)[:, 1], 1)


@pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_constant_models_tie_goes_to_the_heaviest_class(n_classes, fit_intercept):
    X, y = (
        np.random.default_rng(0).standard_normal((300, 2)),
        np.arange(300) % n_classes,
    )
    model = SpectralRiskClassifier(Superquantile(0.9), fit_intercept=fit_intercept)
    for heaviest in range(n_classes):
        assert (model.fit(X, y, 1 + (y == heaviest)).predict(X) == heaviest).all()
        if fit_intercept:
            assert (model.predict_proba(X).argmax(axis=1) == heaviest).all()


def test_class_weight_takes_labels_that_look_like_numbers():
    X, y = linear_data("binary")
    text = SpectralRiskClassifier(class_weight={"1": 9}).fit(X, y.astype(str))
    assert_allclose(text.coef_, SpectralRiskClassifier().fit(X, y, 1 + 8 * y).coef_)


@pytest.mark.parametrize(
    ("y", "params", "message"),
    [
        ([1, 1, 1], {}, "one class"),
        ([0, 1, 1], {"class_weight": {0: 0}}, "one class"),
        ([0, 1, 1], {"class_weight": {"0": 2}}, "not in class_weight"),
        ([0.5, 1.2, 1], {}, "continuous"),
        ([0, 1, np.nan], {}, "NaN"),
        ([0, 1, 1], {"class_weight": "even"}, "class_weight must be"),
        ([0, 1, 1], {"class_weight": {0: -1}}, r"class_weight\[0\]"),
    ],
)
def test_rejects(y, params, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskClassifier(**params).fit([[0], [1], [2]], y)
