"""Finds by simulation how a model's parameters must change to rescale or shift its series.

With common random numbers, a simulated series is a smooth function of the parameters. Least squares
on its derivatives gives the change that stretches the series, and the one that shifts it. Each
counts only if a large step along it does so exactly.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from latentpath.core.model import Model, with_values
from latentpath.core.observations import Observations, cast
from latentpath.core.randomness import seeded_key
from latentpath.core.simulation import simulate_arrays
from latentpath.distributions.operations import THREEFRY
from latentpath.errors import InputError

_SIMULATED_STEPS = 256
_DIFFERENCE_STEP = 1e-4  # relative to each parameter
_TRIAL_OFFSET = 0.1  # how far the two trial points lie from the model's values, relatively
_TRIAL_STRETCH = 3  # the factor on which a proposed change is checked
_MATCH_TOLERANCE = 1e-5  # relative to the series' spread
_SHIFT_TOLERANCE = 0.3  # the share of a shift that a model may miss in any column


class AffineChange(NamedTuple):
    """A parameter's new value is `factor` times its old one, plus `offset`."""

    factor: Any
    offset: Any


class SeriesMap:
    """The simulated series as a function of all parameters, with the random numbers held fixed.

    Attributes:
        start: the model's own parameters, as one vector.
    """

    def __init__(self, model: Model, data: Observations) -> None:
        if data.first_observation is not None:  # from zero, so that units move only the noise
            model = dataclasses.replace(data, first_observation=0.0).adapt_model(model)
        self._model = cast(model, np.float64)
        rows = np.arange(_SIMULATED_STEPS) % len(data.y)
        self._covariates = None if data.covariates is None else data.covariates[rows]
        self.start = np.concatenate([[], *map(np.ravel, model.params.values())])

    def named(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Return a vector's entries by parameter name, each in its parameter's shape."""
        params = self._model.params
        parts = np.split(vector, np.cumsum([np.size(value) for value in params.values()]))
        return {n: parts[k].reshape(np.shape(value)) for k, (n, value) in enumerate(params.items())}

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """Return the series, of shape (steps, entries). It is NaN if the model has no sampler."""
        model = with_values(self._model, self.named(vector))
        try:
            with jax.enable_x64(True):
                key = seeded_key(0, generator=THREEFRY)
                y = simulate_arrays(model, key, _SIMULATED_STEPS, self._covariates)[1]
        except InputError:
            return np.full((_SIMULATED_STEPS, 1), np.nan)
        return np.asarray(y).reshape(_SIMULATED_STEPS, -1)


class Equivariance(NamedTuple):
    """To stretch the series by c and then shift it: theta c^powers + logs log(c) + shifts.

    Attributes:
        series: the map whose parameter vector these follow.
        powers: 1 for a standard deviation, 2 for a variance, and so on.
        logs: 2 for the level of a log-variance, and so on.
        shifts: None if the model has no level to move.
    """

    series: SeriesMap
    powers: np.ndarray
    logs: np.ndarray
    shifts: np.ndarray | None

    def changes(self, stretch: float) -> dict[str, AffineChange]:
        """Return the change in each parameter that a stretch by this factor moves."""
        offset_vector = self.logs * np.log(stretch) + (0 if self.shifts is None else self.shifts)
        factors, offsets = map(self.series.named, (stretch**self.powers, offset_vector))
        return {
            name: AffineChange(factors[name], offsets[name])
            for name in factors
            if (factors[name] != 1).any() or offsets[name].any()
        }


def find_equivariance(series: SeriesMap, shift: np.ndarray) -> Equivariance | None:
    """Find how the parameters follow a stretch of the series, and this `shift` of its columns.

    Returns:
        None if no change of the parameters stretches the series exactly.
    """
    start = series.start
    # Two points, to tell a parameter that multiplies from one that adds. Neither has a zero.
    offsets = _TRIAL_OFFSET * np.random.default_rng(0).uniform(0.5, 1, len(start)) * np.c_[[1, 2]]
    points = np.where(start == 0, offsets, start * (1 - offsets))
    ys = [series(point) for point in points]
    near, far = (_inverse_jacobian(series, point, y) for point, y in zip(points, ys, strict=True))
    if near is None or far is None:
        return None
    # d(theta) / d(log c) = powers theta + logs, and both are multiples of a half.
    first, second = near(ys[0]), far(ys[1])
    powers = np.round(2 * (second - first) / (points[1] - points[0])) / 2
    logs = np.where(powers == 0, np.round(2 * first) / 2, 0.0)

    def gives(point: np.ndarray, wanted: np.ndarray) -> bool:
        error = np.median(abs(series(point) - wanted))
        return bool(error < _MATCH_TOLERANCE * spread_about(wanted, 0.0))

    stretched = points[0] * _TRIAL_STRETCH**powers + logs * np.log(_TRIAL_STRETCH)
    if not gives(stretched, _TRIAL_STRETCH * ys[0]):
        return None
    distance = np.abs(shift).max()
    direction = shift / distance if distance else np.ones_like(shift)
    shifts = np.where(powers == 1, near(np.broadcast_to(direction, ys[0].shape)).round(6), 0.0)
    step = spread_about(ys[1], 0.0)
    shifted = points[1] + step * shifts
    achieved = (series(shifted) - ys[1]).mean(axis=0) / step
    # With fewer levels than columns, a model can come near the shift and not meet it.
    is_close = abs(achieved - direction).max() < _SHIFT_TOLERANCE
    has_level = is_close and gives(shifted, ys[1] + step * achieved)
    return Equivariance(series, powers, logs, distance * shifts if has_level else None)


def spread_about(y: np.ndarray, centre: Any) -> float:
    """Return the standard deviation of a normal with the same mean distance from `centre`.

    For several columns it is their geometric mean, and zero if any is constant.
    """
    by_column = np.sqrt(np.pi / 2) * np.abs(y - centre).mean(axis=0)
    return float(np.exp(np.log(by_column).mean())) if by_column.all() else 0.0


def _inverse_jacobian(
    series: SeriesMap, point: np.ndarray, y: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """The least-squares map from a small change in the series `y` to one in the parameters."""
    steps = _DIFFERENCE_STEP * np.diag(point)
    columns = [(series(point + step) - series(point - step)).ravel() for step in steps]
    if not (columns and np.isfinite(columns).all() and y.any()):
        return None
    weights = 1 / (abs(y) + np.median(abs(y[y != 0]))).ravel()  # so that no outlier decides
    design = np.transpose(columns) * weights[:, None]
    norms = np.linalg.norm(design, axis=0).clip(1e-300)
    inverse = np.linalg.pinv(design / norms, rcond=1e-7)
    inverse *= (2 * _DIFFERENCE_STEP * point / norms)[:, None]
    return lambda change: inverse @ (weights * change.ravel())
