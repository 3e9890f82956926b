"""Seeds, keys, and draws for a whole cloud of particles."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Normal

from latentpath.core.contract import Law, State
from latentpath.core.joint import Joint
from latentpath.core.laws import GENERAL_GENERATOR, draw, is_discrete
from latentpath.core.normals import standard_normal
from latentpath.errors import check_count

# About five times as fast on a CPU as JAX's default generator.
_GENERATOR = "philox4x32"


def seeded_key(seed: int, *stream: int, generator: str = _GENERATOR) -> jax.Array:
    """The key of one numbered stream. It does not depend on how many streams there are."""
    sequence = np.random.SeedSequence(check_count("seed", seed, least=0), spawn_key=stream)
    words: Any = sequence.generate_state(2)
    return jax.random.wrap_key_data(words, impl=generator)


def fast_key(key: jax.Array) -> jax.Array:
    """A key of our generator, made from a key of any."""
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl=_GENERATOR)


def draw_cloud(law_of: Callable[[Any], Law], given: Any, key: jax.Array, size: int) -> State:
    """One draw from `law_of(row)` for each of the `size` rows of `given`. Needs a `fast_key`.

    Philox gives independent streams for distinct keys, consecutive ones included (Salmon et
    al. 2011), so each particle and part counts up from `key`. Splitting would double the cost.
    """
    high, low = jax.random.key_data(key)

    def one(row: Any, particle: jax.Array) -> State:
        def sample(law: Any, part: int) -> jax.Array:
            generator = GENERAL_GENERATOR if is_discrete(law) else _GENERATOR
            own = jax.random.wrap_key_data(jnp.stack([high + part, low + particle]), impl=generator)
            if type(law) is Normal:
                return law.loc + law.scale * standard_normal(own, law.shape(), jnp.result_type(0.0))
            return draw(law, own)

        law = law_of(row)
        if not isinstance(law, Joint):
            return sample(law, 0)
        values: dict[str, Any] = {}
        for part, name in enumerate(law.parts):
            values[name] = sample(law.part(name, values), part)
        return values

    return jax.vmap(one)(given, jnp.arange(size, dtype=jnp.uint32))
