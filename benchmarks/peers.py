"""The ways to minimise a spectral risk without this package."""

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog, minimize


def sorted_lbfgs(X: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> float:
    """Run SciPy's L-BFGS-B on the sorted loss, and return the objective it reaches."""
    penalty = 1 / len(y)

    def objective(params: np.ndarray) -> tuple[float, np.ndarray]:
        coef = params[:-1]
        errors = X @ coef + params[-1] - y
        weights = np.empty(len(y))
        weights[np.argsort(errors**2)] = sigma
        pulls = weights * errors
        value = (pulls @ errors + penalty * coef @ coef) / 2
        return value, np.append(pulls @ X + penalty * coef, pulls.sum())

    start = np.zeros(X.shape[1] + 1)
    return minimize(objective, start, jac=True, method="L-BFGS-B").fun


def cvxpy_superquantile(
    X: np.ndarray, y: np.ndarray, q: float, absolute: bool = False
) -> float:
    """Solve the Rockafellar-Uryasev form with Clarabel, and return the optimum."""
    coef, intercept, threshold = cp.Variable(X.shape[1]), cp.Variable(), cp.Variable()
    errors = X @ coef + intercept - y
    losses = cp.abs(errors) if absolute else cp.square(errors) / 2
    risk = threshold + cp.sum(cp.pos(losses - threshold)) / (len(y) * (1 - q))
    problem = cp.Problem(cp.Minimize(risk + cp.sum_squares(coef) / (2 * len(y))))
    return problem.solve(solver=cp.CLARABEL)


def cvxpy_portfolio(returns: np.ndarray, sigma: np.ndarray) -> float:
    """Return the least risk of a long-only portfolio, by Clarabel.

    A flat tail gets the Rockafellar-Uryasev form, and any other CVXPY's ``dotsort``.
    """
    shares, losses = cp.Variable(returns.shape[1], nonneg=True), cp.Variable(len(sigma))
    rules = [cp.sum(shares) == 1]
    if np.allclose(sigma[sigma > 1e-12], sigma[-1]):
        threshold = cp.Variable()
        risk = threshold + sigma[-1] * cp.sum(cp.pos(-returns @ shares - threshold))
    else:
        risk = cp.dotsort(losses, sigma)
        rules.append(losses == -returns @ shares)
    return cp.Problem(cp.Minimize(risk), rules).solve(solver=cp.CLARABEL)


def linprog_portfolio(returns: np.ndarray, q: float) -> float:
    """Return the least superquantile of a long-only portfolio, by HiGHS."""
    n, d = returns.shape
    # The variables are the shares, the threshold, and each period's excess over it.
    return linprog(
        np.r_[np.zeros(d), 1, np.full(n, 1 / n / (1 - q))],
        np.c_[-returns, -np.ones(n), -np.eye(n)],
        np.zeros(n),
        np.r_[np.ones(d), np.zeros(n + 1)][None],
        [1],
        [(0, None)] * d + [(None, None)] + [(0, None)] * n,
    ).fun
