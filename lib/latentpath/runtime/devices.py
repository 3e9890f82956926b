"""Which device runs the kernels, and what a GPU needs that a CPU does not."""

import functools
from collections.abc import Callable
from typing import Any

import jax


def current_platform() -> str:
    """Return "cpu", "gpu" or "tpu". Unlike `jax.default_backend`, it heeds the default device."""
    device: Any = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device) or jax.default_backend()


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`jax.jit`, with every matrix product in full precision, those of a user's model included.

    By default a GPU may round a float32 product's inputs to ten bits. A state with a level of 3,000
    is then off by about one, which ruins a likelihood. A CPU never does so.
    """
    if function is None:
        return functools.partial(jit, **options)

    @functools.wraps(function)
    def in_full_precision(*arguments: Any, **keywords: Any) -> Any:
        if current_platform() == "cpu":
            return function(*arguments, **keywords)
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return jax.jit(in_full_precision, **options)  # noqa: TID251
