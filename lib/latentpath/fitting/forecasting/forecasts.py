"""Forecasts of a fitted model: exact for as many steps as possible, and simulated beyond."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from latentpath.core.covariates import check_covariates, describe_columns
from latentpath.core.model import Model, State
from latentpath.core.observations import Observations, cast
from latentpath.core.randomness import seeded_key
from latentpath.core.regression import Regression
from latentpath.core.state_components import primary_component
from latentpath.errors import InputError, NumericalError
from latentpath.exact.forecasts.multi_step import StepForecast
from latentpath.filters.execution import choose_precision
from latentpath.filters.prediction import simulate_ahead
from latentpath.fitting.forecasting.future_dates import dates_ahead
from latentpath.fitting.states.inference import StateInference
from latentpath.fitting.states.observation_scale import check_volatility, merge_entries
from latentpath.fitting.uncertainty.ensemble import ensemble_for

if TYPE_CHECKING:
    from latentpath.fitting.result import Fit

_PATH_BUDGET = 4e6  # simulated paths times the horizon
_MIN_PATHS = 2000
_MAX_PATHS = 200_000
_NORMAL_PARTICLES = 2000  # for the last state of a model that cannot be filtered


class _FuturePaths(NamedTuple):
    """Simulated continuations of a series.

    Attributes:
        state: the primary entry, of shape (horizon, paths).
        y: of shape (horizon, paths, entries).
        has_variance: False for stable noise, whose sample moments mean nothing.
    """

    state: np.ndarray
    y: np.ndarray
    has_variance: bool


def forecast(
    fit: "Fit", horizon: int, level: float, parameter_uncertainty: bool, covariates: Any, seed: int
) -> pd.DataFrame:
    """Return `Fit.forecast`, which documents the arguments."""
    data = fit._data
    ensemble = ensemble_for(fit, horizon) if parameter_uncertainty else []
    members = ensemble or [fit._recent_inference]
    future_covariates = check_future_covariates(members[0].model, data, covariates, horizon)
    # The order is the one that `_columns` unpacks.
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2, *ndtr([-1, 1]), 1 - level]
    exact = members[0].exact if len(members) == 1 else None
    exact_steps = [] if exact is None else exact.forecasts(horizon, future_covariates, levels)
    steps_by_entry = [exact_steps]
    if len(exact_steps) < horizon or data.columns:
        paths = _simulate(fit, members, horizon, future_covariates, seed)
        steps_by_entry = [_summarise(paths, entry, levels) for entry in range(data.y[0].size)]
        steps_by_entry[0][: len(exact_steps)] = exact_steps
    by_entry = [_stacked(steps) for steps in steps_by_entry]
    columns = {"state_mean": by_entry[0].state_mean, "state_sd": by_entry[0].state_sd}
    entries = zip(by_entry, data.signature.returns_by_entry, strict=True)
    columns |= merge_entries([_columns(*entry, fit.mean) for entry in entries], data)
    table = pd.DataFrame(columns, future_index(fit.model, data.index, covariates, horizon))
    table.attrs.update(exact_dates=len(exact_steps), parameter_uncertainty=bool(ensemble))
    if fit._free:
        remedy = "Forecast fewer steps." if horizon > 1 else "Try another model."
        check_volatility(table, data, remedy)
    return table


def check_future_covariates(
    model: Model, data: Observations, covariates: Any, horizon: int
) -> np.ndarray | None:
    """Return the rows that the model reads at each step ahead, or None if it reads none."""
    if covariates is None and isinstance(model, Regression):
        raise InputError(
            f"A forecast needs the future values of {', '.join(dict.fromkeys(model.columns))}. "
            f"Pass {describe_columns(model.labels)}, and a row for each step ahead; in a file, add "
            "such rows with an empty observation."
        )
    if (covariates is None) != (data.covariates is None):
        raise InputError("Pass covariates for the steps ahead if, and only if, the fit had them.")
    last = None if data.covariates is None else data.covariates[-1]
    return check_covariates(model, covariates, horizon, before=last)


def future_index(model: Model, index: pd.Index, covariates: Any, horizon: int) -> pd.Index:
    """Return the covariates' own dates if they follow the series, and otherwise `dates_ahead`."""
    given: Any = getattr(covariates, "index", None)
    both_dated = isinstance(given, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex)
    if isinstance(model, Regression) and both_dated and given.values[0] > index.values[-1]:
        return given
    return dates_ahead(index, horizon)


