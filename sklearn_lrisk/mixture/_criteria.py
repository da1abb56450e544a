"""How well a fitted mixture explains some rows, outliers included."""

import numpy as np
from scipy.special import chdtri

from .._clustering.fitting.seeding import sample_of
from .._clustering.models.kmeans import ClusterProblem
from .._clustering.models.units import Units
from .._clustering.search.background import Background, Evidence, median_and_scale
from .._clustering.search.gaussian_clusters import fitted_costs, outlying_costs
from .._risks.base import Risk
from .._utils.typing import Floats

_TAIL = 5e-4  # the share of a Gaussian's rows whose losses are capped
_N_SCALES = 4.0  # other losses are capped no nearer than this to their median


def capped(losses: Floats, risk: Risk, d: int) -> Floats:
    """Return the losses, with none far above the median one."""
    median, scale = median_and_scale(losses, risk)
    margin = max((chdtri(d, _TAIL) - chdtri(d, 0.5)) / 2, _N_SCALES * scale)
    return np.minimum(losses, median + margin)


def with_background(
    losses: Floats, rows: ClusterProblem, variances: Floats, share: float, common: bool
) -> Floats:
    """Return the losses once a background has this share of the rows.

    The components have these mean ``variances``, in a ``common`` unit or not.
    """
    sample = sample_of(rows, 1, np.random.default_rng(0))[0]
    units = Units.of(sample.design, rows.design, rows.risk.mass)
    units = units.common() if common else units
    background = Background.of(
        rows, sample.design.median(sample.risk.mass), units.scales
    )
    outlying = outlying_costs(background, variances, units)
    trimmed = losses > rows.risk.quantile(losses, 1 - share)
    fitted = fitted_costs(rows, trimmed, background, variances, units)
    evidence = Evidence(np.empty(0, np.intc), losses, outlying, fitted=fitted)
    return evidence.losses(max(share, 0.5 / len(losses)))
