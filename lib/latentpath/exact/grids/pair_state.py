"""A model whose state has two varying numbers, as functions of those numbers."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.distributions import Independent, MultivariateNormal, Normal, constraints

from latentpath.core.model import Model, Past, State
from latentpath.core.tracing import cache_by_structure
from latentpath.distributions.joint import Joint
from latentpath.distributions.operations import fixed_support, log_prob
from latentpath.exact.grids.scalar_state import as_value_of, held_values, transform_to

Coordinates = Any  # a number for each of the two axes


class _Factor(NamedTuple):
    """One axis's factor of a vector's density, with as much of a distribution as a mesh needs."""

    log_prob: Callable[[jax.Array], jax.Array]
    support: Any
    is_discrete: bool = False

    def shape(self) -> tuple[int, ...]:
        return ()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PairView:
    """The model's state distributions, each factorised as p(a) p(b | a) over two axes.

    Attributes:
        model: whose axes are two parts of a `Joint`, or the two entries of a vector.
        held: the names of the constant parts.
    """

    model: Model
    held: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def initial(self, axis: int, new: Coordinates) -> Any:
        """Return the initial distribution on `axis`, given the other entry of `new`."""
        return self._along(self.model.initial(), axis, new)

    def transition(self, axis: int, old: Coordinates, new: Coordinates, past: Past) -> Any:
        """Return the transition on `axis`, given the `old` state and the other entry of `new`."""
        return self._along(self.model.transition(self.state(old), past), axis, new)

    def state(self, point: Coordinates) -> State:
        """Return the whole state, as the model takes it, for the two numbers in `point`."""
        initial, names = self.model.initial(), self._varying_parts
        if not isinstance(initial, Joint):
            return as_value_of(initial, jnp.stack(point))
        values = held_values(self.model, self.held)
        parts = point if len(names) == 2 else [jnp.stack(point)]
        for name, value in zip(names, parts, strict=True):
            values[name] = as_value_of(initial.part(name, values), value)
        return values

    def coordinates(self, state: State) -> jax.Array:
        """Return the two varying numbers of a `state`, as a vector."""
        parts = [state[name] for name in self._varying_parts] or [state]
        return jnp.concatenate([jnp.ravel(part).astype(float) for part in parts])

    @property
    def _varying_parts(self) -> list[str]:
        """Their names, or none if the state is not a `Joint`."""
        initial = self.model.initial()
        parts = initial.parts if isinstance(initial, Joint) else ()
        return [name for name in parts if name not in self.held]

    def _along(self, distribution: Any, axis: int, new: Coordinates) -> Any:
        if len(names := self._varying_parts) == 2:
            return distribution.part(names[axis], self.state(new))
        if names:
            distribution = distribution.part(names[0], held_values(self.model, self.held))
        if isinstance(distribution, Independent):
            distribution = distribution.base_dist
        return _conditional_entry(distribution, axis, new[0])


@cache_by_structure
def axis_transforms(view: PairView, x: jax.Array, past: Past) -> list[Any]:
    """Return each axis's map from the mesh's scale to the state's. `x` is any number."""
    transitions = [view.transition(axis, (x, x), (x, x), past) for axis in (0, 1)]
    return [
        transform_to(each.support if isinstance(each, _Factor) else fixed_support(each))
        for each in transitions
    ]


def _conditional_entry(vector: Any, axis: int, first: jax.Array) -> Any:
    """The distribution of a vector's first entry, or of its second given the `first`."""
    if type(vector) is Normal:
        scale = jnp.broadcast_to(vector.scale, (2,))
        return Normal(vector.mean[axis], scale[axis], validate_args=False)
    if type(vector) is MultivariateNormal:
        mean, factor = vector.mean, jnp.asarray(vector.scale_tril)
        regression = factor[1, 0] / factor[0, 0] * (first - mean[0]) if axis else 0.0
        return Normal(mean[axis] + regression, factor[axis, axis], validate_args=False)
    if not vector.event_shape:  # independent entries
        return _Factor(lambda x: log_prob(vector, jnp.stack([x, x]))[axis], fixed_support(vector))
    # No factorisation is known, so the second axis carries the whole density.
    if axis:
        return _Factor(lambda x: log_prob(vector, jnp.stack([first, x])), constraints.real)
    return _Factor(jnp.zeros_like, constraints.real)
