"""One fit's forecasts of the held-out rows, each from the rows before it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations, prepare
from latentpath.core.protocols import HasJumps
from latentpath.errors import NumericalError
from latentpath.exact.forecasts.one_step_risk import one_step_risk
from latentpath.exact.grids.applicability import is_continuous_scalar
from latentpath.exact.grids.error_check import error_estimate
from latentpath.exact.grids.sizing import default_tolerance, solve
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.fitting.comparing.task import Sample
from latentpath.fitting.forecasting.updating import recent_window
from latentpath.fitting.states.inference import StateInference

_RUN_IN = 250  # earlier rows, within which a filter of daily returns has forgotten its start


class Forecasts(NamedTuple):
    """The one-step forecasts of consecutive rows.

    Attributes:
        logliks: each observation's log density, or zero at a gap.
        risk: the value at risk and expected shortfall of the raw return, as (rows, levels, 2).
    """

    logliks: np.ndarray
    risk: np.ndarray


def forecast(
    model: Model, mean: float, on_grid: bool, sample: Sample, count: int, levels: tuple[float, ...]
) -> Forecasts:
    """Forecast the last rows of a sample.

    Args:
        model: at the estimate.
        mean: what its fit subtracted from the sample.
        on_grid: it was fitted by quadrature.
        sample: the fit's window, and later rows.
        count: how many of those to forecast.
        levels: of the values at risk, if any.
    """
    model, data = prepare(model, sample.y - mean, sample.covariates)
    found = None
    is_smooth = not (data.signature.discrete or isinstance(model, HasJumps))
    if on_grid and levels and is_smooth and is_continuous_scalar(model, data):
        with suppress(NumericalError):
            found = _by_forward_passes(model, data, count, levels)
    logliks, risk = found or _by_any_engine(model, data, count, levels)
    return Forecasts(logliks, risk - sample.mean - mean)


def join_forecasts(parts: list[Forecasts], levels: tuple[float, ...]) -> Forecasts:
    """Return the `parts`, of which there may be none, as one."""
    empty = Forecasts(np.zeros(0), np.zeros((0, len(levels), 2)))
    return Forecasts(*map(np.concatenate, zip(empty, *parts, strict=True)))


def _by_any_engine(
    model: Model, data: Observations, count: int, levels: tuple[float, ...]
) -> Forecasts:
    inference = recent_window(StateInference(model, data), count)
    risk = np.zeros((count, len(levels), 2))
    if levels:
        table = inference.one_step_risk(levels, since=len(inference.data.y) - count)
        risk = table.to_numpy().reshape(risk.shape)
    return Forecasts(inference.logliks[-count:].mean(axis=1), risk)


def _by_forward_passes(
    model: Model, data: Observations, count: int, levels: tuple[float, ...]
) -> Forecasts | None:
    """The same at half the cost, with no smoothing. None if the filter is slow to forget."""
    recent, shorter = (data.tail(count + k * _RUN_IN) for k in (2, 1))
    series = BlockedSeries(recent)
    solution = solve(recent.adapt_model(model), series, loglik_only=True)
    logliks = solution.loglik_by_date[-count:]
    if series.length < len(data.y):
        other = BlockedPasses(shorter.adapt_model(model), BlockedSeries(shorter), solution.grid)
        error = error_estimate(logliks, other.loglik_by_date()[-count:])
        if error > default_tolerance(model, data) or not shorter.present[:-count].any():
            return None
    arguments = series, solution.grid, np.array(levels), 1.0, series.length - count
    return Forecasts(logliks, one_step_risk(recent.adapt_model(model), *arguments))
