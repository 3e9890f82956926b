"""A Matplotlib figure of time series as data, which `charts.js` redraws with Plotly for zooming.

Reports and the book's pages both use it. It carries over lines, filled bands and shaded spans, in
panels that stand one above another on one time axis. The static picture stays in the page, for
print and for readers without scripts.
"""

import base64
import functools
import gzip
import html
import importlib.util
import json
import re
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex
from matplotlib.dates import DateLocator, date2num
from matplotlib.figure import Figure

from latentpath.report.formats import render

CHARTS_SCRIPT = Path(__file__).with_name("charts.js")
_MILLISECONDS_A_DAY = 86_400_000
_PLOTLY_DASHES = {"--": "dash", ":": "dot", "-.": "dashdot"}
_full_data: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def set_full_data(artist: Any, times: pd.Index, *values: Any) -> None:
    """Record the data behind a thinned line or band, since zooming needs every time step.

    Args:
        artist: what Matplotlib returned when it was drawn.
        times: every position on the time axis.
        values: one array for a line, or a band's lower and upper edge.
    """
    _full_data[artist] = times, values


def chart_data(figure: Figure) -> str:
    """Return the `figure` as JSON, in the form of the type `Chart` in `charts.js`."""
    bottom = figure.axes[-1]
    dated = isinstance(bottom.xaxis.get_major_locator(), DateLocator)
    time_arrays: dict[str, int] = {}
    panels = [_panel(panel, dated, time_arrays) for panel in figure.axes]
    label = _plotly_label(bottom.get_xlabel())
    return json.dumps({"dated": dated, "label": label, "xData": [*time_arrays], "panels": panels})


def zoomable(picture: str, figure: Figure) -> str:
    """Wrap `picture`, the trusted HTML of the `figure`'s image, so that `charts.js` redraws it."""
    return render("zoomable.html", picture=picture, chart=chart_data(figure))


def plotly_script() -> Path:
    """Return the path of Plotly's JavaScript, without importing its Python package."""
    package: Any = importlib.util.find_spec("plotly")
    return Path(package.origin).parent / "package_data/plotly.min.js"


@functools.cache
def inline_scripts() -> dict[str, str]:
    """Return both scripts for a page that is one file. Gzip more than halves Plotly's size."""
    packed = gzip.compress(plotly_script().read_bytes(), compresslevel=1, mtime=0)
    charts = CHARTS_SCRIPT.read_text(encoding="utf-8")
    return {"packed_plotly": base64.b64encode(packed).decode(), "charts": charts}


def _panel(panel: Any, dated: bool, time_arrays: dict[str, int]) -> dict[str, Any]:
    """Describe one panel. `time_arrays` numbers each distinct array of times, to store it once."""
    time_unit = _MILLISECONDS_A_DAY if dated else 1

    def describe(artist: Any, times: Any, values: Any, colour: Any) -> dict[str, Any]:
        if artist in _full_data:
            times, values = _full_data[artist]
            times = date2num(times.to_numpy()) if dated else times
        order = np.argsort(times := np.asarray(times, float), kind="stable")
        packed_times = _packed(np.round(times[order] * time_unit) if dated else times[order], "<f8")
        label = artist.get_label()
        return {
            "name": "" if label.startswith("_") else html.escape(label, quote=False),
            "colour": to_hex(colour, keep_alpha=True),
            "xItem": time_arrays.setdefault(packed_times, len(time_arrays)),
            "values": [_packed(np.asarray(part, float)[order], "<f4") for part in values],
        }

    series = []
    for band in panel.collections:
        corners = np.concatenate([np.empty((0, 2)), *(path.vertices for path in band.get_paths())])
        edges = pd.Series(corners[:, 1]).groupby(corners[:, 0]).agg(["min", "max"])
        series.append(describe(band, edges.index, edges.to_numpy().T, band.get_facecolor()[0]))
    for line in panel.lines:
        if line.get_transform() is panel.transData:  # and not a rule across the panel
            times, values = line.get_xydata().T
            style = {"width": line.get_linewidth(), "dots": line.get_linestyle() == "None"}
            style["dash"] = _PLOTLY_DASHES.get(line.get_linestyle())
            series.append(describe(line, times, [values], line.get_color()) | style)
    spans = [np.cumsum([span.get_x(), span.get_width()]) for span in panel.patches]
    return {
        "label": _plotly_label(panel.get_ylabel()),
        "log": panel.get_yscale() == "log",
        "share": panel.get_gridspec().get_height_ratios()[panel.get_subplotspec().rowspan.start],
        "series": series,
        "shaded": [(ends * time_unit).tolist() for ends in spans],
    }


def _packed(numbers: np.ndarray, dtype: str) -> str:
    with np.errstate(over="ignore"):
        return "base64," + base64.b64encode(numbers.astype(dtype).tobytes()).decode()


def _plotly_label(label: str) -> str:
    """Convert an axis label, with Matplotlib's subscripts, to the markup that Plotly reads."""
    text = html.escape(label, quote=False).replace("\n", "<br>")
    return re.sub(r"\$(.+?)\$", lambda math: re.sub(r"_(\w)", r"<sub>\1</sub>", math[1]), text)
