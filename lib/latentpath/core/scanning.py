"""A recursion over dates whose first date is special."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def scan_dates(
    first: Callable[[Any], tuple[Any, Any]], step: Callable[[Any, Any], tuple[Any, Any]], dates: Any
) -> tuple[Any, Any]:
    """`jax.lax.scan` of `step`, started by `first(date)` in place of an initial carry."""
    carry, head = first(jax.tree.map(lambda a: a[0], dates))
    carry, tail = jax.lax.scan(step, carry, jax.tree.map(lambda a: a[1:], dates))
    return carry, jax.tree.map(lambda h, t: jnp.concatenate([h[None], t]), head, tail)
