"""Random keys from seeds, and one draw for each of many particles."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Normal

from latentpath.core.model import State, StateDistribution
from latentpath.distributions.joint import Joint
from latentpath.distributions.normal_sampling import standard_normal
from latentpath.distributions.operations import THREEFRY, draw, is_discrete
from latentpath.runtime.validation import check_count

_PHILOX = "philox4x32"  # about five times as fast on a CPU as JAX's default generator


def seeded_key(seed: int, *stream: int, generator: str = _PHILOX) -> jax.Array:
    """Return the JAX key of one stream of a user's seed.

    Args:
        seed: a whole number, zero or more.
        stream: numbers that name the stream, such as a chain's. A stream does not depend on how
            many others there are.
        generator: the name of one of JAX's generators.
    """
    sequence = np.random.SeedSequence(check_count("seed", seed, least=0), spawn_key=stream)
    words: Any = sequence.generate_state(2)
    return jax.random.wrap_key_data(words, impl=generator)


def philox_key(key: jax.Array) -> jax.Array:
    """Return a key of the Philox generator, drawn with a key of any."""
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl=_PHILOX)


def sample_particles(
    distribution_of: Callable[[Any], StateDistribution], given: Any, key: jax.Array, size: int
) -> State:
    """Draw once from each particle's own distribution.

    Philox gives independent streams for distinct keys, consecutive ones included (Salmon et
    al. 2011), so each particle and part counts up from `key`. Splitting would double the cost.

    Args:
        distribution_of: takes one row of `given`.
        given: a pytree with a row for each particle, or None.
        key: a Philox key.
        size: the number of particles.

    Returns:
        The draws, with particles on the first axis.
    """
    high, low = jax.random.key_data(key)

    def sample_one(row: Any, particle: jax.Array) -> State:
        def sample(distribution: Any, part: int) -> jax.Array:
            generator = THREEFRY if is_discrete(distribution) else _PHILOX
            words = jnp.stack([high + part, low + particle])
            own_key = jax.random.wrap_key_data(words, impl=generator)
            if type(distribution) is Normal:
                noise = standard_normal(own_key, distribution.shape(), jnp.result_type(0.0))
                return distribution.loc + distribution.scale * noise
            return draw(distribution, own_key)

        distribution = distribution_of(row)
        if not isinstance(distribution, Joint):
            return sample(distribution, 0)
        values: dict[str, Any] = {}
        for part, name in enumerate(distribution.parts):
            values[name] = sample(distribution.part(name, values), part)
        return values

    return jax.vmap(sample_one)(given, jnp.arange(size, dtype=jnp.uint32))
