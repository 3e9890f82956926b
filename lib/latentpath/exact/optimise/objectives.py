"""The exact log-likelihood as a surface over the free parameters, for `climb`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast
from latentpath.core.transform import CentredTransform
from latentpath.core.units import step_scales
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import MAX_NODES, solve, suggested_grid, wide_enough
from latentpath.exact.grids.sizing_1d import DEFAULT_NODES, SEARCH_NODES
from latentpath.exact.grids.solution import Solution
from latentpath.exact.likelihood import checked_gradient
from latentpath.exact.optimise.trust_region import FLAT, Place
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import LONG, SHORT, BlockedSeries
from latentpath.exact.recursions.kalman import linear_score, padded
from latentpath.filters.execution import check_loglik
from latentpath.parallel import parallel_map

_DIFFERENCE = 1e-6
_FEW_PARAMETERS, _FINE = 3, 2e-3  # the second is a step, in standard errors
_MOST_NODES = 512
_NODES_FOR_SHORT = 96
_NEARBY = 0.05  # on the unconstrained scale; a grid's spacing serves this far from its check
_STRIDE_SLACK = 100  # times the tolerance, for a point beyond that, which is only on the way

Tilt = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a log prior, and its slope


def centred_transform(model: Model, free: tuple[str, ...], data: Observations) -> CentredTransform:
    """Unconstrained coordinates that are zero at `model`, with steps in the data's units."""
    return CentredTransform.at(cast(model, np.float64), free, step_scales(model, data))


class Surface(ABC):
    """Attributes: `tilt`, if it is set, is added to the log-likelihood."""

    def __init__(self, space: CentredTransform, data: Observations) -> None:
        self.space, self.data = space, data
        self.free = tuple(name for name in space.model.params if name in space.names)
        self.tilt: Tilt = lambda at: (0.0, np.zeros(len(at)))
        self._by_date: dict[bytes, np.ndarray] = {}

    def model_at(self, at: np.ndarray) -> Model:
        return to_host(self.chart(at)[0])

    def chart(self, at: np.ndarray) -> tuple[Model, np.ndarray]:
        """The model, unchecked, and the Jacobian of its free parameters' entries."""
        with jax.enable_x64(True):
            return jax.device_get(_chart(self.space, at, self.free))

    def place(self, at: np.ndarray) -> Place:
        (model, jacobian), (lift, lean) = self.chart(at), self.tilt(at)
        by_date, gradient = self._checked(to_host(model), at, lift)
        self._by_date[at.tobytes()] = by_date
        return Place(at, float(by_date.sum()) + lift, self._entries(gradient) @ jacobian + lean)

    def terms(self, place: Place) -> np.ndarray:
        """log p(y_t | y_1..t-1) for each t, at a point that has been evaluated."""
        return self._by_date[place.at.tobytes()][: len(self.data.y)]

    def measure(self, at: np.ndarray) -> Place | None:
        try:
            place = self.place(at)
        except (NumericalError, InputError):
            return None
        return place if np.isfinite([place.height, *place.slope]).all() else None

    def information(self, place: Place) -> np.ndarray:
        def scores(shift: np.ndarray) -> np.ndarray:
            return self._rises(place, shift) / _DIFFERENCE

        rows = np.array(parallel_map(scores, _DIFFERENCE * np.eye(len(place.at))))
        # A slope that all dates share tells of distance, and not of curvature.
        rows -= rows.mean(axis=1, keepdims=True)
        return rows @ rows.T

    def curvature(self, place: Place, guess: np.ndarray) -> np.ndarray:
        if len(place.at) <= _FEW_PARAMETERS:
            return self._curvature_from_heights(place, guess)

        def slope(shift: np.ndarray) -> np.ndarray:
            model, jacobian = self.chart(at := place.at + shift)
            return self._entries(self._gradient_near(model, place.at)) @ jacobian + self.tilt(at)[1]

        slopes = np.array(parallel_map(slope, _DIFFERENCE * np.eye(len(place.at))))
        hessian = (slopes - place.slope) / _DIFFERENCE
        return -(hessian + hessian.T) / 2

    def _curvature_from_heights(self, place: Place, guess: np.ndarray) -> np.ndarray:
        """A forward pass for each pair of parameters, which costs a third of a gradient."""
        steps, pairs = (
            _FINE / np.sqrt(np.abs(np.diag(guess)).clip(FLAT)),
            np.triu_indices(len(guess)),
        )
        lift = self.tilt(place.at)[0]

        def fall(pair: tuple[Any, Any]) -> float:
            shift = steps * np.isin(np.arange(len(steps)), pair)
            rise = self._rises(place, shift).sum() + self.tilt(place.at + shift)[0] - lift
            return shift @ place.slope - rise

        falls = np.zeros_like(guess)
        falls[pairs] = parallel_map(fall, zip(*pairs, strict=True))
        own = np.diag(falls)
        mixed = np.triu(falls - own[:, None] - own, 1)
        return (mixed + mixed.T + 2 * np.diag(own)) / np.outer(steps, steps)

    def _rises(self, place: Place, shift: np.ndarray) -> np.ndarray:
        """By date, for a small shift."""
        moved = self._loglik_near(self.chart(place.at + shift)[0], place.at)
        if not np.isfinite(moved).all():
            raise NumericalError(
                f"The likelihood is not finite right beside {self.model_at(place.at)}, so the "
                "search cannot measure its curvature. Give each parameter the constraint that the "
                "model needs, or hold the one at its edge fixed."
            )
        return moved - self._by_date[place.at.tobytes()]

    def _entries(self, gradient: Any) -> np.ndarray:
        params = checked_gradient(gradient, self.free).params
        return np.concatenate([np.ravel(params[name]) for name in self.free])

    @abstractmethod
    def _checked(self, model: Model, at: np.ndarray, lift: float) -> tuple[np.ndarray, Any]:
        """The log-likelihood by date, and its gradient. `lift` is the tilt's height."""

    @abstractmethod
    def _loglik_near(self, model: Model, measured: np.ndarray) -> np.ndarray:
        """A hair away from a point that has been checked."""

    @abstractmethod
    def _gradient_near(self, model: Model, measured: np.ndarray) -> Any: ...


