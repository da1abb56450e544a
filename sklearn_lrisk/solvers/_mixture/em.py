"""Expectation-maximisation, with each row's responsibilities times its risk weight.

A falling spectrum takes the least of many weighted means, so a step that lowers the
current one lowers the risk. Under ``Truncated`` this is the method of Neykov,
Filzmoser, Dimova and Neytchev, "Robust fitting of mixtures using the trimmed
likelihood estimator", 2007.
"""

from ..._problem.mixture import MixtureProblem, Posterior
from ..._utils.typing import Floats
from .._kmeans.damping import Evaluation, damp
from .._monitor import Monitor, Result, Settings

_MAX_ITER = 300


def expectation_maximization(
    problem: MixtureProblem, params: Floats, settings: Settings
) -> Result:
    """Run from these parameters until a step gains no more than ``tol``.

    A change of units shifts a log-likelihood, so that gain is absolute.
    """
    monitor = Monitor(settings, _MAX_ITER, 0.0, convex=False)

    def evaluate(params: Floats) -> Evaluation[Posterior]:
        monitor.passes += 1
        point = problem.at(params)
        weights = problem.risk.weigh(point.losses).weights
        return Evaluation(params, point, weights, float(weights @ point.losses))

    def best_for(weights: Floats) -> Floats:
        means = problem.split(now.params)[1]
        return problem.maximize(now.point.responsibilities, weights, means)

    now = evaluate(params)
    while not monitor.done:
        before, trial = now.objective, evaluate(best_for(now.weights))
        # Under any other spectrum, only the ridge or round-off makes a step rise.
        if trial.objective <= before:
            now = trial
        elif problem.risk.is_averse:
            now = damp(now, trial.weights, best_for, evaluate)
        monitor.converged = before - now.objective <= settings.tol
        monitor.offer(now.params, now.objective, force=True)
        monitor.record(now.params, now.objective)
    return monitor.result()
