"""A confidence interval for a spectral risk, or for the difference of two."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_random_state

from .._risks.base import cumulate
from .._risks.row_risk import RowRisk
from .._utils.alignment import aligned
from .._utils.parameters import check_number
from .._utils.sizes import MAX_RESAMPLES, check_size
from .._utils.typing import Floats, Indices, RandomStateLike
from .._utils.validation import check_vector
from .._utils.warn import warn
from ..spectra import Spectrum
from ._units import SamplingUnits

# The spectrum's density is measured over this distance on either side of a level.
_HALF_WIDTH = 1e-7
# A resample of tied losses may have no spread at all. Its standard error is taken to
# be at least this share of the sample's, which keeps the interval finite.
_LEAST_ERROR = 0.2


def risk_interval(
    losses: ArrayLike,
    spectrum: Spectrum | str,
    *,
    baseline: ArrayLike | None = None,
    level: float = 0.95,
    n_resamples: int = 1000,
    sample_weight: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    weight_type: str = "observation",
    random_state: RandomStateLike = None,
) -> Bunch:
    """Return a spectral risk of held-out losses, with a confidence interval.

    With a ``baseline`` it answers whether one model's risk is really below another's.
    Both are judged on the same resamples, so a small gain can be sure even where the
    two separate intervals overlap. The method is the studentised bootstrap, which
    allows for the skew of a tail. Read more in :ref:`risk-intervals`.

    Parameters
    ----------
    losses : array-like of shape (n_samples,)
        A model's loss on each row that it was not fitted on.
    spectrum : Spectrum or str
        The weight of each quantile of the losses.
    baseline : array-like of shape (n_samples,), default=None
        Another model's losses on the same rows. Its risk is subtracted.
    level : float in (0, 1), default=0.95
        The chance that the interval is to cover the true value.
    n_resamples : int, default=1000
        The number of resamples.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.
    groups : array-like of shape (n_samples,), default=None
        Labels of rows that are not independent, such as those of one patient. Each
        group is resampled whole. The spectrum still ranks the rows.
    weight_type : {"observation", "frequency"}, default="observation"
        What a weight means, as in :func:`coefficient_intervals`.
    random_state : int, RandomState instance or None, default=None
        Seeds the resamples.

    Returns
    -------
    Bunch
        The floats ``estimate``, ``low`` and ``high``. The last two are NaN, with a
        warning, if the spectrum's tail holds fewer than about five rows.

    References
    ----------
    Davison and Hinkley, "Bootstrap Methods and their Application", 1997, section 5.2.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lrisk import Superquantile
    >>> from sklearn_lrisk.inspection import risk_interval
    >>> old = np.random.default_rng(0).exponential(size=500)
    >>> new = 0.9 * old + 0.1
    >>> gain = risk_interval(new, Superquantile(0.9), baseline=old, random_state=0)
    >>> gain.low < gain.estimate < gain.high < 0
    True
    """
    check_number("level", level, 0, 1, ends="()")
    check_number("n_resamples", n_resamples, 2, integer=True)
    check_size("n_resamples", n_resamples, MAX_RESAMPLES)
    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    losses, baseline, sample_weight, groups = aligned(
        losses=losses, baseline=baseline, sample_weight=sample_weight, groups=groups
    )
    columns = [check_vector("losses", losses)]
    if baseline is not None:
        columns.append(check_vector("baseline", baseline))
        if len(columns[1]) != len(columns[0]):
            raise ValueError(
                f"baseline must have one loss for each of the {len(columns[0])} rows; "
                f"got {len(columns[1])}."
            )
    units = SamplingUnits.of(len(columns[0]), sample_weight, groups, weight_type)
    risk = RowRisk(spectrum, units.weights)
    # In these units, no square of a loss overflows.
    unit = max(np.abs(column).max() for column in columns) or 1.0
    ranked = [(np.sort(column) / unit, np.argsort(column)) for column in columns]

    def estimate_and_error(copies: Floats) -> tuple[float, float]:
        mass = units.reweighted(copies)
        mass /= mass.sum()
        value, influence = _with_influence(risk, *ranked[0], mass)
        if baseline is not None:
            other = _with_influence(risk, *ranked[1], mass)
            value, influence = value - other[0], influence - other[1]
        totals = np.bincount(units.numbers, mass * influence)
        return value, float(np.sqrt(totals**2 @ (1 / np.where(copies, copies, np.inf))))

    estimate, error = estimate_and_error(units.copies)
    low = high = estimate
    if reason := units.why_too_few(risk):
        warn(f"The interval is NaN, because {reason}")
        low = high = np.nan
    elif error > 0:
        count, chances = round(units.total), units.copies / units.total
        resamples = (rng.multinomial(count, chances) for _ in range(n_resamples))
        values, errors = np.transpose(
            [estimate_and_error(c.astype(float)) for c in resamples]
        )
        pivots = (values - estimate) / np.maximum(errors, _LEAST_ERROR * error)
        tails = (1 + level) / 2, (1 - level) / 2
        low, high = estimate - error * np.quantile(pivots, tails, method="weibull")
        low, high = min(low, estimate), max(high, estimate)
        if baseline is None and columns[0].min() >= 0:
            low = max(low, 0)
    ends = {"estimate": estimate, "low": low, "high": high}
    return Bunch(**{name: float(unit * value) for name, value in ends.items()})


def _with_influence(
    risk: RowRisk, ascending: Floats, order: Indices, mass: Floats
) -> tuple[float, Floats]:
    """Return the risk under these masses, and its derivative in each row's mass."""
    spectrum, levels = risk.spectrum, cumulate(mass[order])
    value = float(spectrum._discretize(levels, risk.shape) @ ascending)
    # More mass on a row raises the level at each gap above it. That moves weight from
    # above the gap to below it, at the rate of the spectrum's density there.
    below = np.maximum(levels[1:-1] - _HALF_WIDTH, 0)
    above = np.minimum(levels[1:-1] + _HALF_WIDTH, 1)
    density = (np.asarray(spectrum.cdf(above)) - spectrum.cdf(below)) / (above - below)
    influence = np.zeros(len(mass))
    influence[order[1:]] = np.cumsum(density * np.diff(ascending))
    return value, influence - mass @ influence
