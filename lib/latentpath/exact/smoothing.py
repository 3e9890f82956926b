"""The exact filter and smoother, from one forward and one backward pass."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.contract import Model
from latentpath.core.observations import observe
from latentpath.exact.node_placement import Grid
from latentpath.exact.on_given_grid import grid_densities
from latentpath.exact.sizing import MAX_NODES, TOLERANCE, solve


@dataclasses.dataclass(frozen=True)
class Smoothed:
    """The law of the state at each date.

    Attributes:
        loglik: the exact log-likelihood.
        grid: the grid that met the tolerance.
        mean: E(x_t | y_1..T).
        sd: its standard deviation.
        lag_covariance: Cov(x_t, x_{t+1} | y_1..T), for every date but the last.
        filtered_mean: E(x_t | y_1..t).
        filtered_sd: its standard deviation.
        densities: if asked for, p(x_t | y_1..T), with a column for each node of the grid.
            NaN on a date whose state was observed.
    """

    loglik: float
    grid: Grid
    mean: pd.Series = dataclasses.field(repr=False)
    sd: pd.Series = dataclasses.field(repr=False)
    lag_covariance: pd.Series = dataclasses.field(repr=False)
    filtered_mean: pd.Series = dataclasses.field(repr=False)
    filtered_sd: pd.Series = dataclasses.field(repr=False)
    densities: pd.DataFrame | None = dataclasses.field(repr=False)


def smooth(
    model: Model,
    y: Any,
    *,
    densities: bool = False,
    covariates: Any = None,
    tolerance: float = TOLERANCE,
    max_nodes: int = MAX_NODES,
) -> Smoothed:
    """Every filtered and smoothed moment of a one-dimensional state, in time linear in T.

    The other keywords are those of `likelihood`.

    >>> from latentpath.models import LinearGaussian
    >>> round(float(smooth(LinearGaussian(phi=0.0), [3.0]).mean[0]), 6)
    1.5
    """
    data = observe(model, y, covariates)
    grid, by_date, _, moments = solve(model, data, tolerance, max_nodes, moments=True)
    assert moments is not None
    series = {name: data.label(getattr(moments, name)) for name in moments._fields[1:]}
    series["lag_covariance"] = series["lag_covariance"].iloc[:-1]
    marginals = None
    if densities:
        model, values, context = data.inputs(model, np.float64)
        with jax.enable_x64(True):
            states, table = jax.device_get(grid_densities(model, values, grid, context))
        marginals = pd.DataFrame(table, data.index, states)
    return Smoothed(float(by_date.sum()), grid, **series, densities=marginals)
