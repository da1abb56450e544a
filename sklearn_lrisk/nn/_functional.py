"""The spectral risk of a tensor of losses."""

from __future__ import annotations

import torch
from numpy.typing import ArrayLike

from ..spectra import Spectrum
from ._transforms import is_traced, row_weights
from ._weighing import (
    RiskOptions,
    check_batch,
    check_losses,
    to_numpy,
    uncompiled,
    weighted_sum,
)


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
        One loss for each row, or each pixel. A NaN makes the risk NaN, unless its
        ``sample_weight`` is 0.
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
    options = RiskOptions(spectrum, smoothing, divergence)
    return batch_risk(losses, None, options, sample_weight, sample_group)


def batch_risk(
    losses: torch.Tensor,
    row_mass: torch.Tensor | None,
    options: RiskOptions,
    sample_weight: ArrayLike | None,
    sample_group: ArrayLike | None,
) -> torch.Tensor:
    """Return the risk of a batch. ``row_mass`` holds a criterion's own weights."""
    check_losses(losses)
    plain = sample_weight is None and sample_group is None and options.smoothing == 0
    if plain and (is_traced() or not losses.is_cpu):
        return weighted_sum(losses, row_weights(losses, row_mass, options.spectrum))
    return _risk_on_the_cpu(losses, row_mass, options, sample_weight, sample_group)


@uncompiled
def _risk_on_the_cpu(
    losses: torch.Tensor,
    row_mass: torch.Tensor | None,
    options: RiskOptions,
    sample_weight: ArrayLike | None,
    sample_group: ArrayLike | None,
) -> torch.Tensor:
    mass, groups = check_batch(len(losses), sample_weight, sample_group, row_mass)
    numbers = None if groups is None else groups.numbers
    return options.first_rows_risk(losses, to_numpy(losses), mass, numbers)
