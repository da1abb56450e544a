"""The plot of a spectrum."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from .._utils.typing import Floats
from ..spectra import Spectrum, _resolve_spectrum
from ._base import Axes, Display

_RESOLUTION = 1000


@dataclass(eq=False, repr=False)
class SpectrumDisplay(Display):
    """A spectrum's density, and the weights that it gives to ``n`` losses.

    Create it with :meth:`from_spectrum`.

    Parameters
    ----------
    levels : ndarray of shape (n_levels,)
        Quantile levels in [0, 1].
    density : ndarray of shape (n_levels,)
        The density at each level.
    weights : ndarray of shape (n,), default=None
        The weights of ``n`` sorted losses. Each is drawn as the area of a bar.
    name : str, default=None
        The label in the legend.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The density.
    bars_ : matplotlib BarContainer or None
        The weights.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_lrisk import Extremile
    >>> from sklearn_lrisk.plotting import SpectrumDisplay
    >>> SpectrumDisplay.from_spectrum(Extremile(2), n=2).weights
    array([0.25, 0.75])
    """

    levels: Floats
    density: Floats
    _: KW_ONLY
    weights: Floats | None = None
    name: str | None = None

    @classmethod
    def from_spectrum(
        cls,
        spectrum: Spectrum | str,
        *,
        n: int | None = None,
        name: str | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Plot a spectrum.

        Parameters
        ----------
        spectrum : Spectrum or str
            The spectrum.
        n : int, default=None
            If given, also draw the weights of this many losses.
        name : str, default=None
            The label in the legend. None is the spectrum's ``repr``.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        SpectrumDisplay
            The display.
        """
        spectrum = _resolve_spectrum(spectrum)
        display = cls(
            _midpoints(_RESOLUTION),
            spectrum.weights(_RESOLUTION) * _RESOLUTION,
            weights=None if n is None else spectrum.weights(n),
            name=repr(spectrum) if name is None else name,
        )
        return display.plot(ax, **kwargs)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        (line,) = ax.plot(self.levels, self.density, **style)
        self.bars_ = None
        if self.weights is not None:
            n = len(self.weights)
            bars = _midpoints(n), self.weights * n, 1 / n
            self.bars_ = ax.bar(*bars, color=line.get_color(), ec="white", alpha=0.3)
        ax.set(xlabel="Quantile level of the loss", ylabel="Density", xlim=(0, 1))
        self.line_ = line


def _midpoints(n: int) -> Floats:
    return (np.arange(n) + 0.5) / n
