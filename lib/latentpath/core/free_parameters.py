"""Which of a model's parameters are free, and their values on an unconstrained scale."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import biject_to

from latentpath.core.model import Model, bounds, check_names, with_values
from latentpath.core.state_components import split_entries
from latentpath.errors import InputError

Fixed = str | Iterable[str] | Mapping[str, Any]
Point = dict[str, Any]  # unconstrained values by parameter name


def hold_fixed(model: Model, fixed: Fixed) -> tuple[Model, tuple[str, ...]]:
    """Read a method's `fixed` argument: names, or names with the values to hold them at.

    Returns:
        The model at those values, and the names of the parameters left free.
    """
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    check_names(model, names)
    if isinstance(fixed, Mapping):
        model = model.replace(**fixed)
    return model, tuple(name for name in model.params if name not in names)


def unconstrain(model: Model, free: Iterable[str]) -> Point:
    """Return the free parameters in float64 as logs of scales, logits of intervals and so on."""
    point = {}
    for name in free:
        with jax.enable_x64(True):
            value = biject_to(model.constraints()[name]).inv(jnp.asarray(model.params[name]))
        if not np.all(np.isfinite(value)):
            raise InputError(
                f"{name} = {model.params[name]} is on the edge of its range, where a search "
                f"cannot move it. Start it inside, or hold it with fixed={name!r}."
            )
        point[name] = np.asarray(value)
    return point


def constrain(model: Model, point: Point) -> Model:
    """Return the model at a point. Every finite point gives a valid one, even after rounding."""
    constraints = model.constraints()
    values = {name: biject_to(constraints[name])(u) for name, u in point.items()}
    return inside_bounds(with_values(model, values), point)


def inside_bounds(model: Model, names: Iterable[str]) -> Model:
    """Return the model with these parameters moved off any bound that they have rounded to."""
    constraints = model.constraints()
    return with_values(model, {n: _clip(model.params[n], constraints[n]) for n in names})


def _clip(value: jax.Array, constraint: Any) -> jax.Array:
    lower, upper = bounds(constraint)
    if lower is None and upper is None:
        return jnp.asarray(value)
    limits = jnp.finfo(jnp.result_type(value))
    # Square roots, so that a variance made from the value is representable too.
    smallest, largest = float(limits.tiny) ** 0.5, float(limits.max) ** 0.5

    def margin(bound: Any) -> Any:
        return abs(bound) * float(limits.eps) + smallest

    return jnp.clip(
        value,
        -largest if lower is None else lower + margin(lower),
        largest if upper is None else upper - margin(upper),
    )


def flatten_parameters(values: Mapping[str, Any]) -> dict[str, float]:
    """Return parameters one number at a time, by names such as "mu" and "phi[0,1]"."""
    entries = split_entries({name: np.asarray(value) for name, value in values.items()})
    return {name: float(value) for name, value in entries.items()}


def to_host(model: Model) -> Model:
    """Return a model whose parameters JAX computed as an ordinary, checked one."""
    return model.replace(**jax.device_get(model.params))