def _stacked(steps: list[StepForecast]) -> StepForecast:
    """Return one forecast whose fields have a row for each step."""
    stacked = StepForecast(*map(np.array, zip(*steps, strict=True)))  # type: ignore[arg-type]
    if not np.isfinite([stacked.state_mean, stacked.state_sd, *stacked.quantiles.T]).all():
        raise NumericalError("The forecast overflows; forecast fewer steps.")
    return stacked


def _columns(stacked: StepForecast, returns: bool, mean: float) -> dict[str, Any]:
    """Return the columns for one entry of the observation, with the fit's `mean` added back."""
    lower, median, upper, sd_below, sd_above, loss = stacked.quantiles.T + mean
    has_moments = np.isfinite(stacked.sd).all()
    columns = {"mean": stacked.mean + mean, "sd": stacked.sd} if has_moments else {}
    columns |= {"lower": lower, "median": median, "upper": upper}
    if returns:
        columns["volatility"] = stacked.sd if has_moments else (sd_above - sd_below) / 2
        columns["value_at_risk"] = -loss
        if np.isfinite(stacked.tail_mean).all():
            columns["expected_shortfall"] = -(stacked.tail_mean + mean)
    return columns


def _simulate(
    fit: "Fit", members: Sequence[StateInference], horizon: int, covariates: Any, seed: int
) -> _FuturePaths:
    """Simulate an equal number of paths from each of the `members`."""
    count = int(np.clip(_PATH_BUDGET / horizon, _MIN_PATHS, _MAX_PATHS)) // len(members)
    dtype, states, ys = choose_precision(None, members[0].model, fit._data), [], []
    for stream, member in enumerate(members, start=1):
        model, particles = member.model, last_particles(fit, member, count)
        with jax.enable_x64(dtype == np.float64):
            particles = in_precision(particles, dtype)
            typed_model, last_y, rows = cast((model, fit._data.y[-1], covariates), dtype)
            key = seeded_key(seed, stream)
            x, y = jax.device_get(
                simulate_ahead(typed_model, particles, last_y, rows, key, horizon)
            )
        states.append(primary_component(model, x, 2, model.constant_states()).astype(float))
        ys.append(y.reshape(horizon, count, -1).astype(float))
    state, y = np.concatenate(states, axis=1), np.concatenate(ys, axis=1)
    if not (np.isfinite(state).all() and np.isfinite(y).all()):
        raise NumericalError("Some simulated paths overflow; forecast fewer steps.")
    return _FuturePaths(state, y, not fit._data.signature.infinite_variance)


def last_particles(fit: "Fit", member: StateInference, count: int) -> State:
    """Return `count` equally weighted values of the state at the last time step."""
    if member.has_emission_density:
        particles = member.engine.last_particles(count)
    else:
        mean, sd = fit.states[["mean", "sd"]].iloc[-1]
        particles = mean + sd * ndtri((np.arange(_NORMAL_PARTICLES) + 0.5) / _NORMAL_PARTICLES)
    return jax.tree.map(lambda leaf: leaf[np.arange(count) * len(leaf) // count], particles)


def in_precision(states: State, dtype: Any) -> State:
    """Return the `states` with their real parts in this `dtype`, and their whole numbers as is."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, states)


def _summarise(paths: _FuturePaths, entry: int, levels: Any) -> list[StepForecast]:
    """Return each step's sample moments and quantiles, for one `entry` of the observation."""
    state, y = paths.state, paths.y[..., entry]
    quantiles = np.quantile(y, levels, axis=1).T
    mean, sd, tail_mean = (
        y.mean(axis=1),
        y.std(axis=1),
        y.mean(axis=1, where=y <= quantiles[:, -1:]),
    )
    if not paths.has_variance:
        mean = sd = tail_mean = np.full(len(y), np.nan)
    columns = state.mean(axis=1), state.std(axis=1), mean, sd, tail_mean, quantiles
    return [StepForecast(*row) for row in zip(*columns, strict=True)]
