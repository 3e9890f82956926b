"""Parse the column of a series and those of its covariates, with NaN for each gap."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from latentpath.reading.cells.numbers import TEXT, are_missing, parse_numbers, plain_numbers
from latentpath.reading.checks.missing_codes import find_codes
from latentpath.reading.job import Job, counted

_TRUTH_VALUES = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def parse_column(
    cells: pd.Series, evidence: pd.DataFrame, job: Job, is_covariate: bool = False
) -> pd.Series:
    """Return a column as floats, with NaN for the user's `missing` markers or for usual codes.

    Args:
        cells: the column, indexed by line.
        evidence: other columns, which may show the decimal mark.
        job: gets a warning for each code that is found.
        is_covariate: then yes and no are 1 and 0, and zero is never a gap.
    """
    if (missing := job.options.missing) is not None:
        given: Any = missing if is_list_like(missing) else [missing]
        markers = [str(marker).strip().lower() for marker in given]
        if is_covariate:
            markers = [marker for marker in markers if marker.strip("0.") or marker == "."]
        # -999 also stands for -999.00.
        same_number = np.isin(plain_numbers(cells), plain_numbers(pd.Series(markers, dtype=TEXT)))
        cells = cells.mask(same_number | cells.str.lower().isin(markers), "")
    if is_covariate and (cells.str.lower().isin(_TRUTH_VALUES) | are_missing(cells)).all():
        cells = cells.str.lower().replace(_TRUTH_VALUES)
    values = parse_numbers(cells, evidence, job)
    if missing is not None:
        return values
    zero_may_be_code = job.options.kind == "values" and not is_covariate
    for code in find_codes(values.to_numpy(), zero_may_be_code):
        if not code.certain:
            problem = (
                f"occurs {code.rows.sum():,} times, and may be a code for missing data. Pass "
                f"--missing {code} if it is, or --missing none if it is a value"
            )
            job.refuse_rows(pd.Series(code.rows, values.index), cells, problem)
        values = values.mask(code.rows)
        place = f"in column {cells.name!r}, " if is_covariate else ""
        job.warnings.append(
            f"{place}{code} taken as a code for missing data in {counted(code.rows.sum(), 'row')}, "
            f"from line {values.index[code.rows.argmax()]} (--missing none keeps it as a value)"
        )
    return values


def split_future(values: pd.Series, covariates: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """Return the values up to the last one present, and the complete `covariates` that follow."""
    end = len(values) - int(values.notna().to_numpy()[::-1].argmax())
    future = covariates.iloc[end:]
    return values.iloc[:end], future[future.notna().all(axis=1).cummin()]


def align_covariates(
    covariates: pd.DataFrame, y: pd.Series, cells: pd.DataFrame, job: Job
) -> pd.DataFrame:
    """Return the `covariates` on the rows of `y`, and refuse a gap by quoting it from `cells`.

    Where `y` has a gap too, a covariate cannot change the likelihood, and is filled in.
    """
    covariates = covariates.loc[y.index]
    for name in covariates:
        problem = "is a gap in a covariate; fill it in, or empty that row's observation too"
        job.refuse_rows(covariates[name].isna() & y.notna(), cells[name], problem)
    return covariates.ffill().bfill()
