"""The exact likelihood and its gradient: the front doors."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.contract import Model
from latentpath.core.observations import Observations, observe
from latentpath.errors import NumericalError
from latentpath.exact.node_placement import Grid
from latentpath.exact.on_given_grid import grid_score
from latentpath.exact.sizing import MAX_NODES, TOLERANCE, solve


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """The exact log-likelihood, with how it was found.

    Attributes:
        loglik: log p(y), with all constants.
        error: the gap to a wider, coarser grid, which overstates the error for smooth densities.
        grid: the grid that met the tolerance.
        loglik_by_date: log p(y_t | y_1..t-1).
    """

    loglik: float
    error: float
    grid: Grid
    loglik_by_date: pd.Series = dataclasses.field(repr=False)


def likelihood(
    model: Model,
    y: Any,
    *,
    covariates: Any = None,
    tolerance: float = TOLERANCE,
    max_nodes: int = MAX_NODES,
) -> Likelihood:
    """Integrate a one-dimensional state out on a grid that sizes itself, in float64.

    Args:
        y: one row per date; NaN is a missing observation.
        covariates: one row per date, which the model reads as `past.covariates`.
        tolerance: the absolute error allowed in the log-likelihood.
        max_nodes: the largest grid to try. A date costs its square.

    Raises:
        NumericalError: no such grid meets the tolerance.
    """
    data = observe(model, y, covariates)
    grid, by_date, error, _ = solve(model, data, tolerance, max_nodes)
    return Likelihood(float(by_date.sum()), error, grid, data.label(by_date))


def loglik(model: Model, y: Any, **settings: Any) -> float:
    """The log-likelihood, exact to 1e-6 by default. Keywords are those of `likelihood`.

    >>> from latentpath.models import LinearGaussian
    >>> round(loglik(LinearGaussian(phi=0.0, sigma=0.6, tau=0.8), [0.0]), 4)
    -0.9189
    """
    return likelihood(model, y, **settings).loglik


def score(model: Model, y: Any, *, covariates: Any = None, **settings: Any) -> dict[str, Any]:
    """The gradient of the log-likelihood by parameter name, on the parameters' natural scale.

    Keywords are those of `likelihood`.
    """
    data = observe(model, y, covariates)
    gradient = gradient_on(likelihood(model, data, **settings).grid, model, data)
    return {name: float(g) if g.ndim == 0 else g for name, g in gradient.params.items()}


def gradient_on(grid: Grid, model: Model, data: Observations) -> Model:
    with jax.enable_x64(True):
        model, y, covariates = data.inputs(model, np.float64)
        gradient = jax.device_get(grid_score(model, y, grid, covariates))
    for name, value in gradient.params.items():
        if not np.isfinite(value).all():
            raise NumericalError(
                f"The gradient in {name} is not finite. Check that the model is differentiable "
                "there, and that it reads past.y through past.y_or."
            )
    return gradient
