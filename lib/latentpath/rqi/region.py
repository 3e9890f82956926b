"""The likelihood over a box of parameters, and the regions where it stays above a cutoff."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.distributions.transforms import biject_to
from scipy.optimize import brentq, minimize
from scipy.special import gammaincinv

from latentpath.core.free_parameters import (
    Fixed,
    Point,
    constrain,
    flatten_parameters,
    hold_fixed,
    to_host,
    unconstrain,
)
from latentpath.core.model import Model, check_names
from latentpath.core.model import bounds as limits_of
from latentpath.core.observations import Observations, check_fittable
from latentpath.core.units import scale_vector
from latentpath.errors import InputError, NumericalError, warn
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.sizing_1d import check_grid
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.fixed_grid import grid_score
from latentpath.rqi.programs import Evaluation, Optima, maximise_each

Bounds = Mapping[str, tuple[float | None, float | None]]

_GRID_TOLERANCE, _FEWEST_NODES = 1e-4, 64
_REACH = 6.0  # on the unconstrained scale: where the search ends if nothing else bounds it
_DIFFERENCE = 1e-3


def model_at(model: Model, shapes: Point, vector: jax.Array) -> Model:
    return constrain(model, ravel_pytree(shapes)[1](vector))


_model_at = jax.jit(model_at)


@jax.jit
def _slope(model: Model, shapes: Point, vector: Any, y: Any, context: Any, grid: Grid) -> jax.Array:
    here, pull_back = jax.vjp(lambda at: model_at(model, shapes, at), vector)
    return pull_back(grid_score(here, y, grid, context))[0]


class Landscape:
    """The log-likelihood over vectors of unconstrained parameters, and its peak within bounds.

    Use under `jax.enable_x64`.
    """

    def __init__(
        self, model: Model, data: Observations, fixed: Fixed, bounds: Bounds | None, max_nodes: int
    ) -> None:
        model, self.free = hold_fixed(model, fixed)
        if not self.free:
            raise InputError("Every parameter is fixed, so none is uncertain. Use rqi.band.")
        check_fittable(data, self.free)
        require_scalar_state("A confidence set", model, data)
        self._series = BlockedSeries(data)
        self.data, self.max_nodes, self.shapes = data, max_nodes, unconstrain(model, self.free)
        self.model, self.y, self.context = data.inputs(model, np.float64)
        self.names = [name for name, part in sorted(self.shapes.items()) for _ in range(part.size)]
        self.units = scale_vector(model, data, self.names)
        self.given = _box(model, self.names, bounds or {})
        self._grids: list[tuple[np.ndarray, Grid]] = []
        self._known: dict[bytes, tuple[float, Grid] | None] = {}
        start = np.concatenate([part.ravel() for _, part in sorted(self.shapes.items())])
        self.peak = np.clip(start, *self.given)
        self._grids.append((self.peak, self._size(self.peak)))
        self.climb(self.peak)

    def at(self, vector: np.ndarray) -> Model:
        return to_host(_model_at(self.model, self.shapes, vector))

    def height(self, vector: np.ndarray) -> tuple[float, Grid] | None:
        """The log-likelihood and a grid that is sound for it. None if no grid will do."""
        if vector.tobytes() not in self._known:
            self._known[vector.tobytes()] = self._measure(vector)
        return self._known[vector.tobytes()]

    def slope(self, vector: np.ndarray, grid: Grid) -> np.ndarray:
        return np.asarray(_slope(self.model, self.shapes, vector, self.y, self.context, grid))

    def climb(self, start: np.ndarray) -> None:
        def depth(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            if (found := self.height(scaled * self.units)) is None:
                return worst, np.zeros(len(scaled))
            return -found[0], -self.slope(scaled * self.units, found[1]) * self.units

        self.box = self._box_around(start)
        worst = 1e3 - (self.height(start) or (-np.inf,))[0]
        found = minimize(
            depth,
            start / self.units,
            jac=True,
            method="L-BFGS-B",
            bounds=(self.box / self.units).T,
            options={"ftol": 1e-7 / (1 + abs(worst)), "gtol": 1e-4},
        )
        self.peak, self.loglik = found.x * self.units, -float(found.fun)
        self.box = self._box_around(self.peak)

    def higher_point(self) -> np.ndarray | None:
        """A point seen so far that beats the peak, if the climb stopped on a lower one."""
        for key, found in self._known.items():
            vector = np.frombuffer(key)
            inside = np.all((self.box[0] <= vector) & (vector <= self.box[1]))
            if found is not None and found[0] > self.loglik + 1e-2 and inside:
                return vector.copy()
        return None

    def _box_around(self, centre: np.ndarray) -> np.ndarray:
        reach = centre + _REACH * self.units * np.array([[-1], [1]])
        return np.where(np.isfinite(self.given), self.given, reach)

    def _size(self, vector: np.ndarray) -> Grid:
        model, settings = self.at(vector), (_GRID_TOLERANCE / 10, self.max_nodes)
        return solve(model, self._series, *settings, fewest_nodes=_FEWEST_NODES).grid

    def _measure(self, vector: np.ndarray) -> tuple[float, Grid] | None:
        model = jax.device_get(_model_at(self.model, self.shapes, vector))
        nearest = sorted(self._grids, key=lambda g: np.abs((g[0] - vector) / self.units).sum())
        for _, grid in nearest[:2]:
            loglik, sound = check_grid(model, self._series, grid, _GRID_TOLERANCE)
            if sound:
                return loglik, grid
        try:
            grid = self._size(vector)
        except (NumericalError, InputError):
            return None
        self._grids.append((vector.copy(), grid))
        return check_grid(model, self._series, grid, _GRID_TOLERANCE)[0], grid


def _box(model: Model, names: list[str], bounds: Mapping[str, Any]) -> np.ndarray:
    check_names(model, bounds)
    box = np.array([[-np.inf], [np.inf]]).repeat(len(names), axis=1)
    for name, pair in bounds.items():
        constraint = model.constraints()[name]
        if np.shape(pair) != (2,) or (None not in pair and not pair[0] < pair[1]):
            raise InputError(f"bounds for {name} must be (lower, upper), in that order: {pair!r}.")
        for side, (value, limit) in enumerate(zip(pair, limits_of(constraint), strict=True)):
            if value is None or value == limit or np.isinf(value):
                continue
            if not np.isfinite(edge := float(biject_to(constraint).inv(np.float64(value)))):
                raise InputError(f"The bound {value} is outside the range of {name}; use None.")
            box[side, np.array(names) == name] = edge
    return box


class Region:
    """A likelihood-ratio confidence set, in coordinates where it is roughly the unit ball."""

    def __init__(self, landscape: Landscape, level: float) -> None:
        self.landscape, self.fall = landscape, gammaincinv(len(landscape.peak) / 2, level)
        self._survey()
        while (higher := landscape.higher_point()) is not None:
            landscape.climb(higher)
            self._survey()

    def vector(self, point: np.ndarray) -> np.ndarray:
        return self.landscape.peak + self.axes @ point

    def maximise(
        self,
        objectives: Callable[[np.ndarray, Grid], tuple[np.ndarray, np.ndarray, np.ndarray] | None],
        tolerance: float,
        describe: Callable[[int], str],
    ) -> Optima:
        """`objectives` gives their values, their gradients, and the log-likelihood's gradient."""
        land, spans = self.landscape, np.linalg.norm(self.axes, axis=1)
        walls = np.concatenate([self.axes, -self.axes]) / np.tile(spans, 2)[:, None]

        def evaluate(point: np.ndarray) -> Evaluation | None:
            vector = self.vector(point)
            if (height := land.height(vector)) is None:
                return None
            if (found := objectives(vector, height[1])) is None:
                return None
            room = np.r_[vector - land.box[0], land.box[1] - vector] / np.tile(spans, 2)
            slack = np.r_[(1 + (height[0] - land.loglik) / self.fall) / 2, room]
            normals = np.vstack([found[2] @ self.axes / (2 * self.fall), walls])
            evaluation = Evaluation(found[0], found[1] @ self.axes, slack, normals)
            return evaluation if all(np.isfinite(part).all() for part in evaluation) else None

        optima = maximise_each(evaluate, self.seeds, tolerance, describe)
        self._warn_if_open(np.array([self.vector(point) for point in optima.points]), spans)
        return optima

    def _survey(self) -> None:
        """Find the axes from the curvature, and seed points where rays leave the set."""
        land, size = self.landscape, len(self.landscape.peak)
        if (top := land.height(land.peak)) is None:
            raise NumericalError("The likelihood cannot be computed at its peak; pass `bounds`.")
        self.grid = top[1]
        shifts = [np.zeros(size), *np.diag(_DIFFERENCE * land.units)]
        here, *near = (land.slope(land.peak + shift, top[1]) * land.units for shift in shifts)
        hessian = (here - np.array(near)) / _DIFFERENCE
        curvatures, turn = np.linalg.eigh((hessian + hessian.T) / 2)
        radii = np.sqrt(2 * self.fall / np.maximum(curvatures, 2 * self.fall / 3.0**2))
        axes = land.units[:, None] * turn * radii
        straight = [self._edge(sign * axis) for axis in axes.T for sign in (1, -1)]
        lengths = np.linalg.norm(np.linalg.solve(axes, (straight - land.peak).T), axis=0)
        self.axes = axes * np.maximum(lengths.reshape(size, 2).mean(axis=1), 0.02)
        slanted = [
            self._edge((sign * first + other * second) / np.sqrt(2))
            for first, second in itertools.combinations(self.axes.T, 2)
            for sign, other in itertools.product((1, -1), repeat=2)
        ]
        vectors = np.array([land.peak, *straight, *slanted])
        self.seeds = np.linalg.solve(self.axes, (vectors - land.peak).T).T

    def _edge(self, direction: np.ndarray) -> np.ndarray:
        """Where a ray from the peak leaves the set. It slides along any wall that it meets."""
        land = self.landscape

        def along(distance: float) -> np.ndarray:
            return np.clip(land.peak + distance * direction, *land.box)

        def beyond(distance: float) -> float:
            found = land.height(along(distance))
            return 1.0 if found is None else np.sqrt(max(land.loglik - found[0], 0) / self.fall) - 1

        inside = 0.0
        for outside in 1.1 * 1.7 ** np.arange(6):
            if beyond(outside) > 0:
                return along(brentq(beyond, inside, outside, xtol=2e-3))
            inside = outside
        return along(inside)

    def _warn_if_open(self, vectors: np.ndarray, spans: np.ndarray) -> None:
        land = self.landscape
        touched = (np.abs(vectors[:, None] - land.box) < 0.02 * spans).any(axis=0)
        for side, index in np.argwhere(touched & ~np.isfinite(land.given)):
            edge = land.peak.copy()
            edge[index] = land.box[side, index]
            name = land.names[index]
            value = next(iter(flatten_parameters({name: land.at(edge).params[name]}).values()))
            warn(
                f"The data do not bound {name} from {('below', 'above')[side]}, so the search "
                f"stopped at {value:.6g}. Pass `bounds` to choose that limit, or hold it fixed."
            )
