"""The Langevin update, equation (4) of Aicher et al., for any estimator of a gradient."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.runtime.devices import jit


class Walker(NamedTuple):
    """The state of one chain.

    Attributes:
        proposed: where the next step will evaluate the gradient, of shape (d,).
        point: the last point at which the gradient was finite, of shape (d,).
        steps: how many have been taken. It selects each step's random key.
        refused: how many of them were undone.
    """

    proposed: jax.Array
    point: jax.Array
    steps: jax.Array
    refused: jax.Array


def start_walker(point: Any) -> Walker:
    """The initial state of a chain, for `langevin`.

    Args:
        point: where it starts, of shape (d,). The chain keeps this dtype.

    Returns:
        A named tuple with the current `point`, and counts of `steps` taken and `refused`.
    """
    point, zero = jnp.asarray(point), jnp.zeros((), jnp.int32)
    return Walker(point, point, zero, zero)


@jit(static_argnames="capacity")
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
    """Advance one chain. This is the pure function beneath `sample`.

    With g the estimated gradient of the log density at u, each step is::

        u <- u + step M g + N(0, 2 step M)

    With M the identity, this is equation (4) of Aicher et al. We add the preconditioner M, and undo
    any move to a point where the gradient is not finite, counting it in `walker.refused`.

    Args:
        gradient: a pytree that is called with a point and a key, and returns g. Wrap a function
            in `jax.tree_util.Partial`.
        walker: from `start_walker`, or from an earlier call.
        key: a JAX random key. To continue a chain, pass the same one again.
        step: the step size, epsilon in (4).
        draws: how many points to keep. At most `capacity`.
        thin: the steps taken for each point kept.
        factor: a matrix F of shape (d, d) with M = F F'; by default the identity.
        capacity: the rows of the result. It is static, whereas a new `draws` compiles nothing.

    Returns:
        The new walker, and an array of shape (capacity, d) whose first `draws` rows are the points.
    """

    def take_step(_: Any, walker: Walker) -> Walker:
        gradient_key, noise_key = jax.random.split(jax.random.fold_in(key, walker.steps))
        u = walker.proposed
        g = gradient(u, gradient_key)
        noise = jnp.sqrt(2 * step) * jax.random.normal(noise_key, u.shape, u.dtype)
        move = step * g + noise if factor is None else factor @ (step * g @ factor + noise)
        is_valid = jnp.isfinite(move).all()
        point = jnp.where(is_valid, u, walker.point)
        proposed = jnp.where(is_valid, u + move, point).astype(u.dtype)
        return Walker(proposed, point, walker.steps + 1, walker.refused + ~is_valid)

    def fill_row(row: jax.Array, carry: tuple[Walker, jax.Array]) -> tuple[Walker, jax.Array]:
        walker, points = carry
        walker = jax.lax.fori_loop(0, thin, take_step, walker)
        return walker, points.at[row].set(walker.point)

    points = jnp.zeros((capacity, *walker.point.shape), walker.point.dtype)
    return jax.lax.fori_loop(0, draws, fill_row, (walker, points))
