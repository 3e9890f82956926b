"""A page's figure or table as a file: a picture, or its numbers as CSV."""

import io
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.dates import DateLocator, num2date
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

FORMATS = ("pdf", "svg", "png", "csv")
Shown: TypeAlias = Figure | pd.DataFrame

_PNG_DPI = 200
_COLUMNS = ["panel", "series", "kind", "x", "y", "value"]
# Without a date or a version, the same figure gives the same bytes.
_METADATA: dict[str, Any] = {
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "svg": {"Date": None, "Creator": None},
    "png": {"Software": None},
}


def export(shown: Shown, kind: str, note: str = "") -> bytes:
    """Return the content of a file.

    Args:
        shown: a figure, or a table. A table's picture has its cells as they are.
        kind: one of `FORMATS`. A figure's CSV has its `plotted_data`.
        note: small print above a picture.
    """
    if kind == "csv":
        table = plotted_data(shown) if isinstance(shown, Figure) else shown
        has_index = not isinstance(shown, Figure)
        return table.to_csv(index=has_index, float_format="%.8g", lineterminator="\n").encode()
    figure, buffer = shown if isinstance(shown, Figure) else _draw_table(shown), io.BytesIO()
    if note:  # outside the figure, whose layout must not then move
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        figure.text(0.01, 1.01, note, size=7, color="0.35", va="bottom")
    box = "tight" if note or not isinstance(shown, Figure) else None
    figure.savefig(buffer, format=kind, dpi=_PNG_DPI, metadata=_METADATA[kind], bbox_inches=box)
    return buffer.getvalue()


def plotted_data(figure: Figure) -> pd.DataFrame:
    """Return a row for each point that the `figure` draws.

    Returns:
        The `panel`, by its number and any title; the `series`, by its label or else its number;
        its `kind`; and `x` and `y`. A cell of a heat map has a `value` too. A band or a contour is
        given by its outline. A line across a whole panel has no coordinate in that direction.
    """
    tables = []
    for number, panel in enumerate(figure.axes, 1):
        for count, (artist, kind, points) in enumerate(_artists(panel), 1):
            table = pd.DataFrame(points, columns=_COLUMNS[3 : 3 + points.shape[1]])
            label = str(artist.get_label())
            series = label if label and not label.startswith("_") else str(count)
            if isinstance(panel.xaxis.get_major_locator(), DateLocator):
                table["x"] = [num2date(x).date() if np.isfinite(x) else None for x in table["x"]]
            title = f"{number} {panel.get_title()}".strip()
            tables.append(table.assign(panel=title, series=series, kind=kind))
    return pd.concat(tables or [pd.DataFrame()]).reindex(columns=_COLUMNS)


def _artists(panel: Axes) -> Iterator[tuple[Any, str, np.ndarray]]:
    """Each thing that a panel draws, with its kind and its points, of shape (n, 2) or (n, 3)."""

    def in_data(artist: Any, points: Any) -> np.ndarray:
        is_data = artist.get_transform().contains_branch_seperately(panel.transData)
        return np.where(is_data, np.asarray(points, float), np.nan)

    for line in panel.lines:
        yield line, "line", in_data(line, line.get_xydata())
    for shapes in panel.collections:
        if isinstance(shapes, PathCollection):
            yield shapes, "points", np.asarray(shapes.get_offsets(), float)
        elif isinstance(shapes, QuadMesh):
            corners = np.asarray(shapes.get_coordinates())
            centres = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
            yield shapes, "heat map", np.c_[centres, np.ravel(np.asarray(shapes.get_array()))]
        elif paths := shapes.get_paths():
            yield shapes, "outline", in_data(shapes, np.vstack([path.vertices for path in paths]))
    for patch in panel.patches:
        if isinstance(patch, Rectangle):
            is_data = patch.get_data_transform().contains_branch_seperately(panel.transData)
            yield patch, "rectangle", np.where(is_data, patch.get_bbox().get_points(), np.nan)


def _draw_table(table: pd.DataFrame) -> Figure:
    def names(index: pd.Index) -> list[str]:
        return [", ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in index]

    figure = Figure(figsize=(7.2, 0.3 * (len(table) + 1)))
    figure.set_layout_engine("none")
    panel = figure.subplots()
    panel.axis("off")
    labels: dict[str, Any] = {"rowLabels": names(table.index), "colLabels": names(table.columns)}
    drawn = panel.table(table.astype(str).to_numpy().tolist(), loc="center", edges="B", **labels)
    drawn.auto_set_font_size(False)
    drawn.auto_set_column_width(range(table.shape[1]))
    drawn.scale(1, 1.4)
    return figure
