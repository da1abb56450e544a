"""Running a plan."""

from collections.abc import Set
from dataclasses import replace
from functools import partial

import numpy as np

from ..._problem.conditioning import Rebasing
from ..._problem.linear import LinearProblem
from ..._problem.row_space import RowSpace
from ..._utils.typing import Floats
from .._monitor import Iteration, Monitor, Result, Settings, Start, first_point
from .._restating import Minimizer, restating
from .feature_sets import FeatureSet
from .interior_point import CentralPath
from .lbfgs import QuasiNewtonLoop
from .multipliers import MultiplierLoop
from .newton import NewtonLoop
from .plan import REDUCTIONS, Method, Stage, make_plan
from .proximal_newton import ProximalNewtonLoop
from .row_sets import RowSet
from .shared_passes import fit_together
from .working_sets import minimize_in_rounds

_LOOPS: dict[Method, type[MultiplierLoop | CentralPath]] = {
    Method.LBFGS: QuasiNewtonLoop,
    Method.NEWTON: NewtonLoop,
    Method.INTERIOR_POINT: CentralPath,
    Method.PROXIMAL_NEWTON: ProximalNewtonLoop,
}
# The tolerance for the fit of a sample, whose sampling error is far larger anyway.
_ROUGH_TOL = 1e-3
_ROUGH_MAX_ITER = 50  # a sample that needs more is a poor start anyway
# A run on collinear features aims at this share of the tolerance.
# The rest is left for round-off.
_COLLINEAR_SHARE = 0.5


def minimize(
    methods: Set[Method],
    problem: LinearProblem,
    start: Start | None,
    settings: Settings,
) -> Result:
    """Plan a fit with these methods, and run its stages until one has a proof."""
    if start is not None and start.attempt is not None:
        if start.attempt.converged:
            return start.attempt
        methods, start = methods - {Method.GRAM}, start._replace(attempt=None)
    plan = make_plan(problem, methods, warm=start is not None)
    settings.announce(str(plan))
    settings = replace(settings, announce=lambda message: None)
    if plan.n_sampled:
        start = _sample_start(methods, problem, plan.n_sampled, settings)
    result = None
    for stage in plan.stages:
        spent = 0 if result is None else result.n_iter
        left = settings.max_iter and settings.max_iter - spent
        turn = replace(_after(spent, settings), max_iter=left, budget=stage.budget)
        latest = _run_stage(methods, stage, problem, start, turn)
        result = latest if result is None else result.followed_by(latest, settings.tol)
        proven = result.gap <= result.target(settings.tol)
        if proven or result.interrupted or result.n_iter == settings.max_iter:
            break
        start = latest.resume
    assert result is not None
    return result


def _after(spent: int, settings: Settings) -> Settings:
    """Return the settings of a run that goes on from this many iterations."""
    listener = settings.listener
    if listener is None or not spent:
        return settings

    def renumbered(iteration: Iteration) -> bool:
        return listener(iteration._replace(number=spent + iteration.number))

    return replace(settings, listener=renumbered)


def _run_stage(
    methods: Set[Method],
    stage: Stage,
    problem: LinearProblem,
    start: Start | None,
    settings: Settings,
) -> Result:
    inner = methods - REDUCTIONS - {Method.GRAM}
    if stage.method is Method.GRAM:
        return next(fit_together(problem, [problem.penalty], start, settings))
    if stage.method in REDUCTIONS:
        if stage.method is Method.FEATURE_SETS:
            inner -= {Method.PROXIMAL_NEWTON}
        return _on_working_sets(
            stage, partial(minimize, inner), problem, start, settings
        )
    run: Minimizer = partial(_run_loop, stage.method)
    if stage.method is Method.PROXIMAL_NEWTON:
        # Coordinate descent needs the coordinates of the penalty.
        return run(problem, start, settings)
    run = restating(Rebasing.for_solver, run)
    if stage.in_row_space:
        # Dominant features are decorrelated first, since a rotation rounds them.
        run = restating(Rebasing.for_solver, restating(RowSpace.if_suited, run))
    return run(problem, start, settings)


def _run_loop(
    method: Method, problem: LinearProblem, start: Start | None, settings: Settings
) -> Result:
    loop, share = _LOOPS[method], 1.0 if problem.basis.is_identity else _COLLINEAR_SHARE
    tighter = replace(settings, tol=settings.tol * share)
    measure = partial(_size, problem) if problem.loss._signed else None
    monitor = Monitor(tighter, loop.max_iter, problem.floor, True, measure)
    result = loop(problem, monitor, start).run()
    return replace(result, converged=result.meets(settings.tol), method=method.name)


def _size(problem: LinearProblem, params: Floats) -> float:
    """Return the objective with the losses' sizes in place of the losses."""
    point = problem.at(params)
    return problem.objective(point._replace(losses=np.abs(point.losses)))


def _on_working_sets(
    stage: Stage,
    inner: Minimizer,
    problem: LinearProblem,
    start: Start | None,
    settings: Settings,
) -> Result:
    if stage.method is Method.FEATURE_SETS:
        point = first_point(problem, start)
        features = FeatureSet(problem, point, start)
        return minimize_in_rounds(problem, features, inner, point, settings)
    start = start or inner(problem, None, _rough(settings, 30 * _ROUGH_TOL)).resume
    assert start is not None
    point, rows = first_point(problem, start), RowSet(problem, start)
    return minimize_in_rounds(problem, rows, inner, point, settings)


def _rough(settings: Settings, tol: float = _ROUGH_TOL) -> Settings:
    return replace(settings, tol=tol, max_iter=_ROUGH_MAX_ITER, listener=None)


def _sample_start(
    methods: Set[Method], problem: LinearProblem, size: int, settings: Settings
) -> Start | None:
    """Return the fit of some of the rows, unless they lack a class."""
    risk = problem.risk
    rows = risk.sample(size, np.random.default_rng(0))
    sample = problem.take(rows, risk.mass[rows])
    if problem.loss._has_classes and not sample.class_masses(sample.risk.mass).all():
        return None
    # The penalty is raised, or a feature that is rare in the sample could run away.
    sample = replace(sample, penalty=problem.penalty.scaled(risk.n_active / len(rows)))
    return Start(minimize(methods, sample, None, _rough(settings)).params)
