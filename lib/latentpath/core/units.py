"""Starting values, priors and step sizes that follow the units of the data, for any model."""

from typing import Any

import numpy as np
from numpyro.distributions import constraints

from latentpath.core.equivariance import AffineChange, SeriesMap, find_equivariance, spread_about
from latentpath.core.model import Model, is_built_in
from latentpath.core.observations import Observations
from latentpath.core.regression import Regression

_MAX_LOG_RATIO = 1.5  # of spreads or mean counts, the data's to the model's, before a start moves
_MAX_LEVEL_GAP = 4.0  # the same for the gap between their medians, in spreads
_MIN_MEAN_COUNT = 1e-3  # so that its log is finite
_MIN_LOG_MEAN_SLOPE = 0.3  # for a parameter to count as the log of the mean count


def changes_from_unit_scale(model: Model, data: Observations) -> dict[str, AffineChange]:
    """How the parameters change from data of order one about zero, to this data's power of ten.

    Returns:
        A change by parameter name. It is empty if the data is of order one, or the model cannot
        follow a change of units.
    """
    y = data.complete.reshape(len(data.complete), -1)
    if data.signature.discrete or len(y) < 2:
        return {}
    level = np.median(y, axis=0)
    if not spread_about(y, level):
        return {}
    about_level, about_zero = (10 ** np.round(np.log10(spread_about(y, c))) for c in (level, 0.0))
    level = 10 * about_level * np.round(level / (10 * about_level))
    if about_level == about_zero == 1 and not level.any():
        return {}
    equivariance = find_equivariance(SeriesMap(model, data), level)
    if equivariance is None:
        return {}
    return equivariance.changes(float(about_zero if equivariance.shifts is None else about_level))


def guess_by_simulation(model: Model, data: Observations, free: tuple[str, ...]) -> dict[str, Any]:
    """Return values of `free` parameters that give the model's series the data's level and spread.

    There are none if it is close already.
    """
    series, y = SeriesMap(model, data), data.complete.reshape(len(data.complete), -1)
    simulated = series(series.start)
    if not np.isfinite(simulated).all():
        return {}
    if data.signature.discrete:
        return _match_mean_count(model, series, y.mean(), free)
    level, simulated_level = np.median(y, axis=0), np.median(simulated, axis=0)
    spread, simulated_spread = spread_about(y, level), spread_about(simulated, simulated_level)
    if not (spread and simulated_spread):
        return {}
    stretch, gap = spread / simulated_spread, np.abs(level - simulated_level).max()
    levels_agree = gap < _MAX_LEVEL_GAP * max(spread, simulated_spread)
    if abs(np.log(stretch)) < _MAX_LOG_RATIO and levels_agree:
        return {}
    equivariance = find_equivariance(series, level - stretch * simulated_level)
    if equivariance is None:
        return {}
    if equivariance.shifts is None:
        stretch = spread_about(y, 0.0) / spread_about(simulated, 0.0)
    return {
        name: change.factor * model.params[name] + change.offset
        for name, change in equivariance.changes(stretch).items()
        if name in free
    }


def step_scales(model: Model, data: Observations) -> dict[str, Any]:
    """Return the size of a large unconstrained step, for each parameter where that is not one.

    It is the model's `scales`, and the data's unit for any other parameter that is measured in it.
    """
    stated, ranges = model.scales(data.complete) | _slope_scales(model, data), model.constraints()
    factors = [name for name in ranges if ranges[name] is constraints.lower_cholesky]
    unbounded = [name for name in ranges if ranges[name] is constraints.real and name not in stated]
    if not factors and (not unbounded or is_built_in(model)):
        return stated
    changes = changes_from_unit_scale(model, data)
    scales: dict[str, Any] = {
        n: float(np.max(changes[n].factor)) for n in (*unbounded, *factors) if n in changes
    }
    for name in scales.keys() & factors:  # the entries below the diagonal, and then its logs
        order = len(model.params[name])
        scales[name] = np.r_[np.full(order * (order - 1) // 2, scales[name]), np.ones(order)]
    return scales | stated


def scale_vector(model: Model, data: Observations, names: list[str]) -> np.ndarray:
    """Return `step_scales` for each entry of a vector, given the parameter that each belongs to."""
    scales = step_scales(model, data)
    parts = [np.resize(scales.get(n, 1.0), names.count(n)) for n in dict.fromkeys(names)]
    return np.concatenate(parts)


def _slope_scales(model: Model, data: Observations) -> dict[str, float]:
    """A large slope moves the state or the log-variance by one, or the mean by the series' sd."""
    if not isinstance(model, Regression) or data.covariates is None:
        return {}
    effects = np.where(model.has_role("mean"), float(np.nanstd(data.y)) or 1.0, 1.0)
    sizes = np.sqrt(np.mean(data.covariates**2, axis=0))
    return {name: effects[k] / (sizes[k] or 1.0) for k, name in enumerate(model.slopes)}


def _match_mean_count(
    model: Model, series: SeriesMap, mean_count: float, free: tuple[str, ...]
) -> dict[str, Any]:
    """Counts have no units, but a parameter may act as the log of their mean. Two secant steps."""

    def log_ratio(point: np.ndarray) -> float:
        simulated = series(point).mean()
        return float(np.log(max(mean_count, _MIN_MEAN_COUNT) / max(simulated, _MIN_MEAN_COUNT)))

    if abs(at_start := log_ratio(series.start)) < _MAX_LOG_RATIO:
        return {}
    positions = series.named(np.arange(len(series.start)))
    for name in free:
        if positions[name].ndim or model.constraints()[name] is not constraints.real:
            continue
        direction = np.arange(len(series.start)) == positions[name]
        slope = at_start - log_ratio(series.start + direction)
        if slope > _MIN_LOG_MEAN_SLOPE:
            point = series.start + direction * at_start / slope
            point = point + direction * log_ratio(point) / slope
            if abs(log_ratio(point)) < _MAX_LOG_RATIO / 2:
                return {name: point[direction].item()}
    return {}
