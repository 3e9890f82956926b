"""The exact log-likelihood and its derivatives, as functions of the unconstrained parameters."""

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
from latentpath.exact.grids.applicability import is_continuous_scalar, state_dimension
from latentpath.exact.grids.sizing import MAX_NODES, is_wide_enough, solve, suggest_grid
from latentpath.exact.grids.sizing_1d import DEFAULT_NODES, SEARCH_NODES, has_band
from latentpath.exact.grids.solution import Solution
from latentpath.exact.likelihood import check_gradient
from latentpath.exact.optimise.trust_region import MIN_INFORMATION, Iterate
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import LONG_SERIES, SHORT_SERIES, BlockedSeries
from latentpath.exact.recursions.kalman import linear_score, padded_series
from latentpath.filters.execution import check_loglik
from latentpath.parallel import parallel_map
from latentpath.runtime.devices import jit

_DIFFERENCE_STEP = 1e-6  # on the unconstrained scale
_SECOND_DIFFERENCE_STEP = 2e-3  # in standard errors
_MAX_SIZE_FOR_SECOND_DIFFERENCES = 3  # parameters; with more, differences of gradients are cheaper
_DEFAULT_MAX_NODES = 512
_SHORT_SERIES_NODES = 96
_NEARBY = 0.05  # on the unconstrained scale; a grid's spacing is trusted this far from its check
_DISTANT_TOLERANCE_FACTOR = 100  # for a point beyond that, which is only on the way
_DISTANT_TOLERANCE_PER_STEP_2D = 0.008  # the same on a mesh; the true error is 20 to 500 times less

LogPrior = Callable[[np.ndarray], tuple[Any, np.ndarray]]  # the value and gradient at a point


def centred_transform(model: Model, free: tuple[str, ...], data: Observations) -> CentredTransform:
    """Return unconstrained coordinates that are zero at `model`, scaled to the units of `data`."""
    return CentredTransform.at(cast(model, np.float64), free, step_scales(model, data))


def jacobian_at(
    transform: CentredTransform, point: np.ndarray, free: tuple[str, ...]
) -> np.ndarray:
    """Return d(entries of the `free` parameters) / d(coordinates) at `point`."""
    with jax.enable_x64(True):
        return np.asarray(_model_and_jacobian(transform, point, free)[1])


def models_at(transform: CentredTransform, points: np.ndarray) -> Model:
    """Return an unchecked model whose parameters have a row for each of the `points`."""
    with jax.enable_x64(True):
        return jax.device_get(_models_at(transform, points))


