"""The banded step: moving mass through a normal transition, or a mixture of a few, on even nodes.

Each origin sends its mass only to the `width` nodes around its own centre, wherever the data put
that. So a time step costs the nodes times the width, and not their square. Measure distance in
spacings, and let k be a destination's distance from the middle of the band, u the centre's, and c
one over the variance. The log of the normal density is then a quadratic in k:

    log(sqrt(c / 2 pi) / spacing) - c u^2 / 2   +   c u k   -   c k^2 / 2

If c is the same for every origin, the density is a r^k g_k. That takes two exponentials for each
origin, a and r, since the powers come from squaring and g_k = exp(-c k^2 / 2) is shared.

A band is a shortcut, which `error_check` covers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import MixtureGeneral, MixtureSameFamily, Normal

from latentpath.core.tracing import depends_on_argument
from latentpath.exact.grids.scalar_state import safe_log

_WIDTHS = (24, 48, 96, 192)  # each compiles once; a narrower band saves little
_MAX_LOG_POWER = 500  # c is at most this over the width, so that no power of r overflows

_SCATTER = jax.lax.ScatterDimensionNumbers((1,), (), (0,))
_GATHER = jax.lax.GatherDimensionNumbers((1,), (), (0,))


class NormalMixture(NamedTuple):
    """A mixture of normal distributions. Each field has an entry for each component."""

    log_weights: jax.Array
    means: jax.Array
    sds: jax.Array


class Band(NamedTuple):
    """One transition, as the terms of its log density. Leading axes are rows that move apart.

    Attributes:
        start: the first destination's number plus the width, of shape (..., components, origins).
            It is a float, as its gradient must be.
        constant: the constant term, of the same shape.
        linear: the coefficient of k.
        quadratic: that of k^2.
        by_offset: zeros, one for each k, which count as added to the log density. The gradient in
            them is therefore the smoothed probability of a move to each k, over all the rows.
        factors: a, r and g, or None if the origins differ in c.
    """

    start: jax.Array
    constant: jax.Array
    linear: jax.Array
    quadratic: jax.Array
    by_offset: jax.Array
    factors: Any


def as_normal_mixture(distribution: Any) -> NormalMixture | None:
    """Return a scalar `distribution`'s components, or None unless all of them are normal."""
    if type(distribution) is Normal:
        normals, weights = [distribution], jnp.ones(1)
    elif type(distribution) is MixtureSameFamily:
        normals = [distribution.component_distribution]
        weights = distribution.mixing_distribution.probs
    elif type(distribution) is MixtureGeneral:
        normals = distribution.component_distributions
        weights = distribution.mixing_distribution.probs
    else:
        return None
    if any(type(normal) is not Normal for normal in normals):
        return None

    def joined(field: str) -> jax.Array:
        parts = [jnp.broadcast_to(getattr(each, field), each.batch_shape) for each in normals]
        return jnp.concatenate([part.ravel() for part in parts], dtype=float)

    return NormalMixture(safe_log(weights.ravel()), joined("loc"), joined("scale"))


def band_width(half_width: float, nodes: int) -> int:
    """Return the least standard width with `half_width` nodes each way, or zero for no band."""
    return next((width for width in _WIDTHS if 2 * half_width + 1 <= width < nodes), 0)


def make_band(
    transition: Callable[[Any], Any], origins: jax.Array, lowest: Any, spacing: Any, width: int
) -> Band:
    """Describe a transition to as many evenly spaced destinations as there are `origins`.

    Args:
        transition: takes one origin, and returns what `as_normal_mixture` accepts.
        origins: a vector.
        lowest: the first destination.
        spacing: the distance between destinations.
        width: how many of them each origin reaches. It is even.
    """

    def mixture_at(x: jax.Array) -> Any:
        return as_normal_mixture(transition(x))

    log_weights, means, sds = jax.vmap(mixture_at, out_axes=1)(origins)
    shares_sd = not depends_on_argument(lambda x: mixture_at(x).sds, origins[0])
    precision = (spacing / (sds[:, :1] if shares_sd else sds)) ** 2
    precision = jnp.minimum(precision, _MAX_LOG_POWER / width)
    # A band that lies beyond the nodes stops just outside them.
    centres = jnp.clip((means - lowest) / spacing, -width / 2 - 1, len(origins) + width / 2 - 1)
    below = jnp.floor(centres)
    u, k = centres - below - 0.5, _offsets(width)
    log_scale = log_weights + jnp.log(precision / (2 * np.pi * spacing**2)) / 2
    constant, linear = log_scale - precision * u**2 / 2, precision * u
    start = jax.lax.stop_gradient(below + width / 2 + 1)
    factors = None
    if shares_sd:
        logs = jax.lax.stop_gradient((constant + linear * k[0], linear, -precision * k**2 / 2))
        factors = tuple(map(jnp.exp, logs))
    quadratic = jnp.broadcast_to(-precision / 2, linear.shape)
    return Band(start, constant, linear, quadratic, jnp.zeros(width), factors)


