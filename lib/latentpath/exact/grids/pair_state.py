"""A model seen through the parts of its state that move, when they are two numbers."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.distributions import Independent, MultivariateNormal, Normal, constraints

from latentpath.core.model import Model, Past, State
from latentpath.distributions.joint import Joint
from latentpath.distributions.operations import fixed_support, log_prob
from latentpath.exact.grids.scalar_state import as_value_of, held_values

Pair = Any  # a number for each axis


class Factor(NamedTuple):
    """One axis's share of a vector's density, with as much of a law as quadrature asks for."""

    log_prob: Callable[[jax.Array], jax.Array]
    support: Any
    is_discrete: bool = False

    def shape(self) -> tuple[int, ...]:
        return ()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PairView:
    """Each law as p(a) p(b | a): from two parts of a `Joint`, or two entries of a vector."""

    model: Model
    held: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def initial(self, axis: int, new: Pair) -> Any:
        return self._along(self.model.initial(), axis, new)

    def transition(self, axis: int, old: Pair, new: Pair, past: Past) -> Any:
        """The law on one axis. It reads at most the other axis of `new`."""
        return self._along(self.model.transition(self.state(old), past), axis, new)

    def state(self, pair: Pair) -> State:
        initial, names = self.model.initial(), self._names
        if not isinstance(initial, Joint):
            return as_value_of(initial, jnp.stack(pair))
        values = held_values(self.model, self.held)
        for name, value in zip(names, pair if len(names) == 2 else [jnp.stack(pair)], strict=True):
            values[name] = as_value_of(initial.part(name, values), value)
        return values

    def pair(self, state: State) -> jax.Array:
        parts = [state[name] for name in self._names] if self._names else [state]
        return jnp.concatenate([jnp.ravel(part).astype(float) for part in parts])

    def support(self, axis: int, x: jax.Array, past: Past) -> Any:
        """None if it depends on the law's arguments."""
        law = self.transition(axis, (x, x), (x, x), past)
        return law.support if isinstance(law, Factor) else fixed_support(law)

    @property
    def _names(self) -> list[str]:
        parts = getattr(self.model.initial(), "parts", ())
        return [name for name in parts if name not in self.held]

    def _along(self, law: Any, axis: int, new: Pair) -> Any:
        if len(names := self._names) == 2:
            return law.part(names[axis], self.state(new))
        if names:
            law = law.part(names[0], held_values(self.model, self.held))
        return _entry(law.base_dist if isinstance(law, Independent) else law, axis, new[0])


def _entry(law: Any, axis: int, first: jax.Array) -> Any:
    if type(law) is Normal:
        return Normal(law.mean[axis], jnp.broadcast_to(law.scale, (2,))[axis], validate_args=False)
    if type(law) is MultivariateNormal:
        mean, factor = law.mean, jnp.asarray(law.scale_tril)
        lean = factor[1, 0] / factor[0, 0] * (first - mean[0]) if axis else 0.0
        return Normal(mean[axis] + lean, factor[axis, axis], validate_args=False)
    if not law.event_shape:
        return Factor(lambda x: log_prob(law, jnp.stack([x, x]))[axis], fixed_support(law))
    if axis:
        return Factor(lambda x: log_prob(law, jnp.stack([first, x])), constraints.real)
    return Factor(jnp.zeros_like, constraints.real)
