"""The figures of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from scipy.special import ndtri

from latentpath.fitting.meaning import noun
from latentpath.report.charts import keep_whole

_BLUE, _GREY, _BLACK = "#0072B2", "#8a8a8a", "#1a1a1a"
_OTHERS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MOST_POINTS = 4000
LONG = 300  # dates, from which each is too close to the next to be read off a picture


def figure_of(fit: Any, what: str) -> Figure:
    from matplotlib import pyplot  # slow to import, and a report does without it

    # What can fail comes first, so that an error leaves no figure open.
    shown = fit.residuals["residual"] if what == "residuals" else fit.in_units
    figure = pyplot.figure(figsize=(7.2, 2.8 if what == "residuals" else 4.4), layout="constrained")
    if what == "residuals":
        return draw_residuals(figure, shown)
    return draw_fit(figure, fit, hidden=what == "hidden")


def draw_fit(figure: Figure, fit: Any, hidden: bool = False) -> Figure:
    """The data above its volatility; or else under its expected value, and above the state."""
    meant = pd.DataFrame() if hidden else fit.in_units
    y, label = fit._series + fit.mean, "Observation"
    path, name = pd.concat([fit.states["mean"], fit.band()], axis=1), "Hidden state"
    entries, headline = fit._workings.names
    name += f", {headline}" * (len(entries) > 1)
    if "volatility" in meant:
        factor, (per_year, step) = fit._unit.to_percent, fit._calendar
        path = (
            meant[["volatility", "volatility_lower", "volatility_upper"]] * (per_year or 1) ** 0.5
        )
        name = f"Volatility, {'% ' * bool(factor)}a {'year' if per_year else step}"
        y, label = y * (factor or 1), "Return" + ", %" * bool(factor)
    top, bottom = figure.subplots(
        2, sharex=True, height_ratios=[1.6, 1] if "expected" in meant else [1, 1.6]
    )
    times, low, high, _ = _thinned(y.to_frame())
    values = np.c_[low, high].ravel()
    look = ".-" if len(y) < LONG else "-"
    (line,) = top.plot(times.repeat(2), values, look, color=_GREY, lw=0.5, ms=3)
    keep_whole(line, times_of(y.index), y)
    _draw_band(bottom, path, "Smoothed mean", _BLACK)
    bottom.collections[0].set_label("95% band, whole path")
    if "expected" in meant:
        label = noun(fit._data).capitalize()
        expected = meant[["expected", "expected_lower", "expected_upper"]]
        _draw_band(top, expected, f"Expected {label.lower()}", _BLUE)
    if columns := fit._data.columns:
        line.set_label(plain_label(columns[0]))
        _draw_others(top, pd.DataFrame(fit._data.y, y.index, columns).iloc[:, 1:])
    if "volatility" not in meant:
        others = [entry for entry in entries if entry != headline and f"{entry}_mean" in fit.states]
        _draw_others(bottom, fit.states[[f"{n}_mean" for n in others]].set_axis(others, axis=1), 3)
    top.set_ylabel(label)
    bottom.set_ylabel(name)
    label_dates(bottom, times)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return tidy(figure)


def _draw_others(panel: Any, table: pd.DataFrame, first_colour: int = 0) -> None:
    """A named line for each further entry of the observation or the state."""
    for number, (name, values) in enumerate(table.items(), first_colour):
        times, _, _, mean = _thinned(values.to_frame())
        colour = _OTHERS[number % len(_OTHERS)]
        (line,) = panel.plot(times, mean[:, 0], color=colour, lw=0.6, label=plain_label(name))
        keep_whole(line, times_of(table.index), values)


def plain_label(name: object) -> str:
    """So that Matplotlib neither hides it nor reads it as a formula."""
    return str(name).replace("$", r"\$").lstrip("_")


def _draw_band(panel: Any, path: pd.DataFrame, label: str, colour: str) -> None:
    """The columns are the centre and the two edges."""
    times, low, high, mean = _thinned(path)
    band = panel.fill_between(times, low[:, 1], high[:, 2], color=_BLUE, alpha=0.25, linewidth=0)
    (line,) = panel.plot(times, mean[:, 0], color=colour, lw=0.9, label=label)
    centre, *edges = path.to_numpy().T
    keep_whole(band, times_of(path.index), *edges)
    keep_whole(line, times_of(path.index), centre)


def _thinned(table: pd.DataFrame) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """A long series is drawn by the least, the most and the mean of each short stretch."""
    stride = -(-len(table) // _MOST_POINTS)
    stretches = table.groupby(np.arange(len(table)) // stride)
    low, high, mean = (
        part.to_numpy() for part in (stretches.min(), stretches.max(), stretches.mean())
    )
    return times_of(table.index)[::stride], low, high, mean


def times_of(index: pd.Index) -> pd.Index:
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):  # by the series' own clock, and not in UTC
        return index.tz_localize(None)
    return index if index.dtype.kind in "Miuf" else pd.RangeIndex(len(index))


def label_dates(panel: Any, times: pd.Index) -> None:
    if isinstance(times, pd.DatetimeIndex):
        panel.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))


def draw_residuals(figure: Figure, residuals: pd.Series) -> Figure:
    z = residuals.dropna().to_numpy()
    left, right = figure.subplots(1, 2)
    rows = np.unique(np.linspace(0, len(z) - 1, _MOST_POINTS).astype(int))
    left.plot(ndtri((rows + 0.5) / len(z)), np.sort(z)[rows], ".", color=_BLUE, ms=3)
    left.axline((0, 0), slope=1, color=_BLACK, lw=0.7)
    left.set(xlabel="Normal quantile", ylabel="Residual")
    lags, squares = np.arange(1, min(21, len(z))), z**2 - np.mean(z**2)
    right.bar(lags, [squares[k:] @ squares[:-k] / (squares @ squares) for k in lags], color=_BLUE)
    right.axhspan(-2 / len(z) ** 0.5, 2 / len(z) ** 0.5, color=_GREY, alpha=0.25, lw=0)
    right.set(xlabel="Lag", ylabel="Correlation of squares", xticks=lags[4::5])
    return tidy(figure)


def tidy(figure: Figure) -> Figure:
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure
