"""What `compare --out` writes: `comparison.csv`, and a `report.html` that needs no other file."""

import os

import pandas as pd

from latentpath.fitting.comparing.result import Comparison
from latentpath.report.charts import inline_scripts
from latentpath.report.comparison_plots import BAR_HEIGHT, draw_bic_gaps, draw_loglik_gaps
from latentpath.report.comparison_summary import formatted_table, sentences
from latentpath.report.folder import COMPARISON_TABLE, PAGE, write_report
from latentpath.report.formats import as_text, csv_file, html_file
from latentpath.report.plotting import LONG_SERIES, picture


def write_comparison_report(
    comparison: Comparison, folder: str | os.PathLike[str], title: str
) -> None:
    """Write the `comparison`'s table, and a page headed `title`, into the `folder`."""
    names, entries = comparison.table.index, comparison._entries
    zoom = len(comparison._series) >= LONG_SERIES and comparison.best is not None
    bars_height = 0.9 + BAR_HEIGHT * len(names)
    page = html_file(
        "comparison.html",
        title=title,
        description=comparison._series.attrs.get("description"),
        warnings=comparison.warnings,
        ranking=formatted_table(comparison),
        sentences=sentences(comparison),
        bars=picture(lambda figure: draw_bic_gaps(figure.subplots(), comparison), bars_height),
        lines=picture(lambda figure: draw_loglik_gaps(figure.subplots(), comparison), 2.9, zoom),
        parameters={n: pd.DataFrame(entries[n].params, dtype=float) for n in names if n in entries},
        scripts=inline_scripts() if zoom else None,
    )
    errors = as_text(pd.Index([comparison.failures.get(name, "") for name in names]))
    table = csv_file(comparison.table.assign(error=errors), "model")
    write_report(folder, {COMPARISON_TABLE: table, PAGE: page})
