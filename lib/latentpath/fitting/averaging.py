"""States and bands that are averaged over the parameters' uncertainty."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from latentpath.core.contract import Model
from latentpath.errors import LatentpathError, heard_warnings
from latentpath.exact.blocks import Series
from latentpath.exact.many_points import LOOSE
from latentpath.exact.sizing import solve
from latentpath.fitting.exact_laws import ByGrid, finite_band
from latentpath.fitting.outcome import has_quick_likelihood
from latentpath.fitting.parameter_draws import LONG_ENOUGH, VERY_LONG, ParameterDraws
from latentpath.fitting.workings import Workings
from latentpath.parallel import parallel_map

_MEMBERS = 32
_MEMBERS_WHEN_LONG = 16  # where the parameters matter less
_MEMBERS_WHEN_COSTLY = 8  # for two dimensions, and for particles
_MOST_NODES = 512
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
    series, grid = Series(like.data), like.grid

    def solved(model: Model) -> Workings | None:
        try:
            with heard_warnings(repeat=False):
                found = solve(model, series, LOOSE[type(grid)], _MOST_NODES, grid, moments=True)
        except LatentpathError:
            return None
        return Workings(model, like.data, found)

    return [found for found in parallel_map(solved, models) if found is not None]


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
    mean, sd = mixture["mean"], mixture["sd"]
    if not (expected_misses := _expected_misses(own, band["lower"], band["upper"])):
        return band  # every state was observed

    def shortfall(scale: float) -> float:
        misses = [_expected_misses(t, mean - scale * sd, mean + scale * sd) for t in tables]
        return float(np.mean(level ** (np.array(misses) / expected_misses))) - level

    if whole and shortfall(0.0) < 0 < shortfall(_WIDEST_SCALE):
        scale = brentq(shortfall, 0.0, _WIDEST_SCALE, xtol=1e-6)
    else:
        scale = ((band["upper"] - band["lower"]) / (2 * own["sd"])).median()
    return pd.DataFrame({"lower": mean - scale * sd, "upper": mean + scale * sd})


def _expected_misses(states: pd.DataFrame, lower: pd.Series, upper: pd.Series) -> float:
    """The expected number of times that a normal state lies outside the band."""
    mean, sd = states["mean"].to_numpy(), states["sd"].to_numpy()
    hidden = sd > 0
    margins = np.array([lower.to_numpy() - mean, mean - upper.to_numpy()])
    return float(ndtr(margins[:, hidden] / sd[hidden]).sum())
