"""Whether a column is prices, and the returns between them."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.jumps import typical_size
from latentpath.core.timeline import LONGEST_HOLIDAY, days_of, long_holes, long_steps
from latentpath.errors import InputError
from latentpath.reading.numbers import counted, refuse

_PRICE_AUTOCORRELATION, _STRAY_SHARE = 0.8, 0.02


class Returns(NamedTuple):
    values: pd.Series
    notes: list[str]
    doubts: list[str]  # notes that a fit should repeat, since its own check cannot see the cause


def infer_kind(values: pd.Series, name: str) -> str:
    """Of a column that is not named like a price."""
    if re.search(r"(?<![a-z])(log)?ret(urns?)?(?![a-z])", name.lower()):
        return "returns"
    nonzero = values[values != 0]
    # A suspended price drops to zero from far above, where a count steps down to it.
    if len(nonzero) > len(values) / 2 and nonzero.min() > 5 * nonzero.diff().abs().median():
        values = nonzero
    # By ranks, so that one bad price is refused by its line and not taken for a return.
    ranks = values.iloc[:100_000].rank()
    varies = ranks.iloc[1:].nunique() > 1 and ranks.iloc[:-1].nunique() > 1
    strays = (values <= 0).sum() <= max(_STRAY_SHARE * len(values), len(values) > 20)
    if varies and strays and ranks.autocorr() > _PRICE_AUTOCORRELATION:
        return "prices"
    return "returns" if (values < 0).any() else "values"


def demeaned_returns(prices: pd.Series) -> pd.Series:
    returns = 100 * prices.transform(np.log).diff().iloc[1:]
    return returns - returns.mean()


def typical_return(returns: pd.Series) -> float:
    """As a fraction, so that the check before a fit knows the unit even if the user changes it."""
    moving = returns[returns != returns.mode()[0]].dropna().to_numpy()
    return float(typical_size(moving)) / 100 if len(moving) else 0.0


def to_returns(
    prices: pd.Series, dates: pd.Series | None, skip_unchanged: bool, path: Path
) -> Returns:
    """A row with no price is dropped, and the return across a long hole is a gap."""
    _check_positive(prices.dropna(), path)
    notes = [f"{prices.isna().sum()} rows without a price dropped"] * prices.hasnans
    doubts = []
    if (zero := prices == 0).any():
        doubts.append(f"{counted(zero.sum(), 'zero price')} skipped, from line {zero.idxmax()}")
    kept = prices[prices > 0]
    if skip_unchanged:
        same = kept.diff() == 0
        kept, notes = kept[~same], [*notes, f"{counted(same.sum(), 'unchanged price')} skipped"]
    if len(kept) < 3:
        raise InputError(f"{path} is too short: demeaned returns need at least three prices.")
    days = None if dates is None else days_of(pd.DatetimeIndex(dates[kept.index]))
    if days is None:
        holes = long_steps(prices.index.get_indexer(kept.index), LONGEST_HOLIDAY)
    else:
        holes = long_holes(days)
    returns = 100 * kept.transform(np.log).diff().iloc[1:]
    returns.iloc[holes - 1] = np.nan
    if len(holes):
        first = " and ".join(f"line {line}" for line in kept.index[holes[0] - 1 :][:2])
        more = f" and {len(holes) - 1} more" * (len(holes) > 1)
        # The returns do not have the date of the first price.
        unseen = days is None or holes[0] == 1
        note = f"no return taken across the long hole between {first}{more}"
        (doubts if unseen else notes).append(note)
    return Returns(returns - returns.mean(), notes, doubts)


def _check_positive(prices: pd.Series, path: Path) -> None:
    if (prices <= 0).mean() >= 0.5 or (prices < 0).mean() > 0.1:
        remedy = "if the column does not hold prices, pass --kind returns or values"
        refuse(prices <= 0, prices, path, f"is not a positive price; {remedy}")
    remedy = "so it has no log return; correct it, or skip it by naming it with --missing"
    refuse(prices < 0, prices, path, f"is not a positive price, {remedy}")
