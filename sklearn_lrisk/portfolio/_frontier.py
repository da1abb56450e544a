"""The portfolios of least risk for their return, and the one that a user asks for."""

from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
from scipy.optimize import LinearConstraint, brentq

from .._utils.typing import ROUND_OFF, Floats
from ._market import Holding, Market

_DIGITS = 6  # of a value that an error suggests
_SAME = 1e-9  # returns or risks that differ by this share of the table's are equal
_MAX_DOUBLINGS = 30


def with_floor(market: Market, min_return: float) -> Market:
    """Return the market in which the mean return must be at least this."""
    best = _greatest_return(market)
    if min_return > best + _SAME * market.return_unit:
        nearest = Context(_DIGITS, ROUND_FLOOR).create_decimal(best)
        raise ValueError(
            f"min_return={min_return} is out of reach. The greatest mean return that "
            f"the rules allow is {float(nearest)}, in one period."
        )
    A, low, high = market.rules.A, market.rules.lb, market.rules.ub
    low = np.r_[low, min(min_return, best)]
    rules = LinearConstraint(np.vstack([A, market.means]), low, np.r_[high, np.inf])
    return replace(market, rules=rules)


def under_cap(market: Market, max_risk: float, tol: float) -> Holding:
    """Return the greatest net return whose risk is at most this.

    The least risk is a convex function of the return, so a search for a root finds it.
    """
    safe = market.safest_net(-np.inf)
    least = market.risk_of(safe.weights)
    margin = safe.gap + _SAME * market.size * market.returns.std()
    max_risk = _within_reach(max_risk, least, margin)
    # The tries by their net return. The one sought lies between two of them.
    low = market.net_return(safe.weights)
    tries = {low: safe}

    def excess(net_return: float) -> float:
        if net_return not in tries:
            tries[net_return] = market.safest_net(net_return)
        return market.risk_of(tries[net_return].weights) - max_risk

    spread = market.return_unit
    if (richest := market.richest()) is not None:
        high = max(market.net_return(richest) - _SAME * spread, low)
        if excess(high) <= 0:
            is_safe = market.risk_of(richest) <= max_risk
            return tries[high]._replace(weights=richest) if is_safe else tries[high]
    else:
        highs = low + spread * 2.0 ** np.arange(_MAX_DOUBLINGS)
        high = next((high for high in highs if excess(high) > 0), np.inf)
        if high == np.inf:
            raise ValueError(
                f"Under max_risk={max_risk} the return has no limit, since some long "
                "and short positions never lose. Give bounds."
            )
    brentq(excess, low, high, xtol=tol * spread / 100)
    below = tries[max(each for each in tries if excess(each) <= 0)]
    above = tries[min(each for each in tries if excess(each) > 0)]
    # By convexity, this blend of the two is within the cap.
    risks = market.risk_of(below.weights), market.risk_of(above.weights)
    room = max(max_risk - risks[0] - ROUND_OFF * abs(max_risk), 0)
    share = room / (risks[1] - risks[0])
    weights = below.weights + share * (above.weights - below.weights)
    n_iter = sum(each.n_iter for each in tries.values())
    return (above if share > 0.5 else below)._replace(weights=weights, n_iter=n_iter)


def frontier(market: Market, n_points: int) -> Floats:
    """Return weights at even steps of the net return, from the safest ones up."""
    safest = market.safest_net(-np.inf).weights
    low, means = market.net_return(safest), market.size * market.means
    if (richest := market.richest()) is None:
        high = max(means.max(), low + np.ptp(means))
    else:
        high = max(market.net_return(richest) - _SAME * market.return_unit, low)
    # From the top down, each portfolio meets the next floor, and so is a good start.
    others = [
        market.safest_net(f).weights for f in np.linspace(high, low, n_points)[:-1]
    ]
    return np.array([safest, *reversed(others)])


def _greatest_return(market: Market) -> float:
    richest = replace(market, costs=0 * market.costs).richest()
    return np.inf if richest is None else float(market.means @ richest)


def _within_reach(max_risk: float, least: float, margin: float) -> float:
    if max_risk < least - margin:
        nearest = Context(_DIGITS, ROUND_CEILING).create_decimal(least)
        raise ValueError(
            f"max_risk={max_risk} is out of reach. The least risk that the rules allow "
            f"is {float(nearest)}."
        )
    return max(max_risk, least)
