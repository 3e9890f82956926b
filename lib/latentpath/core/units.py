"""How a model's parameters follow the units of the data, found by simulating it.

With its random numbers held, a simulated series is a smooth function of the parameters. Least
squares on its derivatives gives the change that stretches the series, and the one that shifts it.
Each counts only if a large step along it does so exactly.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.distributions import constraints

from latentpath.core.contract import Model, with_values
from latentpath.core.laws import GENERAL_GENERATOR
from latentpath.core.observations import Observations, cast
from latentpath.core.randomness import seeded_key
from latentpath.core.regression import InTheMean, Regression
from latentpath.core.simulation import path_on_host
from latentpath.errors import InputError

_DATES, _NUDGE, _JITTER, _EXACT = 256, 1e-4, 0.1, 1e-5
_FAR = 1.5  # the log of a ratio of spreads, or of mean counts, at which a start is moved
_NEAR_SHIFT = 0.3  # the share of a shift that a model may miss in any column
_FAR_APART = 4.0  # a gap between levels, in spreads


class Change(NamedTuple):
    """A parameter's new value is `factor` times its old one, plus `offset`."""

    factor: Any
    offset: Any


class Simulator:
    """Series from one set of random numbers, with all the parameters as one vector."""

    def __init__(self, model: Model, data: Observations) -> None:
        if data.first is not None:  # from zero, so that a change of units moves only the noise
            model = dataclasses.replace(data, first=0.0).start(model)
        self._model, rows = cast(model, np.float64), np.arange(_DATES) % len(data.y)
        self._covariates = None if data.covariates is None else data.covariates[rows]
        self.start = np.concatenate([[], *map(np.ravel, model.params.values())])

    def named(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        params = self._model.params
        parts = np.split(vector, np.cumsum([np.size(value) for value in params.values()]))
        return {n: parts[k].reshape(np.shape(value)) for k, (n, value) in enumerate(params.items())}

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """A row for each date and a column for each entry. NaN if the model has no sampler."""
        model = with_values(self._model, self.named(vector))
        try:
            with jax.enable_x64(True):
                key = seeded_key(0, generator=GENERAL_GENERATOR)
                y = path_on_host(model, key, _DATES, self._covariates)[1]
        except InputError:
            return np.full((_DATES, 1), np.nan)
        return np.asarray(y).reshape(_DATES, -1)


class Response(NamedTuple):
    """To a stretch by c: times c ** `powers`, plus `logs` log c. To the shift: plus `lifts`."""

    simulator: Simulator
    powers: np.ndarray
    logs: np.ndarray
    lifts: np.ndarray | None  # None if the model has no level to move

    def changes(self, size: float) -> dict[str, Change]:
        offsets = self.logs * np.log(size) + (0 if self.lifts is None else self.lifts)
        factors, offsets = map(self.simulator.named, (size**self.powers, offsets))
        found = {name: Change(factors[name], offsets[name]) for name in factors}
        return {name: c for name, c in found.items() if (c.factor != 1).any() or c.offset.any()}


def from_plain_units(model: Model, data: Observations) -> dict[str, Change]:
    """From data of order one about zero, to the nearest power of ten of this data.

    It is empty if the data is of order one, or the model cannot follow a change of units.
    """
    y = data.complete.reshape(len(data.complete), -1)
    if data.signature.discrete or len(y) < 2 or not _spread(y, level := np.median(y, axis=0)):
        return {}
    about_level, about_zero = (10 ** np.round(np.log10(_spread(y, c))) for c in (level, 0.0))
    level = 10 * about_level * np.round(level / (10 * about_level))
    if about_level == about_zero == 1 and not level.any():
        return {}
    found = _response(Simulator(model, data), level)
    if found is None:
        return {}
    return found.changes(float(about_zero if found.lifts is None else about_level))


def guess_by_simulation(model: Model, data: Observations, free: tuple[str, ...]) -> dict[str, Any]:
    """Values that bring the model's series to the data's level and spread, if it is far off."""
    simulator, y = Simulator(model, data), data.complete.reshape(len(data.complete), -1)
    if not np.isfinite(own := simulator(simulator.start)).all():
        return {}
    if data.signature.discrete:
        return _at_mean_count(model, simulator, y.mean(), free)
    level, own_level = np.median(y, axis=0), np.median(own, axis=0)
    if not ((spread := _spread(y, level)) and (own_spread := _spread(own, own_level))):
        return {}
    size, gap = spread / own_spread, np.abs(level - own_level).max()
    if abs(np.log(size)) < _FAR and gap < _FAR_APART * max(spread, own_spread):
        return {}
    if (found := _response(simulator, level - size * own_level)) is None:
        return {}
    changes = found.changes(_spread(y, 0.0) / _spread(own, 0.0) if found.lifts is None else size)
    return {n: c.factor * model.params[n] + c.offset for n, c in changes.items() if n in free}


def step_scales(model: Model, data: Observations) -> dict[str, Any]:
    """The model's `scales`, and the data's unit for any other parameter that is measured in it."""
    own, ranges = model.scales(data.complete) | _slope_scales(model, data), model.constraints()
    factors = [name for name in ranges if ranges[name] is constraints.lower_cholesky]
    unbounded = [name for name in ranges if ranges[name] is constraints.real and name not in own]
    if not factors and (not unbounded or is_built_in(model)):
        return own
    changes = from_plain_units(model, data)
    scales: dict[str, Any] = {
        n: float(np.max(changes[n].factor)) for n in (*unbounded, *factors) if n in changes
    }
    for name in scales.keys() & factors:  # the entries below the diagonal, and then its logs
        order = len(model.params[name])
        scales[name] = np.r_[np.full(order * (order - 1) // 2, scales[name]), np.ones(order)]
    return scales | own


def _slope_scales(model: Model, data: Observations) -> dict[str, float]:
    """A large slope moves the link by one, or the mean by the spread of the series."""
    if not isinstance(model, Regression) or data.covariates is None:
        return {}
    effect = (float(np.nanstd(data.y)) or 1.0) if isinstance(model, InTheMean) else 1.0
    sizes = np.sqrt(np.mean(data.covariates**2, axis=0))
    return {name: effect / (sizes[k] or 1.0) for k, name in enumerate(model.slopes)}


def scale_vector(model: Model, data: Observations, names: list[str]) -> np.ndarray:
    """`step_scales` for each entry of a vector, given the parameter that each belongs to."""
    scales = step_scales(model, data)
    parts = [np.resize(scales.get(n, 1.0), names.count(n)) for n in dict.fromkeys(names)]
    return np.concatenate(parts)


def is_built_in(model: Model) -> bool:
    """These state their own `guess` and `scales`, which saves compiling a simulation."""
    return type(model).__module__.startswith("latentpath.models.")


def _spread(y: np.ndarray, centre: Any) -> float:
    """Of a normal law with this mean distance; across columns, the geometric mean."""
    by_column = np.sqrt(np.pi / 2) * np.abs(y - centre).mean(axis=0)
    return float(np.exp(np.log(by_column).mean())) if by_column.all() else 0.0


def _response(simulator: Simulator, shift: np.ndarray) -> Response | None:
    start = simulator.start
    # Two points, to tell a parameter that multiplies from one that adds. Neither has a zero.
    shares = _JITTER * np.random.default_rng(0).uniform(0.5, 1, len(start)) * np.c_[[1, 2]]
    points = np.where(start == 0, shares, start * (1 - shares))
    series = [simulator(point) for point in points]
    solvers = [_solver(simulator, point, y) for point, y in zip(points, series, strict=True)]
    if None in solvers:
        return None
    first, second = (solve(y) for solve, y in zip(solvers, series, strict=True))
    powers = np.round(2 * (second - first) / (points[1] - points[0])) / 2
    logs = np.where(powers == 0, np.round(2 * first) / 2, 0.0)

    def gives(point: np.ndarray, wanted: np.ndarray) -> bool:
        return bool(np.median(abs(simulator(point) - wanted)) < _EXACT * _spread(wanted, 0.0))

    if not gives(points[0] * 3**powers + logs * np.log(3), 3 * series[0]):
        return None
    reach = np.abs(shift).max()
    way = shift / reach if reach else np.ones_like(shift)
    lifts = np.where(powers == 1, solvers[0](way + 0 * series[0]).round(6), 0.0)
    step = _spread(series[1], 0.0)
    reached = (simulator(points[1] + step * lifts) - series[1]).mean(axis=0) / step
    # With fewer levels than columns, a model can come near the shift and not meet it.
    movable = abs(reached - way).max() < _NEAR_SHIFT and gives(
        points[1] + step * lifts, series[1] + step * reached
    )
    return Response(simulator, powers, logs, reach * lifts if movable else None)


def _solver(simulator: Simulator, point: np.ndarray, y: np.ndarray) -> Any:
    """A function from a small change in the series to that in the parameters, or None."""
    nudges = _NUDGE * np.diag(point)
    columns = [(simulator(point + nudge) - simulator(point - nudge)).ravel() for nudge in nudges]
    if not (columns and np.isfinite(columns).all() and y.any()):
        return None
    weights = 1 / (abs(y) + np.median(abs(y[y != 0]))).ravel()  # so that no outlier decides
    design = np.transpose(columns) * weights[:, None]
    sizes = np.linalg.norm(design, axis=0).clip(1e-300)
    inverse = np.linalg.pinv(design / sizes, rcond=1e-7) * (2 * _NUDGE * point / sizes)[:, None]
    return lambda change: inverse @ (weights * change.ravel())


def _at_mean_count(
    model: Model, simulator: Simulator, wanted: float, free: tuple[str, ...]
) -> dict[str, Any]:
    """Counts have no units, but a parameter may act as the log of their mean."""

    def gap(point: np.ndarray) -> float:
        return float(np.log(max(wanted, 1e-3) / max(simulator(point).mean(), 1e-3)))

    if abs(before := gap(simulator.start)) < _FAR:
        return {}
    places = simulator.named(np.arange(len(simulator.start)))
    for name in free:
        if places[name].ndim or model.constraints()[name] is not constraints.real:
            continue
        way = np.arange(len(simulator.start)) == places[name]
        if (rate := before - gap(simulator.start + way)) > 0.3:
            point = simulator.start + way * before / rate
            point = point + way * gap(point) / rate
            if abs(gap(point)) < _FAR / 2:
                return {name: point[way].item()}
    return {}
