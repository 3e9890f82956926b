"""`latentpath compare`: from a file to a table and a report."""

import os
from pathlib import Path
from typing import Any

from latentpath.cli.fit_files import read_for
from latentpath.cli.user_models import model_from_argument
from latentpath.core.inspection import describes_returns
from latentpath.errors import InputError, heard_warnings
from latentpath.fitting.comparing import garch
from latentpath.fitting.comparing.result import Comparison
from latentpath.fitting.comparing.side_by_side import compare
from latentpath.report.folder import check_report_folder


def compare_file(
    path: Path, names: list[str], reading: dict[str, Any], out: Path | None, **settings: Any
) -> Comparison:
    if len(set(names)) < len(names):
        raise InputError("--models names a model twice; keep one.")
    models = {n: n if n in garch.NAMES else model_from_argument(n, garch.NAMES) for n in names}
    if out is not None:
        check_report_folder(out, "comparison.csv", [os.path.realpath(path)])
    returns = not models or any(isinstance(m, str) or describes_returns(m) for m in models.values())
    y, covariates, _ = read_for(path, reading, returns)
    with heard_warnings(repeat=False):  # they are in the result
        found = compare(models or None, y, covariates=covariates, **settings)
    if out is not None and found.best is not None:
        found.report(out, path.name)
    return found
