"""A working set of rows, for a risk that weighs only a thin tail.

Only the rows near the tail decide the optimum, so the fit can leave out the others.
Risk weights on some of the rows are feasible for the whole problem too. So a lower
bound for the set is also one for all rows.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._problem.convex.certificate import Bound
from ..._problem.convex.linear import LinearProblem, Point
from ..._utils.typing import Floats, Indices
from .._monitor import Result, Start
from .working_sets import WorkingSet

# A set holds the largest losses, up to this multiple of the mass that has risk weight.
_MARGIN = 1.7
_MAX_SHARE = 0.45  # a larger set is replaced by all rows, since it is a copy
# A barrier leaves every row some weight. Below this share of its mass, it counts as 0.
_TRACE = 0.1


class RowSet(WorkingSet):
    """The rows that have risk weight, and those that are nearest to getting some."""

    _start: Start
    _rows: Indices
    _n_rounds = 0

    def restrict(self) -> tuple[LinearProblem, Start | None]:
        problem, risk, start = self._problem, self._problem.risk, self._start
        chosen = risk.weigh(self._point.losses).weights > 0
        if start.weights is not None:
            chosen |= start.weights > _TRACE * risk.mass
        # A model can tie about as many losses as it has parameters, and fewer rows
        # than that would leave it free to ruin the others.
        least = risk.share_of_units(2 * problem.shape[1])
        share = min(max(_MARGIN * float(risk.mass @ chosen), least), _MAX_SHARE / 2)
        losses = risk.unit_losses(self._point.losses)
        chosen |= losses >= risk.quantile(losses, 1 - share)
        # From the third round on the set only grows, so the rounds must end.
        self._n_rounds += 1
        if self._n_rounds > 2:
            chosen[self._rows] = True
        self._rows = rows = np.flatnonzero(chosen & (risk.mass > 0))
        if len(rows) > _MAX_SHARE * risk.n_active:
            self._rows = np.arange(len(chosen))
            return problem, start
        part = problem.take(rows, risk.mass[rows])
        part = replace(part, risk=part.risk.as_top_share(float(risk.mass[rows].sum())))
        weights, duals = (
            v if v is None else v[rows] for v in (start.weights, start.duals)
        )
        return part, start._replace(weights=weights, duals=duals)

    def extend(self, result: Result) -> tuple[Point, Bound, bool]:
        point = self._problem.at(result.params)

        def extended(values: Floats | None, others: Floats) -> Floats | None:
            if values is None:
                return None
            whole = others.copy()
            whole[self._rows] = values
            return whole

        bound, self._start = (
            each._replace(
                weights=extended(each.weights, np.zeros(len(point.losses))),
                duals=extended(each.duals, point.gradients),
            )
            for each in cast(Any, (result.bound, result.resume))
        )
        outside = np.delete(self._problem.risk.weigh(point.losses).weights, self._rows)
        return point, bound, not outside.any()
