"""A fit on a longer series, from a pass over its last dates alone.

A filter forgets where it started. So it is run on two windows, one reaching twice as far back as
the other, and they grow until they agree. Carrying on from the last filtered law would be simpler,
but a crash can call on a tail of that law which its grid had left out.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.covariates import as_numbers, check_covariates
from latentpath.core.model import Model, initial_value_names
from latentpath.core.observations import Observations, check_values
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.exact.grids.sizing import default_tolerance, is_expensive_2d
from latentpath.filters import log_mean_exp
from latentpath.fitting.centring import Centring
from latentpath.fitting.future_dates import dates_ahead
from latentpath.fitting.screening import screened
from latentpath.fitting.workings import Workings

_FIRST_REACH = 240  # old dates; twice this and a month of new ones fill one block of the engine
_SCREENED = 500  # old dates, against which the new ones are checked for faults
_PARTICLES_AGREE = 0.15  # in deviations of the filtered state


def updated(
    fit: Any, later: Any, covariates: Any, stated: dict[str, Any], centring: Centring
) -> Any:
    """`stated` holds the unit and the choices by which the new dates are screened."""
    before = fit._workings
    with heard_warnings() as heard:
        data = _lengthened(fit.model, fit._data, later, covariates, stated)
        new = len(data.y) - len(fit._data.y)
        whole = Workings(fit.model, data, near=before.grid)
        last = ending(whole, new)
        whole.known |= _carried(before, last, new)
        whole.near, (rise, error) = last.grid, _gain(last, new)
    found = dataclasses.replace(
        fit,
        n=fit.n + int(data.present[-new:].sum()),
        loglik=None if fit.loglik is None else fit.loglik + rise,
        loglik_se=float(np.hypot(fit.loglik_se or 0.0, error)) if error else fit.loglik_se,
        warnings=tuple(dict.fromkeys([*fit.warnings, *heard])),
        log_marginal_likelihood=None,
        log_marginal_likelihood_se=None,
        _data=data,
        _centring=centring,
        _known={},
        _solution=None,
        _states=None,
    )
    vars(found).update(_workings=whole, _ending=last)
    if "_parameter_draws" in vars(fit):
        vars(found).update(_parameter_draws=fit._parameter_draws)
    return found


def _lengthened(
    model: Model, data: Observations, later: Any, covariates: Any, stated: dict[str, Any]
) -> Observations:
    """The series with the later dates, which are checked as a fit would check them."""
    data.require_hidden_state("An update")
    if (covariates is None) != (data.covariates is None):
        raise InputError("Pass covariates for the new dates if, and only if, the fit had them.")
    values, shape = np.atleast_1d(as_numbers("The later observations", later)), data.y.shape[1:]
    if values.shape[1:] == (1,) and not shape:
        values = values.ravel()
    elif shape and values.ndim == 1 and (values.shape == shape or shape == (1,)):
        values = values.reshape(-1, *shape)
    if values.shape[1:] != shape or not len(values):
        raise InputError(
            f"Pass one or more later dates, each of shape {shape}, not an array of {values.shape}."
        )
    count, given = len(values), later.index if isinstance(later, pd.Series | pd.DataFrame) else None
    rows = data.covariates
    if rows is not None:
        more = check_covariates(model, covariates, count, given, rows[-1])
        if more is None or more.shape[1:] != rows.shape[1:]:
            raise InputError(f"The fit's covariates have rows of shape {rows.shape[1:]}; match it.")
        rows = np.r_[rows, more]
    index = data.index.append(_new_dates(data.index, given, count))
    longer = dataclasses.replace(
        data,
        y=np.r_[data.y, values],
        covariates=rows,
        index=index.set_names(data.index.names) if index.nlevels == data.index.nlevels else index,
        starts=None if data.starts is None else np.r_[data.starts, np.zeros(count, bool)],
    )
    recent = dataclasses.replace(longer, first_observation=None).tail(count + _SCREENED)
    if _is_clean(model, recent, stated, count):
        return longer
    check_values(model, longer)  # on the whole series, so that messages name the right rows
    return screened(model, longer, stated, since=len(data.y))


def _is_clean(model: Model, data: Observations, stated: dict[str, Any], new: int) -> bool:
    with heard_warnings(repeat=False) as heard:
        try:
            check_values(model, data)
            screened(model, data, stated, since=len(data.y) - new)
        except InputError:
            return False
    return not heard


def _new_dates(index: pd.Index, given: pd.Index | None, count: int) -> pd.Index:
    counted = given is None or (isinstance(given, pd.RangeIndex) and given.start == 0)
    if counted and index.dtype.kind in "iu":
        step = 1 if len(index) < 2 else max(int(index[-1] - index[-2]), 1)
        return pd.RangeIndex(index[-1] + step, index[-1] + step * (count + 1), step)
    if counted or given is None:
        if isinstance(guessed := dates_ahead(index, count), pd.RangeIndex):
            raise InputError("The next dates cannot be told from the fit's; pass a dated Series.")
        return guessed
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if not dated and index.dtype.kind not in "iuf":
        return given
    try:
        after = given[0] > index[-1] or (given[0] == index[-1] and index.has_duplicates)
    except (TypeError, ValueError):
        raise InputError(
            f"The new dates, such as {given[0]!r}, are not of the same kind as the fit's, such as "
            f"{index[-1]!r}; convert them."
        ) from None
    if not after:
        raise InputError(
            f"The fit runs to {index[-1]}, and the new observations begin at {given[0]}. Pass only "
            "the later ones."
        )
    return given.tz_convert(index.tz) if getattr(index, "tz", None) else given


def ending(whole: Workings, new: int) -> Workings:
    """A window that gives what the whole series does for its last `new` dates; or `whole`."""
    model, data, reach = whole.model, whole.data, _FIRST_REACH
    if initial_value_names(model) and is_expensive_2d(model, data):
        return whole  # a drifting part forgets too slowly to repay two tries

    def window(reach: int, near: Any) -> Workings:
        part = data.tail(new + reach)
        return Workings(part.adapt_model(model), part, near=near)

    short = window(reach, whole.grid)
    while 4 * reach < len(data.y) - new:
        with heard_warnings(repeat=False) as heard:
            try:
                exact = short.exact is not None
                long = window(2 * reach, short.grid)
                seen = short.data.present[:-new].any()
                if seen and exact == (long.exact is not None) and _agree(short, long, new):
                    return whole if heard else long
            except LatentpathError:  # a state that has wandered far from where it starts
                break
        short, reach = long, 2 * reach
    return whole


def _gain(workings: Workings, new: int) -> tuple[float, float]:
    """The log-likelihood of the last dates, and its Monte Carlo error."""
    totals = workings.logliks[-new:].sum(axis=0)
    if len(totals) == 1:
        return float(totals[0]), 0.0
    found = log_mean_exp(totals)
    return found.value, found.se or 0.0


def _agree(short: Workings, long: Workings, new: int) -> bool:
    (first, error), (second, other) = _gain(short, new), _gain(long, new)
    near, far = (workings.filtered.to_numpy()[-new:] for workings in (short, long))
    gaps = np.abs(near - far).max(axis=1)
    if long.exact is None:
        allowed = 4 * np.hypot(error, other) + 0.01
        return bool(abs(first - second) < allowed and gaps[0] <= _PARTICLES_AGREE * far[0, 1])
    tolerance = default_tolerance(long.model, long.data)
    unit = 1.0 if getattr(long.grid, "finite", False) else far[:, 1]
    return bool(abs(first - second) < tolerance and (gaps <= tolerance * unit).all())


def _carried(before: Workings, after: Workings, new: int) -> dict[str, np.ndarray]:
    """Whatever the earlier fit had worked out by date, with the new dates' rows."""
    known = before.in_hand()
    after.work_out(*known)
    return {n: np.r_[rows, after.known[n][-new:]] for n, rows in known.items() if n in after.known}
