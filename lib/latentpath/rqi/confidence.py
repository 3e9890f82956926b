"""Likelihood-ratio confidence sets for the parameters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from latentpath.core.free_parameters import Fixed, Point, flatten_parameters
from latentpath.core.model import Model
from latentpath.core.observations import Observations, prepare
from latentpath.exact.grids.grid import Grid
from latentpath.exact.likelihood import loglik
from latentpath.rqi.region import Bounds, Landscape, Region, model_at
from latentpath.runtime.validation import check_between

SEARCH_NODES = 1024
_TOLERANCE = 1e-5  # of the set's radius


@dataclasses.dataclass(frozen=True)
class ConfidenceSet:
    """The parameters whose log-likelihood is at least `cutoff`.

    Attributes:
        model: the model at the maximum.
        loglik: the log-likelihood there.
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
        """Whether the set holds the point with these values, and the maximum's for the rest."""
        model = self.model.replace(**values)
        for name, (lower, upper) in self._bounds.items():
            below = lower is not None and np.any(model.params[name] < lower - 1e-12 * abs(lower))
            above = upper is not None and np.any(model.params[name] > upper + 1e-12 * abs(upper))
            if below or above:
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
    max_nodes: int = SEARCH_NODES,
) -> ConfidenceSet:
    """Invert the likelihood-ratio test: equation (47) of Gilch and Reich (2025).

    The level is asymptotic. The search for the maximum starts at `model`.

    Args:
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        bounds: (lower, upper) by name, for a smaller parameter space than the model's. Either
            may be None.
    """
    check_between("level", level, 0, 1)
    model, data = prepare(model, y, covariates)
    with jax.enable_x64(True):
        land = Landscape(model, data, fixed, bounds, max_nodes)
        region = Region(land, level)
        names = list(
            flatten_parameters({name: land.model.params[name] for name in sorted(land.free)})
        )
        centre, slopes = jax.device_get(_natural(land.model, land.shapes, land.peak))
        units = np.linalg.norm(slopes @ region.axes, axis=1)
        units[units == 0] = 1.0  # an entry that its constraint holds at zero

        def objectives(vector: np.ndarray, grid: Grid) -> Any:
            values, slopes = jax.device_get(_natural(land.model, land.shapes, vector))
            values, slopes = (values - centre) / units, slopes / units[:, None]
            return np.r_[-values, values], np.r_[-slopes, slopes], land.slope(vector, grid)

        found = region.maximise(objectives, _TOLERANCE, lambda j: names[j % len(names)])
        ends = [land.at(np.clip(region.vector(point), *land.box)) for point in found.points]
        best = land.at(land.peak)
    values = [
        flatten_parameters(end.params)[name] for end, name in zip(ends, names * 2, strict=True)
    ]
    ranges = pd.DataFrame(np.reshape(values, (2, -1)).T, names, ["lower", "upper"])
    ranges = ranges.loc[[name for name in flatten_parameters(best.params) if name in names]]
    cutoff = land.loglik - float(region.fall)
    return ConfidenceSet(best, land.loglik, level, cutoff, ranges, dict(bounds or {}), data)


@jax.jit
def _natural(model: Model, shapes: Point, vector: jax.Array) -> tuple[jax.Array, jax.Array]:
    def values(at: jax.Array) -> jax.Array:
        params = model_at(model, shapes, at).params
        return jnp.concatenate([jnp.ravel(params[name]) for name in sorted(shapes)])

    return values(vector), jax.jacfwd(values)(vector)
