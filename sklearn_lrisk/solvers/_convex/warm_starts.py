"""Convex fits along a sequence of penalties."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._problem.convex.linear import LinearProblem
from ..._problem.penalties.base import Penalty
from ..._problem.penalties.elastic_net import make_penalty
from ..._problem.restating.rounding import cancels
from ..._utils.typing import ROUND_OFF, Mask
from .._monitor import Result, Settings, Start
from .._restating import Minimizer
from . import tail_band
from .plan import SINGLE_METHODS, cost_of, gram_pays, make_plan
from .shared_passes import fit_together

_CLOSE = 1e-10  # the tolerance of the emptiest fit, which decides where a path begins


def follow_path(
    minimize: Minimizer,
    problem: LinearProblem,
    penalties: Sequence[Penalty],
    may_share_passes: bool,
    settings: Settings,
) -> Iterator[Result]:
    """Yield the fit under each penalty, from the heaviest multiple to the lightest.

    Each starts from the previous one, or from where shared passes have left it.
    """
    first, shared = replace(problem, penalty=penalties[0]), None
    if may_share_passes:
        alone = cost_of(make_plan(first, SINGLE_METHODS, warm=True).stages)
        if gram_pays(first, len(penalties), alone):
            shared = fit_together(first, penalties, None, settings)
    start, empty = None, None
    next_band = 1 if may_share_passes and tail_band.suits(first) else len(penalties)
    wait = 1
    for number, penalty in enumerate(penalties):
        current = replace(problem, penalty=penalty)
        result = None if shared is None else next(shared)
        if result is None and start and penalty.ridge and number >= next_band:
            result = tail_band.band_fit(current, start, settings)
            # After each failure it waits twice as long, so that those cost little.
            wait = 1 if result else 2 * wait
            next_band = number + wait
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
            # A gain is measured against the penalty that pays for it. The objective
            # may be mostly a loss that no coefficient can lower.
            slack = settings.tol * current.penalty_at(result.params)
            ties = objective <= result.objective + slack + ROUND_OFF * result.scale
            result = zeros if ties and zeros.certified else result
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
    penalty, d = problem.penalty, problem.design.shape[1]
    features = np.flatnonzero(never_dropped(penalty, d))
    part = problem.select(features, dense=not problem.design.in_memory)
    limits = part.penalty.limits
    if limits is not None and penalty.limits is not None:
        constrained = penalty.limits.matrix.any(axis=0)
        limits = limits.holding((constrained | ~penalty.unpenalized(d))[features])
    part = replace(part, penalty=make_penalty(0.0, 0.0, limits=limits), kept={})
    result, params = minimize(part, None, Settings(_CLOSE)), np.zeros(problem.shape)
    params[:, np.append(features, -1)] = result.params
    return replace(result, params=params)
