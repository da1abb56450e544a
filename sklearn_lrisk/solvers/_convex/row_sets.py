"""A working set of rows, for a risk that weighs only a thin tail.

Only the rows near the tail decide the optimum, so the fit can leave out the others.
Risk weights on some of the rows are feasible for the whole problem too. So a lower
bound for the set is also one for all rows.

If the objective has a share of the plain mean, the other rows keep that much weight. A
sample then stands in for them, and the bound is computed on all rows.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..._problem.convex.certificate import Bound, Certifier
from ..._problem.convex.linear import LinearProblem, Point
from ..._problem.design.sample import draw
from ..._utils.typing import ROUND_OFF, Floats, Indices, Mask
from .._monitor import Result, Start
from .working_sets import WorkingSet

# A set holds the largest losses, up to this multiple of the mass that has risk weight.
_MARGIN = 1.7
_MAX_SHARE = 0.45  # a larger set is replaced by all rows, since it is a copy
# A barrier leaves every row some weight. Below this share of its mass, it counts as 0.
_TRACE = 0.1
_ROWS_PER_PARAMETER = 50  # in the sample of the other rows


class RowSet(WorkingSet):
    """The rows that have risk weight, and those that are nearest to getting some."""

    _start: Start
    _rows: Indices
    _n_rounds, _gap = 0, np.inf

    @property
    def _last_share(self) -> float:
        # A sample of the other rows adds to the gap.
        return super()._last_share / (10 if self._problem.risk.mean_share else 1)

    def restrict(self) -> tuple[LinearProblem, Start | None]:
        problem, risk, start = self._problem, self._problem.risk, self._start
        chosen = self._in_tail(risk.weigh(self._point.losses).weights, ROUND_OFF)
        if start.weights is not None:
            chosen |= self._in_tail(start.weights, _TRACE)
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
        n_sampled = _ROWS_PER_PARAMETER * problem.n_params * (risk.mean_share > 0)
        if len(rows) + n_sampled > _MAX_SHARE * risk.n_active:
            self._rows = np.arange(len(chosen))
            return problem, start
        if n_sampled:
            sample, masses = _stand_ins(problem, self._point, ~chosen, n_sampled)
            rows = np.append(rows, sample)
            part = problem.take(rows, np.append(risk.mass[self._rows], masses))
            part = replace(part, risk=part.risk.merged(~chosen[rows]))
        else:
            part = problem.take(rows, risk.mass[rows])
            part = replace(part, risk=part.risk.as_top_share(risk.mass[rows].sum()))
        weights, duals = (
            v if v is None else v[rows] for v in (start.weights, start.duals)
        )
        return part, start._replace(weights=weights, duals=duals)

    def extend(self, result: Result) -> tuple[Point, Bound, bool]:
        problem, risk, rows = self._problem, self._problem.risk, self._rows
        point = problem.at(result.params)

        def extended(values: Floats | None, others: Floats) -> Floats | None:
            if values is None:
                return None
            whole = others.copy()
            whole[rows] = values[: len(rows)]
            return whole

        bound, self._start = (
            each._replace(
                weights=extended(each.weights, risk.mean_share * risk.mass),
                duals=extended(each.duals, point.gradients),
            )
            for each in cast(Any, (result.bound, result.resume))
        )
        in_tail = self._in_tail(risk.weigh(point.losses).weights, ROUND_OFF)
        in_set = np.bincount(rows, minlength=len(in_tail)) > 0
        sufficed = not (in_tail & ~in_set).any()
        if risk.mean_share and len(rows) < len(risk.mass):
            bound = Certifier(problem, exact=True, movable=in_set).bound(
                point,
                risk.nearest_weights(bound.weights),
                duals=bound.duals if problem.loss._has_kinks else None,
                penalty_duals=self._start.penalty_duals,
            )
            # The sample was weighted at the former model, so another round may gain.
            former, self._gap = self._gap, problem.objective(point) - bound.lower
            sufficed &= not self._gap < former / 2
        return point, bound, sufficed

    def _in_tail(self, weights: Floats, margin: float) -> Mask:
        """Return the rows whose weight is above the mean's part, by a share of mass."""
        risk = self._problem.risk
        return weights > (risk.mean_share + margin) * risk.mass


def _stand_ins(
    problem: LinearProblem, point: Point, others: Mask, size: int
) -> tuple[Indices, Floats]:
    """Return a sample of some rows, with weights that give it their mass and gradient.

    See Deville and Sarndal, "Calibration estimators in survey sampling", 1992.
    """
    mass = problem.risk.mass * others
    total, rows = mass.sum(), np.sort(draw(mass, size, np.random.default_rng(0)))
    design, gradients = problem.design.take(rows), point.gradients[rows]
    # In these units the equations are about equally large.
    units = np.sqrt(np.append(problem.mean_squares, 1) * np.mean(gradients**2))
    units[units == 0] = 1

    def sums(weights: Floats) -> Floats:
        return np.append(design.rmatmul(weights, gradients) / units, weights.sum())

    def transposed(factors: Floats) -> Floats:
        raw = design.matmul(factors[:-1].reshape(problem.shape) / units)
        return np.vecdot(raw, gradients) + factors[-1]

    wanted = np.append(problem.design.rmatmul(mass, point.gradients) / units, total)
    equations = LinearOperator((len(wanted), size), sums, transposed, dtype=float)
    # Of all solutions, the shortest is the nearest to equal weights.
    weights = lsqr(equations, wanted, atol=1e-10, btol=1e-10)[0].clip(0)
    return rows, weights * (total / weights.sum())
