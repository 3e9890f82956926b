"""A distribution over named parts, each of which may depend on those before it."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Delta, Distribution

from latentpath.distributions.operations import draw, log_prob
from latentpath.errors import InputError


class Joint:
    """The distribution p(a) p(b | a) ... of a dict with keys a, b and so on.

    Args:
        parts: by name, a distribution, or a function that takes earlier parts by name and returns
            one. A `Delta` is a part that the others determine, such as a GARCH variance.

    >>> from numpyro.distributions import Normal
    >>> joint = Joint(a=Normal(0.0, 1.0), b=lambda a: Normal(a, 0.1))
    >>> sorted(joint.sample(jax.random.key(0)))
    ['a', 'b']
    """

    def __init__(self, **parts: Distribution | Callable[..., Distribution]) -> None:
        self.parts = parts

    def part(self, name: str, values: Mapping[str, Any]) -> Distribution:
        """Return the distribution of one part, given the `values` of those that it depends on."""
        part = self.parts[name]
        if isinstance(part, Distribution):
            return part
        parents = inspect.signature(part).parameters
        for parent in parents:
            if parent not in values:
                raise InputError(f"{name} depends on {parent}: list {parent} first in the Joint.")
        return part(**{parent: values[parent] for parent in parents})

    def sample(self, key: jax.Array) -> dict[str, Any]:
        """Return one draw of every part, by name."""
        return sample_given(self, key, {})

    def log_prob(self, value: Mapping[str, Any]) -> jax.Array:
        """Return the log density at `value` of the parts that are not a `Delta`."""
        return self.retrace(value)[0]

    def retrace(self, value: Mapping[str, Any]) -> tuple[jax.Array, dict[str, Any]]:
        """Return `log_prob`, and each `Delta` part recomputed so that gradients pass through it."""
        values, deterministic, total = dict(value), {}, jnp.zeros(())
        for name in self.parts:
            distribution = self.part(name, values)
            if isinstance(distribution, Delta):
                values[name] = deterministic[name] = distribution.v
            else:
                total += jnp.sum(log_prob(distribution, values[name]))
        return total, deterministic


def sample_given(joint: Joint, key: jax.Array, known: Mapping[str, Any]) -> dict[str, Any]:
    """Draw each part in turn, and return the draws with the `known` values that they may use."""
    values = dict(known)
    for name, part_key in zip(joint.parts, jax.random.split(key, len(joint.parts)), strict=True):
        values[name] = draw(joint.part(name, values), part_key)
    return values