@jax.custom_vjp
def propagate_band(masses: jax.Array, band: Band) -> jax.Array:
    """Return the density at each destination, from `masses` of shape (..., origins)."""
    width, count = band.by_offset.shape[-1], masses.shape[-1]
    padded = jnp.zeros((*masses.shape[:-1], count + 2 * width))
    sent = _densities(band, masses[..., None, :])
    totals = jax.lax.scatter_add(
        padded.ravel(), _flat_starts(band), sent, _SCATTER, mode="promise_in_bounds"
    )
    return totals.reshape(padded.shape)[..., width:-width]


def _propagate_band_backward(saved: Any, ratios: jax.Array) -> tuple[jax.Array, Band]:
    """Each derivative is a moment in k of the densities, times the destinations' `ratios`."""
    masses, band = saved
    width, shape = band.by_offset.shape[-1], band.start.shape
    padded = jnp.pad(ratios, [(0, 0)] * (ratios.ndim - 1) + [(width, width)]).ravel()
    padded = jax.lax.optimization_barrier(padded)  # a gather fused with a pad is slow
    met = jax.lax.gather(padded, _flat_starts(band), _GATHER, (width,), mode="promise_in_bounds")
    products, k = _densities(band, 1.0) * met, _offsets(width)
    zeroth, first, second = ((products @ k**power).reshape(shape) for power in range(3))
    masses = jnp.broadcast_to(masses[..., None, :], shape)
    by_offset = (masses.ravel() @ products) / (band.by_offset.size // width)
    gradient = jax.tree.map(jnp.zeros_like, band)._replace(
        constant=masses * zeroth,
        linear=masses * first,
        quadratic=masses * second,
        by_offset=jnp.broadcast_to(by_offset, band.by_offset.shape),
    )
    return zeroth.sum(axis=-2), gradient


propagate_band.defvjp(lambda *inputs: (propagate_band(*inputs), inputs), _propagate_band_backward)


def edge_probability(gradient: Any) -> jax.Array:
    """Return the smoothed probability of a move to either end of a band.

    `gradient` is a pytree with a `Band` for each axis that has one, from `jax.vjp` of one step.
    """
    parts = jax.tree.leaves(gradient, is_leaf=lambda part: isinstance(part, Band))
    ends = [part.by_offset[..., [0, -1]] for part in parts if isinstance(part, Band)]
    return jnp.abs(jnp.concatenate(ends, axis=None)).sum()


def _offsets(width: int) -> np.ndarray:
    return np.arange(width) - (width - 1) / 2


def _densities(band: Band, scale: Any) -> jax.Array:
    """Times `scale`, with a row for each origin of each component, and a column for each k."""
    width = band.by_offset.shape[-1]

    def column(values: Any) -> jax.Array:
        return jnp.broadcast_to(values, band.start.shape).reshape(-1, 1)

    if band.factors is None:
        k = _offsets(width)
        logs = column(band.constant) + k * (column(band.linear) + k * column(band.quadratic))
        return column(scale) * jnp.exp(logs)
    first, ratio, shared = band.factors
    shared = jnp.broadcast_to(shared[..., None, :], (*band.start.shape, width)).reshape(-1, width)
    densities, power = column(scale * first) * shared, column(ratio)
    for bit in range((width - 1).bit_length()):
        densities, power = densities * jnp.where(np.arange(width) >> bit & 1, power, 1.0), power**2
    return densities


def _flat_starts(band: Band) -> jax.Array:
    """Where each band begins, once the rows of destinations are padded and laid end to end."""
    *_, components, count = band.start.shape
    width = band.by_offset.shape[-1]
    # A NaN centre lands on the nodes, where it will be seen.
    starts = jnp.where(jnp.isnan(band.start), width, band.start).astype(jnp.int32)
    starts = starts.reshape(-1, components * count)
    rows = np.arange(len(starts), dtype=np.int32)[:, None]
    return (starts + rows * (count + 2 * width)).reshape(-1, 1)
