import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from problems import assert_certified, linear_data, linear_model, linear_problem
from references import cvxpy_optimum
from sklearn_lrisk import ESRM, SpectralRiskRegressor
from sklearn_lrisk._problem.convex.envelope import Envelope
from sklearn_lrisk._problem.convex.hessian import hessian
from sklearn_lrisk._problem.convex.sparse_model import SparseModel
from sklearn_lrisk.solvers._convex import engine, plan

containers = pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])


@pytest.fixture
def alone(monkeypatch):
    """No other method may finish the fit."""
    stage = plan.Stage(plan.Method.PROXIMAL_NEWTON, 0)
    monkeypatch.setattr(engine, "make_plan", lambda *_, warm: plan.Plan((stage,)))


@containers
@pytest.mark.parametrize("loss", ["squared", "poisson", "binary", "multinomial"])
@pytest.mark.parametrize(("spectrum", "l1_ratio"), [(ESRM(1e-9), 0.5), (ESRM(), 1)])
def test_agrees_with_cvxpy(container, loss, spectrum, l1_ratio, alone):
    X, y = linear_data(loss, n=30, d=400, density=0.3)
    model = linear_model(loss, spectrum, l1_ratio=l1_ratio).fit(container(X), y)
    assert_certified(model)
    assert model.objective_ == pytest.approx(cvxpy_optimum(model, X, y), rel=2e-6)
    assert 0 < np.count_nonzero(model.coef_) < 200


@containers
@pytest.mark.parametrize("loss", ["binary", "multinomial"])
@pytest.mark.parametrize("groups", [None, np.arange(60) % 11], ids=["rows", "groups"])
def test_a_model_is_part_of_the_hessian(container, loss, groups):
    rng = np.random.default_rng(0)
    problem = linear_problem(loss, ESRM(3), container, groups, l1_ratio=1)
    state = Envelope(problem, problem.risk.mass, 0.5).at(
        problem.at(rng.standard_normal(problem.shape))
    )
    chosen = np.array([2, 4] if loss == "binary" else [0, 2, 4, 9, 12, 13, 14])
    expected = hessian(problem, state.point, state.ranking).of_risk
    actual = SparseModel.at(problem, state, chosen).matrix
    assert_allclose(actual, expected[np.ix_(chosen, chosen)], atol=1e-12)


def test_a_feature_that_matters_only_beside_others_is_found(alone):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3000))
    y = X[:, 0].copy()
    X[:, 0] += 2 * X[:, 1]
    model = SpectralRiskRegressor("uniform", l1_ratio=1, alpha=0.1).fit(X, y)
    assert_allclose(model.coef_[:2], [1, -2], atol=0.02)
