"""A distribution over named parts, each of which may depend on those before it."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Delta, Distribution

from latentpath.core.laws import draw, log_prob
from latentpath.errors import InputError


class Joint:
    """The law p(a) p(b | a) ... of a dict.

    Each part is a distribution, or a function of earlier parts, by name, that returns one. A
    `Delta` is a part that the others determine, such as a GARCH variance.

    >>> from numpyro.distributions import Normal
    >>> law = Joint(a=Normal(0.0, 1.0), b=lambda a: Normal(a, 0.1))
    >>> sorted(law.sample(jax.random.key(0)))
    ['a', 'b']
    """

    def __init__(self, **parts: Distribution | Callable[..., Distribution]) -> None:
        self.parts = parts

    def part(self, name: str, values: Mapping[str, Any]) -> Distribution:
        """The law of one part, given the values of the parts that it depends on."""
        part = self.parts[name]
        if isinstance(part, Distribution):
            return part
        needs = inspect.signature(part).parameters
        for needed in needs:
            if needed not in values:
                raise InputError(f"{name} depends on {needed}: list {needed} first in the Joint.")
        return part(**{needed: values[needed] for needed in needs})

    def sample(self, key: jax.Array) -> dict[str, Any]:
        return sample_given(self, key, {})

    def log_prob(self, value: Mapping[str, Any]) -> jax.Array:
        """The density of the parts that are not a `Delta`."""
        return self.retrace(value)[0]

    def retrace(self, value: Mapping[str, Any]) -> tuple[jax.Array, dict[str, Any]]:
        """`log_prob`, and each `Delta` computed anew, so that gradients pass through it."""
        values, determined, total = dict(value), {}, jnp.zeros(())
        for name in self.parts:
            law = self.part(name, values)
            if isinstance(law, Delta):
                values[name] = determined[name] = law.v
            else:
                total += jnp.sum(log_prob(law, values[name]))
        return total, determined


def sample_given(joint: Joint, key: jax.Array, known: Mapping[str, Any]) -> dict[str, Any]:
    """The known values, which a part may depend on, with each part drawn in turn."""
    values = dict(known)
    for name, part_key in zip(joint.parts, jax.random.split(key, len(joint.parts)), strict=True):
        values[name] = draw(joint.part(name, values), part_key)
    return values
