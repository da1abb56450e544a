"""A size beyond its limit is refused before any work, by the parameter's name."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from problems import linear_data
from sklearn_lrisk import SpectralGaussianMixture as Mixture
from sklearn_lrisk import SpectralKMeans, regularization_path
from sklearn_lrisk import SpectralRiskClassifier as Classifier
from sklearn_lrisk import SpectralRiskRegressor as Regressor
from sklearn_lrisk import SpectralRiskRegressorCV as RegressorCV
from sklearn_lrisk.inspection import coefficient_intervals, risk_interval
from sklearn_lrisk.solvers import LSVRG

X, Y = linear_data("squared")
WIDE = np.zeros((60, 12_000))
ORDER = LinearConstraint(sparse.eye_array(12_000, format="csr"), 0, np.inf)
IDS = np.arange(24_000) // 2


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("n_init", lambda: Regressor("truncated", n_init=10**9).fit(X, Y)),
        ("n_init", lambda: SpectralKMeans(n_init=10**9).fit(X)),
        ("n_init", lambda: Mixture(n_init=10**9).fit(X)),
        ("alphas", lambda: RegressorCV(alphas=10**9).fit(X, Y)),
        ("alphas", lambda: regularization_path(Regressor(), X, Y, alphas=IDS)),
        ("n_resamples", lambda: risk_interval(Y, "esrm", n_resamples=10**10)),
        ("n_resamples", lambda: coefficient_intervals(None, X, Y, n_resamples=10**10)),
        ("classes in y", lambda: Classifier().fit(IDS[:, None], IDS)),
        ("constraints", lambda: Regressor(constraints=ORDER).fit(WIDE, Y)),
        ("covariance_type", lambda: Mixture(covariance_type="full").fit(WIDE)),
        (
            "epoch_length",
            lambda: Regressor(solver=LSVRG(epoch_length=10**12)).fit(X, Y),
        ),
    ],
)
def test_a_size_beyond_its_limit_is_refused(name, call):
    with pytest.raises(ValueError, match="the limit is") as caught:
        call()
    assert name in str(caught.value)


def test_a_table_of_rows_by_classes_must_fit_in_memory(monkeypatch):
    memory = SimpleNamespace(available=10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    with pytest.raises(ValueError, match="1,000 classes in y would take"):
        Classifier().fit(IDS[:, None], IDS % 1000)
    with pytest.raises(ValueError, match="n_components=1000 would take"):
        Mixture(1000).fit(IDS[:, None])
