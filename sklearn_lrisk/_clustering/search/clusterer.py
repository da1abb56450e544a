"""The search for the likeliest clusters amid a background, and for their number.

From any start, the rows that the clusters explain are kept, the clusters are refitted,
and that is repeated. Adding or removing a cluster gives further starts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._outliers.reweighting import settle
from ..._problem.trimming import on_kept
from ..._utils.typing import Floats, Mask
from ...solvers._monitor import Settings
from ..models.kmeans import ClusterProblem
from ..models.likelihood import MixtureProblem, Posterior
from .background import OVERFLOW, Background, Evidence, Verdict, judge, outlying_share
from .partitions import (
    Partition,
    with_a_split,
    with_one_less,
    with_one_more,
    without_smallest,
)

HALF = 0.55  # no minority can mislead a fit of this share of the rows
MIN_ROWS = 3  # for each cluster; with fewer it has no scale
_PATIENCE = 3  # the search for the number ends after this many steps without a gain
_REMOTE = 50.0  # this multiple of the median distance from the table's middle
# The background suits any row, and so beats a real cluster that is not quite Gaussian.
# Where the number of clusters is given, each outlier costs this much more.
_TOLL = 1.0
_MAX_ROUNDS, _SETTLED = 30, 1e-3

Step = Callable[[Verdict], Iterable[Verdict]]


class Start(NamedTuple):
    """What the search of a mixture has found."""

    problem: MixtureProblem
    params: Floats
    # From what the finished model says of X, to the inliers and their greatest loss.
    inliers: Callable[[Posterior], tuple[Mask, float]]


class Clusterer(ABC):
    """How one kind of cluster is fitted and judged, on a sample of distinct rows."""

    def __init__(self, rows: ClusterProblem, settings: Settings) -> None:
        self.rows, self.rng, mass = rows, settings.rng, rows.risk.mass
        self._settings = settings.without_listener()
        # Copies of some rows count, but a factor on all weights does not.
        self.n_rows = len(mass) * float(np.clip(mass.mean() / np.median(mass), 1, 100))
        self._middle = rows.design.median(mass)
        self._background = Background.of(rows, self._middle, None)

    @abstractmethod
    def search(self, k: int) -> Verdict:
        """Return the likeliest ``k`` clusters that fresh starts lead to."""

    @abstractmethod
    def start(self, partition: Partition) -> Floats:
        """Return the clusters of these rows."""

    @abstractmethod
    def refit(self, rows: ClusterProblem, params: Floats) -> Floats:
        """Take some steps toward the best clusters of these weighted rows."""

    @abstractmethod
    def explain(self, params: Floats, kept: Mask) -> Evidence:
        """Measure the rows against clusters that were fitted on the kept ones."""

    @abstractmethod
    def n_parameters(self, dimension: float) -> float:
        """Return the number of parameters of each cluster."""

    @abstractmethod
    def afar(self, best: Verdict) -> Iterable[Verdict]:
        """Return other numbers of clusters, which single steps may not reach."""

    def find(self, k: int | None, report: Callable[[str], None]) -> Verdict | None:
        """Return the likeliest clusters, unless the rows are too few to tell."""
        if len(self.rows.risk.mass) <= (k or 1) or self.n_rows < MIN_ROWS * (k or 1):
            return None
        return self.find_number(report) if k is None else self.search(k)

    def find_number(self, report: Callable[[str], None]) -> Verdict:
        """Add clusters, and then remove some, for as long as the criterion falls."""

        def walk(best: Verdict, step: Step) -> Verdict:
            last, n_idle = best, 0
            while n_idle < _PATIENCE and (tried := list(step(last))):
                last = self.likeliest(tried)
                is_better = self.likeliest([best, last], toll=0) is last
                best, n_idle = (last, 0) if is_better else (best, n_idle + 1)
                report(f"Tried {len(last.params)} clusters; best: {len(best.params)}")
            return best

        best = walk(self.search(1), self.larger)
        for other in self.afar(best):
            if self.likeliest([best, other], toll=0) is other:
                best = walk(walk(other, self.shrunk), self.grown)
        return walk(best, self.shrunk)

    def mended(self, best: Verdict) -> Verdict:
        """Add a cluster and remove another, for as long as that gains.

        A start that trims much gives up small clusters, and one that trims little
        spends clusters on noise.
        """
        while self.n_rows * best.share >= MIN_ROWS:
            more = self.likeliest([best, *self.grown(best)])
            moved = self.shrunk(more) if more is not best else ()
            old, best = best, self.likeliest([best, *moved], 1 / self.n_rows)
            if best is old:
                break
        return best

    def without_strays(self, best: Verdict) -> Verdict:
        """Give up a small, remote group of rows if the others need its cluster.

        Likelihood would rather spend a cluster on sentinels than part two real ones.
        """
        remote = self._background.remoteness > _REMOTE * self._background.typical
        for _ in best.params[1:]:
            old = self.rounded(best)
            if not remote[old.kept & (old.labels == old.shares.argmin())].all():
                break
            rest = self.settle_from(without_smallest(old))
            splits = map(self.settle_from, with_a_split(self.rounded(rest), self.rng))
            if (split := self.likeliest([rest, *splits], price=1)) is rest:
                break
            best = split
        return best

    def larger(self, old: Verdict) -> list[Verdict]:
        """Return the fits of the next number of clusters."""
        return list(self.grown(old))

    def grown(self, old: Verdict) -> Iterator[Verdict]:
        """Yield fits with one more cluster."""
        if len(old.params) + 1 < min(self.n_rows / MIN_ROWS, len(old.kept)):
            finite = self._background.remoteness < OVERFLOW
            starts = with_one_more(self.rounded(old), finite, self.rng)
            yield from map(self.settle_from, starts)

    def shrunk(self, old: Verdict) -> Iterator[Verdict]:
        """Yield fits with one cluster less."""
        return map(self.settle_from, with_one_less(self.rounded(old)))

    def partition(self, verdict: Verdict) -> Partition:
        """Return the kept rows by their clusters."""
        labels, k = verdict.evidence.labels, len(verdict.params)
        return Partition(self.rows, labels, verdict.kept, k)

    def rounded(self, verdict: Verdict) -> Partition:
        """Return that partition in units in which the clusters are about round."""
        return self.partition(verdict)

    def settle_from(self, partition: Partition) -> Verdict:
        """Settle the clusters that start from these rows."""
        start = self.start(replace(partition, rows=self.rows))
        return self.settle(start, partition.kept)

    def settle(self, params: Floats, kept: Mask) -> Verdict:
        """Refit and choose rows in turn, starting from clusters of the kept rows."""

        def judged(params: Floats, kept: Mask) -> Verdict:
            evidence = self.explain(params, kept)
            share = outlying_share(self.rows.risk, kept, self.n_rows)
            return judge(params, evidence, self.rows.risk, share)

        def refit_and_cut(last: Verdict) -> Verdict:
            params = self.refit(on_kept(self.rows, last.core), last.params)
            return judged(params, last.kept)

        first, mass = judged(params, kept), self.rows.risk.mass
        return settle(first, refit_and_cut, mass, _MAX_ROUNDS, _SETTLED)

    def likeliest(
        self,
        candidates: Iterable[Verdict],
        lead: float = 1e-9,
        toll: float = _TOLL,
        price: float | None = None,
    ) -> Verdict:
        """Return the one of least BIC. A later one must win by the ``lead``.

        An outlier costs a ``toll``. Each parameter may cost another ``price``.
        """
        candidates, mass, n = list(candidates), self.rows.risk.mass, self.n_rows
        d = max(each.evidence.dimension for each in candidates)

        def rank(each: Verdict) -> tuple[int, float]:
            # A cluster of a stray row or two is likely, but is no cluster.
            n_tiny = int(np.sum(n * self.partition(each).shares < MIN_ROWS - 0.5))
            size = len(each.params) * self.n_parameters(d)
            cost = mass @ each.evidence.losses(each.share, d)
            cost += size * (price or np.log(n) / 2) / n
            return n_tiny, cost + toll * each.share + lead * (each is not candidates[0])

        return min(candidates, key=rank)
