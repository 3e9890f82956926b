"""How quickly a shock to the state decays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from latentpath.core.model import Model, Past, is_built_in
from latentpath.core.observations import Observations, cast
from latentpath.exact.recursions.time_steps import example_past
from latentpath.runtime.devices import jit

_UNIT_ROOT = 1 - 1e-9


def half_life(model: Model, data: Observations) -> float | None:
    """Return log(1/2) / log(abs(persistence)) in time steps, or None if there is no one rate.

    The persistence is a built-in model's `phi`, or else the slope of a scalar state's transition.
    """
    if is_built_in(model) and np.ndim(model.params.get("phi", [])) == 0:
        persistence = abs(model.params["phi"])
    elif data.signature.has_scalar_state:
        try:
            with jax.enable_x64(True):
                slope = _transition_slope(cast(model, np.float64), example_past(data))
        except NotImplementedError:
            return None
        persistence = abs(float(slope))
    else:
        return None
    if np.isnan(persistence):
        return None
    if persistence > _UNIT_ROOT:
        return float("inf")
    return float(np.log(0.5) / np.log(persistence)) if persistence else 0.0


@jit
def _transition_slope(model: Any, past: Past) -> jax.Array:
    """Return the slope of E[x_t | x_{t-1}] between two likely values of x_{t-1}."""
    initial = model.initial()
    if initial.support is constraints.boolean:
        pair = jnp.arange(2)
    elif initial.is_discrete:
        raise NotImplementedError  # numbered categories have no distance
    else:
        pair = initial.mean + jnp.sqrt(initial.variance) * jnp.array([0.0, 0.5])
    means = jax.vmap(lambda x: model.transition(x, past).mean)(pair)
    return (means[1] - means[0]) / (pair[1] - pair[0])
