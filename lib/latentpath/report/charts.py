"""A figure of long series as data, which `charts.js` draws again so that a reader can zoom it.

The figure's picture stays in the page, for print and for readers without scripts.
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

CHARTS_SCRIPT = Path(__file__).with_name("charts.js")
_DAY = 86_400_000  # milliseconds
_DASHES = {"--": "dash", ":": "dot", "-.": "dashdot"}
_unthinned: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def keep_whole(artist: Any, times: pd.Index, *values: Any) -> None:
    """Say what a thinned line or band stands for, since zooming needs every date."""
    _unthinned[artist] = times, values


def zoomable(picture: str, figure: Figure) -> str:
    """The panels must stand one above another, on one time axis."""
    last = figure.axes[-1]
    dated = isinstance(last.xaxis.get_major_locator(), DateLocator)
    clocks: dict[str, int] = {}
    panels = [_panel(panel, dated, clocks) for panel in figure.axes]
    chart = {"dated": dated, "label": _words(last.get_xlabel()), "clocks": [*clocks]}
    data = html.escape(json.dumps(chart | {"panels": panels}))
    return f'<div class="zoomable" data-chart="{data}">{picture}</div>'


def plotly_script() -> Path:
    """Found without importing Plotly, whose Python we do not use."""
    package: Any = importlib.util.find_spec("plotly")
    return Path(package.origin).parent / "package_data/plotly.min.js"


@functools.cache
def inline_scripts() -> str:
    """For a page that is one file. Packed, Plotly takes less than half the room."""
    packed = gzip.compress(plotly_script().read_bytes(), compresslevel=1, mtime=0)
    return (
        f'<script type="application/gzip" id="packed-plotly">{base64.b64encode(packed).decode()}'
        f"</script>\n<script>{CHARTS_SCRIPT.read_text(encoding='utf-8')}</script>"
    )


def _panel(panel: Any, dated: bool, clocks: dict[str, int]) -> dict[str, Any]:
    def series(artist: Any, times: Any, values: Any, colour: Any) -> dict[str, Any]:
        if artist in _unthinned:
            times, values = _unthinned[artist]
            times = date2num(times.to_numpy()) if dated else times
        order = np.argsort(times := np.asarray(times, float), kind="stable")
        clock = _packed(np.round(times[order] * _DAY) if dated else times[order], "<f8")
        label = artist.get_label()
        return {
            "name": "" if label.startswith("_") else html.escape(label, quote=False),
            "colour": to_hex(colour, keep_alpha=True),
            "clock": clocks.setdefault(clock, len(clocks)),
            "values": [_packed(np.asarray(part, float)[order], "<f4") for part in values],
        }

    drawn = []
    for band in panel.collections:
        corners = np.concatenate([np.empty((0, 2)), *(path.vertices for path in band.get_paths())])
        edges = pd.Series(corners[:, 1]).groupby(corners[:, 0]).agg(["min", "max"])
        drawn.append(series(band, edges.index, edges.to_numpy().T, band.get_facecolor()[0]))
    for line in panel.lines:
        if line.get_transform() is panel.transData:
            times, values = line.get_xydata().T
            look = {"width": line.get_linewidth(), "dash": _DASHES.get(line.get_linestyle())}
            look["dots"] = line.get_linestyle() == "None"
            drawn.append(series(line, times, [values], line.get_color()) | look)
    shaded = [np.cumsum([span.get_x(), span.get_width()]) for span in panel.patches]
    return {
        "label": _words(panel.get_ylabel()),
        "log": panel.get_yscale() == "log",
        "share": panel.get_gridspec().get_height_ratios()[panel.get_subplotspec().rowspan.start],
        "series": drawn,
        "shaded": [(ends * (_DAY if dated else 1)).tolist() for ends in shaded],
    }


def _packed(numbers: np.ndarray, kind: str) -> str:
    with np.errstate(over="ignore"):
        return "base64," + base64.b64encode(numbers.astype(kind).tobytes()).decode()


def _words(label: str) -> str:
    """An axis's label, with its Matplotlib mathematics in the markup that Plotly reads."""
    text = html.escape(label, quote=False).replace("\n", "<br>")
    return re.sub(r"\$(.+?)\$", lambda math: re.sub(r"_(\w)", r"<sub>\1</sub>", math[1]), text)
