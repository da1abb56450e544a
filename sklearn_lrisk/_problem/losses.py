"""The three losses of linear models, and their second derivatives.

A row has one score for each output. Its slopes are the loss's derivatives in them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._kernels.losses import LossKind, evaluate
from .._threads import thread_count
from .._typing import Floats, Indices

# The score, relative to the others, of a class without weight: its probability is
# below 1e-17, which stands for 0.
ABSENT_SCORE = -40.0


@dataclass(frozen=True)
class Loss:
    """A loss with its targets: numbers, or the indices of classes."""

    kind: LossKind
    targets: Floats
    n_outputs: int = 1

    @classmethod
    def squared(cls, targets: Floats) -> Self:
        """Return half the squared error."""
        return cls(LossKind.SQUARED, targets)

    @classmethod
    def logistic(cls, labels: Indices, n_outputs: int) -> Self:
        """Return the binary logistic loss for one output, else the multinomial."""
        kind = LossKind.LOGISTIC if n_outputs == 1 else LossKind.MULTINOMIAL
        return cls(kind, labels.astype(float), n_outputs)

    @property
    def quadratic(self) -> bool:
        """Whether the second derivative is constant."""
        return self.kind == LossKind.SQUARED

    @property
    def curvature(self) -> float:
        """A bound on the second derivative."""
        return 1.0 if self.quadratic else 0.25 if self.n_outputs == 1 else 0.5

    @cached_property
    def labels(self) -> Indices:
        """The targets of a classifier, as integers."""
        return self.targets.astype(np.intp)

    def take(self, rows: Indices) -> Self:
        """Return the loss of some rows."""
        return replace(self, targets=self.targets[rows])

    def class_masses(self, weights: Floats) -> Floats:
        """Return the total weight of each class."""
        totals = np.bincount(self.labels, weights, minlength=max(self.n_outputs, 2))
        return totals.astype(float)

    def __call__(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return each row's loss and slopes."""
        n_threads = thread_count(scores.size * (1 if self.quadratic else 10))
        return evaluate(self.kind, self.targets, scores, n_threads)

    def best_intercept(self, mass: Floats) -> Floats:
        """Return the constant scores with the least mean loss."""
        if self.quadratic:
            return np.array([mass @ self.targets])
        masses = self.class_masses(mass)
        logs = np.log(np.where(masses > 0, masses, np.exp(ABSENT_SCORE)))
        return np.diff(logs) if self.n_outputs == 1 else logs - logs.mean()

    def second_derivative(self, slopes: Floats, a: int, b: int) -> Floats | float:
        """Return each row's second derivative in the scores ``a`` and ``b``."""
        if self.quadratic:
            return 1.0
        if a == b:
            size = np.abs(slopes[:, a])
            return size * (1 - size)
        first, second = (slopes[:, c] + (self.labels == c) for c in (a, b))
        return -first * second

    def linearized_change(self, slopes: Floats, change: Floats) -> Floats | None:
        """Return the first-order change of the slopes for a change of the scores.

        Return None if no scores have the changed slopes, because a class's probability
        would be negative.
        """
        if self.quadratic:
            return change
        if self.n_outputs == 1:
            # The slope is the wrong class's probability, with a sign.
            wrong, toward_wrong = np.abs(slopes), np.sign(slopes) * change
            worst = np.minimum((1 - wrong) * toward_wrong, -wrong * toward_wrong).min()
            return wrong * (1 - wrong) * change if worst >= -1 else None
        probabilities = slopes.copy()
        probabilities[np.arange(len(slopes)), self.labels] += 1
        relative = change - np.einsum("ij,ij->i", probabilities, change)[:, None]
        if not relative.min() >= -1:
            return None
        relative *= probabilities
        return relative
