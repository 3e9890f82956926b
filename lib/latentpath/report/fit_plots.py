"""The figures of a fit."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from latentpath.fitting.diagnostics import autocorrelations
from latentpath.fitting.result import Fit
from latentpath.report import plotting
from latentpath.report.charts import set_full_data
from latentpath.report.fit_summary import observation_noun
from latentpath.report.plotting import BLACK, BLUE, GREY, times_of

_ENTRY_COLOURS = (
    plotting.VERMILION,
    plotting.GREEN,
    plotting.PURPLE,
    plotting.ORANGE,
    plotting.SKY_BLUE,
)
_MAX_LAG = 20


def plot_fit(fit: Fit, what: str) -> Figure:
    """Return `fit.plot(what)`."""
    # Whatever can fail is computed first, so that an error leaves no figure open.
    if what == "residuals":
        residuals = fit.residuals["residual"]
        return plotting.pyplot_figure(lambda figure: draw_residuals(figure, residuals), 2.8)
    in_units = fit.in_units
    if what == "hidden":
        in_units = pd.DataFrame()
    return plotting.pyplot_figure(lambda figure: draw_states(figure, fit, in_units), 4.4)


def draw_states(figure: Figure, fit: Fit, in_units: pd.DataFrame) -> None:
    """Draw the series in one panel, and below it the volatility or else the hidden state.

    Args:
        figure: an empty one.
        fit: what to draw.
        in_units: `fit.in_units`, whose expected value is drawn over the series; or an empty table,
            to draw the hidden state whatever the model.
    """
    y, y_label = fit._series + fit.mean, "Observation"
    entries, primary = fit._inference.names
    if "volatility" in in_units:
        per_year, step = fit._calendar
        path = in_units[["volatility", "volatility_lower", "volatility_upper"]]
        path, period = (path * per_year**0.5, "year") if per_year else (path, step)
        y_label, path_label = "Return", f"Volatility, a {period}"
        if factor := fit._unit.to_percent:
            y, y_label, path_label = y * factor, "Return, %", f"Volatility, % a {period}"
    else:
        path = pd.concat([fit.states["mean"], fit.band()], axis=1)
        path_label = f"Hidden state, {primary}" if len(entries) > 1 else "Hidden state"
    heights = [1.6, 1] if "expected" in in_units else [1, 1.6]
    top, bottom = figure.subplots(2, sharex=True, height_ratios=heights)

    times, least, greatest, _ = _thinned(y.to_frame())
    style = ".-" if len(y) < plotting.LONG_SERIES else "-"
    extremes = np.c_[least, greatest].ravel()
    (line,) = top.plot(times.repeat(2), extremes, style, color=GREY, lw=0.5, ms=3)
    set_full_data(line, times_of(y.index), y)
    _draw_band(bottom, path, "Smoothed mean", BLACK).set_label("95% band, whole path")
    if "expected" in in_units:
        noun = observation_noun(fit._data)
        expected = in_units[["expected", "expected_lower", "expected_upper"]]
        _draw_band(top, expected, f"Expected {noun}", BLUE)
        y_label = noun.capitalize()
    if columns := fit._data.columns:
        line.set_label(_literal(columns[0]))
        _draw_entries(top, pd.DataFrame(fit._data.y, y.index, columns).iloc[:, 1:])
    if "volatility" not in in_units:
        others = [entry for entry in entries if entry != primary and f"{entry}_mean" in fit.states]
        means = fit.states[[f"{entry}_mean" for entry in others]].set_axis(others, axis=1)
        _draw_entries(bottom, means, first_colour=3)
    top.set_ylabel(y_label)
    bottom.set_ylabel(path_label)
    plotting.label_dates(bottom, times)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)


def draw_residuals(figure: Figure, residuals: pd.Series) -> None:
    """Draw a normal Q-Q plot of the `residuals`, and the autocorrelations of their squares."""
    z = residuals.dropna().to_numpy()
    left, right = figure.subplots(1, 2)
    rows = plotting.evenly_spaced_rows(len(z))
    left.plot(ndtri((rows + 0.5) / len(z)), np.sort(z)[rows], ".", color=BLUE, ms=3)
    left.axline((0, 0), slope=1, color=BLACK, lw=0.7)
    left.set(xlabel="Normal quantile", ylabel="Residual")
    lags = np.arange(1, min(_MAX_LAG + 1, len(z)))
    right.bar(lags, autocorrelations(z**2, lags), color=BLUE)
    right.axhspan(-2 / len(z) ** 0.5, 2 / len(z) ** 0.5, color=GREY, alpha=0.25, lw=0)
    right.set(xlabel="Lag", ylabel="Correlation of squares", xticks=lags[4::5])


def _draw_band(panel: Axes, path: pd.DataFrame, label: str, colour: str) -> Any:
    """Draw a `path` whose columns are a centre line and two edges. Return the shaded band."""
    times, least, greatest, mean = _thinned(path)
    band = panel.fill_between(times, least[:, 1], greatest[:, 2], color=BLUE, alpha=0.25, lw=0)
    (line,) = panel.plot(times, mean[:, 0], color=colour, lw=0.9, label=label)
    centre, lower, upper = path.to_numpy().T
    set_full_data(band, times_of(path.index), lower, upper)
    set_full_data(line, times_of(path.index), centre)
    return band


def _draw_entries(panel: Axes, table: pd.DataFrame, first_colour: int = 0) -> None:
    """Draw a labelled line for each further entry of the observation or the state."""
    for number, (name, values) in enumerate(table.items(), first_colour):
        times, _, _, mean = _thinned(values.to_frame())
        colour = _ENTRY_COLOURS[number % len(_ENTRY_COLOURS)]
        (line,) = panel.plot(times, mean[:, 0], color=colour, lw=0.6, label=_literal(name))
        set_full_data(line, times_of(table.index), values)


def _thinned(table: pd.DataFrame) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """Cut the rows into at most `MAX_POINTS` bins; return each one's time, min, max and mean."""
    stride = math.ceil(len(table) / plotting.MAX_POINTS)
    bins = table.groupby(np.arange(len(table)) // stride)
    times = times_of(table.index)[::stride]
    return times, bins.min().to_numpy(), bins.max().to_numpy(), bins.mean().to_numpy()


def _literal(name: object) -> str:
    """Return a label that Matplotlib neither hides nor reads as a formula."""
    return str(name).replace("$", r"\$").lstrip("_")
