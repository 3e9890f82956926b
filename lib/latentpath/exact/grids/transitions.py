"""Moving probability mass through one transition, along one axis."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Normal

from latentpath.exact.grids.scalar_state import log_density

Transition = Callable[[Any], Any]  # from one origin to the distribution of its destination

_STENCIL_RADIUS = 6  # nodes on each side, so 13 weights match 12 moments
_MIN_RESOLVED_SD = 0.9  # in spacings; from here the density itself is as good as a stencil


def propagate_masses(
    masses: jax.Array,
    transition: Transition,
    origins: Any,
    destinations: jax.Array,
    narrow: bool = False,
) -> jax.Array:
    """Return `masses` times the `transition_matrix` that the other arguments give."""
    if not narrow and (normal := normal_parameters(transition, origins)) is not None:
        return _propagate_normal(masses, *normal, destinations)
    return masses @ transition_matrix(transition, origins, destinations, narrow)


def transition_matrix(
    transition: Transition, origins: Any, destinations: jax.Array, narrow: bool
) -> jax.Array:
    """The transition's density from each origin to each destination.

    Args:
        transition: takes one origin, and returns a distribution.
        origins: a pytree with a row for each.
        destinations: a vector.
        narrow: the destinations are evenly spaced, perhaps too widely to resolve a normal density.
            Such a row gets the weights that match its first 12 moments, some of them negative.

    Returns:
        An array of shape (origins, destinations).
    """
    if not narrow or (normal := normal_parameters(transition, origins)) is None:
        return jnp.exp(jax.vmap(lambda x: log_density(transition(x), destinations))(origins))
    (mean, sd), count = normal, len(destinations)
    spacing = (destinations[-1] - destinations[0]) / (count - 1)
    resolved = sd > _MIN_RESOLVED_SD * spacing
    # Each branch gets a harmless value where it is not used, to keep its gradient finite.
    wide_sd, narrow_sd = jnp.where(resolved, sd, spacing), jnp.where(resolved, spacing, sd)
    stencils = _stencils((mean - destinations[0]) / spacing, narrow_sd / spacing, count) / spacing
    densities = _exponentials(mean, wide_sd, destinations) * _normal_constant(wide_sd)[:, None]
    return jnp.where(resolved[:, None], densities, stencils)


def normal_parameters(transition: Transition, origins: Any) -> tuple[jax.Array, jax.Array] | None:
    """Return the mean and standard deviation from each origin, or None if it is not normal."""

    def at(x: Any) -> tuple[jax.Array, ...] | None:
        if type(normal := transition(x)) is not Normal:
            return None
        return tuple(jnp.asarray(value, float).reshape(()) for value in (normal.loc, normal.scale))

    return jax.vmap(at)(origins)  # type: ignore[return-value]


def _normal_constant(sd: jax.Array) -> jax.Array:
    return 1 / (np.sqrt(2 * np.pi) * sd)


def _exponentials(mean: jax.Array, sd: jax.Array, destinations: jax.Array) -> jax.Array:
    return jnp.exp((destinations - mean[:, None]) ** 2 * (-0.5 / sd**2)[:, None])


@jax.custom_jvp
def _propagate_normal(masses: Any, mean: jax.Array, sd: jax.Array, destinations: Any) -> jax.Array:
    return (masses * _normal_constant(sd)) @ _exponentials(mean, sd, destinations)


@_propagate_normal.defjvp
def _propagate_normal_jvp(values: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """The derivative, from products with the same matrix of exponentials.

    For the N(m, s^2) density at u, d log density is the following quadratic in u:

        (u - m) (dm - du) / s^2 + ((u - m)^2 - s^2) ds / s^3
    """
    (masses, mean, sd, destinations), (d_masses, d_mean, d_sd, d_destinations) = values, tangents
    matrix, middle = _exponentials(mean, sd, destinations), destinations[len(destinations) // 2]
    u, m = destinations - middle, mean - middle  # centred, to limit cancellation
    weights = masses * _normal_constant(sd)
    scaled = weights / sd**2
    by_mean, by_sd = scaled * d_mean, scaled * d_sd / sd
    constant = d_masses * _normal_constant(sd) - by_mean * m + by_sd * (m**2 - sd**2)
    linear = by_mean - 2 * by_sd * m
    tangent = constant @ matrix + u * (linear @ matrix + u * (by_sd @ matrix))
    tangent += d_destinations * ((scaled * m) @ matrix - u * (scaled @ matrix))
    return weights @ matrix, tangent


def _stencils(mean: jax.Array, sd: jax.Array, count: int) -> jax.Array:
    """Weights on the nodes 0 to `count` - 1 that match the moments of each N(mean, sd^2).

    A node's weight is the expectation of its Lagrange polynomial. The moments about the nearest
    node follow from M_k = M_1 M_{k-1} + (k - 1) sd^2 M_{k-2}.
    """
    nearest = jnp.round(mean)
    moments = [jnp.ones_like(mean), mean - nearest]
    for power in range(2, 2 * _STENCIL_RADIUS + 1):
        moments.append(moments[1] * moments[-1] + (power - 1) * sd**2 * moments[-2])
    weights = jnp.stack(moments, axis=1) @ _lagrange_coefficients()
    margin = weights.shape[1]  # a stencil that lies beyond the nodes stops just outside them
    starts = jnp.clip(nearest - _STENCIL_RADIUS + margin, 0, count + margin).astype(jnp.int32)
    place = functools.partial(
        jax.lax.dynamic_update_slice_in_dim, jnp.zeros(count + 2 * margin), axis=0
    )
    return jax.vmap(place)(weights, starts)[:, margin:-margin]


@functools.cache
def _lagrange_coefficients() -> np.ndarray:
    """By power and node. Built from the roots, since the Vandermonde matrix is ill-conditioned."""
    nodes, columns = np.arange(-_STENCIL_RADIUS, _STENCIL_RADIUS + 1.0), []
    for node in nodes:
        others = nodes[nodes != node]
        columns.append(np.poly(others)[::-1] / np.prod(node - others))
    return np.array(columns).T
