"""Running a plan."""

from collections.abc import Callable, Set
from dataclasses import replace
from functools import partial

import numpy as np

from ..._problem.convex.linear import LinearProblem
from ..._problem.restating.conditioning import Rebasing
from ..._problem.restating.row_space import RowSpace
from .._monitor import Monitor, Result, Settings, Start, first_point, measure_of
from .._restating import Minimizer, restating
from .descent import Descent
from .feature_sets import FeatureSet
from .held_sets import HeldSet
from .interior_point import CentralPath
from .lbfgs import quasi_newton
from .multipliers import MultiplierLoop
from .newton import NewtonDescent, fixed_weight_fit
from .plan import SINGLE_METHODS, Method, Stage, make_plan
from .proximal_newton import ProximalDescent
from .row_sets import RowSet
from .shared_passes import fit_together
from .simplex import simplex

_DESCENTS: dict[Method, Callable[[LinearProblem], Descent]] = {
    Method.LBFGS: quasi_newton,
    Method.NEWTON: NewtonDescent,
    Method.PROXIMAL_NEWTON: ProximalDescent,
}
_ROUGH = Settings(tol=1e-3, max_iter=50)  # for a sample, whose own error is far larger
_FIRST_LOOK = Settings(tol=0.03, max_iter=50)  # tells which rows are near the tail


def minimize(
    methods: Set[Method],
    problem: LinearProblem,
    start: Start | None,
    settings: Settings,
) -> Result:
    """Plan a fit with these methods, and run its stages until one has a proof."""
    plan = make_plan(problem, methods, warm=start is not None)
    settings.announce(str(plan))
    takes_sets = plan.stages[0].method is Method.ROW_SETS
    if start is None and takes_sets and problem.risk.mean_share:
        # The tail alone is cheaper, and tells which rows are near it.
        tail = replace(problem, risk=problem.risk.without_mean())
        start = minimize(methods, tail, None, _ROUGH).resume
    elif plan.n_sampled:
        start = _sample_start(methods, problem, plan.n_sampled)
    earlier = None
    for stage in plan.stages:
        turn = replace(settings, budget=stage.budget, earlier=earlier)
        result = _run_stage(methods, stage, problem, start, turn)
        if earlier is not None and not result.converged:
            result = _best_of(earlier, result)
        out_of_steps = result.n_iter == settings.max_iter
        if result.gap <= result.target or result.interrupted or out_of_steps:
            break
        earlier, start = result, result.resume
    return result


def _best_of(earlier: Result, later: Result) -> Result:
    """Return the later run, with the better model and the better bound of the two."""
    best = min(later, earlier, key=lambda run: run.objective)
    bounds = (run.bound for run in (later, earlier) if run.bound is not None)
    whole = replace(later, params=best.params, objective=best.objective, size=best.size)
    whole.bound = max(bounds, key=lambda bound: bound.lower, default=None)
    whole.converged = whole.certified
    return whole


def _run_stage(
    methods: Set[Method],
    stage: Stage,
    problem: LinearProblem,
    start: Start | None,
    settings: Settings,
) -> Result:
    others = methods & SINGLE_METHODS
    if stage.method is Method.GRAM:
        return next(fit_together(problem, [problem.penalty], start, settings))
    if stage.method is Method.ROW_SETS:
        start = start or minimize(others, problem, None, _FIRST_LOOK).resume
        return RowSet(problem, start).minimize(partial(minimize, others), settings)
    if stage.method is Method.FEATURE_SETS and problem.is_boxed:
        return HeldSet(problem, start).minimize(partial(minimize, others), settings)
    if stage.method is Method.FEATURE_SETS:
        inner = partial(minimize, others - {Method.PROXIMAL_NEWTON})
        return FeatureSet(problem, start).minimize(inner, settings)
    run: Minimizer = partial(_run_loop, stage.method)
    # Coordinate descent needs the coordinates of the penalty.
    if stage.method is not Method.PROXIMAL_NEWTON:
        run = restating(Rebasing.for_solver, run)
    if stage.in_row_space:
        # Dominant features are decorrelated first, since a rotation rounds them.
        run = restating(Rebasing.for_solver, restating(RowSpace.if_suited, run))
    return run(problem, start, settings)


def _run_loop(
    method: Method, problem: LinearProblem, start: Start | None, settings: Settings
) -> Result:
    descent = _DESCENTS[method](problem) if method in _DESCENTS else None
    max_iter = (descent or CentralPath).max_iter
    monitor = Monitor(settings, max_iter, problem.floor, True, measure_of(problem))
    monitor.method = method
    is_ranked = problem.is_quadratic and problem.risk.is_averse
    if start is None and is_ranked and method is Method.NEWTON:
        start = _least_squares(problem)
    if method is Method.SIMPLEX:
        return simplex(problem, monitor, start)
    if descent is None:
        return CentralPath(problem, monitor, start).run()
    return MultiplierLoop(problem, monitor, start, descent).run()


def _least_squares(problem: LinearProblem) -> Start:
    """Return the fit of the mean loss, at which the rows are about in their order."""
    point, mass = first_point(problem, None), problem.risk.mass
    return Start(fixed_weight_fit(problem, point, mass))


def _sample_start(
    methods: Set[Method], problem: LinearProblem, size: int
) -> Start | None:
    """Return the fit of some of the rows, unless they lack a class."""
    risk = problem.risk
    rows = risk.sample(size, np.random.default_rng(0))
    sample = problem.take(rows, risk.mass[rows])
    if problem.loss._has_classes and not sample.class_masses(sample.risk.mass).all():
        return None
    # The penalty is raised, or a feature that is rare in the sample could run away.
    sample = replace(sample, penalty=problem.penalty.scaled(risk.n_active / len(rows)))
    return Start(minimize(methods, sample, None, _ROUGH).params)
