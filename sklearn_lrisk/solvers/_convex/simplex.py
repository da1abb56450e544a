"""A superquantile of the linear loss on a bounded set, which is a linear program.

Its dual has one equation for each feature, and so a small basis however many rows there
are.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..._problem.convex.boxed import boxed_bound
from ..._problem.convex.certificate import Bound
from ..._problem.convex.linear import LinearProblem
from ..._problem.penalties.limits import Limits
from .._monitor import Monitor, Result, Start, first_point

_OPTIONS = {"presolve": False, "primal_feasibility_tolerance": 1e-9}
_MAX_ROWS = 10_000  # its time grows with their square
_AT_KINK = 1e-10  # a coefficient this near to a kink, beside the largest, lies on it


def suits(problem: LinearProblem) -> bool:
    """Return whether the problem is such a program, on rows that are at hand."""
    risk, design = problem.risk, problem.design
    is_flat = risk.has_flat_tail or risk.is_mean
    is_plain = is_flat and risk.groups is None and not problem.penalty.ridge
    is_small = design.in_memory and design.shape[0] <= _MAX_ROWS
    return problem.is_boxed and is_plain and is_small


def simplex(problem: LinearProblem, monitor: Monitor, start: Start | None) -> Result:
    """Solve the dual with HiGHS, and prove the result as any other."""
    (n, d), risk, unit = problem.design.shape, problem.risk, problem.unit or 1.0
    limits = cast(Limits, problem.penalty.limits)
    lower, upper = limits.lower[0], limits.upper[0]
    X = sparse.csr_array(problem.design.gather(np.arange(n)), dtype=float) / unit
    terms = sparse.hstack([sparse.eye_array(d), sparse.csr_array(limits.matrix.T)])
    # A term's dual is what L1 holds, plus a push on one end, less one on the other.
    equations = sparse.block_array(
        [[X.T, -terms, -terms, terms], [np.ones((1, n)), None, None, None]]
    )
    ends = np.r_[upper, -lower]
    lassos = (problem.penalty.lassos + np.zeros(len(lower))) / unit
    costs = np.r_[-problem.targets / unit, 0 * lassos, np.where(ends < np.inf, ends, 0)]
    caps = risk.mass / max(1 - risk.shape.start, risk.mass[risk.mass > 0].min())
    floors = risk.mean_share * risk.mass
    most = np.r_[
        floors + (1 - risk.mean_share) * caps,
        lassos,
        np.where(ends < np.inf, np.inf, 0),
    ]
    bounds = np.c_[np.r_[floors, -lassos, np.zeros(len(ends))], most]
    totals = np.eye(1, d + 1, d)[0]
    found = linprog(
        costs, None, None, equations, totals, bounds, "highs-ds", options=_OPTIONS
    )
    resume = start
    if found.success:
        coef = -found.eqlin.marginals[None, :d]
        for kink in 0, lower[:d], upper[:d]:
            is_near = np.abs(coef - kink) <= _AT_KINK * np.abs(coef).max()
            coef = np.where(is_near, kink, coef)
        point = first_point(problem, Start(np.c_[coef, 0]))
        weights = risk.nearest_weights(found.x[:n].clip(0))
        multipliers = unit * np.array([[1, 1, -1]]) @ found.x[n:].reshape(3, -1)
        lower_bound, duals = boxed_bound(problem, point, weights, multipliers)
        monitor.offer_bound(Bound(lower_bound, lower_bound, weights))
        resume = Start(point.params, weights, penalty_duals=duals)
    else:
        point = first_point(problem, start)
    monitor.offer(point.params, objective := problem.objective(point))
    monitor.converged, monitor.passes = monitor.certified, monitor.passes + 1
    monitor.record(point.params, objective)
    return replace(monitor.result(), resume=resume)
