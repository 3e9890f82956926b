"""The free parameters of a model, on a scale without constraints, for fitters to move in."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.distributions.transforms import biject_to

from latentpath.core.contract import Model, bounds, check_names, with_values
from latentpath.errors import InputError

Fixed = str | Iterable[str] | Mapping[str, Any]
Point = dict[str, Any]  # unconstrained values by parameter name


def hold_fixed(model: Model, fixed: Fixed) -> tuple[Model, tuple[str, ...]]:
    """Read a fitter's `fixed` argument: names, or names with the values to hold them at.

    Returns the model at those values, and the names of the parameters left free.
    """
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    check_names(model, names)
    if isinstance(fixed, Mapping):
        model = model.replace(**fixed)
    return model, tuple(name for name in model.params if name not in names)


def unconstrain(model: Model, free: Iterable[str]) -> Point:
    """The free parameters as a point in float64: logs of scales, logits of intervals."""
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
    """The model at a point. Every finite point gives a valid model, even after rounding."""
    constraints = model.constraints()
    return with_values(model, {n: _inside(constraints[n], u) for n, u in point.items()})


def _inside(constraint: Any, unconstrained: jax.Array) -> jax.Array:
    value = biject_to(constraint)(unconstrained)
    lower, upper = bounds(constraint)
    if lower is None and upper is None:
        return jnp.asarray(value)
    limits = jnp.finfo(jnp.result_type(value))
    # Square roots, so that a variance made from the value is representable too.
    least, most = float(limits.tiny) ** 0.5, float(limits.max) ** 0.5

    def margin(bound: Any) -> Any:
        return abs(bound) * float(limits.eps) + least

    return jnp.clip(
        value,
        -most if lower is None else lower + margin(lower),
        most if upper is None else upper - margin(upper),
    )


def entries(values: Mapping[str, Any]) -> dict[str, float]:
    """Parameters one number at a time: a matrix phi gives "phi[0,0]", "phi[0,1]" and so on."""
    return {
        name + (f"[{','.join(map(str, at))}]" if at else ""): float(np.asarray(value)[at])
        for name, value in values.items()
        for at in np.ndindex(np.shape(value))
    }


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Coordinates:
    """Points as flat vectors, zero at the model and in units of its `scales`, for optimisers.

    A JAX pytree. Use it under `jax.enable_x64`.
    """

    model: Model
    origin: Point
    units: Point

    @classmethod
    def about(cls, model: Model, free: Iterable[str], scales: Mapping[str, float]) -> Self:
        point = unconstrain(model, free)
        return cls(
            model, point, {n: np.full(u.shape, scales.get(n, 1.0)) for n, u in point.items()}
        )

    @property
    def size(self) -> int:
        return sum(np.size(part) for part in self.origin.values())

    @property
    def names(self) -> list[str]:
        """The parameter that each entry of a vector belongs to."""
        return [name for name in sorted(self.origin) for _ in range(np.size(self.origin[name]))]

    @property
    def flat_origin(self) -> np.ndarray:
        return _flat(self.origin)

    @property
    def flat_units(self) -> np.ndarray:
        return _flat(self.units)

    def vector_of(self, model: Model) -> np.ndarray:
        """The inverse of `model_at`."""
        return (_flat(unconstrain(model, self.origin)) - self.flat_origin) / self.flat_units

    def model_at(self, vector: Any) -> Model:
        return constrain(self.model, self._point(vector))

    def log_jacobian(self, vector: Any) -> jax.Array:
        """Of the map from the vector to the free parameters."""
        total = jnp.zeros(())
        for name, u in self._point(vector).items():
            transform = biject_to(self.model.constraints()[name])
            total += jnp.sum(transform.log_abs_det_jacobian(u, transform(u)))
            total += jnp.log(self.units[name]).sum()
        return total

    def _point(self, vector: Any) -> Point:
        origin, unravel = ravel_pytree(self.origin)
        return unravel(origin + ravel_pytree(self.units)[0] * vector)


def _flat(point: Point) -> np.ndarray:
    return np.concatenate([np.ravel(part) for part in jax.tree.leaves(point)])


def on_host(model: Model) -> Model:
    """A model computed by JAX, as an ordinary checked one."""
    return model.replace(**jax.device_get(model.params))
