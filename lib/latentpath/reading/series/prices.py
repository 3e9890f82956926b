"""Turn prices into percent log returns, 100 (log p_t - log p_{t-1})."""

from typing import Any

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.checks import stale_prices
from latentpath.reading.checks.artefacts import Cleaning, closed_days_note
from latentpath.reading.checks.levels import are_signed_prices
from latentpath.reading.checks.reference_values import record_corrections
from latentpath.reading.dates.timeline import LONGEST_HOLIDAY, days_of, long_holes, long_steps
from latentpath.reading.job import Job, counted

_MAX_HOLIDAY_ROWS = 2  # in a row without a price, as at Easter
_MAX_DAILY_STEP = 4  # days; longer steps skip no holidays


def demeaned_returns(prices: pd.Series) -> pd.Series:
    """Return the percent log returns of the prices, less their mean. Nothing is checked."""
    returns = _percent_log_returns(prices)
    return returns - returns.mean()


def clean_returns(
    prices: pd.Series, dates: pd.Series | None, job: Job
) -> tuple[pd.Series, dict[str, Any]]:
    """Make the returns of a file's prices, without closed days and with NaN for data errors.

    Args:
        prices: oldest first, indexed by line.
        dates: timestamps by line, or None.
        job: says what to skip. It gets a warning for whatever a fit could not see for itself.

    Returns:
        The percent log returns, each on the line of its later price. Then, for their `attrs`, the
        "last_price", and any "corrections" as `record_corrections` gives them.
    """

    def days(rows: pd.Series) -> np.ndarray | None:
        return None if dates is None else days_of(pd.DatetimeIndex(dates[rows.index]))

    def name_row(row: int) -> str:
        line = returns.index[row]
        if dates is None:
            return f"line {line}"
        return f"{str(dates[line]).removesuffix(' 00:00:00')} (line {line})"

    kept = _without_holidays(_positive_prices(prices, job), days(prices))
    if dropped := prices.isna().sum() - prices[kept.index].isna().sum():
        job.notes.append(f"{dropped} rows without a price dropped")
    if gaps := kept.isna().sum():
        job.notes.append(f"no return taken across {counted(gaps, 'row')} without a price")

    returns = _percent_log_returns(kept)
    if (times := days(kept)) is None:
        holes = long_steps(prices.index.get_indexer(kept.index), LONGEST_HOLIDAY)
    else:
        holes = long_holes(times)
    returns.iloc[holes - 1] = np.nan
    if len(holes):
        before, after = kept.index[[holes[0] - 1, holes[0]]]
        more = f" and {len(holes) - 1} more" if len(holes) > 1 else ""
        note = f"no return taken across the long hole between line {before} and line {after}{more}"
        # A fit finds holes from the returns' dates, which lack that of the first price.
        (job.warnings if times is None or holes[0] == 1 else job.notes).append(note)

    skips = job.options.skip_jumps, job.options.skip_unchanged
    closed = stale_prices.on_closed_days((returns == 0).to_numpy(), days(returns))
    if closed.any() and job.options.skip_unchanged is not False:
        job.warnings.append(closed_days_note(closed, name_row))
        returns = returns[~closed]
    cleaning = Cleaning(days(returns), name_row, job.warnings.append, *skips)
    given = returns.to_numpy(copy=True)
    try:
        returns[:] = cleaning.clean_returns(returns.to_numpy(), scale=100, from_prices=True)
    except InputError as error:
        raise InputError(f"{job.path}: {error}") from None
    if returns.count() < 2:
        raise InputError(f"{job.path} has too few fresh prices in a row; use prices further apart.")
    attrs: dict[str, Any] = {"last_price": float(kept.iloc[-1])}
    if corrections := record_corrections(given, returns.to_numpy(), cleaning.days):
        attrs["corrections"] = corrections
    return returns, attrs


def _percent_log_returns(prices: pd.Series) -> pd.Series:
    return 100 * prices.transform(np.log).diff().iloc[1:]


def _positive_prices(prices: pd.Series, job: Job) -> pd.Series:
    """Return the prices with NaN for zeros. Drop signs that mark quotes, and refuse others."""
    present = prices.dropna()
    if are_signed_prices(present.to_numpy()):
        count = counted((prices < 0).sum(), "price")
        job.warnings.append(f"minus signs dropped from {count}, as marks")
        prices, present = prices.abs(), present.abs()
    if (present <= 0).mean() >= 0.5 or (present < 0).mean() > 0.1:
        remedy = "if the column does not hold prices, pass --kind returns, changes or values"
        job.refuse_rows(prices <= 0, prices, f"is not a positive price; {remedy}")
    remedy = "so it has no log return; correct it, or skip it by naming it with --missing"
    job.refuse_rows(prices < 0, prices, f"is not a positive price, {remedy}")
    if (zero := prices == 0).any():
        count = counted(zero.sum(), "zero price")
        job.warnings.append(f"{count} skipped, from line {zero.idxmax()}")
    if (prices > 0).sum() < 3:
        raise InputError(f"{job.path} is too short: demeaned returns need at least three prices.")
    return prices.mask(zero)


def _without_holidays(prices: pd.Series, days: np.ndarray | None) -> pd.Series:
    """Return the prices without the empty rows of a closed market. Other empty rows stay."""
    empty = prices.isna().to_numpy()
    # Monthly prices in a table of days, say, are a series of their own.
    if not empty.any() or np.quantile(np.diff(np.flatnonzero(~empty)), 0.25) >= 2:
        return prices.dropna()
    is_daily = days is None or np.median(np.diff(days)) <= _MAX_DAILY_STEP
    prices = prices[~stale_prices.on_closed_days(empty, days)]
    prices = prices.loc[prices.first_valid_index() : prices.last_valid_index()]
    missing = prices.isna()
    if (is_daily or len(prices) < 10) and stale_prices.could_be_holidays(missing.to_numpy()):
        run_length = missing.groupby((~missing).cumsum()).transform("sum")
        return prices[~missing | (run_length > _MAX_HOLIDAY_ROWS)]
    return prices
