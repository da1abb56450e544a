"""Expectation-maximisation, with each row's responsibilities times its risk weight.

Under ``Truncated`` this is the method of Neykov, Filzmoser, Dimova and Neytchev,
"Robust fitting of mixtures using the trimmed likelihood estimator", 2007.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..._utils.typing import Floats
from ...solvers._monitor import Result, Settings
from ...solvers._nonconvex.concentration import Family, Ranked, concentrate
from ..models.likelihood import MixtureProblem, Posterior


class MixtureStart(NamedTuple):
    """Where a mixture's last run begins."""

    problem: MixtureProblem
    params: Floats
    # Under Truncated("auto"): given the fitted model's posterior, this returns the
    # greatest squared distance of an inlier from each cluster.
    limits: Callable[[Posterior], Floats] | None


def expectation_maximization(
    problem: MixtureProblem, start: Floats, settings: Settings
) -> Result:
    """Run from a start until a step gains no more than ``tol``."""
    return concentrate(_Mixtures(problem), start, settings)


class _Mixtures(Family):
    def __init__(self, problem: MixtureProblem) -> None:
        self._problem, self.risk = problem, problem.risk

    def at(self, params: Floats, near: Ranked | None) -> Posterior:
        self.passes += 1
        return self._problem.at(params)

    def refit(self, now: Ranked, weights: Floats) -> Floats:
        return self._problem.refit(now.params, now.point.responsibilities, weights)

    def has_settled(self, before: Ranked, now: Ranked, tol: float) -> bool:
        # A change of units shifts a log-likelihood, so the gain is not relative.
        return before.objective - now.objective <= self._problem.tolerance(tol)
