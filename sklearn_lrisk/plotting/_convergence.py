"""The plot of a fit's history."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._utils.parameters import check_option
from .._utils.typing import Floats
from ..metrics._row_losses import unwrapped
from ._base import Axes, Display

_LABELS = {
    "passes": "Passes over the data",
    "time": "Seconds",
    "iteration": "Iteration",
}


@dataclass(eq=False, repr=False)
class ConvergenceDisplay(Display):
    """The objective in the course of a fit.

    Create it with :meth:`from_estimator`.

    Parameters
    ----------
    history : dict of ndarray
        An estimator's ``history_``.
    optimum : float, default=None
        If given, the curve is the objective's excess over it, on a logarithmic axis.
    x : {"passes", "time", "iteration"}, default="passes"
        The horizontal axis.
    name : str, default=None
        The label in the legend.
    is_bound : bool, default=False
        Whether ``optimum`` is only the fit's own lower bound, as the axis then says.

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
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.plotting import ConvergenceDisplay
    >>> model = SpectralRiskRegressor().fit(*load_diabetes(return_X_y=True))
    >>> ConvergenceDisplay.from_estimator(model).ax_.get_yscale()
    'log'
    """

    history: dict[str, Floats]
    _: KW_ONLY
    optimum: float | None = None
    x: str = "passes"
    name: str | None = None
    is_bound: bool = False

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        optimum: float | None = None,
        x: str = "passes",
        name: str | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Plot the history of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            One of this package's estimators, or a pipeline or a search that ends in
            one.
        optimum : float, default=None
            What to subtract from the objective. None is the fit's own lower bound,
            ``objective_ - dual_gap_``, if it has one. To compare solvers, pass the same
            value for all.
        x : {"passes", "time", "iteration"}, default="passes"
            The horizontal axis.
        name : str, default=None
            The label in the legend. None is the solver's name.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        ConvergenceDisplay
            The display.
        """
        check_is_fitted(estimator)
        model = estimator
        while (inner := unwrapped(model)) is not None:
            model = inner
        if not hasattr(model, "history_"):
            raise ValueError(f"estimator must have a history_; {model!r} has none.")
        is_bound = optimum is None and np.isfinite(getattr(model, "dual_gap_", np.nan))
        if is_bound:
            optimum = model.objective_ - model.dual_gap_
        name = type(getattr(model, "solver_", model)).__name__ if name is None else name
        display = cls(
            model.history_, optimum=optimum, x=x, name=name, is_bound=bool(is_bound)
        )
        return display.plot(ax, **kwargs)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        check_option("x", self.x, _LABELS)
        values, label = self.history["objective"], "Objective"
        steps = self.history.get(self.x, np.arange(1, len(values) + 1))
        if self.optimum is not None:
            # The excess over the optimum can round to 0, which a log axis cannot show.
            floor = max(np.finfo(float).eps * abs(self.optimum), 1e-100)
            values = np.maximum(values - self.optimum, floor)
            label += " minus its lower bound" if self.is_bound else " minus the optimum"
            ax.set_yscale("log")
        ax.set(xlabel=_LABELS[self.x], ylabel=label)
        style.setdefault("marker", ".")
        (self.line_,) = ax.plot(steps, values, **style)
