"""What a stream remembers between calls of ``partial_fit``."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._utils.typing import Floats, Indices, MatrixLike

# Rows of X, with their targets and their weights.
Held = tuple[MatrixLike, Floats, Floats]


@dataclass(frozen=True)
class Stream:
    """The state of a stream. It holds only numbers and arrays, because it is pickled.

    A field that is added needs a default, which stands for it in older pickles.
    """

    seed: int
    steps: int = 0
    rows: int = 0
    weight: float = 0.0
    baseline: float | None = None  # the objective against which divergence is judged
    # Linear models.
    statistics: tuple[Floats, Floats] | None = None  # the features' means and variances
    iterate: tuple[Floats, Floats] | None = None  # the last coefficients and intercepts
    error: float | None = None  # the size of the errors, for a kinked loss
    # K-means.
    masses: Floats | None = None  # the weight that each centre has held
    # Trimming.
    held: Held | None = None  # the first rows, until there are enough for a start
    recent: Floats | None = None  # two rows: the last losses, and their weights
    cutoff: float = np.inf  # the largest loss that counts
    fences: tuple[Indices, Floats, Floats] | None = None  # features, their usual range
    class_totals: Floats | None = None  # three rows: count, weight, inliers' weight

    @classmethod
    def start(cls, rng: np.random.Generator) -> Self:
        """Return the state before any row has been seen."""
        return cls(seed=int(rng.integers(2**63)))

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Invert :meth:`as_dict`, leaving out what only an earlier release needed."""
        return cls(**{k: v for k, v in stored.items() if k in cls.__dataclass_fields__})

    def generator(self) -> np.random.Generator:
        """Return the random numbers of the next chunk."""
        return np.random.default_rng([self.seed, self.steps])

    def counting(self, weights: Floats) -> Self:
        """Return the state with a chunk's rows counted."""
        rows = self.rows + int(np.count_nonzero(weights))
        return replace(self, rows=rows, weight=self.weight + float(weights.sum()))

    def summarizing(self, statistics: tuple[Floats, Floats], weight: float) -> Self:
        """Return the state with the means and variances of counted rows merged in."""
        mean, variance = statistics
        old_mean, old_variance = self.statistics or statistics
        share, shift = weight / self.weight, mean - old_mean
        variance = share * variance + (1 - share) * (old_variance + share * shift**2)
        return replace(self, statistics=(old_mean + share * shift, variance))

    def as_dict(self) -> dict[str, Any]:
        """Return the stored form, which names no private class."""
        return {name: value for name, value in vars(self).items() if value is not None}
