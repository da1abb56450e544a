import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

from problems import assert_certified, linear_data, linear_model
from sklearn_lrisk import Superquantile
from sklearn_lrisk.solvers._convex import engine, plan, row_sets


@pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")
@pytest.mark.parametrize("loss", ["squared", "multinomial", "quantile"])
@pytest.mark.parametrize(
    ("solver", "container"), [("newton", np.asarray), ("lbfgs", sparse.csr_array)]
)
@pytest.mark.parametrize("q", [0.9, 1])
@pytest.mark.parametrize("groups", [None, np.arange(1500) // 3], ids=["rows", "groups"])
def test_a_working_set_reaches_the_same_optimum(
    loss, solver, container, q, groups, monkeypatch
):
    X, y = linear_data(loss, n=1500, noise=0.05)
    data = container(X), y, np.arange(1500) % 4, groups
    whole = linear_model(loss, Superquantile(q), solver=solver, mean_share=0).fit(*data)
    sizes, restrict = [], row_sets.RowSet.restrict

    def recording(self):
        part, start = restrict(self)
        sizes.append(part.design.shape[0])
        return part, start

    def on_sets(problem, methods, warm):
        if plan.Method.ROW_SETS in methods:
            return plan.Plan((plan.Stage(plan.Method.ROW_SETS, 0),))
        return plan.make_plan(problem, methods, warm)

    monkeypatch.setattr(engine, "make_plan", on_sets)
    monkeypatch.setattr(row_sets.RowSet, "restrict", recording)
    model = clone(whole).fit(*data)
    assert_certified(model)
    assert min(sizes) < 500
    assert model.objective_ - model.dual_gap_ <= whole.objective_
    assert model.objective_ == pytest.approx(whole.objective_, rel=1e-6)
    assert_allclose(model.risk_weights_.sum(), 1)


@pytest.mark.parametrize("loss", ["squared", "huber"])
@pytest.mark.parametrize("mean_share", [0, "auto"])
def test_the_worst_of_many_groups_is_solved_on_few_rows(loss, mean_share, monkeypatch):
    data = *linear_data(loss, n=40_000, d=20), None, np.arange(40_000) // 4
    model = linear_model(loss, "worst", mean_share=mean_share).fit(*data)
    assert_certified(model)
    # A run on all rows takes at least two passes in each of a dozen steps or more.
    assert model.history_["passes"][-1] < 20
    monkeypatch.setattr(plan, "_MAX_SHARE", 0)
    whole = clone(model).fit(*data)
    assert model.objective_ - model.dual_gap_ <= whole.objective_
    assert model.objective_ == pytest.approx(whole.objective_, rel=1e-6)
