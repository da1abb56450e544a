"""What Newton and L-BFGS share: the basis that they work in, and their start."""

from dataclasses import replace

import numpy as np

from ..._problem.conditioning import Rebasing
from ..._problem.envelope import Envelope
from ..._problem.linear import LinearProblem, Point
from ..._problem.row_space import RowSpace
from ..._risks.rows import RowRisk
from ..._utils.typing import Floats
from .._base import Concentrator, LinearSolver
from .._monitor import Monitor, Result, Settings, Start
from .._restating import restating
from .descent import Descent
from .feature_sets import FeatureSet
from .interior import follow_path
from .line_search import line_search
from .multipliers import MultiplierLoop
from .row_sets import RowSet
from .working_sets import minimize_in_rounds

# A start from a subsample needs this many rows, and this many for each parameter.
_MIN_SUBSAMPLE = 5000
_ROWS_PER_PARAM = 400
# It pays if it is at most this share of the rows, and is a copy of few enough values.
_MAX_SHARE = 1 / 8
_MAX_VALUES = 1e7
# Its sampling error dwarfs what a closer fit would gain.
_ROUGH_TOL, _ROUGH_MAX_ITER = 1e-3, 50
# Without a subsample, this many refits' worth of steps on all rows give a start.
_ROUGH_REFITS = 3
# The interior-point method starts after this many refits' worth of the plain fit.
_PLAIN_EFFORT = 4
# With collinear features, the rest of the tolerance is for rounding the coefficients.
_COLLINEAR_SHARE = 0.25
# A refit ends when a step promises this share of what the first one did.
_REFIT_TOL = 1e-4
_KINKED_REFIT_TOL = 1e-6
# One quasi-Newton step can gain little by chance, so progress is judged on this many.
_STEPS_BETWEEN_CHECKS = 8


class FullBatchSolver(LinearSolver):
    """A deterministic solver that reads all rows in each iteration."""

    _refits = True
    _descent_type: type[Descent]

    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        if FeatureSet.suits(problem):
            point = problem.at(problem.cold_start() if start is None else start.params)
            part = FeatureSet(problem, point, start)
            return minimize_in_rounds(
                problem, part, self._minimize_whole, point, settings
            )
        if RowSet.suits(problem) and (start or not self._follows_path(problem)):
            start = (
                start
                or self._subsample_start(problem, settings)
                or self._rough_start(problem, settings)
            )
            rows = RowSet(problem, start)
            return minimize_in_rounds(
                problem, rows, self._minimize_whole, problem.at(start.params), settings
            )
        return self._minimize_whole(problem, start, settings)

    def _follows_path(self, problem: LinearProblem) -> bool:
        """Return whether a cold fit starts with the interior-point method."""
        return False

    def _rough_start(self, problem: LinearProblem, settings: Settings) -> Start:
        """Return a model that has begun to tell which rows are in the tail."""
        steps = _ROUGH_REFITS * self._descent_type.steps_to_refit
        rough = replace(settings, tol=_ROUGH_TOL, max_iter=steps, listener=None)
        resume = self._minimize_whole(problem, None, rough).resume
        assert resume is not None
        return resume

    def _minimize_whole(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        minimize = restating(Rebasing.for_solver, self._run)
        if RowSpace.suits(problem):
            minimize = restating(RowSpace.for_solver, minimize)
            # Dominant features are decorrelated first, since a rotation rounds them.
            minimize = restating(Rebasing.for_solver, minimize)
        return minimize(problem, start, settings)

    def _run(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        descent = self._descent_type(problem)
        if not problem.basis.is_identity:
            settings = replace(settings, tol=settings.tol * _COLLINEAR_SHARE)
        monitor = Monitor(settings, descent.max_iter, problem.floor, convex=True)
        start = start or self._subsample_start(problem, settings)
        if start is None and self._follows_path(problem):
            cold = problem.at(problem.cold_start())
            plain = self._refit(problem, cold, problem.risk.mass, _PLAIN_EFFORT)[0]
            start = follow_path(problem, plain, descent.certifier, monitor)
        return MultiplierLoop(problem, descent, monitor, start).run()

    def _subsample_start(
        self, problem: LinearProblem, settings: Settings
    ) -> Start | None:
        """Return the fit of some of the rows, if there are many."""
        risk = problem.risk
        size = max(_MIN_SUBSAMPLE, _ROWS_PER_PARAM * problem.n_params)
        n_values = size * problem.design.n_stored / problem.design.shape[0]
        one_step = risk.is_mean and not problem.has_kinks
        if one_step or size > _MAX_SHARE * risk.n_active or n_values > _MAX_VALUES:
            return None
        rows = risk.sample(size, np.random.default_rng(0))
        sample = problem.take(rows, risk.mass[rows])
        if (
            problem.loss._has_classes
            and not sample.class_masses(sample.risk.mass).all()
        ):
            return None
        # This penalty keeps a feature that is rare in the sample from running away.
        sample = replace(
            sample, penalty=problem.penalty.scaled(risk.n_active / len(rows))
        )
        rough = replace(
            settings, tol=_ROUGH_TOL, max_iter=_ROUGH_MAX_ITER, listener=None
        )
        return Start(self._run(sample, None, rough).params)

    def _concentrator(self, problem: LinearProblem) -> Concentrator:
        if problem.has_kinks or self._descent_type.steps_to_refit == 1:
            return super()._concentrator(problem)
        # Ranking is cheap beside a step, and the method's memory outlasts it.
        descent = self._descent_type(problem)

        def concentrate(point: Point, weights: Floats) -> tuple[Point, int]:
            for number in range(_STEPS_BETWEEN_CHECKS):
                weights = (
                    problem.risk.weigh(point.losses).weights if number else weights
                )
                envelope = Envelope(problem, weights, np.inf)
                gradient = problem.gradient(point, weights)
                point = descent.step(envelope, envelope.at(point), gradient)[0].point
            return point, _STEPS_BETWEEN_CHECKS * descent.passes_per_step

        return concentrate

    def _refit(
        self, problem: LinearProblem, point: Point, weights: Floats, effort: int = 1
    ) -> tuple[Point, int]:
        if problem.has_kinks:
            # Single steps would leave the kinks' multipliers behind.
            mean = replace(problem, risk=RowRisk("uniform", weights))
            result = self._minimize(
                mean, Start(point.params), Settings(_KINKED_REFIT_TOL)
            )
            return problem.at(result.params), int(result.history["passes"][-1])
        descent, envelope = (
            self._descent_type(problem),
            Envelope(problem, weights, np.inf),
        )
        state, first, passes = envelope.at(point), 0.0, 0
        for _ in range(
            descent.steps_to_refit * (1 if problem.is_quadratic else effort)
        ):
            gradient = problem.gradient(state.point, weights)
            direction = descent.direction(problem, state, gradient)
            slope = float(np.vdot(gradient, direction))
            passes, first = passes + descent.passes_per_step, first or slope
            if not slope < _REFIT_TOL * min(first, 0):
                break
            state = line_search(envelope, state, direction, slope, descent.wolfe)[0]
        return state.point, passes
