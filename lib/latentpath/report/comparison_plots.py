"""The figures of a comparison. Each model's bar has the colour of its line, and so is a legend."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from latentpath.fitting.comparing.result import Comparison
from latentpath.report import plotting
from latentpath.report.charts import set_full_data
from latentpath.report.plotting import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY_BLUE, VERMILION

BAR_HEIGHT = 0.22  # inches
_COLOURS = (BLACK, BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY_BLUE, GREY)
_MAX_NAME_LENGTH = 28


def plot_comparison(comparison: Comparison) -> Figure:
    """Return `comparison.plot()`."""
    bars_height = BAR_HEIGHT * len(comparison.table)

    def draw(figure: Figure) -> None:
        top, bottom = figure.subplots(2, height_ratios=[bars_height + 0.2, 2.4])
        draw_bic_gaps(top, comparison)
        draw_loglik_gaps(bottom, comparison)

    return plotting.pyplot_figure(draw, 3.6 + bars_height)


def draw_bic_gaps(panel: Axes, comparison: Comparison) -> None:
    """Draw a bar for each model, of its BIC less the lowest."""
    bic = comparison.table["bic"].astype(float)
    gaps = bic - bic.min()
    bars = panel.barh(range(len(bic)), gaps.fillna(0), color=_colours(comparison))
    labels = ["failed" if np.isnan(gap) else f"{gap:,.1f}" if gap else "best" for gap in gaps]
    panel.bar_label(bars, labels, padding=3)
    names = [
        n if len(n) <= _MAX_NAME_LENGTH else f"…{n[1 - _MAX_NAME_LENGTH :]}" for n in bic.index
    ]
    panel.set_yticks(range(len(bic)), names, parse_math=False)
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
