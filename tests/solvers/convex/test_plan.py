from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy import sparse

from problems import assert_certified, linear_data, linear_model
from sklearn_lrisk import SpectralRiskClassifier, SpectralRiskRegressor, Superquantile
from sklearn_lrisk.solvers import LBFGS, InteriorPoint, Newton, ProximalNewton


@pytest.mark.parametrize(
    ("loss", "options", "shape", "solver"),
    [
        ("squared", {}, (200, 5), Newton()),
        ("squared", {}, (1500, 1200), LBFGS()),
        ("squared", {"spectrum": "worst"}, (200, 20), InteriorPoint()),
        ("absolute", {}, (200, 20), InteriorPoint()),
        ("squared", {"l1_ratio": 1, "alpha": 10}, (60, 2000), ProximalNewton()),
    ],
)
def test_the_method_suits_the_problem(loss, options, shape, solver):
    X, y = linear_data(loss, *shape)
    model = linear_model(loss, **{"alpha": shape[0] / 10} | options).fit(X, y)
    assert model.solver_ == solver
    assert_certified(model)


def test_many_classes_are_spared_their_hessian():
    rng, y = np.random.default_rng(0), np.arange(2000) % 40
    X = rng.standard_normal((40, 8))[y] / 2 + rng.standard_normal((2000, 8))
    assert SpectralRiskClassifier().fit(X, y).solver_ == LBFGS()
    assert SpectralRiskClassifier(alpha=0).fit(X, y).solver_ == Newton()


def test_a_fit_that_changes_its_method_keeps_one_count_of_iterations(capsys):
    """A warm start gets a Newton step, which does not suffice after this change."""
    X, y = linear_data("squared", n=200, d=20)
    model = SpectralRiskRegressor(Superquantile(0.99), warm_start=True).fit(X, y)
    model.set_params(alpha=50, verbose=2).fit(X, y)
    plan, *lines, _ = capsys.readouterr().out.splitlines()
    assert plan == "Plan: Newton while it is cheaper, then interior point"
    numbers = [int(line.split()[1][:-1]) for line in lines]
    assert numbers == [*range(1, model.n_iter_ + 1)]
    assert model.solver_ == InteriorPoint()
    assert_certified(model)
    assert (np.diff(model.history_["passes"]) > 0).all()
    assert not np.isnan(model.history_["dual_gap"]).any()


def test_a_warm_start_that_is_optimal_needs_no_barrier():
    X, y = linear_data("squared", n=200, d=20)
    model = SpectralRiskRegressor(Superquantile(0.99), warm_start=True, tol=1e-10)
    assert model.fit(X, y).solver_ == InteriorPoint()
    assert_certified(model.set_params(tol=1e-6).fit(X, y))
    assert model.n_iter_ == 1


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_stage_that_is_cut_short_does_not_lose_a_better_model():
    """Newton's method hands over to a barrier, which first leaves the optimum."""
    X, y = linear_data("squared", n=200, d=20)
    model = SpectralRiskRegressor(Superquantile(0.99), warm_start=True).fit(X, y)
    model.set_params(alpha=1.5)
    first, second = (deepcopy(model).set_params(max_iter=n).fit(X, y) for n in (1, 2))
    assert second.solver_ == InteriorPoint()
    assert second.objective_ <= first.objective_
    assert second.dual_gap_ <= first.dual_gap_


@pytest.mark.parametrize("solver", ["newton", "interior-point"])
def test_a_hessian_must_fit_in_the_memory_that_is_left(solver, monkeypatch):
    X, y = linear_data("squared", n=600, d=500)
    memory = SimpleNamespace(available=2**23)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    with pytest.raises(ValueError, match=r"501 x 501.*available.*lbfgs"):
        SpectralRiskRegressor(solver=solver).fit(X, y)
    assert SpectralRiskRegressor("cvar", alpha=1e3).fit(X, y).solver_ == LBFGS()


def test_a_sparse_lasso_with_classes_is_spared_its_smoothing():
    rng = np.random.default_rng(0)
    X = sparse.random_array((2000, 8000), density=0.005, format="csr", random_state=rng)
    y = (X[:, :600] @ rng.standard_normal((600, 6))).argmax(axis=1)
    model = SpectralRiskClassifier("uniform", l1_ratio=1, alpha=3).fit(X, y)
    assert model.solver_ == ProximalNewton()
    assert model.coef_.any()
    assert_certified(model)


def test_a_wide_lasso_reads_x_only_a_few_times():
    model = linear_model("binary", solver="newton", l1_ratio=1, alpha=8)
    assert_certified(model.fit(*linear_data("binary", 100, 3000)))
    assert model.history_["passes"][-1] < 13
