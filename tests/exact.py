"""Answers in 80-digit arithmetic, for data on which float64 cannot be the judge."""

import mpmath
import numpy as np

from references import parameters

mpmath.mp.dps = 80
exact = np.vectorize(mpmath.mpf, otypes=[object])


def ill_conditioned(X, condition, rng):
    """Mix the features, so that they have about this condition number."""
    d = X.shape[1]
    rotation = np.linalg.qr(rng.standard_normal((d, d)))[0]
    return (X * np.geomspace(1, 1 / condition, d)) @ rotation


def principal_components(X, weights, with_rotation=False):
    """Centre and rotate X, which changes no optimum, into uncorrelated features."""
    X, mass = exact(X), exact(weights / weights.sum())
    X = X - mass @ X
    vectors = mpmath.eigsy(mpmath.matrix(((X.T * mass) @ X).tolist()))[1]
    rotation = np.array(vectors.tolist())
    rotated = (X @ rotation).astype(float)
    return (rotated, rotation.astype(float)) if with_rotation else rotated


def exact_scores(model, X):
    """A fitted model's scores, rounded only once, less what all classes share."""
    params = exact(parameters(model))
    scores = exact(X) @ params[:, :-1].T + params[:, -1]
    return (scores - scores[:, :1] * (len(params) > 1)).astype(float)
