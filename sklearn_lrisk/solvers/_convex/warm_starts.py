"""Convex fits along a sequence of penalties."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._problem.basis import Basis
from ..._problem.design import LocalDesign, View
from ..._problem.elastic_net import make_penalty
from ..._problem.linear import LinearProblem
from ..._problem.penalty import Penalty, Ridge
from ..._problem.rounding import cancels
from ..._utils.typing import Mask
from .._monitor import Result, Settings, Start
from .._restating import Minimizer

# The tolerance of the emptiest fit, which decides where a path begins.
_CLOSE = 1e-10


def follow_path(
    minimize: Minimizer,
    problem: LinearProblem,
    penalties: Iterable[Penalty],
    attempts: Iterable[Result | None],
    settings: Settings,
) -> Iterator[Result]:
    """Yield the fit under each penalty, from the heaviest multiple to the lightest.

    A fit goes on from its attempt if it has one, and otherwise from the previous fit.
    """
    start, empty = None, None
    for penalty, result in zip(penalties, attempts, strict=False):
        current = replace(problem, penalty=penalty)
        if penalty.sparsifies and empty is None:
            empty = emptiest_fit(minimize, current)
            start = Start(empty.params)
        if result is None:
            result = minimize(current, start, settings)
        elif not result.converged or cancels(current, result.params):
            result = minimize(current, Start(result.params), settings)
        if empty is not None and penalty.sparsifies:
            objective = empty.objective + current.penalty_at(empty.params)
            zeros = replace(result, params=empty.params, objective=objective)
            result = zeros if zeros.certified else result
        yield result
        last = result.resume or Start(result.params)
        start = Start(result.params, last.weights, last.duals)


def never_dropped(penalty: Penalty, n_features: int) -> Mask:
    """Return which features even the heaviest L1 penalty may leave in the model."""
    kept = penalty.unpenalized(n_features)
    if (limits := penalty.limits) is not None:
        kept |= limits.inside.any(axis=0) | limits.matrix.any(axis=0)
    return kept


def emptiest_fit(minimize: Minimizer, problem: LinearProblem) -> Result:
    """Return the fit whose penalised coefficients are as near 0 as the limits allow.

    Those in a constraint stay at some values that meet it. The objective is the risk
    alone.
    """
    penalty, (n, d) = problem.penalty, problem.design.shape
    features = np.flatnonzero(never_dropped(penalty, d))
    if len(features):
        part = problem.select(features, dense=not problem.design.in_memory)
        limits = part.penalty.limits
        if limits is not None and penalty.limits is not None:
            constrained = penalty.limits.matrix.any(axis=0)
            limits = limits.holding((constrained | ~penalty.unpenalized(d))[features])
        part = replace(part, penalty=make_penalty(0.0, 0.0, limits=limits), kept={})
    else:
        nothing = LocalDesign(np.zeros((n, 1)))
        part = replace(
            problem,
            design=nothing.viewed(View(intercept=problem.intercept)),
            penalty=Ridge(1.0),
            mean=np.zeros(1),
            variance=np.zeros(1),
            basis=Basis.identity(2),
        )
    result, params = minimize(part, None, Settings(_CLOSE)), np.zeros(problem.shape)
    params[:, -1] = result.params[:, -1]
    params[:, features] = result.params[:, : len(features)]
    return replace(result, params=params)
