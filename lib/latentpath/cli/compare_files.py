"""`latentpath compare`: from a file to a table and a report."""

import os
from pathlib import Path
from typing import Any

from latentpath.cli.fit_files import read_file
from latentpath.cli.user_models import model_from_argument
from latentpath.errors import InputError, heard_warnings
from latentpath.fitting import Comparison, compare
from latentpath.fitting.comparing import garch
from latentpath.fitting.comparing.candidates import any_of_returns
from latentpath.report.folder import (
    BACKTEST_TABLE,
    COMPARISON_TABLE,
    DAILY_TABLE,
    check_report_folder,
)


def compare_file(
    path: Path, names: list[str], reading: dict[str, Any], out: Path | None, **settings: Any
) -> Comparison:
    """Compare models on one file, and write the report unless every model fails.

    Args:
        path: the file.
        names: those given to `--models`; empty for the models that suit the series.
        reading: the reader's keywords.
        out: the report's folder, or None.
        settings: further keywords of `compare`.

    Returns:
        The comparison.
    """
    if len(set(names)) < len(names):
        raise InputError("--models names a model twice; keep one.")
    models = {n: n if n in garch.NAMES else model_from_argument(n, garch.NAMES) for n in names}
    for_returns, holdout = not models or any_of_returns(models.values()), settings.get("holdout")
    if out is not None:
        further = (BACKTEST_TABLE, DAILY_TABLE) if holdout and for_returns else ()
        check_report_folder(out, COMPARISON_TABLE, [os.path.realpath(path)], further)
    y, covariates, _ = read_file(path, reading, for_returns)
    with heard_warnings(repeat=False):  # they are in the result
        comparison = compare(models or None, y, covariates=covariates, **settings)
    if out is not None and comparison.best is not None:
        comparison.report(out, path.name)
    return comparison
