"""A recursion over time steps whose first step is special."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def scan_steps(
    first: Callable[[Any], tuple[Any, Any]], step: Callable[[Any, Any], tuple[Any, Any]], rows: Any
) -> tuple[Any, Any]:
    """`jax.lax.scan`, with the initial carry computed from the first row.

    Args:
        first: takes the first row, and returns a carry and an output.
        step: takes a carry and a later row, and returns the same.
        rows: a pytree with time on the first axis.

    Returns:
        The last carry, and the outputs of all steps stacked.
    """
    carry, head = first(jax.tree.map(lambda a: a[0], rows))
    carry, tail = jax.lax.scan(step, carry, jax.tree.map(lambda a: a[1:], rows))
    return carry, jax.tree.map(lambda h, t: jnp.concatenate([h[None], t]), head, tail)
