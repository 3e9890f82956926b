"""What a column of numbers is, from its name, its signs and the way that it moves."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.checks import levels
from latentpath.reading.checks.jumps import local_sizes, typical_size
from latentpath.reading.checks.return_units import unit_in_name, words_of

KINDS = ("prices", "log-prices", "returns", "changes", "values")
_RETURN_WORDS = r"(?<![a-z])(log)?(ret(urns?)?|rtn)(?![a-z])"
_LOG_WORDS = r"\b(log|ln)(10|2)?(p|px|prices?|close)?\b|\bl(price|close)\b"
_PRICE_WORDS = r"price|clos|index|\b(log|ln)? ?px?\b"
_LEVEL_WORDS = r"\b(cum(ul\w*)?|yield|spread)\b"
_LARGEST_LOG_PRICE = 20  # a price of 500 million
_SMALLEST_LOG_PRICE = 2  # a price of 7; most exchange rates lie below it
_QUOTED_DECIMALS = 4
_CALM = 0.0075  # relative move; a share at 50 that moves 2% has 0.005 in its logarithm
_PRICE_PERSISTENCE = 0.8
_STRAY_SHARE = 0.02  # of prices that are not positive, to be refused by their line
_FEWEST_NEAR_ZERO = 3


def infer_kind(values: pd.Series, name: str, priced: bool, unit: str | None, path: Path) -> str:
    """One of `KINDS`. It is "values" where nothing shows prices or returns.

    Args:
        priced: the column is named like a price, or is the close of bars.
        unit: what `unit_shown` found.
    """
    y, words = values.dropna().to_numpy(), words_of(name)
    if re.search(_RETURN_WORDS, words) and not priced:
        return "returns"
    logged = re.search(_LOG_WORDS, words) and (priced or levels.wanders(y))
    natural = not re.search(r"(log|ln) ?\d", words) and (abs(y) < _LARGEST_LOG_PRICE).all()
    if logged and natural and re.search(_PRICE_WORDS, words):
        return "log-prices"
    moving = not (unit or re.search(_LEVEL_WORDS, words)) and _move_like_prices(y)
    if logged or (moving and not priced and _look_like_logarithms(y)):
        raise InputError(
            f"Column {name!r} of {path} may hold logarithms. Pass --kind log-prices if they are "
            "natural logarithms of prices, --kind prices if they are prices, or else --kind values."
        )
    if priced or moving or levels.are_signed_prices(y):
        return "prices"
    if levels.wanders(y):
        return "values"
    return "returns" if unit or (y < 0).any() or levels.are_gross_returns(y) else "values"


def unit_shown(cells: pd.Series, name: str) -> str | None:
    """The unit, "percent" or "basis points", if the cells' signs or the column's name say so."""
    return "percent" if cells.str.contains("[%％]").any() else unit_in_name(name)


def _look_like_logarithms(y: np.ndarray) -> bool:
    """Of the size of a log price, with more decimals than a quote, and too calm for a price."""
    if y.min() < _SMALLEST_LOG_PRICE or y.max() > _LARGEST_LOG_PRICE:
        return False
    quoted = np.allclose(y, y.round(_QUOTED_DECIMALS), rtol=0, atol=1e-9)
    return not quoted and typical_size(np.diff(np.log(y))) < _CALM


def _move_like_prices(y: np.ndarray) -> bool:
    """Positive and wandering, and never within a step or two of zero, as a spread can be."""
    nonzero = y[y != 0]
    if len(nonzero) < max(len(y) / 2, 3):
        return False
    # A suspended price drops to zero from far above, where a count steps down to it.
    if nonzero.min() > 5 * np.median(abs(np.diff(nonzero))):
        y = nonzero
    near_zero = abs(y[1:]) < local_sizes(np.diff(y))
    strays = (y <= 0).sum() <= max(_STRAY_SHARE * len(y), len(y) > 20)
    clear = strays and near_zero.sum() < _FEWEST_NEAR_ZERO
    return bool(clear and levels.persistence(y) > _PRICE_PERSISTENCE)
