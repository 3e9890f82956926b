"""The exact filter's quantiles."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.grid import Grid
from latentpath.exact.recursions.forward_backward import SmoothedBlock
from latentpath.exact.recursions.whole_series import WholeSeriesPasses
from latentpath.exact.states.smoothing import smooth
from latentpath.filters.quantiles import (
    LEVELS,
    FilteredQuantiles,
    check_levels,
    label_quantiles,
    weighted_quantiles,
)
from latentpath.runtime.devices import jit

_Z_SCORES = np.linspace(-8.0, 8.0, 257)  # where each filtered density is evaluated


def filter_quantiles(
    model: Model,
    y: Any,
    *,
    levels: Sequence[float] = LEVELS,
    covariates: Any = None,
    **settings: Any,
) -> FilteredQuantiles:
    """The quantiles of x_t given y_1..t, to about a thousandth of a standard deviation.

    Memory grows with time steps times nodes. Other arguments are those of `likelihood`.

    Args:
        model: one whose state is a continuous scalar.
        levels: the probabilities of the quantiles.

    Returns:
        The filtered mean, standard deviation and quantiles at each time step.
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("filter_quantiles")
    require_scalar_state("filter_quantiles", model, data)
    checked_levels = check_levels(levels)
    moments = smooth(model, data, **settings)
    mean, sd = moments.filtered_mean.to_numpy(), moments.filtered_sd.to_numpy()
    states = mean[:, None] + sd[:, None] * _Z_SCORES
    with jax.enable_x64(True):
        densities = _filtered_densities(*data.inputs(model, np.float64), moments.grid, states)
    quantiles = weighted_quantiles(states, np.asarray(densities), checked_levels)
    return label_quantiles(mean, sd, quantiles, levels, data)


@jit
def _filtered_densities(
    model: Model, y: jax.Array, covariates: Any, grid: Grid, states: jax.Array
) -> jax.Array:
    """At each row of `states`, up to a constant for each time step."""
    passes = WholeSeriesPasses(model, y, covariates, grid)

    def at_step(inputs: tuple[jax.Array, SmoothedBlock, SmoothedBlock]) -> jax.Array:
        logs = passes.log_filtered(*inputs)
        logs = jnp.where(jnp.isnan(logs), -jnp.inf, logs)  # outside a bounded state's range
        return jnp.exp(logs - logs.max())

    return jax.lax.map(at_step, (states, *passes.smoothed_with_previous()))
