"""Lloyd's algorithm with risk weights.

Under ``Truncated`` it is trimmed k-means: see Cuesta-Albertos, Gordaliza and Matran,
"Trimmed k-means: an attempt to robustify quantizers", 1997.
"""

import numpy as np

from ..._clustering.models.kmeans import Assignment, ClusterProblem
from ..._utils.typing import Floats, Indices
from .._base import ClusterSolver
from .._monitor import Result, Settings
from .concentration import Family, Ranked, concentrate


class Lloyd(ClusterSolver):
    """Alternate between ranking the rows and moving each centre to a weighted mean.

    The objective never rises: under a risk-averse spectrum, where the plain step can
    overshoot, it is damped. As in :class:`~sklearn.cluster.KMeans`, a run stops when
    the centres' squared shift is at most ``tol`` times the features' mean variance.
    That variance is taken under the risk weights, so trimmed rows do not inflate it.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralKMeans, Truncated
    >>> from sklearn_lrisk.solvers import Lloyd
    >>> model = SpectralKMeans(1, spectrum=Truncated(0.75), solver=Lloyd())
    >>> model.fit([[1], [2], [3], [100]]).cluster_centers_
    array([[2.]])
    """

    def _cluster(
        self, problem: ClusterProblem, centers: Floats, settings: Settings
    ) -> Result:
        return concentrate(_Centers(problem), centers, settings)


class _Centers(Family):
    """Sets of centres, each of which is refitted to the weighted mean of its rows."""

    def __init__(self, problem: ClusterProblem) -> None:
        self._problem, self.risk = problem, problem.risk
        self._last: tuple[Indices, Floats] | None = None  # the labels and the weights
        self._objective = np.inf  # when the sums were last computed from all rows
        self._variance = 0.0  # the features' mean variance, under the risk weights

    def at(self, params: Floats, near: Ranked | None) -> Assignment:
        self.passes += 1
        return self._problem.at(params, None if near is None else near.point)

    def refit(self, now: Ranked, weights: Floats) -> Floats:
        self._update_sums(now.point, weights, now.objective)
        masses = np.bincount(now.point.labels, weights, len(now.params))
        means, filled = now.params.copy(), masses > 0
        means[filled] = self._sums[filled, :-1] / masses[filled, None]
        # The estimator reports values that are too large, unless they end up trimmed.
        with np.errstate(over="ignore", invalid="ignore"):
            between = masses @ ((means - masses @ means) ** 2).sum(axis=1)
            gain = masses @ ((means - now.params) ** 2).sum(axis=1)
        within = max(float(now.objective - gain), 0)
        self._variance = (within + between) / means.shape[1]
        if len(self._problem.reseed(means, now.point, weights)):
            self._variance = 0.0  # a run must not end on a centre that has just jumped
        return means

    def has_settled(self, before: Ranked, now: Ranked, tol: float) -> bool:
        with np.errstate(over="ignore", invalid="ignore"):
            shift = ((now.params - before.params) ** 2).sum()
        return bool(shift <= tol * self._variance)

    def _update_sums(
        self, point: Assignment, weights: Floats, objective: float
    ) -> None:
        """Bring each cluster's weighted sum up to date, from the rows that changed."""
        group_sums = self._problem.design.group_sums
        k, labels = len(point.params), point.labels
        last, self._last = self._last, (labels, weights)
        # A sum that has held a far outlier has lost its digits, and is computed anew.
        # That shows as a sharp fall of the objective.
        if last is not None and objective > self._objective / 2:
            changed = (labels != last[0]) | (weights != last[1])
            if np.count_nonzero(changed) < len(changed) / 4:
                self._sums += group_sums(weights * changed, labels, k)
                self._sums -= group_sums(last[1] * changed, last[0], k)
                return
        self._sums: Floats = group_sums(weights, labels, k)
        self._objective = objective
