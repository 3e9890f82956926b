"""Data that takes the place of an absent third-party file at the quick level."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from latentpath.datasets.reader import demeaned_returns


class StandIn(NamedTuple):
    about: str
    load: Callable[[], pd.Series]


def _bundled_prices() -> pd.Series:
    from arch.data import sp500  # slow to import

    return sp500.load()["Adj Close"]


def _bundled_returns() -> pd.Series:
    return demeaned_returns(_bundled_prices()["2001-12-31":"2012"]).reset_index(drop=True)


STAND_INS = {
    "sp500-prices": StandIn("the arch package's S&P 500 prices, 1999-2018", _bundled_prices),
    "sp500-returns": StandIn("2002-2012 returns of the arch package's prices", _bundled_returns),
}
