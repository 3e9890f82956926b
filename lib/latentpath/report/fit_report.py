"""What `fit --out` writes: `states.csv`, and a `report.html` that needs no other file."""

import os
from collections.abc import Callable
from typing import Any

import pandas as pd

from latentpath.errors import LatentpathError, heard_warnings
from latentpath.fitting.diagnostics import all_tests
from latentpath.fitting.result import Fit
from latentpath.models.registry import name_of
from latentpath.parallel import parallel_map
from latentpath.report.charts import inline_scripts
from latentpath.report.fit_plots import draw_residuals, draw_states
from latentpath.report.fit_summary import heading, sentences
from latentpath.report.folder import FIT_TABLE, PAGE, write_report
from latentpath.report.formats import csv_file, html_file
from latentpath.report.plotting import LONG_SERIES, picture
from latentpath.report.terms import meanings

_HORIZON = 10
_RETURN_COLUMNS = ["volatility", "value_at_risk", "expected_shortfall", "lower", "upper"]


def write_fit_report(fit: Fit, folder: str | os.PathLike[str], title: str, future: Any) -> None:
    """Write the `report_files` of these arguments into the `folder`."""
    write_report(folder, report_files(fit, title, future))


def report_files(fit: Fit, title: str, future: Any = None) -> dict[str, bytes]:
    """Make a fit's report.

    Args:
        fit: what to report.
        title: the page's heading.
        future: the covariates of the steps to forecast, or None.

    Returns:
        The contents of the table and of the page, by file name.
    """
    zoom = len(fit._series) >= LONG_SERIES
    # The later jobs all need the first, and each may spend most of its time compiling.
    first = _with_warnings(lambda: (fit.states, fit._ensemble))
    jobs = [
        lambda: sentences(fit, future),
        lambda: fit.in_units,
        lambda: inline_scripts() if zoom else None,
    ]
    results, warnings = zip(first, *parallel_map(_with_warnings, jobs), strict=True)
    _, texts, in_units, scripts = results
    page = html_file(
        "fit.html",
        title=title,
        fit=fit,
        heading=heading(fit),
        warnings=dict.fromkeys([*fit.warnings, *(text for each in warnings for text in each)]),
        sentences=texts,
        states=picture(lambda figure: draw_states(figure, fit, in_units), 4.6, zoom),
        forecast=_section(lambda: _forecast(fit, future)),
        parameters=fit.params.join(fit.intervals()),
        meanings=meanings(name_of(fit.model), fit.params.index),
        checks=_section(lambda: _checks(fit)),
        scripts=scripts,
    )
    primary, entries = fit.states.iloc[:, :2], fit.states.iloc[:, 2:]
    table = pd.concat([primary, fit.band(), in_units, entries], axis=1)
    return {FIT_TABLE: csv_file(table, "time"), PAGE: page}


def _with_warnings(job: Callable[[], Any]) -> tuple[Any, list[str]]:
    with heard_warnings(repeat=False) as warnings:
        return job(), warnings


def _section(make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return a section's values for the template, or the `error` that prevented them."""
    try:
        return make()
    except LatentpathError as error:
        return {"error": str(error)}


def _forecast(fit: Fit, future: Any) -> dict[str, Any]:
    forecast = fit.forecast(_HORIZON if future is None else len(future), covariates=future)
    factor, per_year = fit._unit.to_percent, fit._calendar.per_year
    if "volatility" in forecast:
        table = forecast.filter(_RETURN_COLUMNS) * (factor or 1)
        if per_year:
            table.insert(1, "annualised", table["volatility"] * per_year**0.5)
    else:
        has_mean = "mean" in forecast
        names = ["mean", "sd", "lower", "upper"] if has_mean else ["lower", "median", "upper"]
        by_entry = [f"{label}_{name}" for label in fit._data.columns for name in names]
        table = forecast.filter(by_entry or names)
    return {"table": table, "in_percent": bool(factor), **forecast.attrs}


def _checks(fit: Fit) -> dict[str, Any]:
    residuals = fit.residuals["residual"]
    return {
        "table": all_tests(residuals, fit._data.signature.returns),
        "picture": picture(lambda figure: draw_residuals(figure, residuals), 2.8),
    }
