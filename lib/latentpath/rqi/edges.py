"""The edges of the plug-in band as functions of the parameters, with their gradients."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from latentpath.core.free_parameters import Point
from latentpath.core.model import Model
from latentpath.exact.grids.grid import Grid
from latentpath.exact.recursions.fixed_grid import grid_loglik_within, grid_smooth
from latentpath.rqi.region import Landscape, model_at

_ORDERS = (16, 24, 36, 54, 80, 120, 180, 270)
_LAST_STEP = 0.02  # in the scale; Newton's method leaves about a tenth of its square
_ORDER_TOLERANCE = 1e-3  # in the scale, against the next lower order
_MOST_STEPS = 30


class Edges:
    """Minus the lower edges and then the upper ones, at the dates whose state is hidden.

    Each is measured from the smoothed mean at the peak, in the smoothed deviations there. The
    paper's programs carry the scale c as a variable, with the coverage as a constraint. Here that
    constraint is solved for c at each point, so that every program can use the result.
    """

    def __init__(self, land: Landscape, level: float, grid: Grid) -> None:
        self._land, self._level = land, level
        (_, self.mean, self.sd), _ = self._smooth(land.peak, grid)
        self.hidden = np.flatnonzero(self.sd > 0)
        self._dates = max(len(self.hidden), 1)
        self._solved = [(land.peak, self._sidak(np.log(level))[0], np.zeros(len(land.peak)), 1)]

    def __call__(self, vector: np.ndarray, grid: Grid) -> Any:
        values, slopes = self._smooth(vector, grid)
        if (found := self._scale(vector, grid, values, slopes)) is None:
            return None
        (_, mean, sd), (score, mean_slopes, sd_slopes), (scale, scale_slopes) = (
            values,
            slopes,
            found,
        )
        rows, unit = self.hidden, self.sd[self.hidden]
        shift, half = (mean - self.mean)[rows] / unit, scale * sd[rows] / unit
        shifts = mean_slopes[rows] / unit[:, None]
        halves = (scale * sd_slopes + sd[:, None] * scale_slopes)[rows] / unit[:, None]
        return np.r_[half - shift, half + shift], np.r_[halves - shifts, halves + shifts], score

    def _smooth(self, vector: np.ndarray, grid: Grid) -> Any:
        land = self._land
        return jax.device_get(_smooth(land.model, land.shapes, vector, land.y, land.context, grid))

    def _scale(self, vector: np.ndarray, grid: Grid, values: Any, slopes: Any) -> Any:
        """Newton's method from the nearest point solved, on a scale where it is nearly linear."""
        land, target = self._land, self._sidak(np.log(self._level))[0]
        near, scale, trend, rung = min(
            self._solved, key=lambda known: np.abs((known[0] - vector) / land.units).sum()
        )
        scale += np.clip(trend @ (vector - near), -0.3, 0.3)
        inputs = (land.model, land.shapes, vector, land.y, land.context, grid, values, slopes)
        for _ in range(_MOST_STEPS):
            found = _log_coverage(*inputs, np.float64(scale), orders=_ORDERS[rung - 1 : rung + 1])
            rough, log_coverage, gradient, rate = jax.device_get(found)
            if not abs(rough - log_coverage) < _ORDER_TOLERANCE * rate:
                if (rung := rung + 1) == len(_ORDERS):
                    return None
                continue
            if log_coverage > -1e-9:
                scale *= 0.8
                continue
            value, derivative = self._sidak(log_coverage)
            step = float(np.clip((target - value) / (derivative * rate), -scale / 2, 1.0))
            scale += step
            if abs(step) < _LAST_STEP:
                easy = abs(rough - log_coverage) < 1e-5 * _ORDER_TOLERANCE * rate
                self._solved.append((vector.copy(), scale, -gradient / rate, max(rung - easy, 1)))
                return scale, -gradient / rate
        return None

    def _sidak(self, log_coverage: float) -> tuple[float, float]:
        """The scale that gives independent normal dates this coverage, and its derivative."""
        miss = -np.expm1(log_coverage / self._dates)
        scale = -ndtri(miss / 2)
        return scale, (1 - miss) * np.sqrt(np.pi / 2) * np.exp(scale**2 / 2) / self._dates


@jax.jit
def _smooth(model: Model, shapes: Point, vector: Any, y: Any, context: Any, grid: Grid) -> Any:
    def moments(at: jax.Array) -> Any:
        found = grid_smooth(model_at(model, shapes, at), y, grid, context)
        values = found.loglik_by_date.sum(), found.mean, found.sd
        return values, values

    slopes, values = jax.jacfwd(moments, has_aux=True)(vector)
    return values, slopes


@functools.partial(jax.jit, static_argnames="orders")
def _log_coverage(
    model: Model,
    shapes: Point,
    vector: jax.Array,
    y: jax.Array,
    context: Any,
    grid: Grid,
    values: Any,
    slopes: Any,
    scale: float,
    orders: tuple[int, ...],
) -> tuple[jax.Array, ...]:
    """By a rough rule and a fine one, with the latter's slopes in the parameters and the scale."""

    def covered(shift: jax.Array, scale: jax.Array, order: int) -> jax.Array:
        loglik, mean, sd = jax.tree.map(lambda v, s: v + s @ shift, values, slopes)
        here, band = model_at(model, shapes, vector + shift), (mean - scale * sd, mean + scale * sd)
        return grid_loglik_within(here, y, grid, *band, context, order=order) - loglik

    still = jnp.zeros_like(vector)
    fine, (gradient, rate) = jax.value_and_grad(covered, (0, 1))(still, scale, orders[1])
    return covered(still, jnp.asarray(scale), orders[0]), fine, gradient, rate
