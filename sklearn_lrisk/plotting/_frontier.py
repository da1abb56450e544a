"""The plot of an efficient frontier."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._utils.parameters import check_number
from .._utils.sizes import MAX_ALPHAS, check_size
from .._utils.typing import Floats, MatrixLike
from ..portfolio import SpectralRiskPortfolio
from ..portfolio._frontier import frontier
from ._base import Axes, Display


@dataclass(eq=False, repr=False)
class FrontierDisplay(Display):
    """The least risk at each mean return that a portfolio's rules allow.

    Create it with :meth:`from_estimator`.

    Parameters
    ----------
    risks : ndarray of shape (n_points,)
        The risk of each portfolio, from the safest up.
    returns : ndarray of shape (n_points,)
        Their mean returns, less the costs of trading to them.
    weights : ndarray of shape (n_points, n_assets)
        Their weights.
    name : str, default=None
        The label in the legend.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The frontier.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskPortfolio
    >>> from sklearn_lrisk.plotting import FrontierDisplay
    >>> returns = [[0.02, -0.01], [0, 0.05]]
    >>> display = FrontierDisplay.from_estimator(SpectralRiskPortfolio(), returns)
    >>> display.weights[[0, -1]].round(2)
    array([[0.75, 0.25],
           [0.  , 1.  ]])
    """

    risks: Floats
    returns: Floats
    weights: Floats
    _: KW_ONLY
    name: str | None = None

    @classmethod
    def from_estimator(
        cls,
        portfolio: SpectralRiskPortfolio,
        X: MatrixLike,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        n_points: int = 20,
        name: str | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Fit the portfolio at even steps of its mean return, and plot the risks.

        Any costs are taken off the return, as under ``max_risk``.
        If the return has no limit, the steps end at about that of the best asset.

        Parameters
        ----------
        portfolio : SpectralRiskPortfolio
            Gives the spectrum, the rules and the costs. Its ``min_return`` and
            ``max_risk`` play no part. It need not be fitted, and is not changed.
        X : array-like of shape (n_periods, n_assets)
            The assets' returns.
        y : array-like of shape (n_periods,), default=None
            A benchmark's returns.
        sample_weight : array-like of shape (n_periods,), default=None
            Non-negative weights.
        n_points : int, default=20
            The number of portfolios.
        name : str, default=None
            The label in the legend.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        FrontierDisplay
            The display.
        """
        if not isinstance(portfolio, SpectralRiskPortfolio):
            raise TypeError(f"Pass a SpectralRiskPortfolio; got {portfolio!r}.")
        check_number("n_points", n_points, 2, integer=True)
        check_size("n_points", n_points, MAX_ALPHAS)
        market = clone(portfolio)._market(X, y, sample_weight)
        weights = frontier(market, n_points)
        risks = np.array([market.risk_of(each) for each in weights])
        returns = np.array([market.net_return(each) for each in weights])
        return cls(risks, returns, weights, name=name).plot(ax, **kwargs)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        style = {"marker": "."} | style
        (self.line_,) = ax.plot(self.risks, self.returns, **style)
        ax.set(xlabel="Risk", ylabel="Mean return")
