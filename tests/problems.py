"""Small generated problems."""

import re

import numpy as np
import pytest

from sklearn_lrisk import (
    ESRM,
    Extremile,
    LowerExtremile,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    StepSpectrum,
    Superquantile,
    Truncated,
    Uniform,
)
from sklearn_lrisk._problem.design.base import LocalDesign
from sklearn_lrisk.losses import AbsoluteError, Huber, Poisson, Quantile

LOSSES = "squared", "binary", "multinomial"
OTHER_LOSSES = {
    "absolute": AbsoluteError(),
    "quantile": Quantile(0.8),
    "huber": Huber(0.5),
    "poisson": Poisson(),
}
ALL_LOSSES = *LOSSES, *OTHER_LOSSES
RISING = Uniform(), Superquantile(0.7), Extremile(2.5), ESRM(2), StepSpectrum([0, 1, 3])
FALLING = Truncated(0.7), LowerExtremile(3), StepSpectrum([2, 1, 0])


def linear_data(loss, n=60, d=4, seed=0, density=1.0, noise=0.5):
    """Return features, some of them 0, and targets for one of the losses."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, d)) * (rng.random((n, d)) < density)
    k = 3 if loss == "multinomial" else 1
    coef = rng.standard_normal((d, k))
    scores = X @ (coef * 3 / np.linalg.norm(coef, axis=0))
    scores += noise * rng.standard_normal((n, k)) + 0.5
    if loss == "poisson":
        return X, rng.poisson(np.exp(scores[:, 0] / 3)).astype(float)
    if loss not in LOSSES[1:]:
        return X, scores[:, 0]
    y = (scores[:, 0] > 0).astype(int) if k == 1 else scores.argmax(axis=1)
    y[: max(k, 2)] = np.arange(max(k, 2))
    return X, y


def linear_model(loss, spectrum="esrm", **params):
    """Return a model whose objective is known before it sees any data."""
    params = {"spectrum": spectrum, "alpha": 1.0} | params
    if loss in OTHER_LOSSES:
        return SpectralRiskRegressor(loss=OTHER_LOSSES[loss], **params)
    cls = SpectralRiskRegressor if loss == "squared" else SpectralRiskClassifier
    return cls(**params)


def linear_problem(loss, spectrum, container=np.asarray, groups=None, **params):
    """Return what a solver gets, for weighted rows."""
    X, y = linear_data(loss, density=0.7)
    model = linear_model(loss, spectrum, alpha=7, **params)
    task = model._task(y, np.random.default_rng(0).uniform(0.5, 2, len(y)), None)
    design, task = LocalDesign(container(X)), model._with_groups(task, groups)
    return model._problem(design, model._resolved(design, task))


CENTERS = np.array([[-3.0, 0], [0, 1], [3, 0]])


def clusters_with_outliers(seed=0):
    """The paper's task: three tight clusters of 100 rows, then 100 outliers."""
    rng = np.random.default_rng(seed)
    inliers = np.repeat(CENTERS, 100, axis=0) + rng.normal(0, 0.1**0.5, (300, 2))
    return np.vstack([inliers, rng.normal([-1, -5], 5**0.5, (100, 2))])


def assert_certified(model):
    assert 0 <= model.dual_gap_ <= model.tol * model.objective_


def assert_no_stream(model, reason):
    with pytest.raises(AttributeError) as caught:
        _ = model.partial_fit
    assert re.search(reason, str(caught.value.__cause__))
