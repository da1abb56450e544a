"""The subsets of rows from which a trimmed linear fit starts.

An *elemental* subset has just enough rows to determine a model, so it is the
likeliest to be free of outliers: with a clean share ``q`` and rank ``p``, the chance is
``q**p``. See Rousseeuw and Leroy, "Robust Regression and Outlier Detection", 1987.
"""

from collections.abc import Iterator

import numpy as np

from ..._problem.convex.costs import Size
from ..._problem.convex.linear import LinearProblem
from ..._problem.design.base import Design
from ..._problem.design.sample import draw
from ..._utils.robust import median_and_mad, standardizing
from ..._utils.typing import LARGE, Floats, Indices
from .fast_lts import MAX_FEATURES, SubsetStarts, is_compiled

# By default there are so many subsets that all hold an outlier with this chance.
_FAILURE_CHANCE = 1e-3
_MIN_STARTS = 30  # a clean subset can still lead to a poor local minimum
# Few rows have more such minima. Starts on this many rows in all cost little.
_CHEAP_ROWS = 12_000
_MAX_STARTS = 200
_TINY_STEP = 5e4  # Python's overhead in one step, in nanoseconds
_BUDGET = 100  # all starts' first steps may cost this many times that overhead
_COMPILED_BUDGET = 1000  # compiled steps have no such overhead
_MIN_AFFORDABLE = 5  # even the largest model gets this many starts
# A sparse model starts from this many rows, as in Alfons, Croux and Gelper, "Sparse
# least trimmed squares regression", 2013.
_SPARSE_RANK = 3
_KINKED_STARTS = 10  # with kinks, each refit is a whole convex fit
# A trimmed row with a leverage above this lies where the kept rows say little.
_HIGH_LEVERAGE = 0.1
_TRIES_PER_PARAM = 3  # the number of such rows that the search tries to win back
# Rows are shortened to this standardised length, so that no outlier swamps the others.
_MAX_LENGTH = 1e3


def _standardized(design: Design) -> tuple[Floats, Floats]:
    """Return the rows and their medians, on scales that outliers do not set."""
    X = design.dense_rows(np.arange(design.shape[0]))
    medians, mads = median_and_mad(X)
    # A dummy column has no such scale, and none of its values is remote.
    scale = np.where(mads > 0, mads, np.abs(X - medians).max(axis=0, initial=1e-100))
    return X / scale, medians / scale


def central_rows(sample: LinearProblem) -> Floats:
    """Return the half of a sample that lies nearest to the middle of X, as weights."""
    design, risk = sample.design, sample.risk
    if design.shape[1] > MAX_FEATURES:
        # Without a penalty the columns' units mean nothing, so they are removed.
        scale = standardizing(sample.variance)
        distances = design.squared_norms(scale if sample.penalty.is_zero else None)
    else:
        X, medians = _standardized(design)
        distances = np.minimum(np.abs(X - medians), LARGE).max(axis=1)
    weights = risk.mass * (distances <= risk.quantile(distances, 0.5))
    return weights / weights.sum()


def as_weights(
    sample: LinearProblem, starts: SubsetStarts, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield the weights of each subset. A drawn one also gets a row of each class."""
    yield from starts.weights
    mass = sample.risk.mass
    for draws in starts.draws:
        rows = draws[np.sort(np.unique(draws, return_index=True)[1])[: starts.size]]
        if sample.loss._has_classes:
            # Sorting exponential variables over the masses draws without replacement.
            order = np.append(
                rows, (rng.standard_exponential(len(mass)) / mass).argsort()
            )
            firsts = np.unique(sample.targets[order], return_index=True)[1]
            rows = np.union1d(rows, order[firsts])
        yield np.bincount(rows, minlength=len(mass)) / len(rows)


class Subsets:
    """Chooses rows of a sample. A subset is given as weights that sum to 1."""

    def __init__(
        self, sample: LinearProblem, central: Floats, rng: np.random.Generator
    ) -> None:
        self._sample, self._central, self._rng = sample, central, rng
        self._mass, (n, d) = sample.risk.mass, sample.design.shape
        self._rank = min(n, _SPARSE_RANK if sample.penalty.sparsifies else d + 1)

    def starts(self, n_init: int | None) -> SubsetStarts:
        """Return ``n_init`` subsets.

        The first are the central half, all rows, and those that a constant fits best.
        The others are elemental.
        """
        sample, count = self._sample, n_init or self._default_count()
        fixed = [self._central, self._mass]
        if not sample.loss._has_classes:
            losses = sample.at(sample.cold_start()).losses
            fixed.append(sample.risk.weigh(losses).weights)
        size = max(1, min(self._rank, int(len(self._mass) * sample.risk.kept_share)))
        shape = max(count - len(fixed), 0), 3 * size + 10
        draws = draw(self._mass, shape[0] * shape[1], self._rng).reshape(shape)
        return SubsetStarts(fixed[:count], draws, size)

    @property
    def is_hopeless(self) -> bool:
        """Whether all of a classifier's random subsets would likely hold an outlier."""
        n_clean = self._sample.risk.kept_share**self._rank * _MAX_STARTS
        return self._sample.loss._has_classes and n_clean < 1

    def _default_count(self) -> int:
        """Return enough starts for one to be free of outliers, if affordable."""
        sample = self._sample
        if sample.has_kinks:
            return _KINKED_STARTS
        if self.is_hopeless:
            return 2
        clean = min(sample.risk.kept_share**self._rank, 0.5)
        needed = np.log(_FAILURE_CHANCE) / min(np.log1p(-clean), -1e-9)
        budget = _COMPILED_BUDGET if is_compiled(sample) else _BUDGET
        relative_cost = 1 + Size.of(sample).arithmetic / _TINY_STEP
        affordable = max(budget / relative_cost, _MIN_AFFORDABLE)
        needed = np.clip(needed, _MIN_STARTS, _MAX_STARTS)
        return int(min(max(needed, _CHEAP_ROWS / len(self._mass)), affordable))

    def unexplained_rows(self, weights: Floats) -> Indices:
        """Draw trimmed rows whose fit would cost the kept rows little."""
        sample = self._sample
        is_sparse = sample.design.shape[1] > MAX_FEATURES or sample.penalty.sparsifies
        if is_sparse or sample.loss._has_classes:
            return np.empty(0, np.intp)
        X, medians = _standardized(sample.design)
        X = np.column_stack([X - medians, np.ones(len(X))]) if sample.intercept else X
        rows = X / np.abs(X).max(axis=1, initial=_MAX_LENGTH, keepdims=True)
        gram = rows.T @ (rows * weights[:, None])
        gram += (1e-10 * gram.trace() + 1e-200) * np.eye(len(gram))
        leverage = self._mass * np.vecdot(rows @ np.linalg.inv(gram), rows)
        is_candidate = (leverage > _HIGH_LEVERAGE) & (weights < self._mass / 2)
        chances = np.minimum(leverage, 1) * is_candidate
        if not chances.any():
            return np.empty(0, np.intp)
        count = min(_TRIES_PER_PARAM * self._rank, int(np.count_nonzero(chances)))
        return self._rng.choice(len(rows), count, False, chances / chances.sum())
