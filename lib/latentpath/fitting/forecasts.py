"""Forecasts and one-step residuals of a fitted model."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import chdtrc, kolmogorov, ndtr, ndtri

from latentpath.core.contract import Model, Past, State
from latentpath.core.headline import headline
from latentpath.core.observations import Observations, cast, check_covariates
from latentpath.core.randomness import seeded_key
from latentpath.core.stable import Stable
from latentpath.errors import InputError, NumericalError
from latentpath.exact.forecasting import Outlook
from latentpath.filters.prediction import predictive_ranks, simulate_ahead
from latentpath.filters.running import choose_precision, tuned
from latentpath.fitting.exact_laws import ByGrid, ByKalman

_WORK, _MOST_DRAWN, _LAGS = 2e7, 4e6, 10  # particles times dates, back and ahead
_ROUNDING = 1e-16  # of a probability near one


def particle_one_step(model: Model, data: Observations) -> tuple[State, pd.DataFrame]:
    """The last filtered cloud, and each observation's place in its forecast."""
    particles = 200 * int(np.clip(_WORK / len(data.y), 1000, 20_000) // 200)
    dtype = choose_precision(None, model, data)
    with jax.enable_x64(dtype == np.float64):
        kernel = tuned(predictive_ranks, ("particles",))
        cloud, shares = jax.device_get(kernel(*data.inputs(model, dtype), seeded_key(0), particles))
    seen = ~np.isnan(data.y.reshape(len(data.y), -1)[:, 0])
    below, above = np.asarray(shares, float).reshape(len(seen), 2, -1)[..., 0].T
    if (bad := seen & np.isnan(below)).any():
        raise NumericalError(f"No particle explains {data.where(int(bad.argmax()))}; check it.")
    return cloud, residual_table(data, below, above, 0.25 / particles)


def residual_table(
    data: Observations, below: Any, above: Any, least: float = _ROUNDING
) -> pd.DataFrame:
    """`least` stands for a tail that came out as zero."""
    seen = ~np.isnan(data.y.reshape(len(data.y), -1)[:, 0])
    # A count ties with its forecasts, and takes a random place among them.
    ties, place = (1 - below - above).clip(0), np.random.default_rng(0).random(len(seen))
    ties *= ties > (1e-4 if least > _ROUNDING else 1e-9)
    below, above = below + place * ties, above + (1 - place) * ties
    tail = np.minimum(below, above)
    residual = np.sign(above - below) * ndtri(np.where(tail > 0, tail, least))
    table = pd.DataFrame({"probability": below, "residual": residual}, data.index)
    return table.where(np.c_[seen, seen])


def diagnose(residuals: pd.Series) -> pd.DataFrame:
    z = residuals.dropna().to_numpy()
    if len(z) < 5:
        raise InputError("Diagnostics need at least five observations.")
    lags, count = np.arange(1, min(_LAGS, len(z) // 3) + 1), len(z)

    def ljung_box(values: np.ndarray) -> tuple[float, float]:
        values = values - values.mean()
        links = np.array([values[lag:] @ values[:-lag] for lag in lags]) / (values @ values)
        total = count * (count + 2) * np.sum(links**2 / (count - lags))
        return total, chdtrc(len(lags), total)

    rows = {
        "standard normal (Kolmogorov-Smirnov)": _kolmogorov_smirnov(z),
        "uncorrelated (Ljung-Box)": ljung_box(z),
        "uncorrelated squares (Ljung-Box)": ljung_box(z**2),
    }
    return pd.DataFrame(rows, ["statistic", "p"]).T


def _kolmogorov_smirnov(z: np.ndarray) -> tuple[float, float]:
    """With Vrbik's (2018) correction for the count, which leaves p within 0.04 / count of exact.

    Importing scipy.stats for this would take a tenth of a whole `latentpath fit`.
    """
    count = len(z)
    lags = np.arange(1, count + 1) / count - ndtr(np.sort(z))
    distance = max(lags.max(), 1 / count - lags.min())
    scaled = distance * count**0.5
    return distance, kolmogorov(scaled + 1 / (6 * count**0.5) + (scaled - 1) / (4 * count))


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
    if (covariates is None) != (data.covariates is None):
        raise InputError("Pass covariates for the dates ahead if, and only if, the fit had them.")
    ahead = check_covariates(covariates, horizon)
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2, 1 - level, *ndtr([-1, 1])]
    rows = [] if exact is None else exact.outlooks(horizon, ahead, levels)
    if (exact_dates := len(rows)) < horizon:
        rows += _simulated(model, data, cloud(), horizon, levels, ahead, seed)[exact_dates:]
    found = Outlook(*map(np.array, zip(*rows, strict=True)))  # type: ignore[arg-type]
    lower, median, upper, loss, *middle = found.quantiles.T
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
    frame = pd.DataFrame(table, _dates_ahead(data.index, horizon))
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
    moments = np.full((2, horizon), np.nan) if heavy else (y.mean(axis=1), y.std(axis=1))
    columns = state.mean(axis=1), state.std(axis=1), *moments, np.quantile(y, levels, axis=1).T
    return [Outlook(*row) for row in zip(*columns, strict=True)]


def _lacks_variance(model: Model, cloud: State, last: Any, ahead: Any) -> bool:
    found = []
    inputs = jax.tree.map(lambda rows: rows[0], (cloud, ahead))
    jax.eval_shape(lambda x, row: found.append(type(model.emission(x, Past(last, row)))), *inputs)
    return found[0] is Stable


def _dates_ahead(index: pd.Index, horizon: int) -> pd.Index:
    """The next dates if they can be told, which ignores holidays. Otherwise 1, 2, ... ahead."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=horizon)
    if isinstance(index, pd.DatetimeIndex) and len(index) > 2:
        step = index.freq or pd.DatetimeIndex(index[-200:], freq="infer").freq
        daily = (index[1:] - index[:-1]).median() == pd.Timedelta(days=1)
        if step := step or (daily and ("B" if (index.day_of_week < 5).all() else "D")):
            return pd.date_range(index[-1], periods=horizon + 1, freq=step)[1:]
    return pd.RangeIndex(1, horizon + 1, name="ahead")
