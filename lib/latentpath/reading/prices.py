"""The returns between a file's prices."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.checks import stale_prices
from latentpath.reading.checks.artefacts import Cleaning, closed_days_note
from latentpath.reading.checks.levels import are_signed_prices
from latentpath.reading.dates.timeline import LONGEST_HOLIDAY, days_of, long_holes, long_steps
from latentpath.reading.numbers import counted, refuse

_HOLIDAY_ROWS = 2  # in a row without a price, as at Easter
_LONGEST_DAILY_STEP = 4  # days; longer steps skip no holidays


class Returns(NamedTuple):
    values: pd.Series  # percent log returns, less their mean
    mean: float
    last_price: float
    notes: list[str]
    doubts: list[str]  # notes that a fit should repeat, since its own check cannot see the cause


def demeaned_returns(prices: pd.Series) -> pd.Series:
    """The percent log returns of a Series of prices, less their mean. Nothing is checked."""
    returns = _percent_log_returns(prices)
    return returns - returns.mean()


def to_returns(
    prices: pd.Series,
    dates: pd.Series | None,
    path: Path,
    skip_jumps: bool | None,
    skip_unchanged: bool | None,
) -> Returns:
    """The returns of prices that are indexed by their lines. Artefacts do not enter the mean."""
    notes: list[str] = []
    doubts: list[str] = []

    def days(rows: pd.Series) -> np.ndarray | None:
        return None if dates is None else days_of(pd.DatetimeIndex(dates[rows.index]))

    def where(row: int) -> str:
        line = returns.index[row]
        if dates is None:
            return f"line {line}"
        return f"{str(dates[line]).removesuffix(' 00:00:00')} (line {line})"

    if are_signed_prices(prices.dropna().to_numpy()):
        doubts.append(f"minus signs dropped from {counted((prices < 0).sum(), 'price')}, as marks")
        prices = prices.abs()
    _check_positive(prices.dropna(), path)
    if (zero := prices == 0).any():
        doubts.append(f"{counted(zero.sum(), 'zero price')} skipped, from line {zero.idxmax()}")
    if (prices > 0).sum() < 3:
        raise InputError(f"{path} is too short: demeaned returns need at least three prices.")
    kept = _without_holidays(prices.mask(zero), days(prices))
    if dropped := prices.isna().sum() - prices[kept.index].isna().sum():
        notes.append(f"{dropped} rows without a price dropped")
    if kept.hasnans:
        notes.append(f"no return taken across {counted(kept.isna().sum(), 'row')} without a price")

    returns = _percent_log_returns(kept)
    if (times := days(kept)) is None:
        holes = long_steps(prices.index.get_indexer(kept.index), LONGEST_HOLIDAY)
    else:
        holes = long_holes(times)
    returns.iloc[holes - 1] = np.nan
    if len(holes):
        first = " and ".join(f"line {line}" for line in kept.index[holes[0] - 1 :][:2])
        more = f" and {len(holes) - 1} more" * (len(holes) > 1)
        # The returns do not have the date of the first price.
        unseen = times is None or holes[0] == 1
        note = f"no return taken across the long hole between {first}{more}"
        (doubts if unseen else notes).append(note)

    closed = stale_prices.on_closed_days((returns == 0).to_numpy(), days(returns))
    if closed.any() and skip_unchanged is not False:
        doubts.append(closed_days_note(closed, where))
        returns = returns[~closed]
    cleaning = Cleaning(days(returns), where, doubts.append, skip_jumps, skip_unchanged)
    try:
        returns[:] = cleaning.of_returns(returns.to_numpy(), scale=100, from_prices=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if returns.count() < 2:
        raise InputError(f"{path} has too few fresh prices in a row; use prices further apart.")
    mean = float(returns.mean())
    return Returns(returns - mean, mean, float(kept.iloc[-1]), notes, doubts)


def _percent_log_returns(prices: pd.Series) -> pd.Series:
    return 100 * prices.transform(np.log).diff().iloc[1:]


def _without_holidays(prices: pd.Series, days: np.ndarray | None) -> pd.Series:
    """Empty rows are dropped where the market was closed. The others stay, as gaps."""
    empty = prices.isna().to_numpy()
    # Monthly prices in a table of days, say, are a series of their own.
    if not empty.any() or np.quantile(np.diff(np.flatnonzero(~empty)), 0.25) >= 2:
        return prices.dropna()
    daily = days is None or np.median(np.diff(days)) <= _LONGEST_DAILY_STEP
    prices = prices[~stale_prices.on_closed_days(empty, days)]
    prices = prices.loc[prices.first_valid_index() : prices.last_valid_index()]
    missing = prices.isna()
    if (daily or len(prices) < 10) and stale_prices.could_be_holidays(missing.to_numpy()):
        run = missing.groupby((~missing).cumsum()).transform("sum")
        return prices[~missing | (run > _HOLIDAY_ROWS)]
    return prices


def _check_positive(prices: pd.Series, path: Path) -> None:
    if (prices <= 0).mean() >= 0.5 or (prices < 0).mean() > 0.1:
        remedy = "if the column does not hold prices, pass --kind returns, changes or values"
        refuse(prices <= 0, prices, path, f"is not a positive price; {remedy}")
    remedy = "so it has no log return; correct it, or skip it by naming it with --missing"
    refuse(prices < 0, prices, path, f"is not a positive price, {remedy}")
