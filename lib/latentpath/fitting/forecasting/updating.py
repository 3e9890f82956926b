"""A fit on a longer series, by filtering only the end of it.

A filter forgets its initial distribution. So it is run on two windows, one reaching twice as far
back as the other, and both double until they agree. Continuing from the last filtering
distribution would be simpler, but a crash can depend on a tail that its grid had left out.
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from latentpath.core.model import initial_value_names
from latentpath.core.observations import Data
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.exact.grids.sizing import default_tolerance, is_expensive_2d
from latentpath.filters import log_mean_exp
from latentpath.fitting.forecasting.later_observations import extended, from_prices, from_returns
from latentpath.fitting.screening import stated_skips
from latentpath.fitting.states.inference import StateInference
from latentpath.fitting.units_of_returns import UNITS
from latentpath.runtime.validation import check_choice

if TYPE_CHECKING:
    from latentpath.fitting.result import Fit

_FIRST_WINDOW = 240  # earlier steps; twice this and a month of new ones fill one compiled block
_PARTICLE_TOLERANCE = 0.15  # in standard deviations of the filtered state


def update(
    fit: "Fit", later: Any, prices: Any, unit: str | None, covariates: Any, skips: dict[str, Any]
) -> "Fit":
    """Return `Fit.update`, which documents the arguments. `skips` holds its two skip_ keywords."""
    if (later is None) == (prices is None):
        raise InputError("Pass either the later observations or prices=, and not both.")
    if isinstance(later, Data):
        raise InputError("An update continues the last segment: pass the observations alone.")
    if unit is not None:
        check_choice("unit", unit, UNITS)
    if prices is None:
        later, last_price = from_returns(later, unit, fit._data, fit._centring, fit._unit.name)
    else:
        later, last_price = from_prices(prices, fit._data, fit._centring, fit._unit.name)
    attrs = {"unit": fit._unit.name, **fit._skips, **stated_skips(skips)}
    if prices is not None or fit._centring.per_log:
        attrs["kind"] = "prices"
    with heard_warnings() as warnings:
        data = extended(fit.model, fit._data, later, covariates, attrs)
        count = len(data.y) - len(fit._data.y)
        whole = StateInference(fit.model, data, nearby_grid=fit._inference.grid)
        recent = recent_window(whole, count)
        whole.known |= _carried_over(fit._inference, recent, count)
        whole.nearby_grid = recent.grid
        gain, gain_se = _last_loglik(recent, count)
    updated = dataclasses.replace(
        fit,
        n=fit.n + int(data.present[-count:].sum()),
        loglik=None if fit.loglik is None else fit.loglik + gain,
        loglik_se=float(np.hypot(fit.loglik_se or 0.0, gain_se)) if gain_se else fit.loglik_se,
        warnings=tuple(dict.fromkeys([*fit.warnings, *warnings])),
        log_marginal_likelihood=None,
        log_marginal_likelihood_se=None,
        _data=data,
        _centring=fit._centring._replace(last_price=last_price),
        _known={},
        _solution=None,
        _states=None,
    )
    # Fill the new fit's cached properties with what has been computed already.
    vars(updated).update(_inference=whole, _recent_inference=recent)
    if "_parameter_draws" in vars(fit):
        vars(updated).update(_parameter_draws=fit._parameter_draws)
    return updated


def recent_window(whole: StateInference, count: int) -> StateInference:
    """Return inference on a window that matches `whole` over its last `count` steps; or `whole`."""
    model, data = whole.model, whole.data
    if initial_value_names(model) and is_expensive_2d(model, data):
        return whole  # a drifting part forgets too slowly to be worth two tries

    def window(earlier_steps: int, nearby_grid: Any) -> StateInference:
        tail = data.tail(count + earlier_steps)
        return StateInference(tail.adapt_model(model), tail, nearby_grid=nearby_grid)

    earlier_steps = _FIRST_WINDOW
    short = window(earlier_steps, whole.grid)
    while 4 * earlier_steps < len(data.y) - count:
        with heard_warnings(repeat=False) as warnings:
            try:
                is_exact = short.exact is not None  # first, since it finds the grid
                long = window(2 * earlier_steps, short.grid)
                has_data = short.data.present[:-count].any()
                if has_data and is_exact == (long.exact is not None) and _agree(short, long, count):
                    return whole if warnings else long
            except LatentpathError:  # the state has moved far from its initial distribution
                break
        short, earlier_steps = long, 2 * earlier_steps
    return whole


def _last_loglik(inference: StateInference, count: int) -> tuple[float, float]:
    """Return the log-likelihood of the last `count` steps, and its Monte Carlo standard error."""
    totals = inference.logliks[-count:].sum(axis=0)
    if len(totals) == 1:
        return float(totals[0]), 0.0
    estimate = log_mean_exp(totals)
    return estimate.value, estimate.se or 0.0


def _agree(short: StateInference, long: StateInference, count: int) -> bool:
    """Whether two windows give the same likelihood and filtered moments for `count` last steps."""
    short_loglik, short_se = _last_loglik(short, count)
    long_loglik, long_se = _last_loglik(long, count)
    loglik_gap = abs(short_loglik - long_loglik)
    moments = long.filtered.to_numpy()[-count:]
    gaps, sd = np.abs(short.filtered.to_numpy()[-count:] - moments).max(axis=1), moments[:, 1]
    if long.exact is None:
        noise = 4 * np.hypot(short_se, long_se) + 0.01
        return bool(loglik_gap < noise and gaps[0] <= _PARTICLE_TOLERANCE * sd[0])
    tolerance = default_tolerance(long.model, long.data)
    scale = 1.0 if long.has_finite_grid else sd
    return bool(loglik_gap < tolerance and (gaps <= tolerance * scale).all())


def _carried_over(old: StateInference, new: StateInference, count: int) -> dict[str, np.ndarray]:
    """Return the `old` fit's exact results by time step, with the last `count` rows of `new`."""
    known = old.results_so_far()
    new.compute(*known)
    return {
        name: np.r_[rows, new.known[name][-count:]]
        for name, rows in known.items()
        if name in new.known
    }
