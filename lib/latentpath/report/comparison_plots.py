"""The figures of a comparison. Each model's bar has the colour of its line, and so is a legend."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from latentpath.fitting.comparing.result import Comparison
from latentpath.report import plotting
from latentpath.report.charts import set_full_data
from latentpath.report.plotting import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY_BLUE, VERMILION

BAR_HEIGHT = 0.22  # inches
_LOSS_PANEL_HEIGHT = 1.6
_LOSS_MARGINS = 0.8  # for the legend and the dates
_COLOURS = (BLACK, BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY_BLUE, GREY)
_MAX_NAME_LENGTH = 28
_LABEL_WIDTH = 18  # characters beside a panel of losses


def plot_comparison(comparison: Comparison) -> Figure:
    """Return `comparison.plot()`."""
    bars_height = BAR_HEIGHT * len(comparison.table)

    def draw(figure: Figure) -> None:
        top, bottom = figure.subplots(2, height_ratios=[bars_height + 0.2, 2.4])
        draw_bic_gaps(top, comparison)
        draw_loglik_gaps(bottom, comparison)

    return plotting.pyplot_figure(draw, 3.6 + bars_height)


def plot_losses(comparison: Comparison, names: Sequence[str] | None, level: float | None) -> Figure:
    """Return `comparison.plot_losses(names, level)`."""
    names = list(names or [n for n in comparison.table.index if n not in comparison.failures])
    for name in names or [""]:
        comparison._days(name, level)  # refuse before pyplot holds a figure
    return plotting.pyplot_figure(
        lambda figure: draw_losses(figure, comparison, names, level), losses_height(len(names))
    )


def losses_height(count: int) -> float:
    """Return the height in inches of `draw_losses` for `count` models."""
    return _LOSS_MARGINS + _LOSS_PANEL_HEIGHT * count


def draw_losses(
    figure: Figure, comparison: Comparison, names: Sequence[str], level: float | None
) -> None:
    """Draw a panel for each model, of the held-out losses, its value at risk and its breaches."""
    panels = figure.subplots(len(names), sharex=True, sharey=True, squeeze=False)[:, 0]
    for name, panel in zip(names, panels, strict=True):
        days = comparison._days(name, level)
        times, breached = plotting.times_of(days.index), days["breach"].to_numpy()
        loss, limit = days["loss"].clip(lower=0).to_numpy(), days["value_at_risk"].to_numpy()
        rows = np.union1d(plotting.evenly_spaced_rows(len(times)), np.flatnonzero(breached))
        label = f"{100 * days['level'].iloc[0]:g}% value at risk"
        for values, colour, width, text in (loss, GREY, 0.4, "Loss"), (limit, BLUE, 0.9, label):
            (line,) = panel.plot(times[rows], values[rows], color=colour, lw=width, label=text)
            set_full_data(line, times, values)
        panel.plot(times[breached], loss[breached], "o", color=VERMILION, ms=2.5, label="Breach")
        lines = textwrap.wrap(_shortened(name), _LABEL_WIDTH)
        panel.set_ylabel("\n".join([*lines, f"{breached.sum():,} breached"]), parse_math=False)
        plotting.label_dates(panel, times)
    figure.legend(handles=list(panels[0].lines), loc="outside upper right", ncols=3, frameon=False)


def draw_bic_gaps(panel: Axes, comparison: Comparison) -> None:
    """Draw a bar for each model, of its BIC less the lowest."""
    bic = comparison.table["bic"].astype(float)
    gaps = bic - bic.min()
    bars = panel.barh(range(len(bic)), gaps.fillna(0), color=_colours(comparison))
    labels = ["failed" if np.isnan(gap) else f"{gap:,.1f}" if gap else "best" for gap in gaps]
    panel.bar_label(bars, labels, padding=3)
    panel.set_yticks(range(len(bic)), list(map(_shortened, bic.index)), parse_math=False)
    panel.set(xlabel="BIC above the best", xlim=(0, 1.15 * np.fmax(gaps.max(), 1)))
    panel.invert_yaxis()


def draw_loglik_gaps(panel: Axes, comparison: Comparison) -> None:
    """Draw a line for each model, of its cumulative log-likelihood less the best model's."""
    times, entries = plotting.times_of(comparison._series.index), comparison._entries
    rows = plotting.evenly_spaced_rows(len(times))
    names = comparison.table.index
    for name, colour in zip(names, _colours(comparison), strict=True):
        if name in entries:
            gap = np.cumsum(entries[name].logliks - entries[names[0]].logliks)
            (line,) = panel.plot(times[rows], gap[rows], color=colour, lw=1, label=name)
            set_full_data(line, times, gap)
    if comparison.holdout:
        span = panel.axvspan(times[-comparison.holdout], times[-1], color=GREY, alpha=0.15, lw=0)
        panel.legend([span], ["Held out"], loc="lower left", frameon=False)
    panel.set_ylabel("Log-likelihood so far,\nless the best model's")
    plotting.label_dates(panel, times)


def _colours(comparison: Comparison) -> list[str]:
    return [_COLOURS[row % len(_COLOURS)] for row in range(len(comparison.table))]


def _shortened(name: str) -> str:
    return name if len(name) <= _MAX_NAME_LENGTH else f"…{name[1 - _MAX_NAME_LENGTH :]}"
