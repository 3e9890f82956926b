"""Forecasts of a fitted model."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr

from latentpath.core.covariates import check_covariates
from latentpath.core.model import Model, Past, State
from latentpath.core.observations import Observations, cast
from latentpath.core.randomness import seeded_key
from latentpath.core.regression import Regression
from latentpath.core.state_components import primary_component
from latentpath.distributions.shifted import Shifted
from latentpath.distributions.stable import Stable
from latentpath.errors import InputError, NumericalError
from latentpath.exact.forecasts.multi_step import StepForecast
from latentpath.filters.execution import choose_precision
from latentpath.filters.prediction import simulate_ahead
from latentpath.fitting.future_dates import dates_ahead
from latentpath.fitting.workings import Workings

_MOST_DRAWN = 4e6  # futures times dates
_FEWEST_FUTURES = 2000
_MOST_FUTURES = 200_000


def forecast(
    members: Sequence[Workings],
    data: Observations,
    last_moments: Callable[[], Any],
    mean: float,
    horizon: int,
    level: float,
    covariates: Any,
    seed: int,
) -> pd.DataFrame:
    """From an even mixture of parameter values.

    With one member it is exact for as many dates as can be. The rest is simulated.

    Args:
        last_moments: gives the last state's mean and deviation, for a model without densities.
        mean: was taken out of the observations, and goes back in.
    """
    model, exact = members[0].model, members[0].exact if len(members) == 1 else None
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
    by_entry = [rows]
    if (exact_dates := len(rows)) < horizon or data.columns:
        futures = _futures(members, data, last_moments, horizon, ahead, seed)
        by_entry = [_outlooks(futures, entry, levels) for entry in range(data.y[0].size)]
        by_entry[0][:exact_dates] = rows
    state, *_ = found = [_stacked(outlooks) for outlooks in by_entry]
    table: dict[str, Any] = {"state_mean": state.state_mean, "state_sd": state.state_sd}
    table |= _columns(found[0], data.signature.returns, mean)
    for label, entry in zip(data.columns, found, strict=False):
        columns = _columns(entry, data.signature.returns, mean)
        table |= {f"{label}_{name}": column for name, column in columns.items()}
    own: Any = getattr(covariates, "index", None)
    dated = isinstance(own, pd.DatetimeIndex) and isinstance(data.index, pd.DatetimeIndex)
    later = isinstance(model, Regression) and dated and own.values[0] > data.index.values[-1]
    frame = pd.DataFrame(table, own if later else dates_ahead(data.index, horizon))
    frame.attrs["exact_dates"] = exact_dates
    return frame


def _stacked(outlooks: list[StepForecast]) -> StepForecast:
    found = StepForecast(*map(np.array, zip(*outlooks, strict=True)))  # type: ignore[arg-type]
    if not np.isfinite([found.state_mean, found.state_sd, *found.quantiles.T]).all():
        raise NumericalError("Some futures overflow; forecast fewer dates.")
    return found


def _columns(found: StepForecast, returns: bool, mean: float) -> dict[str, Any]:
    lower, median, upper, *middle, loss = found.quantiles.T + mean
    table = {"mean": found.mean + mean, "sd": found.sd} if np.isfinite(found.sd).all() else {}
    table |= {"lower": lower, "median": median, "upper": upper}
    if returns:
        table["volatility"] = table.get("sd", (middle[1] - middle[0]) / 2)
        table["value_at_risk"] = -loss
        if np.isfinite(found.tail_mean).all():
            table["expected_shortfall"] = -(found.tail_mean + mean)
    return table


class _Futures(NamedTuple):
    """The first axes are (date, future)."""

    state: np.ndarray  # its headline
    y: np.ndarray  # with a last axis for the entries
    has_variance: bool


def _futures(
    members: Sequence[Workings],
    data: Observations,
    last_moments: Callable[[], Any],
    horizon: int,
    ahead: Any,
    seed: int,
) -> _Futures:
    size = int(np.clip(_MOST_DRAWN / horizon, _FEWEST_FUTURES, _MOST_FUTURES)) // len(members)
    dtype, states, ys = choose_precision(None, members[0].model, data), [], []
    for stream, member in enumerate(members, start=1):
        model, cloud = member.model, member.last_cloud(last_moments, size)
        cloud = jax.tree.map(lambda leaf: leaf[np.arange(size) * len(leaf) // size], cloud)
        with jax.enable_x64(dtype == np.float64):
            cloud = jax.tree.map(lambda a: a.astype(dtype) if a.dtype.kind == "f" else a, cloud)
            typed, last, rows = cast((model, data.y[-1], ahead), dtype)
            key = seeded_key(seed, stream)
            x, y = jax.device_get(simulate_ahead(typed, cloud, last, rows, key, horizon))
        states.append(primary_component(model, x, 2, model.constant_states()).astype(float))
        ys.append(y.reshape(horizon, size, -1).astype(float))
    state, y = np.concatenate(states, axis=1), np.concatenate(ys, axis=1)
    if not (np.isfinite(state).all() and np.isfinite(y).all()):
        raise NumericalError("Some simulated futures overflow; forecast fewer dates.")
    return _Futures(state, y, not _lacks_variance(model, cloud, last, rows))


def _outlooks(futures: _Futures, entry: int, levels: Any) -> list[StepForecast]:
    state, y = futures.state, futures.y[..., entry]
    quantiles = np.quantile(y, levels, axis=1).T
    moments = y.mean(axis=1), y.std(axis=1), y.mean(axis=1, where=y <= quantiles[:, -1:])
    known = moments if futures.has_variance else np.full((3, len(y)), np.nan)
    columns = state.mean(axis=1), state.std(axis=1), *known, quantiles
    return [StepForecast(*row) for row in zip(*columns, strict=True)]


def _lacks_variance(model: Model, cloud: State, last: Any, ahead: Any) -> bool:
    found = []
    inputs = jax.tree.map(lambda rows: rows[0], (cloud, ahead))
    jax.eval_shape(lambda x, row: found.append(model.emission(x, Past(last, row))), *inputs)
    return type(found[0].base if isinstance(found[0], Shifted) else found[0]) is Stable
