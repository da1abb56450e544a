import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info, threadpool_limits

from problems import linear_data
from sklearn_lrisk import (
    ESRM,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
    make_risk_scorer,
)
from sklearn_lrisk.losses import Quantile
from sklearn_lrisk.solvers import SGD

MODELS = [
    SpectralRiskRegressor(Superquantile(), random_state=0),
    SpectralRiskClassifier(Superquantile(), random_state=0),
    SpectralKMeans(3, spectrum=Truncated(), n_init=2, random_state=0),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_grid_search(model):
    X, y = linear_data("binary", n=120)
    grid = [
        {"model__spectrum__q": [0.2, 0.4]},
        {"model__spectrum": ["uniform", ESRM(2)]},
        {
            "model__solver": [SGD()],
            "model__solver__batch_size": [8, 32],
            "model__tol": [0.01],
        },
    ]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", model)])
    options = {"scoring": make_risk_scorer("esrm"), "cv": 2, "error_score": "raise"}
    search = GridSearchCV(pipeline, grid, n_jobs=2, **options).fit(X, y)
    scores = search.cv_results_["mean_test_score"]
    assert len(set(scores)) == 6
    second = clone(pipeline).set_params(model__spectrum=type(model.spectrum)(0.4))
    assert_allclose(scores[1], cross_val_score(second, X, y, **options).mean())
    assert pickle.loads(pickle.dumps(search)).score(X, y) == search.score(X, y)


@pytest.mark.parametrize(
    ("model", "name", "value", "expected"),
    [
        (SpectralRiskRegressor("cvar"), "spectrum__q", 0.9, Superquantile(0.9)),
        (SpectralRiskRegressor(), "spectrum__rho", 2, ESRM(2)),
        (SpectralRiskClassifier(), "spectrum__rho", 2, ESRM(2)),
        (SpectralRiskRegressor(loss="quantile"), "loss__q", 0.2, Quantile(0.2)),
        (
            SpectralRiskRegressor(solver="sgd"),
            "solver__batch_size",
            9,
            SGD(batch_size=9),
        ),
        (SpectralKMeans(), "spectrum__q", 0.8, Truncated(0.8)),
    ],
    ids=str,
)
def test_a_name_has_the_parameters_of_its_object(model, name, value, expected):
    changed = clone(model).set_params(**{name: value})
    assert getattr(changed, name.partition("__")[0]) == expected


def test_a_parameter_that_the_named_object_lacks_changes_nothing():
    model = SpectralRiskRegressor()
    with pytest.raises(ValueError, match="Invalid parameter 'q' for estimator ESRM"):
        model.set_params(spectrum__q=0.9)
    assert model.spectrum == "auto"


def test_fits_in_threads_do_not_disturb_each_other():
    X, y = linear_data("binary", n=3000, d=40)
    solvers = {0: "lsvrg", 1: "sgd", 2: "lloyd"}
    models = [
        clone(m).set_params(solver=solvers[i], tol=0.01) for i, m in enumerate(MODELS)
    ]
    models = 2 * (models + MODELS)

    def fit(model):
        return clone(model).fit(X, y).risk_weights_

    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(4) as pool:
        expected, limits = list(map(fit, models)), threadpool_info()
        assert_array_equal(list(pool.map(fit, models)), expected)
        assert threadpool_info() == limits
