"""A model seen through its one moving coordinate."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.contract import Model, Past, State
from latentpath.core.densities import log_emission
from latentpath.core.inspection import Signature
from latentpath.core.joint import Joint
from latentpath.errors import InputError


def obstacle(model: Model, signature: Signature) -> str | None:
    """Why quadrature cannot serve the model, or None if it can."""
    held, state, name = tuple(model.constant_states()), signature.state, type(model).__name__
    moving = {n: s for n, s in state.items() if n not in held} if isinstance(state, dict) else state
    leaves = jax.tree.leaves(moving)
    if (size := sum(leaf.size for leaf in leaves)) != 1:
        zeroed = [p for p in model.params if _zero_holds_a_state(model, p)]
        remedy = f" Hold {zeroed[0]} at 0 to make it one-dimensional." if zeroed else ""
        return (
            f"Quadrature (rqi) needs a one-dimensional state, and {name}'s has {size} "
            f"dimensions.{remedy}"
        )
    if not np.issubdtype(leaves[0].dtype, np.floating):
        return f"Quadrature (rqi) needs a continuous state, and {name}'s is discrete."
    return None


def held_states(model: Model, signature: Signature) -> tuple[str, ...]:
    """The parts of the state that stay constant. Refuses a model with more than one other."""
    if reason := obstacle(model, signature):
        raise InputError(f"{reason} You can use if2 and the particle filter, which take any state.")
    return tuple(model.constant_states())


def _zero_holds_a_state(model: Model, name: str) -> bool:
    try:
        return bool(model.replace(**{name: 0.0}).constant_states())
    except InputError:
        return False


@dataclasses.dataclass(frozen=True)
class ScalarView:
    """The model's laws as functions of one number, with the `held` parts of the state filled in."""

    model: Model
    held: tuple[str, ...]

    def initial(self) -> Any:
        return self._moving(self.model.initial())

    def transition(self, x: jax.Array, past: Past) -> Any:
        return self._moving(self.model.transition(self.state(x), past))

    def log_emission(self, x: jax.Array, y: jax.Array, past: Past) -> jax.Array:
        return log_emission(self.model, self.state(x), y, past)

    def log_sighting(self, x: jax.Array, seen: jax.Array, y: jax.Array, past: Past) -> Any:
        """The log probability that the state was seen, or that it was not."""
        if not hasattr(self.model, "chance_seen"):
            return 0.0
        chance = jnp.asarray(self.model.chance_seen(self.state(x), y, past), float).reshape(())
        chance = jnp.where((chance < 0) | (chance > 1), jnp.nan, chance)
        return safe_log(jnp.where(seen, chance, 1 - chance))

    def jumps(self, y: jax.Array, past: Past) -> jax.Array:
        if not hasattr(self.model, "jumps"):
            return jnp.zeros(0)
        return jnp.ravel(jnp.asarray(self.model.jumps(y, past), float))

    def state(self, x: jax.Array) -> State:
        x = jnp.reshape(x, self.initial().shape())
        initial = self.model.initial()
        if not isinstance(initial, Joint):
            return x
        return {**dict.fromkeys(initial.parts, x), **self._constants()}

    def _moving(self, law: Any) -> Any:
        if not isinstance(law, Joint):
            return law
        (name,) = (name for name in law.parts if name not in self.held)
        return law.part(name, self._constants())

    def _constants(self) -> dict[str, Any]:
        initial: Any = self.model.initial()
        values: dict[str, Any] = {}
        for name in initial.parts:
            if name in self.held:
                values[name] = initial.part(name, values).mean
        return values


def safe_log(values: jax.Array) -> jax.Array:
    """A logarithm whose gradient at zero is not NaN."""
    return jnp.where(values == 0, -jnp.inf, jnp.log(jnp.where(values == 0, 1.0, values)))


def log_density(law: Any, nodes: jax.Array) -> jax.Array:
    """The log density of a one-dimensional law at each node."""
    return jax.vmap(lambda x: law.log_prob(x.reshape(law.shape())).sum())(nodes)
