import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lrisk import (
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Truncated,
)

STOCHASTIC = "lsvrg", "sgd", "srda"
ESTIMATORS = [SpectralKMeans(n_init=3), SpectralKMeans(solver="sgd", n_init=1)]
ESTIMATORS += [SpectralRiskClassifier("worst", risk_over="classes")]
ESTIMATORS += [SpectralRiskRegressor(Truncated("auto"), n_init=10)]
ESTIMATORS += [SpectralRiskClassifier(Truncated("auto"))]
ESTIMATORS += [SpectralKMeans(3, spectrum=Truncated("auto"), n_init=2)]
ESTIMATORS += [
    SpectralRiskRegressor(loss=loss) for loss in ("quantile", "huber", "poisson")
]
for cls in SpectralRiskRegressor, SpectralRiskClassifier:
    ESTIMATORS += [cls(), cls(solver="lbfgs"), cls(l1_ratio=1)]
    ESTIMATORS += [cls("truncated", n_init=3)]
    ESTIMATORS += [cls(solver=solver, max_iter=100) for solver in STOCHASTIC[:2]]
ESTIMATORS += [SpectralRiskRegressor(positive=True)]
ESTIMATORS += [SpectralRiskRegressor(solver="srda", max_iter=100)]


def expected_failures(estimator):
    if estimator.solver not in STOCHASTIC:
        return {}
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": "the rows drawn differ"
        for kind in ("dense", "sparse")
    }


@pytest.mark.filterwarnings(
    "ignore:.*(did not converge|distinct|constant|trimmed away|too few rows"
    "|fitted exactly|targets equal|No kept row|overlap|too small)"
)
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_estimator_checks(estimator, check):
    check(estimator)
