"""Laying a figure out again for a phone, so that its text keeps its size."""

import math
import textwrap
from typing import Any

from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import AutoLocator

_MAX_PANELS = 12
# Sizes in inches.
_WIDTH = 4.0  # a phone's column then shows 10 points as 12 pixels
_ROW_HEIGHT = 2.1
_PAIRED_ROW_HEIGHT = 1.65  # of a row with two panels
_LEGEND_ROW_HEIGHT = 0.22
# Lengths in characters.
_LINE_LENGTH = 44
_Y_LABEL_LENGTH = 22
_LEGEND_HANDLE_LENGTH = 6


def has_phone_layout(figure: Figure) -> bool:
    """Whether the figure's panels are few, and fill one grid with at most two rows or columns."""
    specs = [panel.get_subplotspec() for panel in figure.axes]
    if not 0 < len(specs) <= _MAX_PANELS or specs[0] is None:
        return False
    grid = specs[0].get_gridspec()
    in_one_grid = all(spec and spec.get_gridspec() is grid for spec in specs)
    return in_one_grid and grid.nrows * grid.ncols == len(specs) and min(grid.get_geometry()) <= 2


def lay_out_for_phone(figure: Figure) -> Figure:
    """Put panels that stood side by side under each other. It alters `figure`, and returns it."""
    panels: list[Any] = figure.axes
    rows, columns = panels[0].get_gridspec().get_geometry()
    height = 0.9 * figure.get_figheight()
    if columns > 2 or (rows, columns) == (1, 2):
        _transpose(figure, rows, columns)
        rows, columns = columns, rows
        height = rows * (_ROW_HEIGHT if columns == 1 else _PAIRED_ROW_HEIGHT)
    for panel in panels:
        side = "left" if panel.get_title("left") else "center"
        panel.set_title(_wrap(panel.get_title(side), _LINE_LENGTH // columns), loc=side)
        panel.set_xlabel(_wrap(panel.get_xlabel(), _LINE_LENGTH // columns))
        if isinstance(panel.xaxis.get_major_locator(), AutoLocator):
            panel.locator_params("x", nbins=6 // columns)
    legend_rows = sum(_reflow_legend(figure, legend) for legend in list(figure.legends))
    figure.set_size_inches(_WIDTH, height + _LEGEND_ROW_HEIGHT * legend_rows)
    figure.set_layout_engine("constrained")
    return figure


def _wrap(text: str, width: int) -> str:
    """A line break would split a formula, so text with one stays whole."""
    return text if "$" in text else textwrap.fill(text, width)


def _transpose(figure: Figure, rows: int, columns: int) -> None:
    """Swap rows and columns, and give each panel the labels that it shared with a neighbour."""
    axes: list[Any] = figure.axes
    panels = {divmod(panel.get_subplotspec().num1, columns): panel for panel in axes}
    grid = figure.add_gridspec(columns, rows)
    for (row, column), panel in panels.items():
        panel.set_subplotspec(grid[column, row])
        panel.tick_params(labelleft=True, labelbottom=True)
        panel.set_ylabel(panel.get_ylabel() or panels[row, 0].get_ylabel(), visible=True)
        x_labels = [panels[row, other].get_xlabel() for other in range(columns)]
        if any(x_labels):
            panel.set_xlabel(panel.get_xlabel() or next(filter(None, x_labels)))
    for panel in axes:
        panel.set_ylabel(_wrap(panel.get_ylabel(), _Y_LABEL_LENGTH))


def _reflow_legend(figure: Figure, legend: Legend) -> int:
    """Give a legend as many columns as fit, and return its number of rows."""
    labels = [text.get_text() for text in legend.get_texts()]
    handles: dict[str, Any] = dict(zip(labels, legend.legend_handles, strict=True))
    # The legend's own copy of an error bar has lost its marker, so prefer a panel's handle.
    for panel in reversed(figure.axes):
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            if label in handles:
                handles[label] = handle
    entry_length = max(map(len, labels), default=0) + _LEGEND_HANDLE_LENGTH
    columns = max(_LINE_LENGTH // entry_length, 1)
    legend.remove()
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
    return math.ceil(len(labels) / columns)
