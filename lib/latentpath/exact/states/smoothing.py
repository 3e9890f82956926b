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
    """The law of the state at each date: Series, or for two dimensions a column each.

    Attributes:
        loglik: the exact log-likelihood.
        grid: the grid that met the tolerance.
        mean: E(x_t | y_1..T).
        sd: its standard deviation.
        lag_covariance: Cov(x_t, x_{t+1} | y_1..T), for every date but the last. None for two
            dimensions.
        filtered_mean: E(x_t | y_1..t).
        filtered_sd: its standard deviation.
        densities: if asked for, p(x_t | y_1..T), with a column for each node of the grid. For a
            finite state these are the probabilities of its values. NaN on a date whose state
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
    """Every filtered and smoothed moment of the state, in time linear in T.

    `densities` needs a one-dimensional state. The other keywords are those of `likelihood`.

    >>> from latentpath.models import LinearGaussian
    >>> round(float(smooth(LinearGaussian(phi=0.0), [3.0]).mean[0]), 6)
    1.5
    """
    model, data = prepare(model, y, covariates)
    if densities:
        require_scalar_state("densities=True", model, data, finite=True)
    found = solve(model, data, tolerance, max_nodes, moments=True)
    assert found.moments is not None
    series = {n: _label(model, data, v) for n, v in found.moments._asdict().items()}
    del series["loglik_by_date"]
    if series["lag_covariance"] is not None:
        series["lag_covariance"] = series["lag_covariance"].iloc[:-1]
    marginals = None
    if densities:
        model, values, context = data.inputs(model, np.float64)
        with jax.enable_x64(True):
            states, table = jax.device_get(grid_densities(model, values, found.grid, context))
        marginals = pd.DataFrame(table, data.index, states)
    return Smoothed(found.loglik, found.grid, **series, densities=marginals)


def _label(model: Model, data: Observations, values: Any) -> Any:
    if values is None:
        return None
    if values.ndim == 1 or not isinstance(initial := model.initial(), Joint):
        return data.label(values)
    names = [name for name in initial.parts if name not in model.constant_states()]
    return (
        pd.DataFrame(values, data.index, names)
        if len(names) == 2
        else data.label({names[0]: values})
    )
