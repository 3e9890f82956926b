"""The coordinates in which a chain moves."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from latentpath.core.contract import Model, check_names, with_values
from latentpath.core.free_parameters import unconstrain
from latentpath.core.gaussian import whiten
from latentpath.errors import check_choice

KINDS = ("unconstrained", "natural", "inverse")


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Chart:
    """The free parameters as one vector: by name, each one's kind of coordinate and its shape."""

    parts: tuple[tuple[str, str, tuple[int, ...]], ...]

    @property
    def names(self) -> list[str]:
        """The parameter that each entry of the vector belongs to."""
        return [name for name, _, shape in self.parts for _ in range(int(np.prod(shape)))]

    def vector(self, model: Model) -> np.ndarray:
        pieces = [np.ravel(_flatten(model, name, kind)) for name, kind, _ in self.parts]
        return np.concatenate([np.zeros(0), *pieces])

    def model_at(self, model: Model, vector: jax.Array) -> tuple[Model, jax.Array]:
        """The model, and the log Jacobian: NaN if a parameter is outside its range."""
        values, log_jacobian, offset = {}, jnp.zeros((), vector.dtype), 0
        for name, kind, shape in self.parts:
            size, constraint = int(np.prod(shape)), model.constraints()[name]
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


def chart_of(model: Model, free: Iterable[str], kinds: Mapping[str, str] | None) -> Chart:
    check_names(model, kinds or {})
    chosen = {name: (kinds or {}).get(name, "unconstrained") for name in free}
    for kind in chosen.values():
        check_choice("kind of coordinate", kind, KINDS)
    return Chart(tuple((n, kind, np.shape(_flatten(model, n, kind))) for n, kind in chosen.items()))


def unconstrained_normal(model: Model, names: Sequence[str], covariance: Any) -> tuple[Any, Any]:
    """The mean and covariance of scalar parameters on their unconstrained scale, to first order."""
    chart = chart_of(model, names, None)
    centre = chart.vector(model)
    ends = natural_values(model, chart, np.array([[centre - 1e-6, centre + 1e-6]]))
    slopes = np.array([np.diff(ends[name]).item() for name in names]) / 2e-6
    return centre, np.asarray(covariance) / np.outer(slopes, slopes)


def _flatten(model: Model, name: str, kind: str) -> Any:
    value = np.asarray(model.params[name], float)
    if kind == "unconstrained":
        return unconstrain(model, [name])[name]
    if model.constraints()[name] is constraints.lower_cholesky:
        return (np.linalg.inv(value) if kind == "inverse" else value)[np.tril_indices(len(value))]
    return 1 / value if kind == "inverse" else value


def natural_values(model: Model, chart: Chart, points: np.ndarray) -> dict[str, np.ndarray]:
    """The free parameters by name, from points whose first axes are (chain, draw)."""
    if not chart.parts:
        return {}
    flat = points.reshape(-1, points.shape[2])
    # Padded to a power of two, so that runs of other lengths seldom compile again.
    padded = np.resize(flat, (max(1 << (len(flat) - 1).bit_length(), 4096), flat.shape[1]))
    with jax.enable_x64(True):
        values = jax.device_get(_natural(model, chart, padded))
    return {
        name: values[name][: len(flat)].reshape(*points.shape[:2], *values[name].shape[1:])
        for name, _, _ in chart.parts
    }


@jax.jit
def _natural(model: Model, chart: Chart, points: jax.Array) -> dict[str, jax.Array]:
    return jax.vmap(lambda point: chart.model_at(model, point)[0].params)(points)
