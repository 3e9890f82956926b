"""The pre-trained Gen-Filter: the front door."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.stats import norm

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.randomness import seeded_key
from latentpath.filters.quantiles import LEVELS, FilteredQuantiles, check_levels, label_quantiles
from latentpath.gengibbs.networks import (
    Networks,
    network_input,
    plain_series,
    warn_of_dates,
    warn_of_parameters,
)
from latentpath.gengibbs.quantile_network import KNOTS
from latentpath.gengibbs.recurrent import beliefs
from latentpath.gengibbs.simulator import Simulator
from latentpath.runtime.validation import check_count

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_SERIES, _DATES, _MARGIN = 256, 500, 1.05  # what bounds the usual surprises, and some room beyond


def pretrained_filter(
    networks: Networks,
    model: Model,
    y: Any,
    *,
    levels: Sequence[float] = LEVELS,
    window: int | None = None,
) -> FilteredQuantiles:
    """The law of x_t given y_1..t, at the model's parameters, with no further training.

    Args:
        window: see only this many of the latest observations at each date. By default, all.
    """
    point, data = network_input(networks, model), plain_series(model, y)
    window = window if window is None else min(check_count("window", window), len(data.y))
    warn_of_parameters(networks, point)
    with jax.enable_x64(False):
        inputs = networks._world, networks._cell, point, data.y.astype(np.float32)
        knots, surprises = jax.device_get(_filter(*inputs, window))
    _warn(surprises, networks._surprises, data)
    return from_knots(knots, levels, data)


def from_knots(knots: np.ndarray, levels: Sequence[float], data: Observations) -> FilteredQuantiles:
    scores = np.r_[_NODES, norm.ppf(check_levels(levels))]
    values = make_interp_spline(KNOTS, knots.T, k=1, check_finite=False)(scores).T
    nodes, weights = values[:, : len(_NODES)], _WEIGHTS / _WEIGHTS.sum()
    mean = nodes @ weights
    sd = np.sqrt((nodes - mean[:, None]) ** 2 @ weights)
    return label_quantiles(mean, sd, values[:, len(_NODES) :], levels, data)


def warn_of_surprises(networks: Networks, point: np.ndarray, data: Observations) -> None:
    """Judge by simulations at this point too: what is common elsewhere in the prior may not be."""
    inputs = networks._world, networks._cell, point
    with jax.enable_x64(False):
        found = _filter(*inputs, data.y.astype(np.float32), None)[1]
        usual = _MARGIN * np.asarray(_usual_surprises(*inputs))
    low, high = networks._surprises
    _warn(np.asarray(found), (np.fmax(low, usual[0]), np.fmin(high, usual[1])), data)


def _warn(surprises: np.ndarray, reach: Any, data: Observations) -> None:
    outside = (surprises < reach[0]) | (surprises > reach[1])
    warn_of_dates(outside, data, "Check them, or train on a model with wider tails.")


@jax.jit
def _usual_surprises(world: Simulator, cell: Any, point: jax.Array) -> jax.Array:
    def on_simulation(key: jax.Array) -> jax.Array:
        return beliefs(world, cell, point, world.simulate(point, key, _DATES)[1] * 1.0).surprise

    found = jax.vmap(on_simulation)(jax.random.split(seeded_key(0), _SERIES))
    return jnp.stack([jnp.nanmin(found, initial=0.0), jnp.nanmax(found, initial=0.0)])


@jax.jit(static_argnames="window")
def _filter(world: Simulator, cell: Any, point: jax.Array, y: jax.Array, window: int | None) -> Any:
    found = beliefs(world, cell, point, y)
    if window is not None:

        def ending_at(last: jax.Array) -> Any:
            recent = jax.lax.dynamic_slice(y, (last + 1 - window,), (window,))
            return jax.tree.map(lambda rows: rows[-1], beliefs(world, cell, point, recent))

        late = jax.lax.map(ending_at, jnp.arange(window - 1, len(y)), batch_size=512)
        found = jax.tree.map(lambda a, b: jnp.concatenate([a[: window - 1], b]), found, late)
    return found.quantiles(), found.surprise
