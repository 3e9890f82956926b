"""A comparison's figure, and what `compare --out` writes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentpath.report.charts import keep_whole
from latentpath.report.markup import as_text, image, page, table, words
from latentpath.report.plots import LONG, label_dates, tidy, times_of

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#1a1a1a", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8a8a8a")
_MOST_POINTS, _LONGEST_NAME = 4000, 28


def figure_height(comparison: Any) -> float:
    return 3.6 + 0.22 * len(comparison.table)


def draw_comparison(figure: Figure, comparison: Any) -> Figure:
    """Each bar has the colour of its line below, and so serves as the legend."""
    top, bottom = figure.subplots(2, height_ratios=[0.22 * len(comparison.table) + 0.2, 2.4])
    _draw_bars(top, comparison)
    _draw_leads(bottom, comparison)
    return tidy(figure)


def _colours(comparison: Any) -> list[str]:
    return [_COLOURS[row % len(_COLOURS)] for row in range(len(comparison.table))]


def _draw_bars(panel: Any, comparison: Any) -> None:
    bic = comparison.table["bic"].astype(float)
    gaps = bic - bic.min()
    bars = panel.barh(range(len(bic)), gaps.fillna(0), color=_colours(comparison))
    labels = ["failed" if np.isnan(gap) else f"{gap:,.1f}" if gap else "best" for gap in gaps]
    panel.bar_label(bars, labels, padding=3)
    names = [n if len(n) <= _LONGEST_NAME else f"…{n[1 - _LONGEST_NAME :]}" for n in bic.index]
    panel.set_yticks(range(len(bic)), names, parse_math=False)
    panel.set(xlabel="BIC above the best", xlim=(0, 1.15 * np.fmax(gaps.max(), 1)))
    panel.invert_yaxis()


def _draw_leads(panel: Any, comparison: Any) -> None:
    times, entries = times_of(comparison._series.index), comparison._entries
    rows = np.unique(np.linspace(0, len(times) - 1, _MOST_POINTS).astype(int))
    for name, colour in zip(comparison.table.index, _colours(comparison), strict=True):
        if name in entries:
            lead = np.cumsum(entries[name].logliks - entries[comparison.best].logliks)
            (line,) = panel.plot(times[rows], lead[rows], color=colour, lw=1, label=name)
            keep_whole(line, times, lead)
    if comparison.holdout:
        held = panel.axvspan(
            times[-comparison.holdout], times[-1], color="#8a8a8a", alpha=0.15, lw=0
        )
        panel.legend([held], ["Held out"], loc="lower left", frameon=False)
    panel.set_ylabel("Log-likelihood so far,\nless the best model's")
    label_dates(panel, times)


def _alone(figure: Figure, draw: Any, comparison: Any) -> Figure:
    draw(figure.subplots(), comparison)
    return tidy(figure)


def report_files(comparison: Any, title: str) -> dict[str, bytes]:
    description = comparison._series.attrs.get("description")
    bars, lines = (
        "Bars of each model's BIC above the best.",
        "Lines of when each fell behind.",
    )
    long = len(comparison._series) >= LONG and comparison.best is not None
    parts = [
        words(f"Read {description}.") if description else "",
        *(words(f"Warning: {text}", "warning") for text in comparison.warnings),
        table(comparison._shown()),
        *map(words, comparison._sentences()),
        image(_alone, 0.9 + 0.22 * len(comparison.table), bars, _draw_bars, comparison),
        image(_alone, 2.9, lines, _draw_leads, comparison, zoom=long),
        words("Where a line drops, that model was more surprised than the best one was."),
        "<h2>Parameters</h2>",
    ]
    for name in comparison.table.index:
        if name in comparison._entries:
            params = pd.DataFrame(comparison._entries[name].params, dtype=float)
            parts += [words(name, "name"), table(params)]
    rows = comparison.table.assign(
        error=as_text(pd.Index([comparison.failures.get(n, "") for n in comparison.table.index]))
    )
    text = rows.set_axis(as_text(rows.index)).to_csv(index_label="model", lineterminator="\n")
    return {"comparison.csv": text.encode(), "report.html": page(title, parts)}
