"""The spectral risk of a tensor of losses."""

import torch
from numpy.typing import ArrayLike

from ..spectra import Spectrum
from ._weighing import (
    Settings,
    check_batch,
    to_numpy,
    uncompiled,
    weigh_on_device,
    weighted_sum,
)


@uncompiled
def spectral_risk(
    losses: torch.Tensor,
    spectrum: Spectrum | str,
    *,
    sample_weight: ArrayLike | None = None,
    sample_group: ArrayLike | None = None,
    smoothing: float = 0.0,
    divergence: str = "chi2",
) -> torch.Tensor:
    """Return the weighted sum of the sorted losses, as a differentiable tensor.

    The value is that of :func:`sklearn_lrisk.spectral_risk`, and the gradient is
    :func:`sklearn_lrisk.risk_weights`, held constant. Without weights, groups and
    smoothing, the losses never leave their device. With them, a copy is ranked on the
    CPU.

    Parameters
    ----------
    losses : Tensor of shape (n_samples,)
        One loss for each row, or each pixel. Any NaN makes the risk NaN.
    spectrum : Spectrum or str
        The weight of each quantile of the losses.
    sample_weight : Tensor or array-like of shape (n_samples,), default=None
        Non-negative. An integer weight is the same as repeating the row. No gradient
        flows to the weights.
    sample_group : Tensor or array-like of shape (n_samples,) or (n_samples, k), \
default=None
        If given, the groups' mean losses are ranked in place of the rows'.
    smoothing : float, default=0.0
        The price of moving the risk weights away from the sample weights, which makes
        the gradient continuous. It needs a non-decreasing spectrum.
    divergence : {"chi2", "kl"}, default="chi2"
        How that move is measured.

    Returns
    -------
    Tensor of shape ()
        The risk, with the dtype and on the device of ``losses``.

    See Also
    --------
    SpectralRiskLoss : The same as a criterion, which can remember earlier batches.

    References
    ----------
    Mehta, Roulet, Pillutla, Liu and Harchaoui, "Stochastic Optimization for Spectral
    Risk Measures", AISTATS 2023.

    Examples
    --------
    >>> import torch
    >>> from sklearn_lrisk import Superquantile, nn
    >>> losses = torch.tensor([4.0, 1.0, 3.0, 2.0], requires_grad=True)
    >>> risk = nn.spectral_risk(losses, Superquantile(0.5))
    >>> risk.backward()
    >>> risk.item(), losses.grad
    (3.5, tensor([0.5000, 0.0000, 0.5000, 0.0000]))
    """
    mass, groups = check_batch(losses, sample_weight, sample_group)
    settings = Settings(spectrum, smoothing, divergence)
    if not losses.is_cpu and mass is None and groups is None and smoothing == 0:
        return weighted_sum(losses, weigh_on_device(losses, settings))
    numbers = None if groups is None else groups.numbers
    return settings.first_rows_risk(losses, to_numpy(losses), mass, numbers)
