"""The search for a clustering's outliers, which k-means and mixtures share.

The rows near the clusters are kept, the clusters refitted, and that is repeated. The
outcome depends on the first level: a low one gives up small clusters, and a high one
spends centres on noise. So several levels are tried, and the likeliest outcome wins.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln

from .._problem.clusters.kmeans import ClusterProblem
from .._problem.trimming import at_level, on_kept, share_of
from .._utils.typing import Floats, Indices, Mask
from .._utils.warn import warn
from ..solvers._monitor import Settings
from ..solvers._nonconvex.seeding import sample_of
from .distances import ROWS_PER_GROUP, Census, Distances, Verdict, judge, take_census
from .reweighting import settle

# The shares that the first fits keep. The higher ones serve to keep small clusters, so
# a single cluster needs only the first, as in the minimum covariance determinant.
_LEVELS = 0.55, 0.7, 0.85, 0.95, 1
_FREEDOM = 2  # outliers are taken to follow Student's t with these degrees of freedom
# Beyond this multiple of the typical squared distance, all outliers are equally likely.
# Otherwise a few of them would decide between the levels.
_REMOTE = 100
_LESSER = 0.75  # a cluster is clearly smaller than another below this share of its size


class Clusterer(ABC):
    """How one kind of cluster is fitted and measured, on any weighted rows."""

    k: int
    settings: Settings

    @abstractmethod
    def fit(self, rows: ClusterProblem, start: Floats | None = None) -> Floats:
        """Return the clusters that a start leads to, or else the best of a search."""

    @abstractmethod
    def measure(self, rows: ClusterProblem, params: Floats) -> Distances:
        """Return each row's cluster, and its distance to that."""

    @abstractmethod
    def costs(self, rows: ClusterProblem, candidates: list[Verdict]) -> list[float]:
        """Return minus each one's log-likelihood, with its outliers' included."""

    @abstractmethod
    def recluster(self, rest: ClusterProblem, old: Verdict) -> tuple[Indices, bool]:
        """Cluster some kept rows anew. Return their labels, and if that is likelier."""

    def find_inliers(self, rows: ClusterProblem) -> tuple[Floats, Mask]:
        """Return clusters, and the rows that belong to them."""
        sample = sample_of(rows, self.k, self.settings.rng)[0]
        census = take_census(rows, sample, self.k)
        if census is None:
            return self.fit(at_level(rows, 1)), np.ones(rows.design.shape[0], bool)
        best = self.search(sample, census)
        self._warn_of_strays(sample, best)
        best = self.settle(rows, best.params, share_of(sample, best.kept), census)
        return best.params, best.kept

    def search(self, rows: ClusterProblem, census: Census, *more: Verdict) -> Verdict:
        """Return the likeliest of these clusters and those that the levels lead to."""
        settled = [
            self.settle(rows, self.fit(at_level(rows, level)), level, census)
            for level in (_LEVELS if self.k > 1 else _LEVELS[:1])
        ]
        return self.likeliest(rows, [*more, *settled])

    def likeliest(self, rows: ClusterProblem, candidates: list[Verdict]) -> Verdict:
        """Return the likeliest. A later one must win by more than round-off."""
        costs = np.array(self.costs(rows, candidates))
        return candidates[np.argmax(costs <= costs.min() + 1e-9)]

    def settle(
        self, rows: ClusterProblem, params: Floats, level: float, census: Census
    ) -> Verdict:
        """Cut and refit, starting from clusters that keep this share of the rows."""

        def refit_and_cut(last: Verdict) -> Verdict:
            params = self.fit(on_kept(rows, last.core), last.params)
            return judge(rows, params, self.measure(rows, params), last.kept, census)

        distances = self.measure(rows, params)
        nearest = distances.values <= rows.risk.quantile(distances.values, level)
        first = judge(rows, params, distances, nearest, census)
        return settle(first, refit_and_cut, rows.risk.mass)

    def _warn_of_strays(self, rows: ClusterProblem, best: Verdict) -> None:
        """Warn if the smallest cluster has taken a centre that other rows need more.

        Outliers that resemble each other look just like a small cluster, so only the
        user can tell.
        """
        k, labels, mass = self.k, best.distances.labels, rows.risk.mass
        shares = np.bincount(labels, mass * best.kept, k)
        least = int(shares.argmin())
        share, rest = shares[least], best.kept & (labels != least)
        is_small = 0 < share < _LESSER * (mass @ rest) / k
        if not is_small or rest.sum() < ROWS_PER_GROUP * k:
            return
        labels, likelier = self.recluster(on_kept(rows, rest), best)
        if likelier and share < _LESSER * np.bincount(labels, mass * rest, k).min():
            level = max(np.floor(20 * (mass @ rest) - 1) / 20, 0.5)
            warn(
                "Truncated('auto') may have spent a cluster on outliers: number "
                f"{least} has only {share:.1%} of the rows, and the others form {k} "
                "larger groups. If its rows are outliers, give a number, such as "
                f"Truncated({level:g}). If not, ask for more clusters."
            )


def outlying_costs(
    rows: ClusterProblem, remoteness: Floats, d: float
) -> tuple[Floats, float]:
    """Return minus the log densities of outliers, and the typical ``remoteness``.

    That is the squared distance from the middle of all rows, in ``d`` dimensions.
    """
    typical = rows.risk.quantile(remoteness, 0.5) or rows.risk.mass @ remoteness or 1.0
    ratios = np.minimum(remoteness, _REMOTE * typical) / typical
    constant = gammaln(_FREEDOM / 2) - gammaln((_FREEDOM + d) / 2)
    constant += d / 2 * np.log(_FREEDOM * np.pi * typical / d)
    return (_FREEDOM + d) / 2 * np.log1p(ratios * d / _FREEDOM) + constant, typical
