"""The plot of a model's loss quantiles."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._risks.row_risk import RowRisk
from .._utils.alignment import aligned
from .._utils.parameters import check_option
from .._utils.typing import Floats, MatrixLike
from .._utils.validation import check_sample_weight, check_vector
from ..losses._base import Loss
from ..metrics._row_losses import loss_for, name_of, row_losses
from ._base import Axes, Display

_N_LEVELS = 201
# The axis becomes logarithmic if the largest value is this many times the median.
_SPIKE = 50
_MAX_NINES = 6


@dataclass(eq=False, repr=False)
class LossQuantileDisplay(Display):
    """The quantiles of a model's per-row losses, or their excess over a baseline's.

    Create it with :meth:`from_estimator` or :meth:`from_losses`.

    Parameters
    ----------
    levels : ndarray of shape (n_levels,)
        Quantile levels in [0, 1].
    quantiles : ndarray of shape (n_levels,)
        The model's loss at each level.
    baseline_quantiles : ndarray of shape (n_levels,), default=None
        If given, the curve is ``quantiles - baseline_quantiles``, which is negative
        where the model is better.
    loss_name : str, default="loss"
        What the vertical axis calls the loss.
    name : str, default=None
        The label in the legend.
    xscale : {"linear", "tail"}, default="linear"
        "tail" stretches the axis, so that 0.9, 0.99 and 0.999 are equally far apart.
    yscale : {"auto", "linear", "symlog"}, default="auto"
        "symlog" is linear near 0 and logarithmic beyond. "auto" takes it if a few
        values would flatten the others.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The curve.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_lrisk.plotting import LossQuantileDisplay
    >>> display = LossQuantileDisplay.from_losses(
    ...     [2, 3, 4], baseline=[1, 3, 9], levels=[0, 0.5, 1]
    ... )
    >>> display.line_.get_ydata()
    array([ 1.,  0., -5.])
    """

    levels: Floats
    quantiles: Floats
    _: KW_ONLY
    baseline_quantiles: Floats | None = None
    loss_name: str = "loss"
    name: str | None = None
    xscale: str = "linear"
    yscale: str = "auto"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: MatrixLike,
        y: ArrayLike | None = None,
        *,
        baseline: Any = None,
        loss: Loss | str = "auto",
        sample_weight: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        name: str | None = None,
        xscale: str = "linear",
        yscale: str = "auto",
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Plot the loss quantiles of any fitted estimator or pipeline.

        Parameters
        ----------
        estimator : estimator
            The fitted model.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows on which to measure the losses.
        y : array-like of shape (n_samples,), default=None
            Their targets. A clusterer needs none.
        baseline : estimator, default=None
            A fitted model whose quantiles are subtracted.
        loss : str or loss object, default="auto"
            As in :func:`~sklearn_lrisk.make_risk_scorer`.
        sample_weight, levels, name, xscale, yscale, ax
            As in :meth:`from_losses`.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        LossQuantileDisplay
            The display.
        """
        X, y, sample_weight = aligned(X=X, y=y, sample_weight=sample_weight)
        loss = loss_for(estimator, loss)
        return cls.from_losses(
            row_losses(estimator, X, y, loss),
            baseline=None if baseline is None else row_losses(baseline, X, y, loss),
            sample_weight=sample_weight,
            levels=levels,
            loss_name=name_of(loss),
            name=name,
            xscale=xscale,
            yscale=yscale,
            ax=ax,
            **kwargs,
        )

    @classmethod
    def from_losses(
        cls,
        losses: ArrayLike,
        *,
        baseline: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        loss_name: str = "loss",
        name: str | None = None,
        xscale: str = "linear",
        yscale: str = "auto",
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Plot the quantiles of given losses.

        Parameters
        ----------
        losses : array-like of shape (n_samples,)
            The model's loss on each row.
        baseline : array-like of shape (n_samples,), default=None
            Another model's losses, whose quantiles are subtracted.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the rows.
        levels : array-like of shape (n_levels,), default=None
            Quantile levels in [0, 1]. None is 201 levels, evenly spaced on the axis.
        loss_name : str, default="loss"
            What the vertical axis calls the loss.
        name : str, default=None
            The label in the legend.
        xscale, yscale : str
            As in :class:`LossQuantileDisplay`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        LossQuantileDisplay
            The display.
        """
        losses, baseline, sample_weight = aligned(
            losses=losses, baseline=baseline, sample_weight=sample_weight
        )
        at = np.linspace(0, 1, _N_LEVELS)
        if levels is not None:
            at = check_vector("levels", levels)
        elif xscale == "tail":
            last = 1 / max(len(check_vector("losses", losses)), 2)
            at = 1 - np.geomspace(1, last, _N_LEVELS)
        if at.min() < 0 or at.max() > 1:
            raise ValueError(
                f"levels must lie in [0, 1]; got {at.min()} to {at.max()}."
            )

        def quantiles(name: str, values: ArrayLike) -> Floats:
            vector = check_vector(name, values)
            weights = check_sample_weight(sample_weight, len(vector))
            return RowRisk("uniform", weights).quantiles(vector, at)

        others = None if baseline is None else quantiles("baseline", baseline)
        display = cls(
            at,
            quantiles("losses", losses),
            baseline_quantiles=others,
            loss_name=loss_name,
            name=name,
            xscale=xscale,
            yscale=yscale,
        )
        return display.plot(ax, **kwargs)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        check_option("xscale", self.xscale, ("linear", "tail"))
        check_option("yscale", self.yscale, ("auto", "linear", "symlog"))
        values, label = self.quantiles, self.loss_name[:1].upper() + self.loss_name[1:]
        if self.baseline_quantiles is not None:
            values = values - self.baseline_quantiles
            label += " minus the baseline's"
            ax.axhline(0, color="grey", linewidth=0.8)
        ax.set(xlabel="Quantile level", ylabel=label)
        (self.line_,) = ax.plot(self.levels, values, **style)
        if self.xscale == "tail":
            _stretch_tail(ax)
        sizes = np.abs(values[values != 0])
        typical = float(np.quantile(sizes, 0.25)) if len(sizes) else 1.0
        spiked = len(sizes) and sizes.max() > _SPIKE * np.median(sizes)
        if self.yscale == "symlog" or (self.yscale == "auto" and spiked):
            # Just above a power of ten, so that no tick falls in the linear part.
            ax.set_yscale("symlog", linthresh=1.001 * 10 ** np.ceil(np.log10(typical)))
            ax.autoscale(axis="y")


def _stretch_tail(ax: Axes) -> None:
    """Scale the axis so that the levels 0.9, 0.99 and 0.999 are equally far apart."""
    ax.set_xscale("function", functions=(_nines, _from_nines))
    last = min(ax.dataLim.xmax, 1 - 10.0**-_MAX_NINES)
    ticks = [0, 0.5, *(1 - 10.0 ** -np.arange(1, _MAX_NINES + 1))]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xlim(0, last)


def _nines(levels: ArrayLike) -> Floats:
    return -np.log10(np.maximum(1 - np.asarray(levels), 10.0**-_MAX_NINES))


def _from_nines(nines: ArrayLike) -> Floats:
    return 1 - 10.0 ** -np.asarray(nines)
