"""States and bands that are averaged over the parameters' uncertainty."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from latentpath.core.model import Model
from latentpath.errors import LatentpathError, heard_warnings
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import MAX_NODES, solve
from latentpath.exact.grids.sizing_1d import DEFAULT_NODES
from latentpath.exact.posterior.batch_likelihood import SAMPLER_GRID_TOLERANCE
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.fitting.exact_laws import ByGrid, finite_band
from latentpath.fitting.outcome import has_quick_likelihood
from latentpath.fitting.parameter_draws import LONG_ENOUGH, VERY_LONG, ParameterDraws
from latentpath.fitting.workings import Workings
from latentpath.parallel import parallel_map

_MEMBERS = 32
_MEMBERS_WHEN_LONG = 16  # where the parameters matter less
_MEMBERS_WHEN_COSTLY = 8  # for two dimensions, and for particles
_WIDEST_SCALE = 50.0  # of a band, in standard deviations


def members_of(draws: ParameterDraws | None, at_estimate: Workings, count: int) -> list[Workings]:
    """The workings at parameter values that stand for the draws. Empty if the estimate will do.

    Args:
        count: of the observations from which the parameters were estimated.
    """
    if draws is None or (count > VERY_LONG and not draws.vague):
        return []
    model, size = at_estimate.model, _MEMBERS_WHEN_COSTLY
    if has_quick_likelihood(model, at_estimate.data):
        size = _MEMBERS if count < LONG_ENOUGH else _MEMBERS_WHEN_LONG
    return _at_each(draws.representatives(model, size), at_estimate)


def _at_each(models: Sequence[Model], like: Workings) -> list[Workings]:
    """The workings of `like` at other parameter values, without any that no grid can serve."""
    if not isinstance(like.exact, ByGrid):
        return [Workings(model, like.data) for model in models]
    series, near = BlockedSeries(like.data), like.grid
    tolerance = SAMPLER_GRID_TOLERANCE[type(near)]

    def solved(model: Model, start: Any, most_nodes: int) -> Workings | None:
        try:
            with heard_warnings(repeat=False):
                found = solve(model, series, tolerance, most_nodes, start, moments=True)
        except LatentpathError:
            return None
        return Workings(model, like.data, found)

    # A short series' estimate may be on the edge of a range, with a grid that suits no other.
    start = near if series.length >= LONG_ENOUGH else None
    if not models or (central := solved(models[0], start, MAX_NODES)) is None:
        return []
    grid = central.grid
    most = (
        max(grid.nodes, DEFAULT_NODES) if isinstance(grid, Grid) else MAX_NODES
    )  # one compilation
    others = parallel_map(lambda model: solved(model, grid, most), models[1:])
    return [central, *(found for found in others if found is not None)]


def mixed_moments(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The `mean` and `sd` of an even mixture, from those of its components."""
    mean, sd = (np.array([table[name] for table in tables]) for name in ("mean", "sd"))
    variance = np.mean(sd**2, axis=0) + mean.var(axis=0)
    return pd.DataFrame({"mean": mean.mean(axis=0), "sd": np.sqrt(variance)}, tables[0].index)


def mixed_band(
    members: Sequence[Workings], reference: Workings, band: pd.DataFrame, level: float, whole: bool
) -> pd.DataFrame:
    """A band for the even mixture of the members' smoothing distributions.

    It is the mixture's mean, plus and minus c of its standard deviations. If a member's state
    lies outside with probability p_t at time t, its path stays inside with probability about
    exp(-k sum p_t). The factor k allows for dependence and skew. It comes from the exact `band`
    of one `reference` point, and c then makes the members' average probability equal `level`.

    Args:
        whole: whether the band is for the whole path. If not, c is that of the reference band.
    """
    if getattr(reference.grid, "finite", False):
        exact: Any = [member.exact for member in members]
        total = functools.reduce(pd.DataFrame.add, [laws.chances for laws in exact])
        return finite_band(total / len(members), level)
    tables = [member.smoothed for member in members]
    mixture, own = mixed_moments(tables), reference.smoothed
    mean, sd = mixture["mean"].to_numpy(), mixture["sd"].to_numpy()
    each = np.array([table.to_numpy().T for table in tables])
    if not (usual_misses := _expected_misses(own.to_numpy().T, *band.to_numpy().T)):
        return band  # every state was observed

    def shortfall(scale: float) -> float:
        misses = _expected_misses(each, mean - scale * sd, mean + scale * sd)
        return float(np.mean(level ** (misses / usual_misses))) - level

    if whole and shortfall(0.0) < 0 < shortfall(_WIDEST_SCALE):
        scale = brentq(shortfall, 0.0, _WIDEST_SCALE, xtol=1e-6)
    else:
        scale = ((band["upper"] - band["lower"]) / (2 * own["sd"])).median()
    return pd.DataFrame({"lower": mean - scale * sd, "upper": mean + scale * sd}, band.index)


def _expected_misses(moments: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """How often a normal state lies outside the band. `moments` ends in (mean or sd, time)."""
    mean, sd = np.moveaxis(moments, -2, 0)
    unit = np.where(sd > 0, sd, np.nan)  # an observed state is never outside
    return np.nansum(ndtr((lower - mean) / unit) + ndtr((mean - upper) / unit), axis=-1)
