"""What `risk --out` writes: `risk.csv`, and a `report.html` that needs no other file."""

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from latentpath.fitting.risk.result import Risk
from latentpath.models.registry import name_of
from latentpath.report import plotting, risk_summary
from latentpath.report.charts import inline_scripts, set_full_data
from latentpath.report.folder import PAGE, RISK_TABLE, write_report
from latentpath.report.formats import csv_file, html_file
from latentpath.report.terms import meanings

_CHART_HEIGHT = 3.4  # inches


def write_risk_report(risk: Risk, folder: str | os.PathLike[str], title: str) -> None:
    """Write the `report_files` of these arguments into the `folder`."""
    write_report(folder, report_files(risk, title))


def report_files(risk: Risk, title: str, notes: Sequence[str] = ()) -> dict[str, bytes]:
    """Make the report of some risk figures.

    Args:
        risk: what to report.
        title: the page's heading.
        notes: sentences on the choice of model.

    Returns:
        The contents of the table and of the page, by file name.
    """
    zoom = len(risk.history) >= plotting.LONG_SERIES
    page = html_file(
        "risk.html",
        title=title,
        fit=risk.fit,
        heading=risk_summary.heading(risk),
        figures=risk_summary.figures_table(risk),
        meaning=risk_summary.meaning(risk),
        breaches=risk_summary.past_breaches(risk),
        losses=plotting.picture(lambda figure: _draw(figure.subplots(), risk), _CHART_HEIGHT, zoom),
        basis=[*notes, *risk_summary.basis(risk)],
        meanings=meanings(name_of(risk.fit.model), risk.fit.params.index),
        scripts=inline_scripts() if zoom else None,
    )
    return {RISK_TABLE: csv_file(risk.history, "time"), PAGE: page}


def _draw(panel: Axes, risk: Risk) -> None:
    """Draw each past loss against its one-step value at risk, and mark every breach."""
    history, step = risk.history, risk.fit._calendar.step
    times, rows = plotting.times_of(history.index), plotting.evenly_spaced_rows(len(history))
    limit = f"One-{step} {risk_summary.percent(risk.level)} value at risk"
    lines = ("loss", "Loss", plotting.GREY, 0.5), ("value_at_risk", limit, plotting.BLUE, 1.0)
    for column, label, colour, width in lines:
        values = history[column].to_numpy()
        (line,) = panel.plot(times[rows], values[rows], color=colour, lw=width, label=label)
        set_full_data(line, times, values)
    breaches = np.flatnonzero(history["breached"])
    losses = history["loss"].to_numpy()[breaches]
    panel.plot(times[breaches], losses, "o", ms=3.5, color=plotting.VERMILION, label="Breach")
    panel.set_ylabel("Loss, %" if risk.unit else "Loss")
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    plotting.label_dates(panel, times)
