"""What a parameter's network sees of a path and its data. No summary reads a free parameter."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Past
from latentpath.core.protocols import HasSummaries
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.gengibbs.simulator import Simulator

_CUTS = np.array([-3.6, -2.6, -1.8, -1.1, -0.4, 0.4, 1.1, 1.8, 2.6, 3.6], np.float32)


def summarise(world: Simulator, x: jax.Array, y: jax.Array, stride: int) -> dict[str, jax.Array]:
    """By the part of the model that a parameter acts on: see `roles`."""
    residual, seen = world.residual(x, jnp.nan_to_num(y)), ~jnp.isnan(y)
    shares = seen / seen.sum()
    soft = jnp.arcsinh(residual)
    # A smoothed distribution function, which like quantiles is steady under any tails.
    below = shares @ jnp.tanh(2 * (soft[:, None] - _CUTS))
    sizes = [shares @ soft, *(jnp.log(shares @ v) for v in (soft**2, jnp.abs(soft), residual**2))]
    place = world.place(x) - world.place(x).mean()
    noise = [*sizes, shares @ (soft * place), shares @ (jnp.abs(soft) * place)]
    emission, moves = jnp.concatenate([below, jnp.stack(noise)]), jnp.diff(x)
    feedback = (shares * soft)[:-1] @ moves / moves.std()
    found = {
        "emission": emission,
        "state": _autoregression(x[::stride]),
        "both": jnp.concatenate([emission, _autoregression(x), feedback[None]]),
    }
    if isinstance(world.model, HasSummaries):
        own = jnp.ravel(world.model.summaries(x, y))
        found = {role: jnp.concatenate([values, own]) for role, values in found.items()}
    return found


def _autoregression(x: jax.Array) -> jax.Array:
    """Sufficient for a Gaussian AR(1), in forms that are nearly linear in its parameters."""
    mean, sd = x.mean(), x.std()
    z = (x - mean) / sd
    steps, sums = jnp.mean(jnp.diff(z) ** 2), jnp.mean((z[1:] + z[:-1]) ** 2)
    shocks = sd**2 * steps * sums / (steps + sums)
    return jnp.stack([mean, *(jnp.log(v) for v in (sd, sums / steps, shocks)), z[0] + z[-1]])


def roles(world: Simulator) -> list[str]:
    """Whether each parameter acts on the "state", the "emission" or "both", found by trying it.

    A transition that reads the last observation makes every state parameter "both".
    """
    if not world.transform.names:
        return []
    moved = world.extent[0] + np.r_[0 * world.extent[1:2], np.diag(world.extent[1])]
    first, steps, emitted = jax.device_get(_probe(world, moved))
    driven = is_driven(world)

    def role(row: int) -> str:
        on_state = (first[row] != first[0]).any() or (steps[row] != steps[0]).any()
        on_emission = (emitted[row] != emitted[0]).any()
        return "emission" if not on_state else "both" if on_emission or driven else "state"

    return [role(row) for row in range(1, len(moved))]


def is_driven(world: Simulator) -> bool:
    """Whether the transition reads the last observation."""
    with jax.enable_x64(False):
        steps = jax.device_get(_probe(world, world.extent[:1])[1])
    return bool((steps[0, 0] != steps[0, 1]).any())


@jax.jit
def _probe(world: Simulator, points: jax.Array) -> Any:
    key, states = seeded_key(0), jnp.linspace(world.span[0], world.span[1], 66)[16:-16]

    def at(point: jax.Array) -> Any:
        model = world.at(point)

        def given(y: jax.Array) -> Any:
            return tuple(
                sample_particles(lambda x, law=law: law(x, Past(y)), states, key, len(states))  # type: ignore[misc]
                for law in (model.transition, model.emission)
            )

        first = sample_particles(lambda _: model.initial(), None, key, len(states))
        return first, *jax.lax.map(given, jnp.array([1.0, 2.0]))

    return jax.lax.map(at, points)
