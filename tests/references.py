"""Independent, slow and plain versions of what the package computes."""

import cvxpy as cp
import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import expit, huber, kl_div, logsumexp, softmax, xlogy


def sorted_weights(losses, spectrum, sample_weight=None):
    """The definition, for losses without ties."""
    order = np.argsort(losses)
    mass = np.ones(len(losses)) if sample_weight is None else sample_weight
    totals = np.r_[0, np.cumsum(mass[order])]
    weights = np.empty(len(losses))
    weights[order] = np.diff(spectrum.cdf(totals / totals[-1]))
    return weights


def chi2_weights(losses, spectrum, smoothing):
    """The paper's smoothed weights, from SciPy's isotonic regression."""
    n, order = len(losses), np.argsort(losses)
    scores = losses[order] / smoothing
    weights = np.empty(n)
    weights[order] = (
        scores - isotonic_regression(scores - n * spectrum.weights(n)).x
    ) / n
    return weights


def regression_losses(loss, y, z):
    """The table of losses in the manual."""
    r, name = y - z, type(loss).__name__
    if name == "Poisson":
        return kl_div(y, np.exp(z))
    if name == "Quantile":
        return np.maximum(loss.q * r, (loss.q - 1) * r)
    if name == "Huber":
        return huber(loss.delta, r)
    if name == "Linear":
        return r
    return np.abs(r) if name == "AbsoluteError" else r**2 / 2


def cvxpy_regression_losses(loss, y, z):
    r, name = y - z, type(loss).__name__
    if name == "Poisson":
        return cp.exp(z) - cp.multiply(y, z) + xlogy(y, y) - y
    if name == "Quantile":
        return cp.maximum(loss.q * r, (loss.q - 1) * r)
    if name == "Huber":
        return cp.huber(r, loss.delta) / 2
    if name == "Linear":
        return r
    return cp.abs(r) if name == "AbsoluteError" else cp.square(r) / 2


def losses_and_slopes(scores, y, classify):
    """Each row's loss, and its derivatives in scores of shape (n, k)."""
    if not classify:
        return (scores[:, 0] - y) ** 2 / 2, scores - y[:, None]
    if scores.shape[1] == 1:
        return np.logaddexp(0, (1 - 2 * y) * scores[:, 0]), expit(scores) - y[:, None]
    truth = np.eye(scores.shape[1])[y]
    losses = logsumexp(scores, axis=1) - (scores * truth).sum(axis=1)
    return losses, softmax(scores, axis=1) - truth


def parameters(model):
    """A fitted model's coefficients, with the intercepts as the last column."""
    return np.column_stack([np.atleast_2d(model.coef_), np.ravel(model.intercept_)])


def model_losses(model, X, y, scores=None):
    params = parameters(model)
    scores = X @ params[:, :-1].T + params[:, -1] if scores is None else scores
    if hasattr(model, "classes_"):
        return losses_and_slopes(scores, y, True)[0]
    return regression_losses(getattr(model, "loss", None), y, scores[:, 0])


def objective(model, X, y, sample_weight=None, scores=None, groups=None):
    """The unsmoothed objective of a fitted linear model."""
    losses = model_losses(model, X, y, scores)
    mass = np.ones(len(y)) if sample_weight is None else sample_weight
    if groups is not None:
        members = (np.unique(groups[mass > 0])[:, None] == groups) * mass
        losses, mass = members @ losses / members.sum(axis=1), members.sum(axis=1)
    risk, share = sorted_weights(losses, model.spectrum, mass) @ losses, share_of(model)
    risk = (1 - share) * risk + share * np.average(losses, weights=mass)
    coef, factors = model.coef_, penalty_factors(model)
    l1, l2 = np.sum(factors * np.abs(coef)), np.sum(factors * coef**2) / 2
    return risk + alpha_of(model) / mass.sum() * (
        model.l1_ratio * l1 + (1 - model.l1_ratio) * l2
    )


def alpha_of(model):
    return model.alpha_ if model.alpha == "auto" else model.alpha


def share_of(model):
    return (
        getattr(model, "mean_share_", 0)
        if model.mean_share == "auto"
        else model.mean_share
    )


def penalty_factors(model):
    return 1.0 if model.penalty_factor is None else np.asarray(model.penalty_factor)


def cvxpy_risk(losses, sigma, smoothing=0.0, divergence="chi2"):
    """The risk of equally likely losses as a CVXPY expression, to be minimised.

    It is a sum of sums of the largest losses, convolved with the conjugate of the
    divergence if there is smoothing.
    """
    n = len(sigma)
    shift = cp.Variable(n) if smoothing else np.zeros(n)
    rises = np.diff(sigma, prepend=0)
    risk = sum(
        rises[i] * cp.sum_largest(losses - shift, n - i)
        for i in np.flatnonzero(rises > 1e-14)
    )
    if not smoothing:
        return risk
    if divergence == "chi2":
        return risk + (cp.sum(shift) + cp.sum_squares(shift) / (2 * smoothing)) / n
    return risk + smoothing * cp.sum(cp.exp(shift / smoothing - 1)) / n


def cvxpy_optimum(model, X, y, groups=None):
    """The least objective of a linear model's problem, by Clarabel."""
    n, classify = len(y), hasattr(model, "predict_proba")
    k = y.max() + 1 if classify and y.max() > 1 else 1
    coef, intercept = cp.Variable((X.shape[1], k)), cp.Variable((1, k))
    scores = X @ coef + model.fit_intercept * np.ones((n, 1)) @ intercept
    if not classify:
        losses = cvxpy_regression_losses(model.loss, y, scores[:, 0])
    elif k == 1:
        losses = cp.logistic(cp.multiply(1 - 2 * y, scores[:, 0]))
    else:
        chosen = cp.sum(cp.multiply(np.eye(k)[y], scores), axis=1)
        losses = cp.log_sum_exp(scores, axis=1) - chosen
    if groups is not None:
        # A group's loss, once for each of its rows, has the group's mass.
        same = (groups[:, None] == groups).astype(float)
        losses = (same / same.sum(axis=1, keepdims=True)) @ losses
    bounds, sigma = cp.Variable(n), model.spectrum.weights(n)
    sigma = (1 - share_of(model)) * sigma + share_of(model) / n
    risk = cvxpy_risk(bounds, sigma, model.smoothing, model.divergence)
    factors = np.broadcast_to(penalty_factors(model), coef.T.shape).T
    l1 = cp.sum(cp.multiply(factors, cp.abs(coef)))
    l2 = cp.sum_squares(cp.multiply(np.sqrt(factors), coef)) / 2
    penalty = alpha_of(model) / n * (model.l1_ratio * l1 + (1 - model.l1_ratio) * l2)
    rules = [bounds >= losses, *cvxpy_limits(model, coef)]
    return cp.Problem(cp.Minimize(risk + penalty), rules).solve(cp.CLARABEL)


def cvxpy_limits(model, coef):
    """The model's limits, on coefficients of shape (n_features, n_outputs)."""
    limits = [(coef.T, 0, np.inf)] * model.positive
    limits += [] if model.bounds is None else [(coef.T, *model.bounds)]
    limits += [(c.A @ coef[:, 0], c.lb, c.ub) for c in model.constraints or []]
    for terms, *ends in limits:
        for sign, end in zip((1, -1), ends, strict=True):
            end = np.broadcast_to(end, terms.shape)
            if (finite := np.isfinite(end)).any():
                yield sign * terms[finite] >= sign * end[finite]
