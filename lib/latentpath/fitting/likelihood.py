"""The exact log-likelihood of a model, where the Kalman filter or quadrature can compute it."""

import contextlib

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.errors import NumericalError
from latentpath.exact.grids.applicability import reason_unsupported, state_dimension
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.kalman import is_linear
from latentpath.filters import kalman_loglik
from latentpath.fitting.densities import has_densities


def kalman_applies(model: Model, data: Observations) -> bool:
    """Whether the Kalman filter is exact for this model and series."""
    return has_densities(model, data) and is_linear(model, data)


def grid_applies(model: Model, data: Observations, allow_2d: bool = False) -> bool:
    """Whether quadrature applies on a one-dimensional grid, or with `allow_2d` on any grid."""
    if not has_densities(model, data) or reason_unsupported(model, data) is not None:
        return False
    return allow_2d or state_dimension(model, data) == 1


def has_fast_likelihood(model: Model, data: Observations) -> bool:
    """Whether the Kalman filter or a one-dimensional grid gives the exact likelihood."""
    return kalman_applies(model, data) or grid_applies(model, data)


def exact_loglik(
    model: Model, data: Observations, allow_2d: bool = False
) -> tuple[float | None, Solution | None]:
    """Compute the log-likelihood exactly, if that is possible.

    Args:
        model: at the parameter values of interest.
        data: the series.
        allow_2d: use quadrature for a two-dimensional state too, which takes seconds.

    Returns:
        The log-likelihood, or None; and the quadrature solution, or None if no grid was used.
    """
    with contextlib.suppress(NumericalError):
        if kalman_applies(model, data):
            return kalman_loglik(model, data), None
        if grid_applies(model, data, allow_2d):
            solution = solve(model, data, moments=True)
            return solution.loglik, solution
    return None, None
