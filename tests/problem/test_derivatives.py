"""A line search hides a wrong derivative, so each is compared with differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from problems import LOSSES, linear_problem
from sklearn_lrisk import ESRM, Superquantile
from sklearn_lrisk._problem.convex.envelope import Envelope, smoothed
from sklearn_lrisk._problem.convex.hessian import hessian


def differences(function, params, step=1e-6):
    shifts = step * np.eye(params.size).reshape(-1, *params.shape)
    changes = [function(params + shift) - function(params - shift) for shift in shifts]
    return np.reshape(changes, (params.size, -1)) / (2 * step)


def assert_derivatives(envelope, params):
    problem = envelope.problem

    def state(params):
        return envelope.at(problem.at(params))

    def gradient(params):
        point, ranking, _ = state(params)
        return problem.gradient(point, ranking.weights)

    slopes = differences(lambda params: state(params).value, params)
    assert_allclose(gradient(params).ravel(), slopes.ravel(), atol=1e-7)
    point, ranking, _ = state(params)
    assert len(ranking.pools) or problem.risk.is_mean
    # Adding one vector to every class changes no loss, so that direction is free.
    k, width = problem.shape
    fixed = np.kron(np.eye(k) - (k > 1) / k, np.eye(width))
    actual = hessian(problem, point, ranking).matrix(problem.basis)
    expected = differences(gradient, params)
    assert_allclose(actual @ fixed, expected @ fixed, atol=1e-6)


@pytest.mark.parametrize("loss", [*LOSSES, "poisson"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("spectrum", ["uniform", ESRM(3), Superquantile(0.6)], ids=repr)
@pytest.mark.parametrize("smoothing", [(0, "chi2"), (0.3, "chi2"), (0.3, "kl")])
@pytest.mark.parametrize("groups", [None, np.arange(60) % 11], ids=["rows", "groups"])
def test_the_envelopes_gradient_and_hessian(
    loss, container, spectrum, smoothing, groups
):
    rng = np.random.default_rng(0)
    problem = linear_problem(
        loss,
        spectrum,
        container,
        groups,
        smoothing=smoothing[0],
        divergence=smoothing[1],
    )
    envelope = Envelope(problem, problem.risk.weigh(rng.random(60), 1).weights, 0.5)
    params = rng.standard_normal(problem.shape) / 2

    assert_derivatives(envelope, params)


@pytest.mark.parametrize("loss", ["absolute", "quantile", "huber", "multinomial"])
def test_the_derivatives_at_smoothed_kinks(loss):
    rng = np.random.default_rng(0)
    exact = linear_problem(loss, ESRM(3), l1_ratio=0.7)
    params = rng.standard_normal(exact.shape) * [9, 0.01, 9, 0.01, 1]
    point = exact.at(params)
    _, problem = smoothed(exact, point, point.gradients / 9, 0 * params[:, :-1], 2)
    duals = problem.penalty.functions[0].gradient(params[:, :-1])
    assert 0 < (np.abs(duals) < problem.penalty.lasso).mean() < 1
    assert_derivatives(Envelope(problem, problem.risk.mass, 0.5), params)
