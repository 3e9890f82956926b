"""The unit of a series of returns: what shows it, and where it changes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from latentpath.reading.checks.jumps import typical_size
from latentpath.reading.checks.stale_prices import unchanged

PER_FRACTION = {"fraction": 1.0, "percent": 100.0, "basis points": 10_000.0}
_NAMES = {
    "basis points": r"\b(bps?|basis ?points?)\b",
    # pandas's pct_change gives fractions.
    "percent": r"[%％]|\b(pct(?! change)|per ?cent(age)?|prozent)\b",
}
_DAILY_MOVE = 0.005  # to within a factor of ten, for nearly anything traded
_LONGEST_STEP = 9  # days; erring low makes a doubt pass in silence

_SIDE = 30  # returns on each side of a change of unit
_SHORTEST_SIDE = 6
_SMALLEST_CHANGE = 30  # a factor; percent against fractions is 100
_MOST_CHANGES = 4
_STEADY = 0.8  # standard deviation of the log size over ten returns; the S&P 500 has 0.6


def words_of(name: object) -> str:
    """A column's name in lower case, with a space between its words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[_.\-]", " ", str(name)).lower()


def unit_in_name(name: object) -> str | None:
    """The unit, "percent" or "basis points", if a column's name says so."""
    return next((unit for unit, words in _NAMES.items() if re.search(words, words_of(name))), None)


def typical_return(returns: np.ndarray) -> float:
    """The typical size of the returns that are neither missing nor those of an unchanged price."""
    moves = returns[~unchanged(returns) & ~np.isnan(returns)]
    return typical_size(moves) if len(moves) else 0.0


def recorded_unit(returns: np.ndarray, attrs: Any) -> str | None:
    """The unit, by the size that the reader recorded, even after a rescaling."""
    if not attrs.get("typical_return"):
        return None
    ratio = typical_return(returns) / attrs["typical_return"]
    return "percent" if 20 < ratio < 500 else "fraction" if 0.2 < ratio < 5 else None


def likeliest_scale(returns: np.ndarray, days: float) -> float:
    """1 for fractions, 100 for percent, and so on, by the size of returns over so many days."""
    usual = _DAILY_MOVE * np.sqrt(min(days, _LONGEST_STEP))
    return float(100 ** np.round(np.log10(max(typical_return(returns) / usual, 1)) / 2))


def unit_changes(returns: np.ndarray) -> list[tuple[int, float]]:
    """Each row from which nonzero returns are in another unit, and the power of ten between."""
    logs = np.log(abs(returns))
    rows = np.arange(_SHORTEST_SIDE, len(logs) - _SHORTEST_SIDE + 1)
    first, last = (rows - _SIDE).clip(0), (rows + _SIDE).clip(max=len(logs))
    changes: list[tuple[int, float]] = []
    while len(rows) and len(changes) < _MOST_CHANGES:
        sums = np.r_[0, np.cumsum(logs)]
        before = (sums[rows] - sums[first]) / (rows - first)
        after = (sums[last] - sums[rows]) / (last - rows)
        errors = np.sqrt(1 / (rows - first) + 1 / (last - rows))
        best = (abs(after - before) / errors).argmax()
        old, new = before[best], after[best]
        if abs(new - old) < np.log(_SMALLEST_CHANGE):
            break
        # The likeliest place for the change, if sizes are exponential on either side of it.
        sizes = np.exp(logs[first[best] : last[best]])
        gains = new - old + np.log(2) * sizes * (np.exp(-new) - np.exp(-old))
        row = int(first[best] + np.cumsum(gains)[:-1].argmax()) + 1
        factor = 100.0 ** np.round((new - old) / np.log(100))
        logs[:row] += np.log(factor)
        changes.append((row, float(factor)))
    # A volatility that ranges widely by itself can seem to change its unit.
    steady = changes and pd.Series(logs).rolling(10).mean().std() < _STEADY
    return sorted(changes) if steady else []
