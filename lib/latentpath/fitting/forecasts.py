"""Forecasts of a fitted model."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr

from latentpath.core.contract import Model, Past, State
from latentpath.core.covariates import check_covariates
from latentpath.core.headline import headline
from latentpath.core.observations import Observations, cast
from latentpath.core.randomness import seeded_key
from latentpath.core.regression import Regression, Shifted
from latentpath.core.stable import Stable
from latentpath.errors import InputError, NumericalError
from latentpath.exact.forecasting import Outlook
from latentpath.filters.prediction import simulate_ahead
from latentpath.filters.running import choose_precision
from latentpath.fitting.exact_laws import ByGrid, ByKalman
from latentpath.fitting.future_dates import dates_ahead

_MOST_DRAWN = 4e6  # futures times dates


def forecast(
    model: Model,
    data: Observations,
    exact: ByKalman | ByGrid | None,
    cloud: Callable[[], State],
    horizon: int,
    level: float,
    covariates: Any,
    seed: int,
) -> pd.DataFrame:
    """Exact for as many dates as can be, and simulated from `cloud()` for the rest."""
    if covariates is None and isinstance(model, Regression):
        raise InputError(
            f"A forecast needs the future values of {', '.join(model.columns)}. Pass covariates, "
            "with a row for each date ahead; in a file, add such rows with an empty observation."
        )
    if (covariates is None) != (data.covariates is None):
        raise InputError("Pass covariates for the dates ahead if, and only if, the fit had them.")
    last = None if data.covariates is None else data.covariates[-1]
    ahead = check_covariates(model, covariates, horizon, before=last)
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2, *ndtr([-1, 1]), 1 - level]
    rows = [] if exact is None else exact.outlooks(horizon, ahead, levels)
    if (exact_dates := len(rows)) < horizon:
        rows += _simulated(model, data, cloud(), horizon, levels, ahead, seed)[exact_dates:]
    found = Outlook(*map(np.array, zip(*rows, strict=True)))  # type: ignore[arg-type]
    lower, median, upper, *middle, loss = found.quantiles.T
    if not np.isfinite([found.state_mean, found.state_sd, lower, upper]).all():
        raise NumericalError("Some futures overflow; forecast fewer dates.")
    table = {"state_mean": found.state_mean, "state_sd": found.state_sd}
    table |= {"mean": found.mean, "sd": found.sd} if np.isfinite(found.sd).all() else {}
    table |= {"lower": lower, "median": median, "upper": upper}
    if model.observes == "returns":
        table |= {
            "volatility": table.get("sd", (middle[1] - middle[0]) / 2),
            "value_at_risk": -loss,
        }
        if np.isfinite(found.tail_mean).all():
            table["expected_shortfall"] = -found.tail_mean
    own: Any = getattr(covariates, "index", None)
    dated = isinstance(own, pd.DatetimeIndex) and isinstance(data.index, pd.DatetimeIndex)
    later = isinstance(model, Regression) and dated and own.values[0] > data.index.values[-1]
    frame = pd.DataFrame(table, own if later else dates_ahead(data.index, horizon))
    frame.attrs["exact_dates"] = exact_dates
    return frame


def _simulated(
    model: Model, data: Observations, cloud: State, horizon: int, levels: Any, ahead: Any, seed: int
) -> list[Outlook]:
    size = int(np.clip(_MOST_DRAWN / horizon, 2000, 200_000))
    cloud = jax.tree.map(lambda leaf: leaf[np.arange(size) * len(leaf) // size], cloud)
    dtype = choose_precision(None, model, data)
    with jax.enable_x64(dtype == np.float64):
        cloud = jax.tree.map(lambda a: a.astype(dtype) if a.dtype.kind == "f" else a, cloud)
        typed, last, ahead = cast((model, data.y[-1], ahead), dtype)
        x, y = jax.device_get(
            simulate_ahead(typed, cloud, last, ahead, seeded_key(seed, 1), horizon)
        )
        heavy = _lacks_variance(model, cloud, last, ahead)
    state, y = (
        headline(model, x, 2, model.constant_states()).astype(float),
        y.reshape(horizon, size, -1)[..., 0].astype(float),
    )
    if not (np.isfinite(state).all() and np.isfinite(y).all()):
        raise NumericalError("Some simulated futures overflow; forecast fewer dates.")
    quantiles = np.quantile(y, levels, axis=1).T
    moments = y.mean(axis=1), y.std(axis=1), y.mean(axis=1, where=y <= quantiles[:, -1:])
    known = np.full((3, horizon), np.nan) if heavy else moments
    columns = state.mean(axis=1), state.std(axis=1), *known, quantiles
    return [Outlook(*row) for row in zip(*columns, strict=True)]


def _lacks_variance(model: Model, cloud: State, last: Any, ahead: Any) -> bool:
    found = []
    inputs = jax.tree.map(lambda rows: rows[0], (cloud, ahead))
    jax.eval_shape(lambda x, row: found.append(model.emission(x, Past(last, row))), *inputs)
    return type(found[0].law if isinstance(found[0], Shifted) else found[0]) is Stable
