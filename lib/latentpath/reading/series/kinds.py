"""Tell whether a column holds prices, returns or other values, and convert it for a fit."""

import re
from typing import Any

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.cells import names
from latentpath.reading.cells.numbers import AMBIGUOUS_SCALE, NAME_THE_MARK
from latentpath.reading.checks import levels
from latentpath.reading.checks.jumps import local_sd, robust_sd
from latentpath.reading.checks.return_units import PER_FRACTION, typical_return, unit_in_name
from latentpath.reading.job import Job, counted
from latentpath.reading.series.prices import clean_returns
from latentpath.reading.tables.columns import Columns

KINDS = ("prices", "log-prices", "returns", "changes", "values")
_RETURN_WORDS = r"(?<![a-z])(log)?(ret(urns?)?|rtn)(?![a-z])"
_LOG_WORDS = r"\b(log|ln)(10|2)?(p|px|prices?|close)?\b|\bl(price|close)\b"
_PRICE_WORDS = r"price|clos|index|\b(log|ln)? ?px?\b"
_LEVEL_WORDS = r"\b(cum(ul\w*)?|yield|spread)\b"
_MAX_EXPONENT = 700  # that a float can hold
_MAX_LOG_PRICE = 20  # a price of 500 million
_MIN_LOG_PRICE = 2  # a price of 7; most exchange rates lie below it
_MAX_QUOTED_DECIMALS = 4
_FLOAT32_ERROR = 2e-6  # in a price below 20 that was stored in float32, as 17.759999 for 17.76
_MAX_LOG_PRICE_MOVE = 0.0075  # relative; a share at 50 that moves 2% has 0.005 in its logarithm
_MIN_PRICE_AUTOCORRELATION = 0.8
_MAX_NONPOSITIVE_SHARE = 0.02  # of prices, which are then refused by their line
_MAX_PRICES_NEAR_ZERO = 2


def convert(
    values: pd.Series, cells: pd.DataFrame, columns: Columns, dates: pd.Series | None, job: Job
) -> tuple[pd.Series, dict[str, Any]]:
    """Convert a column according to its kind, as `read_series` describes.

    Args:
        values: the parsed column, oldest first and indexed by line.
        cells: the table that it came from, whose percent signs show the unit.
        columns: say which column it is.
        dates: timestamps by line, or None.
        job: gets, as its first note, what the column was taken for.

    Returns:
        The numbers to fit, and entries for the series' `attrs`.
    """
    name, stated = columns.series, job.options.kind
    source = f"Column {name!r} of {job.path}"
    if stated != "values" and values.count() > 2 and values.min() == values.max():
        raise InputError(f"{source} is constant; pick another with --column.")
    unit = "percent" if cells[name].str.contains("[%％]").any() else unit_in_name(name)
    if not (kind := stated or _infer_kind(values.dropna().to_numpy(), columns, unit)):
        raise InputError(
            f"{source} may hold logarithms. Pass --kind log-prices if they are natural logarithms "
            "of prices, --kind prices if they are prices, or else --kind values."
        )
    taken_as = f"column {columns.label!r} as {kind}{'' if stated else ' (inferred)'}"
    if kind != "prices" and AMBIGUOUS_SCALE in job.notes:  # returns are the same either way
        raise InputError(
            f"Numbers such as 1.234 in {job.path} may be fractions or in the thousands. "
            + NAME_THE_MARK
        )

    attrs: dict[str, Any] = {}
    conversion = "used as given"
    if kind in ("prices", "log-prices"):
        if kind == "log-prices" and values.abs().max() > _MAX_EXPONENT:
            raise InputError(f"{source} is too large for --kind log-prices.")
        prices = values if kind == "prices" else values.transform(np.exp)
        returns, attrs = clean_returns(prices, dates, job)
        attrs["mean"] = float(returns.mean())
        values = returns - attrs["mean"]
        kind, unit, conversion = "prices", "percent", "made demeaned percent log returns"
    elif kind == "changes":
        values, kind, conversion = values.diff().iloc[1:], "returns", "made differences"
    elif kind == "returns" and not unit and levels.are_gross_returns(values.dropna().to_numpy()):
        values, unit, conversion = values - 1, "fraction", "gross, so 1 is subtracted"
    if kind == "returns" and unit == "basis points":
        values, unit, conversion = values / 100, "percent", "basis points made percent"

    job.notes.insert(0, f"{taken_as}, {conversion}")
    if kind != "prices" and values.hasnans:
        job.notes.append(counted(values.isna().sum(), "gap"))
    if kind != "values" and unit:
        # As a fraction, so that a fit knows the unit even if the user rescales the series.
        attrs["typical_return"] = typical_return(values.to_numpy()) / PER_FRACTION[unit]
    if stated and kind == "returns":
        attrs["stated_as_returns"] = True
    return values, attrs | {"kind": kind}


def _infer_kind(y: np.ndarray, columns: Columns, unit: str | None) -> str | None:
    """Return one of `KINDS` for values `y` with no gaps, or None if they may be logarithms."""
    words, is_price = names.spaced(columns.series), columns.is_price
    if re.search(_RETURN_WORDS, words) and not is_price:
        return "returns"
    if re.search(_LOG_WORDS, words) and (is_price or levels.is_persistent(y)):
        natural = not re.search(r"(log|ln) ?\d", words) and (abs(y) < _MAX_LOG_PRICE).all()
        return "log-prices" if natural and re.search(_PRICE_WORDS, words) else None
    if is_price:
        return "prices"
    if not (unit or re.search(_LEVEL_WORDS, words)) and _move_like_prices(y):
        in_doubt = not re.search(_PRICE_WORDS, words) and _look_like_logarithms(y)
        return None if in_doubt else "prices"
    if levels.are_signed_prices(y):
        return "prices"
    if levels.is_persistent(y):
        return "values"
    return "returns" if unit or (y < 0).any() or levels.are_gross_returns(y) else "values"


def _look_like_logarithms(y: np.ndarray) -> bool:
    """Return whether `y` has the size of a log price, more decimals than a quote, and is calm."""
    if y.min() < _MIN_LOG_PRICE or y.max() > _MAX_LOG_PRICE:
        return False
    is_rounded = np.allclose(y, y.round(_MAX_QUOTED_DECIMALS), rtol=0, atol=_FLOAT32_ERROR)
    return not is_rounded and robust_sd(np.diff(np.log(y))) < _MAX_LOG_PRICE_MOVE


def _move_like_prices(y: np.ndarray) -> bool:
    """Return whether `y` is positive and persistent, and stays clear of zero, unlike a spread."""
    nonzero = y[y != 0]
    if len(nonzero) < max(len(y) / 2, 3):
        return False
    # A suspended price drops to zero from far above, where a count steps down to it.
    if nonzero.min() > 5 * np.median(abs(np.diff(nonzero))):
        y = nonzero
    near_zero = abs(y[1:]) < local_sd(np.diff(y))
    allowed = max(_MAX_NONPOSITIVE_SHARE * len(y), 1 if len(y) > 20 else 0)
    is_positive = (y <= 0).sum() <= allowed and near_zero.sum() <= _MAX_PRICES_NEAR_ZERO
    return bool(is_positive and levels.rank_autocorrelation(y) > _MIN_PRICE_AUTOCORRELATION)
