"""Seaborn's grids of panels, in the book's layout."""

from typing import Any

import seaborn as sns
from matplotlib.figure import Figure


class _NoTightLayout:
    def tight_layout(self, *_: Any, **__: Any) -> None:
        """Do nothing. Seaborn calls this at every step, which is slow, and we lay out later."""


class Facets(_NoTightLayout, sns.FacetGrid):
    """A `seaborn.FacetGrid` to finish with `as_figure`."""


class Pairs(_NoTightLayout, sns.PairGrid):
    """A `seaborn.PairGrid` to finish with `as_figure`."""


def as_figure(grid: Any, height: float, legend: Any = "outside lower center") -> Figure:
    """Return the figure of a seaborn grid, at the book's width, with one legend for all panels.

    Args:
        grid: a `Facets` or `Pairs`.
        height: of the figure, in inches.
        legend: its location, as Matplotlib names it.
    """
    figure = grid.figure
    figure.set(size_inches=(7.2, height), layout_engine="constrained")
    handles = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if handles:
        figure.legend(handles.values(), handles, loc=legend, ncols=4 if "center" in legend else 1)
    return figure
