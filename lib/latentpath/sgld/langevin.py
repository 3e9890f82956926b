"""Stochastic gradient Langevin dynamics, for any estimate of a gradient."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Walker(NamedTuple):
    proposed: jax.Array
    point: jax.Array  # the last one at which the gradient was finite
    steps: jax.Array
    refused: jax.Array


def start_walker(point: Any) -> Walker:
    """A walker for `langevin`, at a vector."""
    point, zero = jnp.asarray(point), jnp.zeros((), jnp.int32)
    return Walker(point, point, zero, zero)


@functools.partial(jax.jit, static_argnames="capacity")
def langevin(
    gradient: Any,
    walker: Walker,
    key: jax.Array,
    step: Any,
    draws: Any,
    thin: Any = 1,
    factor: Any = None,
    *,
    capacity: int,
) -> tuple[Walker, jax.Array]:
    """The pure function beneath `sample`: u <- u + step M g + N(0, 2 step M), their equation (4).

    A move to where the gradient is not finite is undone, and counted in `walker.refused`.

    Args:
        gradient: a pytree that is called with a point and a key. Wrap a function in
            `jax.tree_util.Partial`.
        draws: how many points to keep, `thin` steps apart. At most `capacity`.
        factor: a matrix F with M = F F'; by default the identity.

    Returns:
        The walker, and `capacity` rows of which the first `draws` are its points.
    """

    def move(_: Any, walker: Walker) -> Walker:
        keys = jax.random.split(jax.random.fold_in(key, walker.steps))
        here, slope = walker.proposed, gradient(walker.proposed, keys[0])
        noise = jnp.sqrt(2 * step) * jax.random.normal(keys[1], here.shape, here.dtype)
        change = (
            step * slope + noise if factor is None else factor @ (step * slope @ factor + noise)
        )
        sound = jnp.isfinite(change).all()
        point = jnp.where(sound, here, walker.point)
        proposed = jnp.where(sound, here + change, point).astype(here.dtype)
        return Walker(proposed, point, walker.steps + 1, walker.refused + ~sound)

    def keep(row: jax.Array, carry: tuple[Walker, jax.Array]) -> tuple[Walker, jax.Array]:
        walker = jax.lax.fori_loop(0, thin, move, carry[0])
        return walker, carry[1].at[row].set(walker.point)

    kept = jnp.zeros((capacity, *walker.point.shape), walker.point.dtype)
    return jax.lax.fori_loop(0, draws, keep, (walker, kept))
