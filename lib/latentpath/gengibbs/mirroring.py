"""Signs that a model takes for coin tosses, drawn afresh before the networks see them.

The likelihood of such a model is the same under any signs, so nothing is lost. But the signs of
real returns foretell their volatility, which no simulation does, and that leads networks astray.
"""

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Past
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.gengibbs.simulator import Simulator

_DRAWS, _STEPS, _BANDS, _CHANCE = 2**17, 64, 4, 4.5  # the last in standard errors


def signs_are_idle(world: Simulator) -> bool:
    """Whether, across the prior, draws are symmetric about zero and no law reads the last sign."""
    if (np.abs(world.table[0]) > np.exp(world.table[1]) / 2).any():  # plainly off centre
        return False
    moves = np.diag(world.extent[1])
    points = world.extent[0] + np.r_[moves, -moves]
    reads_sign, draws = jax.device_get(_trial(world, points))
    if reads_sign.any():
        return False
    for row in draws.reshape(-1, _DRAWS):
        signs = np.sign(row[np.argsort(np.abs(row))]).reshape(_BANDS, -1)
        if not (np.abs(signs.sum(axis=1)) < _CHANCE * np.sqrt(signs.shape[1])).all():
            return False
    return True


def with_fresh_signs(world: Simulator, y: jax.Array, key: jax.Array) -> jax.Array:
    flipped = jax.random.bernoulli(jax.random.fold_in(key, 1), shape=y.shape)
    return jnp.where(flipped & world.mirrored, -y, y)


@jax.jit
def _trial(world: Simulator, points: jax.Array) -> tuple[jax.Array, jax.Array]:
    key, states = seeded_key(0), jnp.linspace(world.span[0], world.span[1], 5)[1:-1]

    def at(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        model = world.at(point)

        def after(y: jax.Array) -> tuple[jax.Array, jax.Array]:
            def both(x: jax.Array) -> tuple[jax.Array, jax.Array]:
                steps = sample_particles(lambda _: model.transition(x, Past(y)), None, key, _STEPS)
                return steps, sample_particles(
                    lambda _: model.emission(x, Past(y)), None, key, _DRAWS
                )

            return jax.lax.map(both, states)

        steps, draws = jax.lax.map(after, jnp.array([1.0, -1.0]))
        return (steps[0] != steps[1]).any() | (draws[0] != draws[1]).any(), draws[0]

    return jax.lax.map(at, points)
