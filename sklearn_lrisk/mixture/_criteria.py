"""How well a fitted mixture explains some rows, outliers included."""

import numpy as np
from scipy.special import chdtri

from .._clustering.models.likelihood import Posterior
from .._clustering.search.search import SAMPLE_SIZE
from .._clustering.search.students import (
    EXTRA_ENTROPY,
    FREEDOM,
    background,
    log_density,
)
from .._problem.design.base import Design
from .._risks.base import Risk
from .._utils.robust import normal_scale
from .._utils.typing import Floats, Mask

_TAIL = 5e-4  # the share of a Gaussian's rows whose losses are capped
_N_SCALES = 4.0  # other losses are capped no nearer than this to their median


def capped(losses: Floats, risk: Risk, d: int) -> Floats:
    """Return the losses, with none far above the median one."""
    median = risk.quantile(losses, 0.5)
    scale = normal_scale(risk.quantile(np.abs(losses - median), 0.5))
    margin = max((chdtri(d, _TAIL) - chdtri(d, 0.5)) / 2, _N_SCALES * scale)
    return np.minimum(losses, median + margin)


def with_background(
    design: Design, point: Posterior, trimmed: Mask, moments: Floats
) -> Floats:
    """Return the rows' losses under the search's model: t clusters and a background.

    ``moments`` holds the mean and the variance of all the clusters together. The
    features may be many, so this background has no correlations.
    """
    (n, d), center, deviations = design.shape, moments[0], np.sqrt(moments[1])
    # Far out, the difference between a loss and its distance is round-off.
    peaks = np.where(point.distances < 1e9, point.distances / 2 - point.losses, -np.inf)
    shares = np.bincount(point.labels, ~trimmed).clip(1) / max(np.sum(~trimmed), 1)
    own = peaks + d / 2 * np.log(2 * np.pi) + np.log(point.responsibilities.max(axis=1))
    own += log_density(point.distances + 2 * point.penalties, FREEDOM, d)
    own += EXTRA_ENTROPY * np.log(shares)[point.labels]

    X = design.dense_rows(np.flatnonzero(trimmed)[:SAMPLE_SIZE])
    X = (X - center).clip(-1e50 * deviations, 1e50 * deviations) / deviations
    weights = np.zeros(len(X))
    for _ in range(20):
        mean, squares = weights / (weights.sum() or 1) @ np.array([X, X**2])
        own_rows = weights.sum(), mean, np.maximum(squares - mean**2, 0)
        middle, widths = background(*own_rows, np.zeros(d), np.ones(d))
        weights = (1 + d) / (1 + (X - middle) ** 2 @ (1 / widths))
    scales, share = deviations * widths**0.5, np.clip(trimmed.mean(), 0.5 / n, 0.5)
    view = design.centered(center + middle * deviations)
    outer = log_density(np.fmin(view.squared_norms(1 / scales), 1e300), 1, d)
    outer += np.log(share) - np.log(scales).sum()
    return -np.logaddexp(own + np.log1p(-share), outer)