class LikelihoodObjective(ABC):
    """The log-likelihood plus a log prior, as an `Objective`. The prior is zero unless it is set.

    Attributes:
        transform: from a point to a model.
        data: the series.
        free: the names of the free parameters, in the model's order.
        log_prior: takes a point, and returns a value and a gradient.
    """

    def __init__(self, transform: CentredTransform, data: Observations) -> None:
        self.transform, self.data = transform, data
        self.free = tuple(name for name in transform.model.params if name in transform.names)
        self.log_prior: LogPrior = lambda point: (0.0, np.zeros(len(point)))
        self._terms: dict[bytes, np.ndarray] = {}

    def model_at(self, point: np.ndarray) -> Model:
        """Return the checked model at `point`."""
        return to_host(self._model_and_jacobian(point)[0])

    def evaluate(self, point: np.ndarray | None = None) -> Iterate:
        """Return the value and gradient at `point`, which is the transform's centre by default."""
        point = np.zeros(self.transform.size) if point is None else point
        model, jacobian = self._model_and_jacobian(point)
        log_prior, prior_gradient = self.log_prior(point)
        terms, gradient = self._checked_evaluation(to_host(model), point, log_prior)
        self._terms[point.tobytes()] = terms
        gradient = self._flatten(gradient) @ jacobian + prior_gradient
        return Iterate(point, float(terms.sum()) + log_prior, gradient)

    def try_evaluate(self, point: np.ndarray) -> Iterate | None:
        """As `evaluate`, but return None if that fails or is not finite."""
        try:
            iterate = self.evaluate(point)
        except (NumericalError, InputError):
            return None
        return iterate if np.isfinite([iterate.value, *iterate.gradient]).all() else None

    def terms(self, iterate: Iterate) -> np.ndarray:
        """Return log p(y_t | y_1..t-1) for each t, at an `iterate` that this object made."""
        return self._terms[iterate.point.tobytes()][: len(self.data.y)]

    def score_outer_product(self, iterate: Iterate) -> np.ndarray:
        """Return the sum over t of s_t s_t', for the time steps' centred scores at `iterate`."""
        shifts = _DIFFERENCE_STEP * np.eye(len(iterate.point))
        changes = parallel_map(lambda shift: self._change_in_terms(iterate, shift), shifts)
        scores = np.array(changes) / _DIFFERENCE_STEP
        # Their mean reflects the distance from the maximum, and not the Hessian.
        scores -= scores.mean(axis=1, keepdims=True)
        return scores @ scores.T

    def information(self, iterate: Iterate, estimate: np.ndarray) -> np.ndarray:
        """Return minus the Hessian at `iterate`, by forward differences on that iterate's grid."""
        if len(iterate.point) <= _MAX_SIZE_FOR_SECOND_DIFFERENCES:
            return self._information_from_values(iterate, estimate)

        def gradient_at(point: np.ndarray) -> np.ndarray:
            model, jacobian = self._model_and_jacobian(point)
            gradient = self._flatten(self._gradient_near(model, iterate.point))
            return gradient @ jacobian + self.log_prior(point)[1]

        points = iterate.point + _DIFFERENCE_STEP * np.eye(len(iterate.point))
        gradients = np.array(parallel_map(gradient_at, points))
        hessian = (gradients - iterate.gradient) / _DIFFERENCE_STEP
        return -(hessian + hessian.T) / 2

    def _information_from_values(self, iterate: Iterate, estimate: np.ndarray) -> np.ndarray:
        """One forward pass for each pair of parameters, which costs a third of a gradient.

        For a shift s, the value falls short of its tangent by s'Bs / 2.
        """
        steps = _SECOND_DIFFERENCE_STEP / np.sqrt(np.abs(np.diag(estimate)).clip(MIN_INFORMATION))
        log_prior = self.log_prior(iterate.point)[0]

        def shortfall(coordinates: tuple[Any, Any]) -> float:
            shift = np.where(np.isin(np.arange(len(steps)), coordinates), steps, 0.0)
            change = self._change_in_terms(iterate, shift).sum()
            change = change + self.log_prior(iterate.point + shift)[0] - log_prior
            return shift @ iterate.gradient - change

        shortfalls, upper = np.zeros_like(estimate), np.triu_indices(len(estimate))
        shortfalls[upper] = parallel_map(shortfall, zip(*upper, strict=True))
        diagonal = np.diag(shortfalls)
        cross = np.triu(shortfalls - diagonal[:, None] - diagonal, 1)
        return (cross + cross.T + 2 * np.diag(diagonal)) / np.outer(steps, steps)

    def _change_in_terms(self, iterate: Iterate, shift: np.ndarray) -> np.ndarray:
        terms = self._terms_near(self._model_and_jacobian(iterate.point + shift)[0], iterate.point)
        if not np.isfinite(terms).all():
            raise NumericalError(
                f"The likelihood is not finite right beside {self.model_at(iterate.point)}, so the "
                "search cannot compute its Hessian. Give each parameter the constraint that the "
                "model needs, or hold the one at its edge fixed."
            )
        return terms - self._terms[iterate.point.tobytes()]

    def _model_and_jacobian(self, point: np.ndarray) -> tuple[Model, np.ndarray]:
        with jax.enable_x64(True):
            return jax.device_get(_model_and_jacobian(self.transform, point, self.free))

    def _flatten(self, gradient: Model) -> np.ndarray:
        check_gradient(gradient, self.free)
        return np.concatenate([np.ravel(gradient.params[name]) for name in self.free])

    @abstractmethod
    def _checked_evaluation(
        self, model: Model, point: np.ndarray, log_prior: float
    ) -> tuple[np.ndarray, Any]:
        """The log-likelihood's terms and its gradient, with their accuracy checked."""

    @abstractmethod
    def _terms_near(self, model: Model, evaluated: np.ndarray) -> np.ndarray:
        """The log-likelihood's terms very near an evaluated point, reusing its grid."""

    @abstractmethod
    def _gradient_near(self, model: Model, evaluated: np.ndarray) -> Any:
        """The same for its gradient."""


