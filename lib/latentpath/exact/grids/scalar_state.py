"""A model seen through the parts of its state that move, when they are one number."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from latentpath.core.densities import log_emission
from latentpath.core.model import Model, Past, State
from latentpath.core.protocols import HasChanceSeen, HasJumps
from latentpath.distributions.joint import Joint
from latentpath.distributions.operations import log_prob


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ScalarView:
    """The model's laws as functions of one number, with the `held` parts of the state filled in."""

    model: Model
    held: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def initial(self) -> Any:
        return self._moving(self.model.initial())

    def transition(self, x: jax.Array, past: Past) -> Any:
        return self._moving(self.model.transition(self.state(x), past))

    def log_emission(self, x: jax.Array, y: jax.Array, past: Past) -> jax.Array:
        return log_emission(self.model, self.state(x), y, past)

    def log_sighting(self, x: jax.Array, seen: jax.Array, y: jax.Array, past: Past) -> Any:
        """The log probability that the state was seen, or that it was not."""
        if not isinstance(self.model, HasChanceSeen):
            return 0.0
        chance = jnp.asarray(self.model.chance_seen(self.state(x), y, past), float).reshape(())
        chance = jnp.where((chance < 0) | (chance > 1), jnp.nan, chance)
        return safe_log(jnp.where(seen, chance, 1 - chance))

    def jumps(self, y: jax.Array, past: Past) -> jax.Array:
        if not isinstance(self.model, HasJumps):
            return jnp.zeros(0)
        return jnp.ravel(jnp.asarray(self.model.jumps(y, past), float))

    def state(self, x: jax.Array) -> State:
        x, initial = as_value_of(self.initial(), x), self.model.initial()
        if not isinstance(initial, Joint):
            return x
        return {**dict.fromkeys(initial.parts, x), **held_values(self.model, self.held)}

    def _moving(self, law: Any) -> Any:
        if not isinstance(law, Joint):
            return law
        (name,) = (name for name in law.parts if name not in self.held)
        return law.part(name, held_values(self.model, self.held))


def held_values(model: Model, held: tuple[str, ...]) -> dict[str, Any]:
    initial: Any = model.initial()
    values: dict[str, Any] = {}
    for name in initial.parts:
        if name in held:
            values[name] = initial.part(name, values).mean
    return values


def as_value_of(law: Any, x: Any) -> jax.Array:
    """A node in the law's shape, and as a whole number if the law is discrete."""
    return jnp.reshape(jnp.round(x).astype(int) if law.is_discrete else x, law.shape())


def safe_log(values: jax.Array) -> jax.Array:
    """A logarithm whose gradient at zero is not NaN."""
    return jnp.where(values == 0, -jnp.inf, jnp.log(jnp.where(values == 0, 1.0, values)))


def log_density(law: Any, nodes: jax.Array) -> jax.Array:
    """The log density of a one-dimensional law at each node."""
    return jax.vmap(lambda x: log_prob(law, as_value_of(law, x)).sum())(nodes)
