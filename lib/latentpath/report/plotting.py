"""What the figures of a fit and of a comparison share: colours, time axes and rendering."""

import base64
import io
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from latentpath.report.charts import chart_data

BLACK = "#1a1a1a"
GREY = "#8a8a8a"
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY_BLUE = "#56B4E9"

MAX_POINTS = 4000  # on one line; a longer series is thinned
LONG_SERIES = 300  # time steps, from which one cannot be read off a picture without zooming
_SCREEN_WIDTH = 7.2  # inches
_PAGE_WIDTH = 8.0
_PAGE_DPI = 130
_DRAWING_LOCK = threading.Lock()  # Matplotlib's text layout is not thread-safe


class Picture(NamedTuple):
    """A figure for a template: its `png` in base64, and its `chart_data` if it can be zoomed."""

    png: str
    chart: str | None


def pyplot_figure(draw: Callable[[Figure], None], height: float) -> Figure:
    """Return a figure that pyplot manages, `height` inches high, after calling `draw` on it."""
    from matplotlib import pyplot  # slow to import, and a report does without it

    figure = pyplot.figure(figsize=(_SCREEN_WIDTH, height), layout="constrained")
    return _drawn(figure, draw)


def picture(draw: Callable[[Figure], None], height: float, zoom: bool = False) -> Picture:
    """Return the same as `pyplot_figure` for a report, with data for zooming if `zoom` is set."""
    buffer = io.BytesIO()
    with _DRAWING_LOCK:
        figure = _drawn(Figure((_PAGE_WIDTH, height), layout="constrained"), draw)
        figure.savefig(buffer, format="png", dpi=_PAGE_DPI, metadata={"Software": None})
    png = base64.b64encode(buffer.getvalue()).decode()
    return Picture(png, chart_data(figure) if zoom else None)


def times_of(index: pd.Index) -> pd.Index:
    """Return the `index` as positions on a time axis: local dates, numbers, or else row numbers."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None)
    return index if index.dtype.kind in "Miuf" else pd.RangeIndex(len(index))


def label_dates(panel: Axes, times: pd.Index) -> None:
    """Give the `panel` short date labels, if the `times` are dates."""
    if isinstance(times, pd.DatetimeIndex):
        panel.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))


def evenly_spaced_rows(length: int) -> np.ndarray:
    """Return at most `MAX_POINTS` of the rows below `length`, with the first and the last."""
    return np.unique(np.linspace(0, length - 1, MAX_POINTS).astype(int))


def _drawn(figure: Figure, draw: Callable[[Figure], None]) -> Figure:
    draw(figure)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure
