"""Find whether returns are in percent or fractions, and where their unit changes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from latentpath.reading.cells.names import spaced
from latentpath.reading.checks.jumps import robust_sd
from latentpath.reading.checks.stale_prices import unchanged

PER_FRACTION = {"fraction": 1.0, "percent": 100.0, "basis points": 10_000.0}
_UNIT_WORDS = {
    "basis points": r"\b(bps?|basis ?points?)\b",
    # pandas's pct_change gives fractions.
    "percent": r"[%％]|\b(pct(?! change)|per ?cent(age)?|prozent)\b",
}
_DAILY_MOVE = 0.005  # to within a factor of ten, for nearly anything traded
_MAX_STEP = 9  # days; erring low makes a doubt pass in silence

_WINDOW = 30  # returns on each side of a change of unit
_MIN_WINDOW = 6
_MIN_FACTOR = 30  # a factor; percent against fractions is 100
_MAX_CHANGES = 4
_MAX_LOG_SIZE_SD = 0.8  # of the mean log size of ten returns; the S&P 500 has 0.6


def unit_in_name(name: object) -> str | None:
    """Return "percent" or "basis points" if a column's name says so, or else None."""
    words = spaced(name)
    return next((unit for unit, pattern in _UNIT_WORDS.items() if re.search(pattern, words)), None)


def typical_return(returns: np.ndarray) -> float:
    """Return the `robust_sd` of the returns, less gaps and those of unchanged prices."""
    moves = returns[~unchanged(returns) & ~np.isnan(returns)]
    return robust_sd(moves) if len(moves) else 0.0


def recorded_unit(returns: np.ndarray, attrs: Any) -> str | None:
    """Return "percent" or "fraction" for returns that came from the reader, or else None.

    Their size is compared with the one in their `attrs`, so the answer survives a rescaling.
    """
    if not attrs.get("typical_return"):
        return None
    ratio = typical_return(returns) / attrs["typical_return"]
    return "percent" if 20 < ratio < 500 else "fraction" if 0.2 < ratio < 5 else None


def likeliest_scale(returns: np.ndarray, days: float) -> float:
    """Return 1 for fractions, 100 for percent, and so on, for returns `days` apart."""
    usual = _DAILY_MOVE * np.sqrt(min(days, _MAX_STEP))
    return float(100 ** np.round(np.log10(max(typical_return(returns) / usual, 1)) / 2))


def unit_changes(returns: np.ndarray) -> list[tuple[int, float]]:
    """Return each row at which nonzero `returns` change their unit, with the power of 100 between.

    This is a change-point search on log absolute returns. It takes the largest standardised
    difference between the means of two adjacent windows, rescales the rows before it, and repeats.
    """
    logs = np.log(abs(returns))
    rows = np.arange(_MIN_WINDOW, len(logs) - _MIN_WINDOW + 1)
    first, last = (rows - _WINDOW).clip(0), (rows + _WINDOW).clip(max=len(logs))
    changes: list[tuple[int, float]] = []
    while len(rows) and len(changes) < _MAX_CHANGES:
        sums = np.r_[0, np.cumsum(logs)]
        before = (sums[rows] - sums[first]) / (rows - first)
        after = (sums[last] - sums[rows]) / (last - rows)
        standard_errors = np.sqrt(1 / (rows - first) + 1 / (last - rows))
        best = (abs(after - before) / standard_errors).argmax()
        old, new = before[best], after[best]
        if abs(new - old) < np.log(_MIN_FACTOR):
            break
        # The likeliest place for the change, if sizes are exponential on either side of it.
        sizes = np.exp(logs[first[best] : last[best]])
        log_ratios = new - old + np.log(2) * sizes * (np.exp(-new) - np.exp(-old))
        row = int(first[best] + np.cumsum(log_ratios)[:-1].argmax()) + 1
        factor = 100.0 ** np.round((new - old) / np.log(100))
        logs[:row] += np.log(factor)
        changes.append((row, float(factor)))
    # A volatility that ranges widely by itself can seem to change its unit.
    steady = changes and pd.Series(logs).rolling(10).mean().std() < _MAX_LOG_SIZE_SD
    return sorted(changes) if steady else []
