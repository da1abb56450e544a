"""The independent units of a table, which a bootstrap resamples."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._risks.base import Risk
from .._utils.group_labels import check_groups
from .._utils.parameters import check_option
from .._utils.typing import Floats, Indices
from .._utils.validation import check_sample_weight

# A tail of fewer units is little more than a maximum, which resampling hardly moves.
_LEAST_TAIL = 4.5


class SamplingUnits(NamedTuple):
    """Rows, groups of rows, or the copies that a row's weight counts."""

    weights: Floats  # of each row, as the user gave them
    numbers: Indices  # each row's unit
    copies: Floats  # how often each unit was observed, and 0 if it has no weight

    @classmethod
    def of(
        cls,
        n_rows: int,
        sample_weight: ArrayLike | None,
        groups: ArrayLike | None,
        weight_type: str,
    ) -> Self:
        """Check what the user says about the rows."""
        check_option("weight_type", weight_type, ("observation", "frequency"))
        weights = check_sample_weight(sample_weight, n_rows)
        if groups is not None:
            numbers = check_groups(groups, n_rows, "groups").numbers
            return cls(weights, numbers, np.sign(np.bincount(numbers, weights)))
        copies = weights if weight_type == "frequency" else weights > 0
        return cls(weights, np.arange(n_rows), copies.astype(float))

    @property
    def total(self) -> float:
        """The number of independent observations."""
        return float(self.copies.sum())

    def reweighted(self, copies: Floats) -> Floats:
        """Return the rows' weights, had each unit been observed this often."""
        factors = copies / np.where(self.copies > 0, self.copies, 1)
        return self.weights * factors[self.numbers]

    def why_too_few(self, risk: Risk) -> str | None:
        """Return why resampling cannot show the spread of this risk, if it cannot."""
        if self.total < 2:
            return "there is only one independent row or group to resample."
        if risk.groups is not None or not risk.is_averse:
            return None
        # Groups of rows each have some rows in the tail, so the rows are counted.
        n_rows = max(self.total, float(np.count_nonzero(self.weights)))
        n_in_tail = (1 - risk.shape.start) * n_rows
        if risk.shape.start == 0 or n_in_tail >= _LEAST_TAIL or risk.smoothing:
            return None
        return (
            f"the tail of {risk.spectrum!r} holds only {max(n_in_tail, 1):.2g} of the "
            "rows, and resampling cannot show how the largest few losses vary. Use a "
            "spectrum with a wider tail, or more rows."
        )