class GridObjective(LikelihoodObjective):
    """By quadrature. Every point checks its grid's range, and its spacing unless one nearby has.

    Args:
        transform: from a point to a model.
        series: the data.
        tolerance: of each grid.
        max_nodes: the largest grid. By default 512, or three times what the first point needs.
        first_grid: one to try at the first point.

    Attributes:
        best: the solution at the best of the points whose spacing was checked.
    """

    def __init__(
        self,
        transform: CentredTransform,
        series: BlockedSeries,
        tolerance: float,
        max_nodes: int | None = None,
        first_grid: Any = None,
    ) -> None:
        super().__init__(transform, series.data)
        self.series, self.tolerance = series, tolerance
        self._max_nodes, self._first_grid = max_nodes, first_grid
        self._min_nodes = _min_search_nodes(transform.model, series)
        self._grids: dict[bytes, Any] = {}
        self.best: Solution | None = None
        self._best_point, self._best_value = np.full(transform.size, np.inf), -np.inf

    def suggest_grid(self, tolerance: float, min_nodes: int | None = DEFAULT_NODES) -> Any:
        """Return a grid for `tolerance` near the best point. A long series gets no spare nodes."""
        assert self.best is not None
        is_long = self.series.length >= LONG_SERIES
        return suggest_grid(self.best, tolerance, None if is_long else min_nodes)

    def tighten(self, tolerance: float, solution: Solution) -> None:
        """Hold later points to `tolerance`, beginning with the grid of a `solution` that met it."""
        self.tolerance, self.best = tolerance, solution
        self._best_point, self._best_value = np.full(self.transform.size, np.inf), -np.inf
        self._max_nodes = max(self._max_nodes or 0, solution.grid.nodes)

    def _checked_evaluation(
        self, model: Model, point: np.ndarray, log_prior: float
    ) -> tuple[np.ndarray, Any]:
        distance = np.abs(point - self._best_point).max()
        solution = None
        if self.best is not None and distance < _NEARBY and self.best.error <= self.tolerance:
            solution = BlockedPasses(model, self.series, self.best.grid).smooth(gradient=True)
        if solution is None or not is_wide_enough(solution, self.tolerance):
            solution = self._solve(model, self.best is None or _NEARBY <= distance < np.inf)
            if (value := solution.loglik + log_prior) > self._best_value - self.tolerance:
                self.best, self._best_point, self._best_value = solution, point, value
        self._grids[point.tobytes()] = solution.grid
        return solution.loglik_by_date, solution.gradient

    def _solve(self, model: Model, is_distant: bool) -> Solution:
        tolerance, fewest, most = self.tolerance, self._min_nodes, self._max_nodes or MAX_NODES
        start = self._first_grid if self.best is None else self.suggest_grid(tolerance, fewest)
        if is_distant and self.series.length > SHORT_SERIES:
            if state_dimension(model, self.data) == 2:
                tolerance = max(tolerance, _DISTANT_TOLERANCE_PER_STEP_2D * self.series.length)
                start = start if self.best is None else self.suggest_grid(tolerance)
            elif start is not None:
                tolerance *= _DISTANT_TOLERANCE_FACTOR
        solution = solve(
            model, self.series, tolerance, most, start, gradient=True, min_nodes=fewest
        )
        self._max_nodes = self._max_nodes or max(_DEFAULT_MAX_NODES, 3 * solution.grid.nodes)
        return solution

    def _terms_near(self, model: Model, evaluated: np.ndarray) -> np.ndarray:
        return BlockedPasses(model, self.series, self._grids[evaluated.tobytes()]).loglik_by_date()

    def _gradient_near(self, model: Model, evaluated: np.ndarray) -> Any:
        passes = BlockedPasses(model, self.series, self._grids[evaluated.tobytes()])
        return passes.smooth(gradient=True).gradient


class KalmanObjective(LikelihoodObjective):
    """By the Kalman filter. Every call finds the gradient too, so that one function is compiled."""

    def __init__(self, transform: CentredTransform, data: Observations) -> None:
        super().__init__(transform, data)
        self._inputs = (*padded_series(data), len(data.y))

    def _checked_evaluation(
        self, model: Model, point: np.ndarray, log_prior: float
    ) -> tuple[np.ndarray, Any]:
        terms, gradient = self._terms_and_gradient(model)
        check_loglik(terms, self.data)
        return terms, gradient

    def _terms_near(self, model: Model, evaluated: np.ndarray) -> np.ndarray:
        return self._terms_and_gradient(model)[0]

    def _gradient_near(self, model: Model, evaluated: np.ndarray) -> Any:
        return self._terms_and_gradient(model)[1]

    def _terms_and_gradient(self, model: Model) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(linear_score(cast(model, np.float64), *self._inputs))


def _min_search_nodes(model: Model, series: BlockedSeries) -> int:
    """Where spare nodes cost little, they save compiling for one size after another."""
    if series.length <= SHORT_SERIES:
        return _SHORT_SERIES_NODES
    is_banded = is_continuous_scalar(model, series.data) and has_band(model, series)
    return DEFAULT_NODES if is_banded else SEARCH_NODES


@jit(static_argnames="free")
def _model_and_jacobian(
    transform: CentredTransform, point: jax.Array, free: tuple[str, ...]
) -> tuple[Model, jax.Array]:
    def entries(vector: jax.Array) -> tuple[jax.Array, Model]:
        model = transform.model_at(vector)
        return jnp.concatenate([jnp.ravel(model.params[name]) for name in free]), model

    jacobian, model = jax.jacfwd(entries, has_aux=True)(point)
    return model, jacobian


_models_at = jit(jax.vmap(CentredTransform.model_at, (None, 0)))
