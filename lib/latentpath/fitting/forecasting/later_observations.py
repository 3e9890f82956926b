"""What `Fit.update` is given: converted to the fit's own unit, checked, and added to its series."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.covariates import as_numbers, check_covariates
from latentpath.core.model import Model
from latentpath.core.observations import Observations, check_values
from latentpath.errors import InputError, heard_warnings
from latentpath.fitting.forecasting.future_dates import dates_ahead
from latentpath.fitting.preparation.centring import Centring
from latentpath.fitting.screening import screened
from latentpath.reading.checks.return_units import PER_FRACTION

_PLAUSIBLE_PRICE_CHANGE = 4.0  # standard deviations of a return
_IMPLAUSIBLE_RETURN = 20.0  # standard deviations; a gain this large is more likely a price
_SCREENING_CONTEXT = 500  # earlier rows, against which the new ones are screened first


def from_prices(
    prices: Any, data: Observations, centring: Centring, fit_unit: str | None
) -> tuple[Any, float | None]:
    """Convert later prices to observations.

    Args:
        prices: a dated Series may overlap the fit. Its price on the fit's last date is then used
            in place of the one that the fit recorded.
        data: the fit's series.
        centring: the fit's.
        fit_unit: that of its series, or None if it is not known.

    Returns:
        The log returns less the fit's mean, and the last price, or None if that is missing.
    """
    per_log = centring.per_log or PER_FRACTION.get(fit_unit or "")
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
    values = np.r_[base, values]
    if (invalid := (values <= 0) | np.isinf(values)).any():
        raise InputError(f"{values[invalid][0]:g} is not a price; use NaN for a gap.")
    returns = per_log * np.diff(np.log(values)) - centring.mean
    last_price = None if np.isnan(values[-1]) else float(values[-1])
    return returns if index is None else pd.Series(returns, index), last_price


def from_returns(
    later: Any, unit: str | None, data: Observations, centring: Centring, fit_unit: str | None
) -> tuple[Any, float | None]:
    """Convert `later` returns, in `unit` if that is stated. The rest is as in `from_prices`.

    Returns:
        The returns in the fit's unit, less what `fit` subtracted; and the last price, or None.
    """
    values = as_numbers("The later observations", later)
    if unit is not None:
        if fit_unit is None:
            raise InputError("The fit's own unit is not known. Fit again with unit=, or drop it.")
        values = values * PER_FRACTION[fit_unit] / PER_FRACTION[unit]
    elif data.signature.returns and data.y.ndim == 1:
        _refuse_prices(np.ravel(values), data, centring)
    values, last_price = values - centring.by_fit, None
    if centring.last_price and centring.per_log and np.isfinite(values).all():
        with np.errstate(over="ignore"):
            growth = np.exp(np.sum(values + centring.mean) / centring.per_log)
            last_price = centring.last_price * growth
    if isinstance(later, pd.Series | pd.DataFrame):
        values = pd.DataFrame(values, later.index)
    return values, float(last_price) if last_price and np.isfinite(last_price) else None


def extended(
    model: Model, data: Observations, later: Any, covariates: Any, attrs: dict[str, Any]
) -> Observations:
    """Append later observations to a series, and screen them as `fit` would.

    Args:
        model: the fitted one.
        data: the fit's series.
        later: one or more observations, in the unit of `data`.
        covariates: a row for each, or None.
        attrs: as in `screened`.

    Returns:
        The longer series.
    """
    data.require_hidden_state("An update")
    if (covariates is None) != (data.covariates is None):
        raise InputError("Pass covariates for the new dates if, and only if, the fit had them.")
    values = _as_rows(later, data.y.shape[1:])
    count, given = len(values), later.index if isinstance(later, pd.Series | pd.DataFrame) else None
    rows = data.covariates
    if rows is not None:
        new_rows = check_covariates(model, covariates, count, given, rows[-1])
        if new_rows is None or new_rows.shape[1:] != rows.shape[1:]:
            raise InputError(f"The fit's covariates have rows of shape {rows.shape[1:]}; match it.")
        rows = np.r_[rows, new_rows]
    index = data.index.append(_new_labels(data.index, given, count))
    longer = dataclasses.replace(
        data,
        y=np.r_[data.y, values],
        covariates=rows,
        index=index.set_names(data.index.names) if index.nlevels == data.index.nlevels else index,
        starts=None if data.starts is None else np.r_[data.starts, np.zeros(count, bool)],
    )
    recent = dataclasses.replace(longer, first_observation=None).tail(count + _SCREENING_CONTEXT)
    if _is_clean(model, recent, attrs, count):
        return longer
    check_values(model, longer)  # now on the whole series, so that messages name the right rows
    return screened(model, longer, attrs, since=len(data.y))


def _refuse_prices(values: np.ndarray, data: Observations, centring: Centring) -> None:
    values, sd = values[~np.isnan(values)], np.nanstd(data.y)
    if not len(values) or (values <= 0).any() or not sd:
        return
    near_last_price = False
    if centring.last_price and centring.per_log:
        changes = centring.per_log * np.diff(np.log(np.r_[centring.last_price, values]))
        near_last_price = bool((abs(changes) < _PLAUSIBLE_PRICE_CHANGE * sd).all())
    if near_last_price or values.min() > centring.by_fit + _IMPLAUSIBLE_RETURN * sd:
        raise InputError(
            f"{values[0]:g} looks like a price, and update expects returns. Pass prices= for "
            "prices, or unit='percent' or 'fraction' to say that these are returns."
        )


def _as_rows(later: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return an array with one observation of this `shape` in each row."""
    values = np.atleast_1d(as_numbers("The later observations", later))
    if values.shape[1:] == (1,) and not shape:
        values = values.ravel()
    elif shape and values.ndim == 1 and (values.shape == shape or shape == (1,)):
        values = values.reshape(-1, *shape)
    if values.shape[1:] != shape or not len(values):
        raise InputError(
            f"Pass one or more later observations, each of shape {shape}, not an array of "
            f"{values.shape}."
        )
    return values


def _is_clean(model: Model, data: Observations, attrs: dict[str, Any], count: int) -> bool:
    """Whether the last `count` rows pass screening with no error or warning."""
    with heard_warnings(repeat=False) as warnings:
        try:
            check_values(model, data)
            screened(model, data, attrs, since=len(data.y) - count)
        except InputError:
            return False
    return not warnings


def _new_labels(index: pd.Index, given: pd.Index | None, count: int) -> pd.Index:
    """Return labels for `count` new rows: those `given`, which must be later, or else inferred."""
    if given is None or (isinstance(given, pd.RangeIndex) and given.start == 0):
        if index.dtype.kind in "iu":
            step = 1 if len(index) < 2 else max(int(index[-1] - index[-2]), 1)
            return pd.RangeIndex(index[-1] + step, index[-1] + step * (count + 1), step)
        if isinstance(inferred := dates_ahead(index, count), pd.RangeIndex):
            raise InputError("The next dates cannot be told from the fit's; pass a dated Series.")
        return inferred
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.dtype.kind not in "iuf":
        return given
    try:
        is_later = given[0] > index[-1] or (given[0] == index[-1] and index.has_duplicates)
    except (TypeError, ValueError):
        raise InputError(
            f"The new dates, such as {given[0]!r}, are not of the same kind as the fit's, such as "
            f"{index[-1]!r}; convert them."
        ) from None
    if not is_later:
        raise InputError(
            f"The fit runs to {index[-1]}, and the new observations begin at {given[0]}. Pass only "
            "the later ones."
        )
    return given.tz_convert(index.tz) if getattr(index, "tz", None) else given
