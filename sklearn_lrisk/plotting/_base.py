"""What the displays share."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

from .._utils.pickling import Storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # matplotlib is imported only to draw


class Display(Storable, ABC):
    """One plot, which keeps its data and its artists."""

    name: str | None

    @abstractmethod
    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        """Draw, keep the artists, and label the axes."""

    def plot(self, ax: Axes | None = None, **kwargs: Any) -> Self:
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
        own_figure = ax is None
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
        if legend := ax.get_legend():
            # Between two dollar signs, matplotlib would read a name as a formula.
            for text in legend.get_texts():
                text.set_parse_math(False)
        _make_room(ax, own_figure)
        return self


def _make_room(ax: Axes, may_grow: bool) -> None:
    """Make cut-off labels fit, by growing the figure or by shrinking the axes."""
    figure: Any = ax.figure.figure
    box = ax.xaxis.get_tightbbox()
    if box is None or min(box.x0, box.y0) >= 0:
        return
    if may_grow:
        missing = [max(-edge, 0) / figure.dpi for edge in box.min]
        figure.set_size_inches(figure.get_size_inches() + missing)
    # Slanted labels move as the axes shrink, so one pass does not settle them.
    for _ in range(3 if figure.get_layout_engine() is None else 0):
        figure.tight_layout()
