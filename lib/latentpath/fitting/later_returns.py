"""What `Fit.update` is given, as observations in the unit of the fit's own series."""

from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.covariates import as_numbers
from latentpath.core.observations import Observations
from latentpath.errors import InputError
from latentpath.fitting.centring import Centring
from latentpath.reading.checks.return_units import PER_FRACTION

_NEAR_THE_PRICE = 4.0  # standard deviations of the price's change
_NO_RETURN = 20.0  # standard deviations; a gain this large is more likely a price


def from_prices(
    prices: Any, data: Observations, centring: Centring, per_log: float | None
) -> tuple[Any, float | None]:
    """The returns of later prices, less the fit's mean, and the last of those prices.

    A dated Series may overlap the fit. Its price on the fit's last date is then the base.
    """
    if per_log is None:
        raise InputError(
            "Prices need a fit of returns whose unit is known. Fit again with unit='percent' or "
            "'fraction', or pass the returns themselves."
        )
    values, base, index = np.ravel(as_numbers("prices", prices)), centring.last_price, None
    if isinstance(prices, pd.Series | pd.DataFrame) and prices.size == len(prices):
        index = prices.index
        dated = not isinstance(index, pd.RangeIndex)
        if dated and len(overlap := np.flatnonzero(index.isin(data.index[-1:]))):
            row = overlap[-1]
            base, values, index = values[row], values[row + 1 :], index[row + 1 :]
    if base is None or np.isnan(base):
        raise InputError(
            f"The fit does not know its last price. Pass a dated Series that includes the price "
            f"at {data.describe_row(len(data.y) - 1)}, or pass the returns."
        )
    if not len(values):
        raise InputError("There is no later price; pass one or more.")
    if (bad := (np.r_[base, values] <= 0) | np.isinf(np.r_[base, values])).any():
        raise InputError(f"{np.r_[base, values][bad][0]:g} is not a price; use NaN for a gap.")
    returns = per_log * np.diff(np.log(np.r_[base, values])) - centring.mean
    last = None if np.isnan(values[-1]) else float(values[-1])
    return returns if index is None else pd.Series(returns, index), last


def from_returns(
    later: Any, data: Observations, centring: Centring, unit: str | None, own_unit: str | None
) -> tuple[Any, float | None]:
    """Later observations less what `fit` took out, and the price that they lead to, if known.

    Args:
        unit: that of `later`, if the caller stated it.
        own_unit: that of the fit's series, if it is known.
    """
    values = as_numbers("The later observations", later)
    if unit is not None:
        if own_unit is None:
            raise InputError("The fit's own unit is not known. Fit again with unit=, or drop it.")
        values = values * PER_FRACTION[own_unit] / PER_FRACTION[unit]
    elif data.signature.returns and data.y.ndim == 1:
        _refuse_prices(np.ravel(values), data, centring)
    values, last = values - centring.by_fit, None
    if centring.last_price and centring.per_log and np.isfinite(values).all():
        with np.errstate(over="ignore"):
            last = centring.last_price * np.exp(np.sum(values + centring.mean) / centring.per_log)
    if isinstance(later, pd.Series | pd.DataFrame):
        values = pd.DataFrame(values, later.index)
    return values, float(last) if last and np.isfinite(last) else None


def _refuse_prices(values: np.ndarray, data: Observations, centring: Centring) -> None:
    values, sd = values[~np.isnan(values)], np.nanstd(data.y)
    if not len(values) or (values <= 0).any() or not sd:
        return
    near = False
    if centring.last_price and centring.per_log:
        steps = centring.per_log * np.diff(np.log(np.r_[centring.last_price, values]))
        near = bool((abs(steps) < _NEAR_THE_PRICE * sd).all())
    if near or values.min() > centring.by_fit + _NO_RETURN * sd:
        raise InputError(
            f"{values[0]:g} looks like a price, and update expects returns. Pass prices= for "
            "prices, or unit='percent' or 'fraction' to say that these are returns."
        )
