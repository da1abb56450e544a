"""The spectral risk of a vector of losses, and the weights behind it."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ._risks.base import Risk
from ._risks.group_risk import make_risk
from ._utils.alignment import aligned
from ._utils.group_labels import check_groups
from ._utils.typing import Floats
from ._utils.validation import check_sample_weight, check_vector
from .spectra import Spectrum

__all__ = ["risk_weights", "spectral_risk"]


def spectral_risk(
    losses: ArrayLike,
    spectrum: Spectrum | str,
    *,
    sample_weight: ArrayLike | None = None,
    sample_group: ArrayLike | None = None,
    smoothing: float = 0.0,
    divergence: str = "chi2",
) -> float:
    """Return the weighted sum of the sorted losses.

    Parameters
    ----------
    losses : array-like of shape (n_samples,)
        One finite loss for each row.
    spectrum : Spectrum or str
        The weight of each quantile of the losses.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative. An integer weight is the same as repeating the row.
    sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
        If given, groups are ranked in place of rows. A group's loss is the weighted
        mean of its rows' losses, and its weight is their total. With several columns,
        each combination of their labels is a group.
    smoothing : float, default=0.0
        The price, ``nu`` in the paper, of moving the risk weights away from the
        sample weights. It needs a non-decreasing spectrum.
    divergence : {"chi2", "kl"}, default="chi2"
        How that move is measured.

    Returns
    -------
    float
        The risk, in the unit of the losses.

    See Also
    --------
    risk_weights : The weight that each loss gets.

    Examples
    --------
    >>> from sklearn_lrisk import Superquantile, spectral_risk
    >>> spectral_risk([4, 1, 3, 2], Superquantile(0.5))
    3.5
    >>> spectral_risk([4, 1, 3, 2], "worst", sample_group=["a", "b", "b", "a"])
    3.0
    """
    values, risk = _bound(
        losses, spectrum, sample_weight, sample_group, smoothing, divergence
    )
    return risk.value(values)


def risk_weights(
    losses: ArrayLike,
    spectrum: Spectrum | str,
    *,
    sample_weight: ArrayLike | None = None,
    sample_group: ArrayLike | None = None,
    smoothing: float = 0.0,
    divergence: str = "chi2",
) -> Floats:
    """Return the weight of each loss in the spectral risk.

    These weights, ``lambda`` in the paper, are a gradient of :func:`spectral_risk`.
    Tied losses share their total weight in proportion to their sample weights.

    Parameters
    ----------
    losses : array-like of shape (n_samples,)
        One finite loss for each row.
    spectrum : Spectrum or str
        The weight of each quantile of the losses.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative. An integer weight is the same as repeating the row.
    sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
        See :func:`spectral_risk`. A group's weight is shared among its rows in
        proportion to their sample weights.
    smoothing : float, default=0.0
        See :func:`spectral_risk`.
    divergence : {"chi2", "kl"}, default="chi2"
        See :func:`spectral_risk`.

    Returns
    -------
    ndarray of shape (n_samples,)
        Non-negative weights that sum to 1, in the order of ``losses``.

    Examples
    --------
    >>> from sklearn_lrisk import Superquantile, risk_weights
    >>> risk_weights([4, 1, 3, 2], Superquantile(0.5))
    array([0.5, 0. , 0.5, 0. ])
    """
    values, risk = _bound(
        losses, spectrum, sample_weight, sample_group, smoothing, divergence
    )
    return risk.weigh(values).weights


def _bound(
    losses: ArrayLike,
    spectrum: Spectrum | str,
    sample_weight: ArrayLike | None,
    sample_group: ArrayLike | None,
    smoothing: float,
    divergence: str,
) -> tuple[Floats, Risk]:
    """Return the checked losses, and the risk on their rows."""
    losses, sample_weight, sample_group = aligned(
        losses=losses, sample_weight=sample_weight, sample_group=sample_group
    )
    n = len(values := check_vector("losses", losses))
    groups = None if sample_group is None else check_groups(sample_group, n).numbers
    weights = check_sample_weight(sample_weight, n)
    return values, make_risk(spectrum, weights, groups, smoothing, divergence)
