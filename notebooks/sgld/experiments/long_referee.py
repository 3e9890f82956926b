"""The referee on a series so long that one exact gradient takes seconds."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from latentpath.chapters.sgld.experiments.referee import Referee, covariance_at
from scipy.optimize import minimize

from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.core.observations import check_series
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import search_tolerance, solve
from latentpath.exact.recursions.blocks import BlockedSeries

_MOST_NODES, _DEGREE, _WORTH_FITTING = 256, 3, 1.5
_FLAT_ENOUGH = 0.01  # a slope, in posterior deviations


@dataclasses.dataclass(frozen=True)
class LongReferee:
    """Attributes: `near`, if it is set, gives the referee a `loglik` that is right at one model."""

    referee: Referee
    near: Callable[[Model], Partial] | None = None
    _known: dict[bytes, tuple[float, np.ndarray]] = dataclasses.field(default_factory=dict)

    def at(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior and its gradient. They are NaN where no grid will do."""
        if (key := point.tobytes()) not in self._known:
            self._known[key] = self._measure(point)
        return self._known[key]

    def _measure(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if self.near is None:
            return self.referee.at(point)
        try:
            with jax.enable_x64(True):
                moved = self.referee.transform.model_at(self.referee.model, jnp.asarray(point))[0]
                model = to_host(moved)
            return dataclasses.replace(self.referee, loglik=self.near(model)).at(point)
        except (InputError, NumericalError):
            return np.nan, np.full(len(point), np.nan)

    def normal_law(self) -> tuple[np.ndarray, np.ndarray]:
        """The peak, and a factor of the covariance there. So much data leaves nothing else."""
        peak = self.referee.transform.vector(self.referee.model)
        factor = np.linalg.cholesky(covariance_at(self.at, peak))

        def downhill(shift: np.ndarray) -> tuple[float, np.ndarray]:
            height, slope = self.at(peak + factor @ shift)
            return (-height if np.isfinite(height) else np.inf), -slope @ factor

        found = minimize(downhill, 0 * peak, jac=True, options={"gtol": _FLAT_ENOUGH})
        if not np.abs(found.jac).max() < 10 * _FLAT_ENOUGH:
            raise NumericalError("The referee found no peak; give it a model that is nearer.")
        peak = peak + factor @ found.x
        return peak, np.linalg.cholesky(covariance_at(self.at, peak))

    def gradients(self, points: np.ndarray, exact: int) -> tuple[np.ndarray, float]:
        """At every point, from a cubic log posterior that fits the gradients at `exact` of them.

        Returns:
            The gradients, and how far the cubic misses one that it was not given: the root mean
            square, over that of the gradient itself, in the worst coordinate.
        """
        exact = len(points) if len(points) <= _WORTH_FITTING * exact else exact
        rows = np.unique(np.linspace(0, len(points) - 1, exact).astype(int))
        known = np.array([self.at(point)[1] for point in points[rows]])
        if len(rows) == len(points) or not np.isfinite(known).all():
            return np.resize(known, points.shape), 0.0
        # On this scale each coordinate's gradient has the same size, and so the same say.
        scale = 1 / np.linalg.norm(known, axis=0)
        scale *= np.abs((points - points.mean(axis=0)) / scale).max()
        terms = _monomial_slopes((points - points.mean(axis=0)) / scale)

        def fitted(used: np.ndarray) -> np.ndarray:
            design = terms[rows[used]].reshape(-1, terms.shape[-1])
            return terms @ np.linalg.lstsq(design, (known[used] * scale).ravel())[0] / scale

        others = ~np.eye(len(rows), dtype=bool)
        misses = (
            np.array([fitted(used)[row] for used, row in zip(others, rows, strict=True)]) - known
        )
        miss = np.linalg.norm(misses, axis=0) / np.linalg.norm(known, axis=0)
        return fitted(np.ones(len(rows), bool)), float(miss.max())


def checked_quadrature(model: Model, y: Any, grid: Grid) -> Callable[[Model], Partial]:
    """A `near` for a model with one state. It tries `grid` first, and checks it at every point."""
    series = BlockedSeries(check_series(model, y))
    tolerance = search_tolerance(model, series.data)

    def near(at: Model) -> Partial:
        found = solve(at, series, tolerance, _MOST_NODES, grid, gradient=True)
        return Partial(_tangent, found.loglik, found.gradient)

    return near


def _tangent(height: Any, slope: Model, model: Model) -> jax.Array:
    rises = jax.tree.map(lambda s, a: jnp.sum(s * (a - jax.lax.stop_gradient(a))), slope, model)
    return height + sum(jax.tree.leaves(rises))


def _monomial_slopes(points: np.ndarray) -> np.ndarray:
    """By point, coordinate and monomial."""
    size = points.shape[1]
    choices = itertools.product(range(_DEGREE + 1), repeat=size)
    powers = np.array([p for p in choices if 0 < sum(p) <= _DEGREE])
    lowered = (powers - np.eye(size, dtype=int)[:, None]).clip(0)
    return powers.T * (points[:, None, None] ** lowered).prod(axis=-1)
