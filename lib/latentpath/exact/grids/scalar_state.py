"""A model whose state has one varying number, as functions of that number."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from latentpath.core.densities import log_emission
from latentpath.core.model import Model, Past, State
from latentpath.core.protocols import HasChanceSeen, HasJumps
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.distributions.joint import Joint
from latentpath.distributions.operations import fixed_support, log_prob, support_bounds
from latentpath.runtime.devices import jit

_SET_BY_PARAMETERS = object()  # stands for a support that needs the parameters' values


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ScalarView:
    """The model's methods for a scalar x, with the constant parts of its state filled in.

    Attributes:
        model: whose state may be a scalar, a vector of length one or a `Joint`.
        held: the names of the constant parts.
    """

    model: Model
    held: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def initial(self) -> Any:
        """Return the distribution of x at the first time step."""
        return self._varying_part(self.model.initial())

    def transition(self, x: jax.Array, past: Past) -> Any:
        """Return the distribution of the next state, given `x` and `past`."""
        return self._varying_part(self.model.transition(self.state(x), past))

    def log_emission(self, x: jax.Array, y: jax.Array, past: Past) -> jax.Array:
        """Return log p(y | x), which is zero if `y` is missing."""
        return log_emission(self.model, self.state(x), y, past)

    def log_prob_seen(self, x: jax.Array, seen: jax.Array, y: jax.Array, past: Past) -> Any:
        """Return the log probability that the state `x` is observed or hidden, as `seen` says."""
        if not isinstance(self.model, HasChanceSeen):
            return 0.0
        p = jnp.asarray(self.model.chance_seen(self.state(x), y, past), float).reshape(())
        p = jnp.where((p < 0) | (p > 1), jnp.nan, p)
        return safe_log(jnp.where(seen, p, 1 - p))

    def jumps(self, y: jax.Array, past: Past) -> jax.Array:
        """Return the vector of states at which p(y | x) is discontinuous."""
        if not isinstance(self.model, HasJumps):
            return jnp.zeros(0)
        return jnp.ravel(jnp.asarray(self.model.jumps(y, past), float))

    def state(self, x: jax.Array) -> State:
        """Return the whole state, as the model takes it, for the number `x`."""
        x, initial = as_value_of(self.initial(), x), self.model.initial()
        if not isinstance(initial, Joint):
            return x
        return {**dict.fromkeys(initial.parts, x), **held_values(self.model, self.held)}

    def _varying_part(self, distribution: Any) -> Any:
        if not isinstance(distribution, Joint):
            return distribution
        (name,) = (name for name in distribution.parts if name not in self.held)
        return distribution.part(name, held_values(self.model, self.held))


def held_values(model: Model, held: tuple[str, ...]) -> dict[str, Any]:
    """Return the values of the `held` parts of a `Joint` state, which are their initial means."""
    initial: Any = model.initial()
    values: dict[str, Any] = {}
    for name in initial.parts:
        if name in held:
            values[name] = initial.part(name, values).mean
    return values


def as_value_of(distribution: Any, x: Any) -> jax.Array:
    """Return the node `x` in the shape of `distribution`, and as an integer if that is discrete."""
    value = jnp.round(x).astype(int) if distribution.is_discrete else x
    return jnp.reshape(value, distribution.shape())


def safe_log(values: jax.Array) -> jax.Array:
    """Return the logarithm of `values`, with a gradient at zero that is not NaN."""
    return jnp.where(values == 0, -jnp.inf, jnp.log(jnp.where(values == 0, 1.0, values)))


def log_density(distribution: Any, nodes: jax.Array) -> jax.Array:
    """Return the log density of a one-dimensional `distribution` at each of the `nodes`."""
    return jax.vmap(lambda x: log_prob(distribution, as_value_of(distribution, x)).sum())(nodes)


def transform_to(support: Any) -> Any:
    """Return the map from the real line onto `support`: the identity if it is None or discrete."""
    return biject_to(constraints.real if support is None or support.is_discrete else support)


def state_transform(view: ScalarView, past: Past) -> Any:
    """Return the map from the grid's scale to the state's. `past` is any one step's."""
    support = _structural_support(view, past, 0.0)
    return transform_to(_support(view, past) if support is _SET_BY_PARAMETERS else support)


@cache_by_structure  # abstract values keep NumPyro from validating at a point outside the support
def _structural_support(view: ScalarView, past: Past, x: jax.Array) -> Any:
    """The transition's support, or None if that changes from one time step to the next."""
    if (support := fixed_support(view.transition(x, past))) is not None:
        return support

    def ends(arguments: tuple[jax.Array, Past]) -> list[Any]:
        return support_bounds(view.transition(*arguments).support)

    is_constant = ends((x, past)) and not depends_on_argument(ends, (x, past))
    return _SET_BY_PARAMETERS if is_constant else None


@jit
def _support(view: ScalarView, past: Past) -> Any:
    return view.transition(jnp.zeros(()), past).support
