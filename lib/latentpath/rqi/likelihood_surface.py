"""The log-likelihood as a function of a vector of parameters, and its maximum within bounds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from numpyro.distributions.transforms import biject_to
from scipy.optimize import minimize

from latentpath.core.free_parameters import (
    Fixed,
    Point,
    constrain,
    hold_fixed,
    to_host,
    unconstrain,
)
from latentpath.core.model import Model, check_names
from latentpath.core.model import bounds as constraint_bounds
from latentpath.core.observations import Observations, check_fittable
from latentpath.core.transform import parameter_transform
from latentpath.core.units import scale_vector
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.sizing_1d import check_grid
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.fixed_grid import grid_score
from latentpath.runtime.devices import jit

Bounds = Mapping[str, tuple[float | None, float | None]]

_GRID_TOLERANCE = 1e-4  # in the log-likelihood. A new grid gets a tenth, so that it serves nearby.
_MIN_NODES = 64
_SEARCH_RADIUS = 6.0  # in `scales` about the maximum, wherever the user has set no bound
_FAILURE_PENALTY = 1e3  # a point with no likelihood counts as this much worse than the start
_MIN_IMPROVEMENT = 1e-2  # in the log-likelihood, for another maximum to be worth a search


class Loglik(NamedTuple):
    """A log-likelihood, and the grid on which it is accurate."""

    value: float
    grid: Grid


class LikelihoodSurface:
    """The log-likelihood over vectors of the d free parameters. Use it under `jax.enable_x64`.

    A vector holds the unconstrained parameters, sorted by name. Making a surface finds its maximum.
    The arguments are those of `confidence_set`.

    Attributes:
        data: the checked series.
        y: its observations, as the pure functions take them.
        context: its covariates, likewise.
        to_model: the map from a vector to a model, as a pytree that compiled code can take.
        names: the parameter that each entry of a vector belongs to.
        scales: the size of a large change in each entry, of shape (d,).
        user_box: the user's lower and upper bounds on a vector, of shape (2, d). They are infinite
            where none was given.
        box: the same, with the infinite ones replaced by limits about the maximum.
        mle: the vector at the maximum.
        max_loglik: the log-likelihood there.
    """

    def __init__(
        self, model: Model, data: Observations, fixed: Fixed, bounds: Bounds | None, max_nodes: int
    ) -> None:
        model, free = hold_fixed(model, fixed)
        if not free:
            raise InputError("Every parameter is fixed, so none is uncertain. Use rqi.band.")
        check_fittable(data, free)
        require_scalar_state("A confidence set", model, data)
        self.data, self._series, self._max_nodes = data, BlockedSeries(data), max_nodes
        transform = parameter_transform(model, sorted(free))
        self.names, self.scales = transform.names, scale_vector(model, data, transform.names)
        in_float64, self.y, self.context = data.inputs(model, np.float64)
        self.to_model = Partial(_to_model, in_float64, unconstrain(model, free))
        self.user_box = _unconstrained_box(model, self.names, bounds or {})
        start = np.clip(transform.vector(model), *self.user_box)
        self._grids = [(start, self._new_grid(start))]  # each with the vector that it was made for
        self._cache: dict[bytes, Loglik | None] = {}
        self.maximise(start)

    def model_at(self, vector: np.ndarray) -> Model:
        """Return the model at `vector`, as an ordinary checked one."""
        return to_host(self.to_model(vector))

    def loglik(self, vector: np.ndarray) -> Loglik | None:
        """Return the log-likelihood at `vector`, or None if no grid is accurate enough there."""
        if (key := vector.tobytes()) not in self._cache:
            self._cache[key] = self._compute_loglik(vector)
        return self._cache[key]

    def score(self, vector: np.ndarray, grid: Grid) -> np.ndarray:
        """Return the log-likelihood's gradient at `vector`, of shape (d,), computed on `grid`."""
        return np.asarray(_score(self.to_model, vector, self.y, self.context, grid))

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return the L1 distance between two vectors, in `scales`."""
        return np.abs((first - second) / self.scales).sum()

    def maximise(self, start: np.ndarray) -> None:
        """Run L-BFGS-B from `start`, and set `mle`, `max_loglik` and `box`."""
        initial = self.loglik(start)
        worst = np.inf if initial is None else _FAILURE_PENALTY - initial.value

        def loss_and_gradient(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            vector = scaled * self.scales
            if (loglik := self.loglik(vector)) is None:
                return worst, np.zeros(len(vector))
            return -loglik.value, -self.score(vector, loglik.grid) * self.scales

        result = minimize(
            loss_and_gradient,
            start / self.scales,
            jac=True,
            method="L-BFGS-B",
            bounds=(self._box_around(start) / self.scales).T,
            options={"ftol": 1e-7 / (1 + abs(worst)), "gtol": 1e-4},  # SciPy's ftol is relative
        )
        self.mle, self.max_loglik = result.x * self.scales, -float(result.fun)
        self.box = self._box_around(self.mle)

    def better_vector(self) -> np.ndarray | None:
        """Return a vector seen so far that shows `mle` to be only a local maximum, or None."""
        for key, loglik in self._cache.items():
            vector = np.frombuffer(key)
            in_box = np.all((self.box[0] <= vector) & (vector <= self.box[1]))
            if in_box and loglik is not None and loglik.value > self.max_loglik + _MIN_IMPROVEMENT:
                return vector.copy()
        return None

    def _box_around(self, centre: np.ndarray) -> np.ndarray:
        radius, is_given = _SEARCH_RADIUS * self.scales, np.isfinite(self.user_box)
        return np.where(is_given, self.user_box, [centre - radius, centre + radius])

    def _new_grid(self, vector: np.ndarray) -> Grid:
        model, tolerance = self.model_at(vector), _GRID_TOLERANCE / 10
        return solve(model, self._series, tolerance, self._max_nodes, min_nodes=_MIN_NODES).grid

    def _compute_loglik(self, vector: np.ndarray) -> Loglik | None:
        """Try the grids of the two nearest vectors before sizing a new one."""
        model = jax.device_get(self.to_model(vector))
        nearest = sorted(self._grids, key=lambda known: self.distance(known[0], vector))
        for _, grid in nearest[:2]:
            value, is_accurate = check_grid(model, self._series, grid, _GRID_TOLERANCE)
            if is_accurate:
                return Loglik(value, grid)
        try:
            grid = self._new_grid(vector)
        except (NumericalError, InputError):
            return None
        self._grids.append((vector.copy(), grid))
        return Loglik(check_grid(model, self._series, grid, _GRID_TOLERANCE)[0], grid)


@jit
def _to_model(model: Model, template: Point, vector: jax.Array) -> Model:
    """Return `model` at `vector`. The `template` gives the free parameters' names and shapes."""
    _, unravel = ravel_pytree(template)
    return constrain(model, unravel(vector))


@jit
def _score(to_model: Partial, vector: Any, y: Any, context: Any, grid: Grid) -> jax.Array:
    model, pull_back = jax.vjp(to_model, vector)
    return pull_back(grid_score(model, y, grid, context))[0]


def _unconstrained_box(model: Model, names: list[str], bounds: Mapping[str, Any]) -> np.ndarray:
    """Check a user's `bounds`, and return them unconstrained, with a column for each of `names`."""
    check_names(model, bounds)
    box = np.array([[-np.inf], [np.inf]]).repeat(len(names), axis=1)
    for name, pair in bounds.items():
        constraint = model.constraints()[name]
        if np.shape(pair) != (2,) or (None not in pair and not pair[0] < pair[1]):
            raise InputError(f"bounds for {name} must be (lower, upper), in that order: {pair!r}.")
        for side, value in enumerate(pair):
            if value is None or value == constraint_bounds(constraint)[side] or np.isinf(value):
                continue
            if not np.isfinite(limit := float(biject_to(constraint).inv(np.float64(value)))):
                raise InputError(f"The bound {value} is outside the range of {name}; use None.")
            box[side, np.array(names) == name] = limit
    return box
