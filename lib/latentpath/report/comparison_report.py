"""What `compare --out` writes: its tables as CSV, and a `report.html` that needs no other file."""

import os

import pandas as pd

from latentpath.fitting.comparing.result import Comparison
from latentpath.report.backtest_summary import TERMS, level_summaries
from latentpath.report.charts import inline_scripts
from latentpath.report.comparison_plots import (
    BAR_HEIGHT,
    draw_bic_gaps,
    draw_loglik_gaps,
    draw_losses,
    losses_height,
)
from latentpath.report.comparison_summary import formatted_table, parameter_meanings, sentences
from latentpath.report.folder import (
    BACKTEST_TABLE,
    COMPARISON_TABLE,
    DAILY_TABLE,
    PAGE,
    write_report,
)
from latentpath.report.formats import as_text, csv_file, html_file
from latentpath.report.plotting import LONG_SERIES, picture


def write_comparison_report(
    comparison: Comparison, folder: str | os.PathLike[str], title: str
) -> None:
    """Write the `comparison`'s tables, and a page headed `title`, into the `folder`."""
    names, entries = comparison.table.index, comparison._entries
    zoom = len(comparison._series) >= LONG_SERIES and comparison.best is not None
    bars_height = 0.9 + BAR_HEIGHT * len(names)
    fitted, losses = [name for name in names if name in entries], None
    if comparison.daily is not None:
        losses = picture(
            lambda figure: draw_losses(figure, comparison, fitted, None),
            losses_height(len(fitted)),
            zoom,
        )
    page = html_file(
        "comparison.html",
        title=title,
        description=comparison._series.attrs.get("description"),
        warnings=comparison.warnings,
        ranking=formatted_table(comparison),
        sentences=sentences(comparison),
        bars=picture(lambda figure: draw_bic_gaps(figure.subplots(), comparison), bars_height),
        lines=picture(lambda figure: draw_loglik_gaps(figure.subplots(), comparison), 2.9, zoom),
        parameters={n: pd.DataFrame(entries[n].params, dtype=float) for n in fitted},
        meanings={k: v for n in fitted for k, v in parameter_meanings(comparison, n).items()},
        levels=level_summaries(comparison),
        terms=TERMS,
        losses=losses,
        scripts=inline_scripts() if zoom else None,
    )
    errors = as_text(pd.Index([comparison.failures.get(name, "") for name in names]))
    files = {COMPARISON_TABLE: csv_file(comparison.table.assign(error=errors), "model"), PAGE: page}
    further = {}
    if comparison.backtests is not None and comparison.daily is not None:
        models = dict(zip(names, as_text(names), strict=True))
        daily = comparison.daily.assign(model=comparison.daily["model"].map(models).to_numpy())
        further[BACKTEST_TABLE] = csv_file(comparison.backtests.reset_index("level"), "model")
        further[DAILY_TABLE] = csv_file(daily, "time")
    write_report(folder, files, further)
