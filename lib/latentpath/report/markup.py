"""The pieces of a report that needs no other file, in which users' text stays text."""

import base64
import html
import io
import re
import threading
from numbers import Real
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from latentpath.report.charts import inline_scripts, zoomable

_DRAWING = threading.Lock()  # Matplotlib's text layout is not thread-safe
# Where commas are decimal, a spreadsheet also starts a new cell after a semicolon.
_FORMULA = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])""")
_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:60em;margin:2em auto;padding:0 1em;"
    "color:#1a1a1a;background:#fff;overflow-wrap:anywhere}img{max-width:100%}body>div{overflow-x:auto}"
    "table{border-collapse:collapse;white-space:nowrap}td,th{padding:.2em .8em;text-align:right;"
    "border-bottom:1px solid #ddd}.warning{background:#fff3d6;padding:.5em 1em}"
    ".name{font-weight:600;margin-bottom:0}@media screen{img{min-width:38em}}"
)


def page(title: str, parts: list[str]) -> bytes:
    scripts = [inline_scripts()] if any('<div class="zoomable"' in part for part in parts) else []
    text = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style>\n"
        + "\n".join([f"<h1>{html.escape(title)}</h1>", *parts, *scripts])
        + "\n</html>\n"
    )
    return text.encode(errors="replace")


def as_text(index: pd.Index) -> pd.Index:
    """One column of labels, none of which a spreadsheet would run as a formula."""
    if index.dtype.kind in "iufbM" or isinstance(index, pd.PeriodIndex):
        return index

    def text(label: Any) -> Any:
        if isinstance(label, Real) or label is None:
            return label
        words = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        return _FORMULA.sub("'", words)

    return pd.Index(list(map(text, index)), dtype=object)


def words(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{html.escape(text)}</p>'


def table(frame: pd.DataFrame) -> str:
    body = frame.to_html(border=0, na_rep="–", float_format="{:.4g}".format, index_names=False)
    return f"<div>{body}</div>"


def image(draw: Any, height: float, alt: str, *arguments: Any, zoom: bool = False) -> str:
    buffer = io.BytesIO()
    with _DRAWING:
        figure = draw(Figure((8, height), layout="constrained"), *arguments)
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    encoded = base64.b64encode(buffer.getvalue()).decode()
    picture = f'<img alt="{alt}" src="data:image/png;base64,{encoded}">'
    return zoomable(picture, figure) if zoom else f"<div>{picture}</div>"
