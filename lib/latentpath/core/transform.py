"""The map between a model's free parameters and one vector, for samplers and optimisers."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from latentpath.core.free_parameters import inside_bounds, unconstrain
from latentpath.core.model import Model, check_names, with_values
from latentpath.distributions.gaussian import whiten
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_choice

KINDS = ("unconstrained", "natural", "inverse")
_DIFFERENCE_STEP = 1e-6
_MIN_PADDED_POINTS = 4096


class Block(NamedTuple):
    """One parameter's stretch of the vector.

    Attributes:
        name: the parameter's.
        kind: "unconstrained" for a log, a logit or the like; "natural" for the value itself;
            "inverse" for its reciprocal, or the inverse of a Cholesky factor.
        shape: that of the parameter in those coordinates.
    """

    name: str
    kind: str
    shape: tuple[int, ...]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class ParameterTransform:
    """The free parameters as one vector. Make one with `parameter_transform`.

    It holds no values, so it is a static argument of compiled code.
    """

    blocks: tuple[Block, ...]

    @property
    def names(self) -> list[str]:
        """The parameter that each entry of the vector belongs to."""
        return [block.name for block in self.blocks for _ in range(math.prod(block.shape))]

    def vector(self, model: Model) -> np.ndarray:
        """Return the vector of the model's own values, in float64."""
        pieces = [np.ravel(_coordinates(model, block.name, block.kind)) for block in self.blocks]
        return np.concatenate([np.zeros(0), *pieces])

    def model_at(self, model: Model, vector: jax.Array) -> tuple[Model, jax.Array]:
        """The inverse of `vector`. The fixed parameters come from `model`.

        Returns:
            The model at `vector`, and log |det d(parameters) / d(vector)|. That is NaN if a
            parameter is outside its range.
        """
        values, log_jacobian, offset = {}, jnp.zeros((), vector.dtype), 0
        for name, kind, shape in self.blocks:
            size, constraint = math.prod(shape), model.constraints()[name]
            u, offset = vector[offset : offset + size].reshape(shape), offset + size
            if kind == "unconstrained":
                value = biject_to(constraint)(u)
                log_jacobian += jnp.sum(biject_to(constraint).log_abs_det_jacobian(u, value))
            elif constraint is constraints.lower_cholesky:
                order = len(model.params[name])
                value = jnp.zeros((order, order), u.dtype).at[np.tril_indices(order)].set(u)
                if kind == "inverse":
                    log_jacobian -= (order + 1) * jnp.log(jnp.diag(value)).sum()
                    value = whiten(value, jnp.eye(order))
            elif kind == "inverse":
                value, log_jacobian = 1 / u, log_jacobian - 2 * jnp.log(jnp.abs(u)).sum()
            else:
                value = u
            values[name] = value
            log_jacobian += jnp.where(jnp.all(constraint(value)), 0.0, jnp.nan)
        return with_values(model, values), log_jacobian


def parameter_transform(
    model: Model, free: Iterable[str], kinds: Mapping[str, str] | None = None
) -> ParameterTransform:
    """Return the transform of the `free` parameters, in that order.

    `kinds` gives the `Block.kind` of any parameter that should not be unconstrained.
    """
    check_names(model, kinds or {})
    blocks = []
    for name in free:
        kind = (kinds or {}).get(name, "unconstrained")
        check_choice("kind of coordinate", kind, KINDS)
        blocks.append(Block(name, kind, np.shape(_coordinates(model, name, kind))))
    return ParameterTransform(tuple(blocks))


def _coordinates(model: Model, name: str, kind: str) -> Any:
    value = np.asarray(model.params[name], float)
    if kind == "unconstrained":
        return unconstrain(model, [name])[name]
    if model.constraints()[name] is constraints.lower_cholesky:
        return (np.linalg.inv(value) if kind == "inverse" else value)[np.tril_indices(len(value))]
    return 1 / value if kind == "inverse" else value


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CentredTransform:
    """A `ParameterTransform` shifted and scaled for an optimiser: u = origin + scales * vector.

    The zero vector is `model`, and a unit step is a large change in any parameter. Every finite
    vector gives a valid model. It is a JAX pytree; use it under `jax.enable_x64`.
    """

    model: Model
    transform: ParameterTransform
    origin: np.ndarray
    scales: np.ndarray

    @classmethod
    def at(cls, model: Model, free: Iterable[str], scales: Mapping[str, Any]) -> Self:
        """Centre the `free` parameters, sorted by name, at `model`. A scale is 1 by default."""
        transform = parameter_transform(model, sorted(free))
        pieces = [np.full(b.shape, scales.get(b.name, 1.0)).ravel() for b in transform.blocks]
        return cls(model, transform, transform.vector(model), np.concatenate([[], *pieces]))

    @property
    def size(self) -> int:
        """The length of a vector."""
        return len(self.origin)

    @property
    def names(self) -> list[str]:
        """The parameter that each entry of a vector belongs to."""
        return self.transform.names

    def vector(self, model: Model) -> np.ndarray:
        """Return the vector at which `model_at` gives this model."""
        return (self.transform.vector(model) - self.origin) / self.scales

    def model_at(self, vector: Any) -> Model:
        """Return the model at a vector."""
        return inside_bounds(self._uncentred(vector)[0], dict.fromkeys(self.names))

    def log_jacobian(self, vector: Any) -> jax.Array:
        """Return log |det d(parameters) / d(vector)|."""
        return self._uncentred(vector)[1] + jnp.log(self.scales).sum()

    def _uncentred(self, vector: Any) -> tuple[Model, jax.Array]:
        return self.transform.model_at(self.model, jnp.asarray(self.origin + self.scales * vector))


def delta_method(model: Model, names: Sequence[str], covariance: Any) -> tuple[Any, Any]:
    """Carry a normal approximation for scalar parameters to their unconstrained scale.

    Args:
        model: holds their mean.
        names: the parameters, in the order of `covariance`.
        covariance: on their natural scale.

    Returns:
        The unconstrained mean and covariance, to first order.
    """
    transform = parameter_transform(model, names)
    centre = transform.vector(model)
    points = np.array([[centre - _DIFFERENCE_STEP, centre + _DIFFERENCE_STEP]])
    ends = parameter_values(model, transform, points)
    derivatives = np.array([np.diff(ends[name]).item() for name in names]) / (2 * _DIFFERENCE_STEP)
    return centre, np.asarray(covariance) / np.outer(derivatives, derivatives)


def parameter_values(
    model: Model, transform: ParameterTransform, points: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the free parameters by name, from vectors of shape (chain, draw, entry)."""
    if not transform.blocks:
        return {}
    flat = points.reshape(-1, points.shape[2])
    # Padded to a power of two, so that runs of other lengths seldom compile again.
    padded_length = max(1 << (len(flat) - 1).bit_length(), _MIN_PADDED_POINTS)
    padded = np.resize(flat, (padded_length, flat.shape[1]))
    with jax.enable_x64(True):
        values = jax.device_get(_parameters_at(model, transform, padded))
    return {
        name: values[name][: len(flat)].reshape(*points.shape[:2], *values[name].shape[1:])
        for name, _, _ in transform.blocks
    }


@jit
def _parameters_at(model: Model, transform: ParameterTransform, points: jax.Array) -> Any:
    return jax.vmap(lambda point: transform.model_at(model, point)[0].params)(points)
