"""A regression's residuals, each over the scale of its own row's noise."""

from typing import Any, NamedTuple

import numpy as np

from .._problem.design.base import Design, View
from .._utils.robust import normal_scale
from .._utils.typing import ROUND_OFF, Floats
from .reweighting import CUTOFF
from .uneven_noise import Noise


class Scales(NamedTuple):
    """The deviation of each row's noise, and how many of those an inlier may be off."""

    values: Floats | float
    cutoff: float


def noise_scales(
    model: Any, design: Design, targets: Floats, predictions: Floats
) -> Scales:
    """Return the scales that a model has found, or else that of the median residual."""
    if stored := getattr(model, "_noise", None):
        noise = Noise(**stored)
        along = design.viewed(View(intercept=True)).matmul(noise.line[None])[:, 0]
        return Scales(noise.scales(along, predictions), noise.cutoff)
    scale = getattr(model, "scale_", np.nan) if hasattr(model, "spectrum_") else np.nan
    least = 100 * ROUND_OFF * (float(np.median(np.abs(targets))) or 1)
    if not scale > least:
        # A penalty leaves residuals even where the rows could be fitted exactly.
        scale = max(
            normal_scale(float(np.median(np.abs(targets - predictions)))), least
        )
    return Scales(scale, CUTOFF)
