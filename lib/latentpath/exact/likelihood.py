"""The exact likelihood and its gradient: the front doors."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.errors import NumericalError
from latentpath.exact.grids.sizing import MAX_NODES, solve


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """The exact log-likelihood, with how it was found.

    Attributes:
        loglik: log p(y), with all constants.
        error: the gap to a wider, coarser grid, which overstates the error for smooth densities.
        grid: the `Grid` that met the tolerance, or the `Mesh` of a two-dimensional state.
        loglik_by_date: log p(y_t | y_1..t-1).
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
        y: one row per date; NaN is a missing observation.
        covariates: one row per date, which the model reads as `past.covariates`.
        tolerance: the absolute error allowed in the log-likelihood. By default 1e-6, or 1e-3 for
            two dimensions and more than 500 dates.
        max_nodes: the largest grid to try. A date costs its square, and two dimensions may cost
            as much.

    Raises:
        NumericalError: no such grid meets the tolerance.
    """
    model, data = prepare(model, y, covariates)
    found = solve(model, data, tolerance, max_nodes)
    return Likelihood(found.loglik, found.error, found.grid, data.label(found.loglik_by_date))


def loglik(model: Model, y: Any, **settings: Any) -> float:
    """The exact log-likelihood. Keywords are those of `likelihood`.

    >>> from latentpath.models import LinearGaussian
    >>> round(loglik(LinearGaussian(phi=0.0, sigma=0.6, tau=0.8), [0.0]), 4)
    -0.9189
    """
    return likelihood(model, y, **settings).loglik


def score(model: Model, y: Any, *, covariates: Any = None, **settings: Any) -> dict[str, Any]:
    """The gradient of the log-likelihood by parameter name, on the parameters' natural scale.

    Keywords are those of `likelihood`.
    """
    found = solve(*prepare(model, y, covariates), gradient=True, **settings)
    params = checked_gradient(found.gradient).params
    return {name: float(g) if np.ndim(g) == 0 else g for name, g in params.items()}


def checked_gradient(gradient: Any, names: Any = None) -> Model:
    for name in gradient.params if names is None else names:
        if not np.isfinite(gradient.params[name]).all():
            raise NumericalError(
                f"The gradient in {name} is not finite. Check that the model is differentiable "
                "there, and that it reads past.y through past.y_or."
            )
    return gradient
