"""The exact filter and smoother, from one forward and one backward pass."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from latentpath.models.base import Model
from latentpath.models.observations import observe
from latentpath.rqi.grid import Grid
from latentpath.rqi.likelihood import likelihood
from latentpath.rqi.recursions import Chain, Masses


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
    model: Model, y: Any, *, densities: bool = False, covariates: Any = None, **settings: Any
) -> Smoothed:
    """Every filtered and smoothed moment of a one-dimensional state, in time linear in T.

    Keywords are those of `likelihood`.

    >>> from latentpath.models import LinearGaussian
    >>> round(float(smooth(LinearGaussian(phi=0.0), [3.0]).mean[0]), 6)
    1.5
    """
    data = observe(model, y, covariates)
    found = likelihood(model, data, **settings)
    with jax.enable_x64(True):
        passes = _passes(*data.inputs(model, np.float64), found.grid, densities)
        nodes, moments, table = jax.device_get(passes)
    series = {name: data.label(values) for name, values in moments.items()}
    series["lag_covariance"] = series["lag_covariance"].iloc[:-1]
    marginals = None if table is None else pd.DataFrame(table, data.index, nodes)
    return Smoothed(found.loglik, found.grid, **series, densities=marginals)


@functools.partial(jax.jit, static_argnames="densities")
def _passes(model: Model, y: jax.Array, covariates: Any, grid: Grid, densities: bool) -> Any:
    chain = Chain(model, y, covariates, grid)
    # Heights above the lowest node are not negative, so they can ride along in the logarithms.
    floor = chain.nodes.min()
    heights = chain.nodes - floor

    def mean_and_sd(log_masses: jax.Array) -> tuple[jax.Array, jax.Array]:
        masses = jax.nn.softmax(log_masses)
        mean = masses @ heights
        return mean, jnp.sqrt(masses @ (heights - mean) ** 2)

    def visit(next_height: jax.Array, masses: Masses) -> tuple[jax.Array, Any]:
        (mean, sd), filtered = mean_and_sd(masses.smoothed), mean_and_sd(masses.filtered)
        moments = {
            "mean": floor + mean,
            "sd": sd,
            "lag_covariance": jnp.exp(masses.filtered + next_height) @ (heights - mean),
            "filtered_mean": floor + filtered[0],
            "filtered_sd": filtered[1],
        }
        density = jnp.exp(masses.smoothed - chain.log_weights) if densities else None
        this_height = chain.push(masses.ratio + jnp.log(heights), masses.past, backward=True)
        return this_height, (moments, density)

    _, (moments, table) = chain.backward(chain.forward()[1], visit, jnp.zeros(grid.nodes))
    return chain.nodes, moments, table
