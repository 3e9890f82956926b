"""The exact posterior of a series so long that one gradient takes seconds."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.optimize import minimize

from latentpath.chapters.sgld.experiments.diagnostics import evenly_spaced_rows
from latentpath.chapters.sgld.experiments.exact_posterior import ExactPosterior, laplace_covariance
from latentpath.chapters.sgld.experiments.likelihoods import with_gradient
from latentpath.core.free_parameters import to_host
from latentpath.core.model import Model
from latentpath.core.observations import check_series
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import search_tolerance, solve
from latentpath.exact.recursions.blocks import BlockedSeries

_MAX_GRID_NODES = 256
_POLYNOMIAL_DEGREE = 3
_MIN_SAVING = 1.5  # points for each exact gradient, up to which all are computed exactly
_GRADIENT_TOLERANCE = 0.01  # at the mode, in units of one over a posterior standard deviation


@dataclasses.dataclass(frozen=True)
class LongSeriesPosterior:
    """An `ExactPosterior` that is evaluated as seldom as possible.

    Attributes:
        exact: the posterior.
        local_likelihood: if given, it maps each model to a stand-in for `exact.loglik` whose value
            and gradient are right at that model. See `checked_quadrature`.
    """

    exact: ExactPosterior
    local_likelihood: Callable[[Model], Partial] | None = None
    _cache: dict[bytes, tuple[float, np.ndarray]] = dataclasses.field(default_factory=dict)

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior and its gradient at `point`, or NaN if no grid is accurate."""
        key = point.tobytes()
        if key not in self._cache:
            self._cache[key] = self._evaluate(point)
        return self._cache[key]

    def _evaluate(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if self.local_likelihood is None:
            return self.exact.value_and_gradient(point)
        try:
            with jax.enable_x64(True):
                model, _ = self.exact.transform.model_at(self.exact.model, jnp.asarray(point))
                model = to_host(model)
            local = dataclasses.replace(self.exact, loglik=self.local_likelihood(model))
            return local.value_and_gradient(point)
        except (InputError, NumericalError):
            return np.nan, np.full(len(point), np.nan)

    def normal_approximation(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mode, and the Cholesky factor of the Laplace covariance there.

        With so much data the posterior is that normal distribution.
        """
        start = self.exact.transform.vector(self.exact.model)
        factor = np.linalg.cholesky(laplace_covariance(self.value_and_gradient, start))

        def objective(whitened: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.value_and_gradient(start + factor @ whitened)
            return (-value if np.isfinite(value) else np.inf), -gradient @ factor

        result = minimize(objective, 0 * start, jac=True, options={"gtol": _GRADIENT_TOLERANCE})
        if not np.abs(result.jac).max() < 10 * _GRADIENT_TOLERANCE:
            raise NumericalError("The posterior's mode was not found; start from a nearer model.")
        mode = start + factor @ result.x
        return mode, np.linalg.cholesky(laplace_covariance(self.value_and_gradient, mode))

    def interpolated_gradients(
        self, points: np.ndarray, evaluations: int
    ) -> tuple[np.ndarray, float]:
        """Fit a cubic log posterior to a few exact gradients by least squares, and use its own.

        Args:
            points: of shape (draws, coordinates).
            evaluations: at how many of them, evenly spaced, to compute the exact gradient.

        Returns:
            The gradient at every point, and the cubic's leave-one-out error. That is a root mean
            square, relative to the gradient's own, in the worst coordinate.
        """
        if len(points) <= _MIN_SAVING * evaluations:
            evaluations = len(points)
        rows = evenly_spaced_rows(len(points), evaluations)
        exact = np.array([self.value_and_gradient(point)[1] for point in points[rows]])
        if len(rows) == len(points) or not np.isfinite(exact).all():
            return np.resize(exact, points.shape), 0.0
        # On this scale each coordinate's gradient has the same size, and so the same weight.
        centred = points - points.mean(axis=0)
        scale = 1 / np.linalg.norm(exact, axis=0)
        scale *= np.abs(centred / scale).max()
        basis = _monomial_gradients(centred / scale)

        def fitted(is_used: np.ndarray) -> np.ndarray:
            design = basis[rows[is_used]].reshape(-1, basis.shape[-1])
            coefficients = np.linalg.lstsq(design, (exact[is_used] * scale).ravel())[0]
            return basis @ coefficients / scale

        left_out = np.array([fitted(rows != row)[row] for row in rows])
        errors = np.linalg.norm(left_out - exact, axis=0) / np.linalg.norm(exact, axis=0)
        return fitted(np.ones(len(rows), bool)), float(errors.max())


def checked_quadrature(model: Model, y: Any, grid: Grid) -> Callable[[Model], Partial]:
    """Return a `local_likelihood` of `y`, for models like `model` with a scalar state.

    It tries `grid` first, and checks its accuracy at every model.
    """
    series = BlockedSeries(check_series(model, y))
    tolerance = search_tolerance(model, series.data)

    def local_likelihood(at: Model) -> Partial:
        solution = solve(at, series, tolerance, _MAX_GRID_NODES, grid, gradient=True)
        return Partial(with_gradient, solution.loglik, solution.gradient)

    return local_likelihood


def _monomial_gradients(points: np.ndarray) -> np.ndarray:
    """Return the gradients of the nonconstant monomials, of shape (point, coordinate, monomial)."""
    dimension = points.shape[1]
    candidates = itertools.product(range(_POLYNOMIAL_DEGREE + 1), repeat=dimension)
    powers = np.array([each for each in candidates if 0 < sum(each) <= _POLYNOMIAL_DEGREE])
    lowered = (powers - np.eye(dimension, dtype=int)[:, None]).clip(0)
    return powers.T * (points[:, None, None] ** lowered).prod(axis=-1)
