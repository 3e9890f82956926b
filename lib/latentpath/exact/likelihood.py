"""The exact log-likelihood and its gradient."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.errors import NumericalError
from latentpath.exact.grids.sizing import MAX_NODES, solve


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """The exact log-likelihood, with the grid that gave it.

    Attributes:
        loglik: log p(y), with all constants.
        error: the absolute difference from a wider, coarser grid, summed over time steps. It
            overstates the error when the densities are smooth.
        grid: the `Grid` that met the tolerance, or the `Mesh` of a two-dimensional state.
        loglik_by_date: log p(y_t | y_1..t-1), with the index of the series.
    """

    loglik: float
    error: float
    grid: Any
    loglik_by_date: pd.Series = dataclasses.field(repr=False)


def likelihood(
    model: Model,
    y: Any,
    *,
    covariates: Any = None,
    tolerance: float | None = None,
    max_nodes: int = MAX_NODES,
) -> Likelihood:
    """Integrate a state of one or two dimensions out on a grid that sizes itself, in float64.

    Args:
        model: at the parameters of interest.
        y: one row per time step; NaN is a missing observation.
        covariates: one row per time step, which the model reads as `past.covariates`.
        tolerance: the absolute error allowed in the log-likelihood. By default 1e-6, or 1e-3 for
            two dimensions and more than 500 time steps.
        max_nodes: the largest grid to try. A time step costs its square, and a two-dimensional
            state may cost as much.

    Returns:
        The log-likelihood, its terms, its estimated error and the grid.

    Raises:
        NumericalError: no such grid meets the tolerance.
    """
    model, data = prepare(model, y, covariates)
    solution = solve(model, data, tolerance, max_nodes, loglik_only=True)
    terms = data.label(solution.loglik_by_date)
    return Likelihood(solution.loglik, solution.error, solution.grid, terms)


def loglik(model: Model, y: Any, **settings: Any) -> float:
    """Return the exact log-likelihood of `model` on `y`. Keywords are those of `likelihood`.

    >>> from latentpath.models import LinearGaussian
    >>> round(loglik(LinearGaussian(phi=0.0, sigma=0.6, tau=0.8), [0.0]), 4)
    -0.9189
    """
    return likelihood(model, y, **settings).loglik


def score(model: Model, y: Any, *, covariates: Any = None, **settings: Any) -> dict[str, Any]:
    """The gradient of the exact log-likelihood. The arguments are those of `likelihood`.

    By Fisher's identity it is the sum over t of E[grad log p(x_t, y_t | x_{t-1}) | y], so it costs
    one forward and one backward pass for any number of parameters.

    Returns:
        By name, the derivative in each parameter on its natural scale, in that parameter's shape.
    """
    gradient: Any = solve(*prepare(model, y, covariates), gradient=True, **settings).gradient
    check_gradient(gradient, gradient.params)
    return {name: float(g) if np.ndim(g) == 0 else g for name, g in gradient.params.items()}


def check_gradient(gradient: Model, names: Iterable[str]) -> None:
    """Raise `NumericalError` unless `gradient` is finite for the parameters in `names`."""
    for name in names:
        if not np.isfinite(gradient.params[name]).all():
            raise NumericalError(
                f"The gradient in {name} is not finite. Check that the model is differentiable "
                "there, and that it reads past.y through past.y_or."
            )
