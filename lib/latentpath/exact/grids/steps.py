"""Moving masses one step along one axis."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Normal

from latentpath.exact.grids.scalar_state import log_density

LawOf = Callable[[Any], Any]  # from one origin to the law of the step's end

_REACH = 6  # nodes on each side of a stencil
_RESOLVED = 0.9  # a deviation, in spacings, from which the density itself is as good


def spread(masses: jax.Array, law_of: LawOf, origins: Any, ends: jax.Array, narrow: bool) -> Any:
    """The density at each of `ends`, given `masses` at the origins on their last axis."""
    if not narrow and (normal := normal_steps(law_of, origins)) is not None:
        return _spread_normally(masses, *normal, ends)
    return masses @ step_matrix(law_of, origins, ends, narrow)


def step_matrix(law_of: LawOf, origins: Any, ends: jax.Array, narrow: bool) -> jax.Array:
    """Densities by origin and end.

    Args:
        narrow: the ends are evenly spaced, perhaps too widely for a normal step's density. Such a
            step gets the weights that match its first 12 moments, some of which are negative.
    """
    if not narrow or (normal := normal_steps(law_of, origins)) is None:
        return jnp.exp(jax.vmap(lambda x: log_density(law_of(x), ends))(origins))
    (loc, scale), spacing = normal, (ends[-1] - ends[0]) / (len(ends) - 1)
    resolved = scale > _RESOLVED * spacing
    wide, slim = jnp.where(resolved, scale, spacing), jnp.where(resolved, spacing, scale)
    stencils = _stencils((loc - ends[0]) / spacing, slim / spacing, len(ends)) / spacing
    return jnp.where(resolved[:, None], _bells(loc, wide, ends) * _height(wide)[:, None], stencils)


def normal_steps(law_of: LawOf, origins: Any) -> tuple[jax.Array, jax.Array] | None:
    """The centre and deviation of the step from each origin, or None if it is not normal."""

    def parameters(x: Any) -> tuple[jax.Array, jax.Array] | None:
        if type(law := law_of(x)) is not Normal:
            return None
        return jnp.asarray(law.loc, float).reshape(()), jnp.asarray(law.scale, float).reshape(())

    return jax.vmap(parameters)(origins)


def _height(scale: jax.Array) -> jax.Array:
    return 1 / (np.sqrt(2 * np.pi) * scale)


def _bells(loc: jax.Array, scale: jax.Array, ends: jax.Array) -> jax.Array:
    return jnp.exp((ends - loc[:, None]) ** 2 * (-0.5 / scale**2)[:, None])


@jax.custom_jvp
def _spread_normally(masses: Any, loc: jax.Array, scale: jax.Array, ends: jax.Array) -> jax.Array:
    return (masses * _height(scale)) @ _bells(loc, scale, ends)


@_spread_normally.defjvp
def _spread_normally_jvp(values: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """A quadratic in the end, so a gradient costs three products with the same matrix."""
    (masses, loc, scale, ends), (d_masses, d_loc, d_scale, d_ends) = values, tangents
    bells, middle = _bells(loc, scale, ends), ends[len(ends) // 2]
    u, m, weights = ends - middle, loc - middle, masses * _height(scale)
    pulls = weights / scale**2
    by_loc, by_scale = pulls * d_loc, pulls * d_scale / scale
    constant = d_masses * _height(scale) - by_loc * m + by_scale * (m**2 - scale**2)
    tangent = constant @ bells + u * ((by_loc - 2 * by_scale * m) @ bells + u * (by_scale @ bells))
    return weights @ bells, tangent + d_ends * ((pulls * m) @ bells - u * (pulls @ bells))


def _stencils(place: jax.Array, width: jax.Array, count: int) -> jax.Array:
    """The expectation of each nearby node's Lagrange polynomial. All is measured in spacings."""
    nearest = jnp.round(place)
    moments = [jnp.ones_like(place), place - nearest]
    for power in range(2, 2 * _REACH + 1):
        moments.append(moments[1] * moments[-1] + (power - 1) * width**2 * moments[-2])
    weights = jnp.stack(moments, axis=1) @ _lagrange()
    offsets = jnp.arange(count) - nearest[:, None]
    slots = (jnp.clip(offsets, -_REACH, _REACH) + _REACH).astype(jnp.int32)
    chosen = jnp.take_along_axis(weights, slots, axis=1, mode="clip")
    return jnp.where(jnp.abs(offsets) > _REACH, 0.0, chosen)


@functools.cache
def _lagrange() -> np.ndarray:
    """Coefficients by power and node."""
    nodes = np.arange(-_REACH, _REACH + 1.0)
    others = [nodes[nodes != node] for node in nodes]
    return np.array(
        [np.poly(o)[::-1] / np.prod(n - o) for n, o in zip(nodes, others, strict=True)]
    ).T
