"""Convex fits along a sequence of penalties."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._problem.basis import Basis
from ..._problem.design import LocalDesign, View
from ..._problem.linear import LinearProblem
from ..._problem.penalty import Penalty, Ridge
from ..._utils.typing import Floats
from .._monitor import Result, Settings, Start
from .._restating import Minimizer

# The tolerance of the fit without features, which decides where a path begins.
_CLOSE = 1e-10


def follow_path(
    minimize: Minimizer,
    problem: LinearProblem,
    penalties: Iterable[Penalty],
    attempts: Iterable[Result | None],
    settings: Settings,
) -> Iterator[Result]:
    """Yield the fit under each penalty. They differ by a factor, and fall.

    A fit goes on from its attempt if it has one, and otherwise from the earlier fits.
    """
    start, constant = None, None
    earlier: list[tuple[float, Floats]] = []
    for penalty, attempt in zip(penalties, attempts, strict=False):
        current = replace(problem, penalty=penalty)
        if penalty.sparsifies and constant is None:
            constant = best_constant(minimize, problem)
            start = Start(constant.params)
        strength = penalty.lasso or penalty.ridge
        if attempt is not None:
            start = (start or Start(attempt.params))._replace(
                params=attempt.params, attempt=attempt
            )
        elif start is not None and len(earlier) == 2 and strength > 0:
            start = start._replace(params=_extrapolated(earlier, strength))
        result = minimize(current, start, settings)
        if constant is not None and penalty.sparsifies:
            zeros = replace(
                result, params=constant.params, objective=constant.objective
            )
            result = zeros if zeros.meets(settings.tol) else result
        yield result
        earlier = [*earlier[-1:], (strength, result.params)]
        start = (result.resume or Start(result.params))._replace(
            params=result.params, kappa=None, penalty_duals=None, attempt=None
        )


def _extrapolated(earlier: list[tuple[float, Floats]], strength: float) -> Floats:
    """Go on along the last segment. A lasso's path is made of straight ones."""
    (older, first), (newer, last) = earlier
    reach = min((newer - strength) / (older - newer), 1) if older > newer else 0.0
    params = last + reach * (last - first)
    params[:, :-1] *= params[:, :-1] * last[:, :-1] > 0
    return params


def best_constant(minimize: Minimizer, problem: LinearProblem) -> Result:
    """Return the fit without features, as a model of the whole problem."""
    nothing = LocalDesign(np.zeros((problem.design.shape[0], 1)))
    blind = replace(
        problem,
        design=nothing.viewed(View(intercept=problem.intercept)),
        penalty=Ridge(1.0),
        mean=np.zeros(1),
        variance=np.zeros(1),
        basis=Basis.identity(2),
    )
    result, params = minimize(blind, None, Settings(_CLOSE)), np.zeros(problem.shape)
    params[:, -1] = result.params[:, -1]
    return replace(result, params=params)
