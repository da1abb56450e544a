"""A lower bound for the linear loss on a bounded set.

It needs no Newton step. Whatever slope the constraints' multipliers leave to a
coefficient, the ends of its range take that up.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ..._utils.typing import ROUND_OFF, Floats
from ..penalties.elastic_net import ElasticNet
from ..penalties.limits import Limits
from .linear import LinearProblem, Point


def boxed_bound(
    problem: LinearProblem, point: Point, weights: Floats, multipliers: Floats
) -> tuple[float, Floats]:
    """Return the bound, and the terms' duals, from a guess at those."""
    penalty, d = cast(ElasticNet, problem.penalty), problem.design.shape[1]
    limits, terms = cast(Limits, penalty.limits), problem.terms(point.params)
    tight = replace(penalty, limits=limits.tightened)
    slopes = problem.design.rmatmul(weights, -point.gradients)[0, :-1]

    def judged(held: Floats) -> tuple[float, Floats]:
        ends = np.where(held > 0, limits.upper[0, d:], limits.lower[0, d:])
        held = held * np.isfinite(ends)
        duals = np.append(slopes - held @ limits.matrix, held)[None]
        return tight.fenchel_gap(terms, duals), duals

    # A solver's multipliers carry round-off. Those that balance the slopes of the
    # coefficients which are far from any kink have less.
    room = np.minimum(terms - limits.lower, limits.upper - terms)
    room = np.minimum(room, np.where(penalty.lassos > 0, np.abs(terms), np.inf))
    room = room[0, :d].clip(0, np.abs(terms).max())
    given = multipliers[0, d:]
    rest = slopes - given @ limits.matrix - penalty.gradient(terms)[0, :d]
    active = limits.matrix.T * (given != 0)
    refined = given + np.linalg.lstsq(active * room[:, None], rest * room)[0]
    gap, duals = min(judged(given), judged(refined), key=lambda each: each[0])
    round_off = ROUND_OFF * float(np.abs(terms[0, :d]) @ problem.resolution)
    return problem.lagrangian(
        problem.at(point.params), weights
    ) - gap - round_off, duals
