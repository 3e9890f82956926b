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
from latentpath.exact.recursions.forward_backward import Block
from latentpath.exact.recursions.whole_series import Chain
from latentpath.exact.states.smoothing import smooth
from latentpath.filters.quantiles import (
    LEVELS,
    FilteredQuantiles,
    check_levels,
    label_quantiles,
    weighted_quantiles,
)

_REACH, _POINTS = 8.0, 257  # deviations each way, and the points across them


def filter_quantiles(
    model: Model,
    y: Any,
    *,
    levels: Sequence[float] = LEVELS,
    covariates: Any = None,
    **settings: Any,
) -> FilteredQuantiles:
    """The quantiles of x_t given y_1..t, to about a thousandth of a deviation.

    Keywords are those of `likelihood`. Memory grows with dates times nodes.
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("filter_quantiles")
    require_scalar_state("filter_quantiles", model, data)
    law = smooth(model, data, **settings)
    mean, sd = law.filtered_mean.to_numpy(), law.filtered_sd.to_numpy()
    states = mean[:, None] + sd[:, None] * np.linspace(-_REACH, _REACH, _POINTS)
    with jax.enable_x64(True):
        densities = np.asarray(_densities(*data.inputs(model, np.float64), law.grid, states))
    return label_quantiles(
        mean, sd, weighted_quantiles(states, densities, check_levels(levels)), levels, data
    )


@jax.jit
def _densities(model: Model, y: jax.Array, covariates: Any, grid: Grid, states: Any) -> jax.Array:
    chain = Chain(model, y, covariates, grid)

    def on_date(inputs: tuple[Block, Block, jax.Array]) -> jax.Array:
        row, before, at = inputs
        logs = chain.log_predicted(at, before) + chain.space.log_evidence(at, row.links.date)
        logs = jnp.where(jnp.isnan(logs), -jnp.inf, logs)  # outside a bounded state's range
        return jnp.exp(logs - logs.max())

    return jax.lax.map(on_date, (*chain.rows(), states))
