"""A working set of rows, for a risk that weighs only a thin tail.

Only the rows near the tail decide the optimum, so the fit can leave out the others.
Risk weights on some of the rows are feasible for the whole problem too. So a lower
bound for the set is also one for all rows.
"""

from dataclasses import replace

import numpy as np

from ..._problem.certificate import Bound
from ..._problem.linear import LinearProblem, Point
from ..._utils.typing import Floats
from .._monitor import Result, Start
from .working_sets import WorkingSet

# A set holds the largest losses, up to this multiple of the mass that has risk weight.
_MARGIN = 1.7
# A set of more than this share is replaced by all rows, since it is a copy.
_MAX_SHARE = 0.45
# A barrier leaves every row some weight. Below this share of its mass, it counts as 0.
_TRACE = 0.1


class RowSet(WorkingSet):
    """The rows that have risk weight, and those that are nearest to getting some."""

    def __init__(self, problem: LinearProblem, start: Start) -> None:
        self._problem, self._start = problem, start
        self._member = np.zeros(problem.design.shape[0], bool)
        self._n_rounds = 0

    def restrict(self, point: Point) -> tuple[LinearProblem, Start | None]:
        problem, risk, start = self._problem, self._problem.risk, self._start
        counted = risk.weigh(point.losses).weights > 0
        if start.weights is not None:
            counted |= start.weights > _TRACE * risk.mass
        # A model can tie about as many losses as it has parameters, and fewer rows
        # than that would leave it free to ruin the others.
        share = max(
            _MARGIN * float(risk.mass @ counted),
            risk.share_of_units(2 * problem.shape[1]),
        )
        losses = risk.unit_losses(point.losses)
        chosen = counted | (
            losses >= risk.quantile(losses, 1 - min(share, _MAX_SHARE / 2))
        )
        # From the third round on the set only grows, so the rounds must end.
        self._n_rounds += 1
        self._member = chosen | self._member if self._n_rounds > 2 else chosen
        self._rows = rows = np.flatnonzero(self._member & (risk.mass > 0))
        if len(rows) > _MAX_SHARE * risk.n_active:
            self._member[:], self._rows = True, np.arange(len(self._member))
            return problem, start
        part = problem.take(rows, risk.mass[rows])
        part = replace(part, risk=part.risk.as_top_share(float(risk.mass[rows].sum())))
        weights, duals = (
            v if v is None else v[rows] for v in (start.weights, start.duals)
        )
        return part, start._replace(weights=weights, duals=duals)

    def extend(self, result: Result) -> tuple[Point, Bound]:
        bound, resume = result.bound, result.resume
        assert bound is not None and resume is not None
        point = self._problem.at(result.params)
        outside = self._problem.risk.weigh(point.losses).weights[~self._member]
        self.sufficed = not outside.any()

        def extended(duals: Floats | None) -> Floats | None:
            if duals is None:
                return None
            whole = point.gradients.copy()
            whole[self._rows] = duals
            return whole

        assert resume.weights is not None
        self._start = resume._replace(
            weights=self._spread(resume.weights),
            duals=extended(resume.duals),
            model=None,
        )
        return point, bound._replace(
            weights=self._spread(bound.weights), duals=extended(bound.duals)
        )

    def _spread(self, weights: Floats) -> Floats:
        whole = np.zeros(len(self._member))
        whole[self._rows] = weights
        return whole