class GridSurface(Surface):
    """Every point checks its grid's range, and its spacing too unless a point nearby has."""

    def __init__(
        self,
        space: CentredTransform,
        series: BlockedSeries,
        tolerance: float,
        max_nodes: int | None,
        first_grid: Any = None,
    ) -> None:
        super().__init__(space, series.data)
        self.series, self.tolerance, self._max_nodes = series, tolerance, max_nodes
        self._fewest = SEARCH_NODES if series.length > SHORT else _NODES_FOR_SHORT
        self._first_grid = first_grid
        self._grids: dict[bytes, Any] = {}
        self.best: Solution | None = None  # of the points whose spacing was checked
        self._best_at, self._best_height = np.full(self.space.size, np.inf), -np.inf

    def suggestion(self, tolerance: float, fewest_nodes: int | None = DEFAULT_NODES) -> Any:
        """A grid for this tolerance near the best point. A long series gets no node to spare."""
        assert self.best is not None
        fewest = None if self.series.length >= LONG else fewest_nodes
        return suggested_grid(self.best, tolerance, fewest)

    def restart(self, tolerance: float, found: Solution) -> None:
        self.tolerance, self.best, self._best_height = tolerance, found, -np.inf
        self._best_at = np.full(self.space.size, np.inf)
        self._max_nodes = max(self._max_nodes or 0, found.grid.nodes)

    def _checked(self, model: Model, at: np.ndarray, lift: float) -> tuple[np.ndarray, Any]:
        stride, tolerance = np.abs(at - self._best_at).max(), self.tolerance
        if self.best is not None and stride < _NEARBY and self.best.error <= tolerance:
            survey = BlockedPasses(model, self.series, self.best.grid).survey(gradient=True)
            if wide_enough(self.best.grid, survey, self.tolerance):
                self._grids[at.tobytes()] = self.best.grid
                return survey.loglik_by_date, survey.gradient
        start = self.suggestion(self.tolerance, self._fewest) if self.best else self._first_grid
        passing = _NEARBY <= stride < np.inf or self.best is None
        if passing and isinstance(start, Grid) and self.series.length > SHORT:
            tolerance *= _STRIDE_SLACK
        limits = tolerance, self._max_nodes or MAX_NODES, start
        found = solve(model, self.series, *limits, gradient=True, fewest_nodes=self._fewest)
        self._max_nodes = self._max_nodes or max(_MOST_NODES, 3 * found.grid.nodes)
        self._grids[at.tobytes()] = found.grid
        if (height := found.loglik + lift) > self._best_height - self.tolerance:
            self.best, self._best_at, self._best_height = found, at, height
        return found.loglik_by_date, found.gradient

    def _loglik_near(self, model: Model, measured: np.ndarray) -> np.ndarray:
        return BlockedPasses(model, self.series, self._grids[measured.tobytes()]).loglik_by_date()

    def _gradient_near(self, model: Model, measured: np.ndarray) -> Any:
        sweep = BlockedPasses(model, self.series, self._grids[measured.tobytes()])
        return sweep.survey(gradient=True).gradient


class KalmanSurface(Surface):
    def __init__(self, space: CentredTransform, data: Observations) -> None:
        super().__init__(space, data)
        self._inputs = (*padded(data), len(data.y))

    def _checked(self, model: Model, at: np.ndarray, lift: float) -> tuple[np.ndarray, Any]:
        by_date, gradient = self._run(linear_score, model)
        check_loglik(by_date, self.data)
        return by_date, gradient

    def _loglik_near(self, model: Model, measured: np.ndarray) -> np.ndarray:
        return self._run(linear_score, model)[0]  # which is compiled already

    def _gradient_near(self, model: Model, measured: np.ndarray) -> Any:
        return self._run(linear_score, model)[1]

    def _run(self, function: Any, model: Model) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(function(cast(model, np.float64), *self._inputs))


@jax.jit(static_argnames="free")
def _chart(
    space: CentredTransform, at: jax.Array, free: tuple[str, ...]
) -> tuple[Model, jax.Array]:
    def entries(vector: jax.Array) -> tuple[jax.Array, Model]:
        model = space.model_at(vector)
        return jnp.concatenate([jnp.ravel(model.params[name]) for name in free]), model

    jacobian, model = jax.jacfwd(entries, has_aux=True)(at)
    return model, jacobian


def jacobian_at(space: CentredTransform, at: np.ndarray, free: tuple[str, ...]) -> np.ndarray:
    """Of the free parameters' entries, with respect to the coordinates."""
    with jax.enable_x64(True):
        return np.asarray(_chart(space, at, free)[1])


def models_at(space: CentredTransform, points: np.ndarray) -> Model:
    """An unchecked model whose parameters have a row for each point."""
    with jax.enable_x64(True):
        return jax.device_get(_models_at(space, points))


_models_at = jax.jit(jax.vmap(CentredTransform.model_at, (None, 0)))
