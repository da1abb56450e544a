"""The plot of a regularisation path."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._utils.typing import Floats
from ._base import Axes, Display

# This many features get a colour and a name. More would repeat the colours.
_N_NAMED = 10


@dataclass(eq=False, repr=False)
class PathDisplay(Display):
    """The coefficients of a linear model as ``alpha`` falls.

    Create it with :meth:`from_path`. The ten features that grow largest are named.
    With more than two classes, a feature's curve is the length of its coefficients.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        The strengths of the penalty.
    coefs : ndarray of shape (n_alphas, n_features) or (n_alphas, n_outputs, n_features)
        The coefficients at each.
    feature_names : array-like of shape (n_features,), default=None
        The labels in the legend. None is "x0", "x1" and so on.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        The curve of each feature that is not 0 throughout, in the features' order.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor, regularization_path
    >>> from sklearn_lrisk.plotting import PathDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> path = regularization_path(SpectralRiskRegressor(l1_ratio=1), X, y, alphas=20)
    >>> len(PathDisplay.from_path(path).lines_)
    10
    """

    name = None

    alphas: Floats
    coefs: Floats
    _: KW_ONLY
    feature_names: ArrayLike | None = None

    @classmethod
    def from_path(
        cls,
        path: Any,
        feature_names: ArrayLike | None = None,
        *,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Plot a path.

        Parameters
        ----------
        path : Bunch
            From :func:`~sklearn_lrisk.regularization_path`.
        feature_names : array-like of shape (n_features,), default=None
            The labels in the legend. None is the names that the path remembers.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        PathDisplay
            The display.
        """
        if feature_names is None:
            feature_names = path.get("feature_names")
        display = cls(path["alphas"], path["coefs"], feature_names=feature_names)
        return display.plot(ax, **kwargs)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.lines import Line2D

        alphas, d = np.asarray(self.alphas), np.shape(self.coefs)[-1]
        coefs = np.reshape(self.coefs, (len(alphas), -1, d))
        several = coefs.shape[1] > 1
        curves = np.linalg.norm(coefs, axis=1) if several else coefs[:, 0]
        names = self.feature_names
        names = np.array([f"x{j}" for j in range(d)] if names is None else names, str)
        if names.shape != (d,):
            raise ValueError(
                f"feature_names must have shape ({d},); got {names.shape}."
            )
        sizes = np.abs(curves).max(axis=0)
        named = [j for j in np.argsort(-sizes, kind="stable")[:_N_NAMED] if sizes[j]]
        lines = {}
        # A short name, such as `lw`, must replace the default under its full name.
        style = normalize_kwargs(style, Line2D)
        style = {key: value for key, value in style.items() if value is not None}
        for j in np.flatnonzero(sizes):
            look: dict[str, Any] = {"color": "0.75", "linewidth": 0.7, "zorder": 1}
            if j in named:
                look = {"color": f"C{named.index(j)}", "label": str(names[j])}
            lines[j] = ax.plot(alphas, curves[:, j], **look | style)[0]
        self.lines_ = list(lines.values())
        if alphas.min() > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=alphas[alphas > 0].min(initial=1))
        ax.xaxis.set_inverted(True)
        label = "Length of the coefficients" if several else "Coefficient"
        ax.set(xlabel="alpha", ylabel=label)
        if named:
            # Matplotlib before 3.10 drops a label that starts with an underscore, so
            # the texts are set afterwards.
            handles = [lines[j] for j in named]
            legend = ax.legend(handles, ["name"] * len(named), fontsize="small")
            for text, name in zip(legend.get_texts(), names[named], strict=True):
                text.set_text(name)
