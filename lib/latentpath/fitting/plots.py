"""The figures of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from scipy.special import ndtri

_BLUE, _GREY, _BLACK = "#0072B2", "#8a8a8a", "#1a1a1a"
_MOST_POINTS = 4000


def draw_path(figure: Figure, y: pd.Series, path: pd.DataFrame) -> Figure:
    """The data above the state. A long series is drawn by the extremes of each short stretch."""
    index = y.index.to_timestamp() if isinstance(y.index, pd.PeriodIndex) else y.index
    times = index if index.dtype.kind in "Miuf" else pd.RangeIndex(len(y))
    stride = -(-len(y) // _MOST_POINTS)
    stretches = path.assign(y=y.to_numpy()).groupby(np.arange(len(y)) // stride)
    low, high, times = stretches.min(), stretches.max(), times[::stride]
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 1.6])
    values = np.c_[low["y"], high["y"]].ravel()
    top.plot(times.repeat(2), values, ".-" if len(y) < 300 else "-", color=_GREY, lw=0.5, ms=3)
    shade: dict[str, Any] = {"color": _BLUE, "alpha": 0.25, "linewidth": 0}
    bottom.fill_between(times, low["lower"], high["upper"], label="95% band, whole path", **shade)
    bottom.plot(times, stretches["mean"].mean(), color=_BLACK, lw=0.9, label="Smoothed mean")
    top.set_ylabel("Observation")
    bottom.set_ylabel("Hidden state")
    if isinstance(times, pd.DatetimeIndex):
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return _tidy(figure)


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
    return _tidy(figure)


def _tidy(figure: Figure) -> Figure:
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure
