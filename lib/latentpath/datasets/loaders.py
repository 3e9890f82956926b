"""Parse each file of the registry into a pandas Series."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from latentpath.datasets.registry import entry


def load(name: str) -> pd.Series:
    """Load a data set that is on this machine, after verifying its checksum. It never downloads.

    Args:
        name: as in `catalogue`.

    Returns:
        The values as floats, indexed by their dates if the data set has any.

    Raises:
        InputError: the name is unknown, or the file is absent or altered.
    """
    path = entry(name).checked_path()
    return _READERS[name](path).astype(float).rename(name)


def _dated_column(path: Path, column: str) -> pd.Series:
    return pd.read_csv(path, comment="#", index_col="Date", parse_dates=True)[column]


def _monthly(values: pd.Series, start: str) -> pd.Series:
    """Return the values with an index of months from `start`."""
    return values.set_axis(pd.date_range(start, periods=len(values), freq="MS"))


def _yearly(values: pd.Series) -> pd.Series:
    """Return the values, whose index holds years, with the first day of each year instead."""
    return values.set_axis(pd.to_datetime(values.index.astype(str), format="%Y"))


def _xts_table(matrix: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """Convert R's `xts` matrix, which keeps its dates in an attribute, as seconds since 1970."""
    dates = pd.to_datetime(attributes["index"], unit="s")
    return pd.DataFrame(np.asarray(matrix), dates, attributes["dimnames"][1])


def _r_object(path: Path) -> Any:
    """Return the only object in an R data file."""
    import rdata  # slow to import, and few callers need it

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # for columns that we drop
        constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "xts": _xts_table}
        (only,) = rdata.read_rda(path, constructor_dict=constructors).values()
    return only


def _minute_returns(path: Path) -> pd.Series:
    with np.load(path) as arrays:
        return pd.Series(arrays["minute_log_returns"], pd.DatetimeIndex(arrays["minute_date"]))


def _spy_returns(path: Path) -> pd.Series:
    table = _r_object(path)
    return table["log_return"].set_axis(pd.to_datetime(table["date"].to_numpy(), unit="D"))


_READERS: dict[str, Callable[[Path], pd.Series]] = {
    "sp500-returns": lambda path: pd.read_csv(path, comment="#")["x"],
    "sp500-prices": lambda path: _dated_column(path, "Adj Close"),
    "eurusd": _minute_returns,
    "ibm-durations": lambda path: _r_object(path)["adjusted.duration"].reset_index(drop=True),
    "trade-durations": lambda path: _r_object(path)["adjDur"].reset_index(drop=True),
    "polio": lambda path: _monthly(_r_object(path)["Cases"], "1970-01"),
    "boat-race": _r_object,
    "van-drivers": lambda path: _monthly(pd.read_csv(path)["VanKilled"], "1969-01"),
    "svxy": lambda path: _dated_column(path, "Close"),
    "pound-dollar": lambda path: pd.Series(path.read_text(encoding="ascii").split()[1:]),
    "spy-returns": _spy_returns,
    "spy-open-close": lambda path: _r_object(path)["SPY_OC"],
    "spy-realized-kernel": lambda path: _r_object(path)["SPY_RK"],
    "earthquakes": lambda path: _yearly(_r_object(path)),
}
