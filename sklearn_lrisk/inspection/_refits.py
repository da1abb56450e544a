"""The refits of a linear model under other weights of its rows."""

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._outliers.least_squares import LeastSquares, residuals_of
from .._outliers.reweighting import settle
from .._outliers.standardized import noise_scales
from .._utils.threads import serial_blas
from .._utils.typing import Floats, Mask
from .._utils.warn import Warned, collected_warnings
from ..linear_model._outcome import outcome_warning
from ..solvers._monitor import Settings


def parameters(attributes: dict[str, Any]) -> Floats:
    """Return each output's intercept and then its coefficients, in one vector."""
    coef = np.atleast_2d(attributes["coef_"])
    return np.column_stack([attributes["intercept_"], coef]).ravel()


class _Cut(NamedTuple):
    kept: Mask


class Refits:
    """A fitted model with its data, which are checked only once."""

    def __init__(self, model: Any, *data: Any) -> None:
        self._model = model = copy(model)
        with collected_warnings():
            self._solver, task, problem = model._set_up(*data)
        self.params = problem.from_model(*model._stored_model(task))
        self._task, self._whole, self._cutoffs = task, problem, None
        kept = problem.risk.mass * model.inlier_mask_
        self.problem = replace(problem, risk=problem.risk.on(kept))
        if model._finds_outliers and not task.loss._has_classes and model.scale_ > 0:
            self._residuals = residuals_of(problem, LeastSquares(problem, kept).fit())
            predictions = task.targets - self._residuals
            scales = noise_scales(model, problem.design, task.targets, predictions)
            self._cutoffs = scales.values * scales.cutoff

    @serial_blas()
    def __call__(self, factors: Floats) -> tuple[Floats, list[Warned]]:
        """Return the parameters if each row's weight is multiplied by a factor."""
        model = self._model
        task = self._task._replace(weights=self._task.weights * factors)
        if model._finds_outliers:
            problem = self._whole.mean_under(task.weights * self._inliers(task.weights))
        else:
            problem = model._problem(self._whole.design, task)
        start = model._start(task, problem)
        settings = Settings(model.tol, model.max_iter, model._generator())
        result = model._minimize(self._solver, problem, start, settings)
        found = outcome_warning(
            self._solver._as_it_ran(result), task.loss, result, model.tol
        )
        fitted = model._attributes(task, *problem.to_model(result.params))
        return parameters(fitted), [found] if found else []

    def _inliers(self, weights: Floats) -> Mask:
        """Return the inliers that were found, but for rows that cross a cutoff."""
        found, problem = self._model.inlier_mask_, self._whole
        if self._cutoffs is None:
            return found
        was_within = np.abs(self._residuals) <= self._cutoffs

        def refit_and_cut(last: _Cut) -> _Cut:
            step = LeastSquares(problem, weights * last.kept).step(self._residuals)
            errors = np.abs(self._residuals - problem.design.matmul(step)[:, 0])
            is_within = errors <= self._cutoffs
            return _Cut(np.where(is_within == was_within, found, is_within))

        return settle(_Cut(found), refit_and_cut, problem.risk.mass).kept
