"""The exact filter and smoother, from one forward and one backward pass."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.core.observations import Observations, prepare
from latentpath.distributions.joint import Joint
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.sizing import MAX_NODES, solve
from latentpath.exact.recursions.fixed_grid import grid_densities


@dataclasses.dataclass(frozen=True)
class Smoothed:
    """The state's moments by time step: Series, or for two dimensions a column for each axis.

    Attributes:
        loglik: the exact log-likelihood.
        grid: the grid that met the tolerance.
        mean: E(x_t | y_1..T).
        sd: its standard deviation.
        lag_covariance: Cov(x_t, x_{t+1} | y_1..T), for every step but the last. None for two
            dimensions.
        filtered_mean: E(x_t | y_1..t).
        filtered_sd: its standard deviation.
        densities: if asked for, p(x_t | y_1..T), with a column for each node of the grid. For a
            finite state these are the probabilities of its values. NaN at a step whose state
            was observed.
    """

    loglik: float
    grid: Any
    mean: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    sd: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    lag_covariance: pd.Series | None = dataclasses.field(repr=False)
    filtered_mean: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    filtered_sd: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    densities: pd.DataFrame | None = dataclasses.field(repr=False)


def smooth(
    model: Model,
    y: Any,
    *,
    densities: bool = False,
    covariates: Any = None,
    tolerance: float | None = None,
    max_nodes: int = MAX_NODES,
) -> Smoothed:
    """Every filtered and smoothed moment of the state, in time linear in the series' length.

    Other arguments are those of `likelihood`.

    Args:
        densities: find the smoothed densities too. The state must then be a scalar.

    Returns:
        The moments with the index of the series, the log-likelihood and the grid.

    Examples:
        >>> from latentpath.models import LinearGaussian
        >>> round(float(smooth(LinearGaussian(phi=0.0), [3.0]).mean[0]), 6)
        1.5
    """
    model, data = prepare(model, y, covariates)
    if densities:
        require_scalar_state("densities=True", model, data, finite=True)
    solution = solve(model, data, tolerance, max_nodes, moments=True)
    assert solution.moments is not None
    moments = jax.tree.map(lambda rows: _label(model, data, rows), solution.moments)._asdict()
    del moments["loglik_by_date"]
    if moments["lag_covariance"] is not None:
        moments["lag_covariance"] = moments["lag_covariance"].iloc[:-1]
    table = None
    if densities:
        model, y, context = data.inputs(model, np.float64)
        with jax.enable_x64(True):
            states, values = jax.device_get(grid_densities(model, y, solution.grid, context))
        table = pd.DataFrame(values, data.index, states)
    return Smoothed(solution.loglik, solution.grid, **moments, densities=table)


def _label(model: Model, data: Observations, values: np.ndarray) -> pd.Series | pd.DataFrame:
    """With the series' index, and the names of a two-dimensional state's parts."""
    if values.ndim == 1 or not isinstance(initial := model.initial(), Joint):
        return data.label(values)
    names = [name for name in initial.parts if name not in model.constant_states()]
    if len(names) == 2:
        return pd.DataFrame(values, data.index, names)
    return data.label({names[0]: values})
