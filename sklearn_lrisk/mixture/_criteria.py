"""How well a fitted mixture explains some rows, outliers included."""

import numpy as np
from scipy.special import chdtri

from .._clustering.fitting.seeding import sample_of
from .._clustering.models.kmeans import ClusterProblem
from .._clustering.search.students import FREEDOM, background, log_peak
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
    rows: ClusterProblem,
    peaks: Floats,
    distances: Floats,
    trimmed: Mask,
    center: Floats,
    variances: Floats,
) -> Floats:
    """Return the rows' losses under the search's model: t clusters and a background.

    Each row's cluster has a Gaussian log peak, and a squared distance from the row. All
    clusters together have this ``center`` and these ``variances``.
    """
    (n, d), deviations = rows.design.shape, np.sqrt(variances)
    peaks = peaks + d / 2 * np.log(2 * np.pi) + log_peak(FREEDOM, d)
    own = peaks - (FREEDOM + d) / 2 * np.log1p(distances / FREEDOM)
    middle, widths = background(np.zeros(2 * d + 1), np.zeros(d), np.ones(d))
    if trimmed.any():
        outliers = ClusterProblem(rows.design, rows.risk.on(1.0 * trimmed))
        sample = sample_of(outliers, 1, np.random.default_rng(0))[0]
        X = sample.design.dense_rows(np.arange(sample.design.shape[0]))
        X = (X - center).clip(-1e50 * deviations, 1e50 * deviations) / deviations
        terms, counts = (
            np.c_[np.ones(len(X)), X, X**2],
            trimmed.sum() * sample.risk.mass,
        )
        for _ in range(20):
            weights = counts * (1 + d) / (1 + ((X - middle) ** 2 / widths).sum(axis=1))
            middle, widths = background(weights @ terms, np.zeros(d), np.ones(d))
    scales = deviations * np.sqrt(widths)
    lengths = rows.design.centered(center + middle * deviations).squared_norms(
        1 / scales
    )
    outer = (
        log_peak(1, d)
        - np.log(scales).sum()
        - (1 + d) / 2 * np.log1p(np.fmin(lengths, 1e300))
    )
    share = np.clip(trimmed.mean(), 0.5 / n, 0.5)
    return -np.logaddexp(own + np.log1p(-share), outer + np.log(share))
