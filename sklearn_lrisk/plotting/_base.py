"""What the displays share."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

from .._utils.pickling import Storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Display(Storable, ABC):
    """One plot, which keeps its data and its artists."""

    name: str | None

    @abstractmethod
    def _draw(self, ax: "Axes", style: dict[str, Any]) -> None:
        """Draw, keep the artists, and label the axes."""

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to the matplotlib function that draws it.

        Returns
        -------
        self
            The display, with its artists, ``ax_`` and ``figure_``.
        """
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError(
                    f"{type(self).__name__} needs matplotlib. Install it, or the "
                    "'plot' extra of sklearn-lrisk."
                ) from error
            ax = pyplot.subplots()[1]
        style = {"label": self.name} | kwargs
        self._draw(ax, style)
        self.ax_, self.figure_ = ax, ax.figure
        if style["label"] is not None:
            ax.legend()
        return self
