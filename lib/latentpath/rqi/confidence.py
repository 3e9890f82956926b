"""Likelihood-ratio confidence sets for the parameters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.tree_util import Partial

from latentpath.core.free_parameters import Fixed, flatten_parameters
from latentpath.core.model import Model
from latentpath.core.observations import Observations, prepare
from latentpath.exact.grids.grid import Grid
from latentpath.exact.likelihood import loglik
from latentpath.rqi.likelihood_surface import Bounds, LikelihoodSurface
from latentpath.rqi.region import LikelihoodRegion
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_between

DEFAULT_MAX_NODES = 1024
_TOLERANCE = 1e-5  # in each end of a range, as a share of the set's radius
_ROUNDING = 1e-12  # relative; a value this far beyond a user's bound is on it


@dataclasses.dataclass(frozen=True)
class ConfidenceSet:
    """The parameter values whose log-likelihood is at least `cutoff`.

    Attributes:
        model: the model at the maximum.
        loglik: the log-likelihood there.
        level: the set's asymptotic confidence level.
        cutoff: the lowest log-likelihood in the set.
        ranges: the `lower` and `upper` end of each free parameter over the set. They hold
            jointly, so each is wider than a profile interval of the same level.
    """

    model: Model
    loglik: float
    level: float
    cutoff: float
    ranges: pd.DataFrame = dataclasses.field(repr=False)
    _bounds: Bounds = dataclasses.field(repr=False)
    _data: Observations = dataclasses.field(repr=False)

    def contains(self, **values: Any) -> bool:
        """Test one point.

        Args:
            values: parameters by name. The others stay at the maximum.

        Returns:
            Whether the point is within the bounds, with a log-likelihood of at least `cutoff`.
        """
        model = self.model.replace(**values)
        for name, (lower, upper) in self._bounds.items():
            if lower is not None and np.any(model.params[name] < lower - _ROUNDING * abs(lower)):
                return False
            if upper is not None and np.any(model.params[name] > upper + _ROUNDING * abs(upper)):
                return False
        return loglik(model, self._data) >= self.cutoff


def confidence_set(
    model: Model,
    y: Any,
    level: float = 0.95,
    *,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    covariates: Any = None,
    max_nodes: int = DEFAULT_MAX_NODES,
) -> ConfidenceSet:
    """Invert the likelihood-ratio test: equation (47) of Gilch and Reich (2025).

    With p free parameters, the set holds every theta for which::

        loglik(theta) >= maximum loglik - chi2.ppf(level, p) / 2

    The ranges are our addition. Each end is a constrained maximisation over the set.

    Args:
        model: with a scalar state. The search for the maximum starts here.
        y: the series.
        level: the confidence level, which is asymptotic.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        bounds: (lower, upper) by name, for a smaller parameter space than the model's. Either
            may be None.
        covariates: a row for each time step, if the model reads any.
        max_nodes: the most that a grid may have, at any parameter value.

    Returns:
        The set, with each parameter's range. It warns if the data leave a range unbounded.

    Raises:
        NumericalError: the end of a range could not be found.
    """
    check_between("level", level, 0, 1)
    model, data = prepare(model, y, covariates)
    with jax.enable_x64(True):
        surface = LikelihoodSurface(model, data, fixed, bounds, max_nodes)
        region = LikelihoodRegion(surface, level)
        best, ranges = surface.model_at(surface.mle), _parameter_ranges(region)
    cutoff = surface.max_loglik - float(region.drop)
    return ConfidenceSet(best, surface.max_loglik, level, cutoff, ranges, dict(bounds or {}), data)


def _parameter_ranges(region: LikelihoodRegion) -> pd.DataFrame:
    """Return the least and greatest value of each entry of each free parameter in `region`."""
    surface, free = region.surface, tuple(dict.fromkeys(region.surface.names))
    params = surface.model_at(surface.mle).params
    entries = list(flatten_parameters({name: params[name] for name in free}))
    centre, jacobian = jax.device_get(_natural_values(surface.to_model, free, surface.mle))
    radii = np.linalg.norm(jacobian @ region.axes, axis=1)
    radii[radii == 0] = 1.0  # an entry that its constraint holds at zero

    def objectives(vector: np.ndarray, grid: Grid) -> Any:
        """Minus each standardised entry, for its lower end, and then each one, for its upper."""
        values, jacobian = jax.device_get(_natural_values(surface.to_model, free, vector))
        values, jacobian = (values - centre) / radii, jacobian / radii[:, None]
        return np.r_[-values, values], np.r_[-jacobian, jacobian], surface.score(vector, grid)

    labels = entries * 2
    maxima = region.maximise(objectives, _TOLERANCE, lambda index: labels[index])
    ends = []
    for entry, point in zip(labels, maxima.points, strict=True):
        extreme = surface.model_at(np.clip(region.vector(point), *surface.box))
        ends.append(flatten_parameters(extreme.params)[entry])
    ranges = pd.DataFrame(np.reshape(ends, (2, -1)).T, entries, ["lower", "upper"])
    return ranges.loc[[entry for entry in flatten_parameters(params) if entry in entries]]


@jit(static_argnames="free")
def _natural_values(to_model: Partial, free: tuple[str, ...], vector: jax.Array) -> Any:
    """Return the `free` parameters' entries on their natural scale, and their Jacobian."""

    def values(at: jax.Array) -> jax.Array:
        params = to_model(at).params
        return jnp.concatenate([jnp.ravel(params[name]) for name in free])

    return values(vector), jax.jacfwd(values)(vector)
