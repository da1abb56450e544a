"""Lloyd's algorithm with risk weights.

Under ``Truncated`` it is trimmed k-means: see Cuesta-Albertos, Gordaliza and Matran,
"Trimmed k-means: an attempt to robustify quantizers", 1997.
"""

import numpy as np

from ..._problem.clustering import Assignment, ClusterProblem
from ..._utils.typing import Floats, Indices
from .._base import ClusterSolver
from .._monitor import Monitor, Result, Settings
from .damping import Evaluation, damp

_MAX_ITER = 300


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
        monitor = Monitor(settings, _MAX_ITER, problem.floor, convex=False)
        means = _Means(problem)
        now = _evaluate(problem, centers)

        def best_for(weights: Floats) -> Floats:
            return means.update(now.point, weights, now.objective)

        def evaluate(centers: Floats) -> Evaluation[Assignment]:
            monitor.passes += 1
            return _evaluate(problem, centers, now.point)

        while not monitor.done:
            old, target = now.params, best_for(now.weights)
            threshold = settings.tol * means.variance / old.shape[1]
            reseeded = problem.reseed(target, now.point, now.weights)
            if not np.array_equal(target, old):
                trial = evaluate(target)
                if trial.objective > now.objective and problem.risk.is_averse:
                    trial = damp(now, trial.weights, best_for, evaluate)
                now = trial
            with np.errstate(over="ignore"):
                shift = float(((now.params - old) ** 2).sum())
            monitor.converged = shift <= (0 if len(reseeded) else threshold)
            monitor.offer(now.params, now.objective, force=True)
            monitor.record(now.params, now.objective)
        return monitor.result()


def _evaluate(
    problem: ClusterProblem, centers: Floats, previous: Assignment | None = None
) -> Evaluation[Assignment]:
    point = problem.at(centers, previous)
    weights = problem.risk.weigh(point.losses).weights
    return Evaluation(centers, point, weights, float(weights @ point.losses))


class _Means:
    """Weighted means of the clusters, updated from the rows that have changed."""

    def __init__(self, problem: ClusterProblem) -> None:
        self._design = problem.design
        self._last: tuple[Indices, Floats] | None = None
        self._objective = np.inf
        self.variance = 0.0

    def update(self, point: Assignment, weights: Floats, objective: float) -> Floats:
        """Return the means, and the old centre of a cluster without weight."""
        k = len(point.params)
        self._update_sums(point, weights, objective)
        masses = np.bincount(point.labels, weights, k)
        means, filled = point.params.copy(), masses > 0
        means[filled] = self._sums[filled, :-1] / masses[filled, None]
        # The estimator reports values that are too large, unless they end up trimmed.
        with np.errstate(over="ignore", invalid="ignore"):
            between = masses @ ((means - masses @ means) ** 2).sum(axis=1)
            gain = masses @ ((means - point.params) ** 2).sum(axis=1)
        self.variance = max(float(objective - gain), 0) + float(between)
        return means

    def _update_sums(
        self, point: Assignment, weights: Floats, objective: float
    ) -> None:
        group_sums, k, labels = self._design.group_sums, len(point.params), point.labels
        last, self._last = self._last, (labels, weights)
        # A sum that has held a far outlier has lost its digits. The objective then
        # falls sharply.
        if last is not None and objective > self._objective / 2:
            changed = (labels != last[0]) | (weights != last[1])
            if np.count_nonzero(changed) < len(changed) / 4:
                self._sums += group_sums(weights * changed, labels, k)
                self._sums -= group_sums(last[1] * changed, last[0], k)
                return
        self._sums: Floats = group_sums(weights, labels, k)
        self._objective = objective
