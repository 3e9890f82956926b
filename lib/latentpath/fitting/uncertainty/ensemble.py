"""Averages over the parameters' uncertainty.

An ensemble is a list of `StateInference`, each at one representative draw of the parameters. The
equal mixture of its members approximates the posterior of the state. It is empty where the
estimate alone will do.
"""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from latentpath import rqi
from latentpath.core.model import Model
from latentpath.errors import LatentpathError, heard_warnings
from latentpath.exact.grids.sizing import MAX_NODES, solve
from latentpath.exact.grids.sizing_1d import DEFAULT_NODES
from latentpath.exact.posterior.batch_likelihood import SAMPLER_GRID_TOLERANCE
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.fitting.likelihood import has_fast_likelihood
from latentpath.fitting.states.bands import bonferroni_band, finite_state_band, scaled_band
from latentpath.fitting.states.exact_engines import GridEngine, edges_of
from latentpath.fitting.states.inference import StateInference
from latentpath.fitting.states.observation_scale import check_volatility, on_observation_scale
from latentpath.fitting.uncertainty.approximate_posterior import LONG_SERIES, VERY_LONG_SERIES
from latentpath.parallel import parallel_map

if TYPE_CHECKING:
    from latentpath.fitting.result import Fit

_MEMBERS = 32
_MEMBERS_IF_LONG = 16  # where the parameters matter less
_MEMBERS_IF_EXPENSIVE = 8  # for a two-dimensional grid, and for particles
_OBSERVATIONS_PER_STEP_AHEAD = 100  # with more, the parameters' uncertainty hardly shows
_MAX_BAND_SCALE = 50.0  # standard deviations


def build_ensemble(fit: "Fit") -> list[StateInference]:
    """Return the fit's ensemble, whose first member is the most central. `Fit` caches it."""
    draws, count = fit._parameter_draws, fit._sample_size
    if draws is None or (count > VERY_LONG_SERIES and not draws.poorly_determined):
        return []
    size = _MEMBERS_IF_EXPENSIVE
    if has_fast_likelihood(fit.model, fit._data):
        size = _MEMBERS if count < LONG_SERIES else _MEMBERS_IF_LONG
    models = draws.representatives(fit.model, size)
    if isinstance(fit._inference.exact, GridEngine):
        return _solve_each(models, fit._inference)
    return [StateInference(model, fit._data) for model in models]


def ensemble_for(fit: "Fit", horizon: int) -> list[StateInference]:
    """Return the fit's ensemble if it matters for a forecast to `horizon`, and otherwise []."""
    matters = fit._sample_size < max(LONG_SERIES, _OBSERVATIONS_PER_STEP_AHEAD * horizon)
    return fit._ensemble if matters else []


def averaged_on_observation_scale(
    fit: "Fit", inference: StateInference, states: pd.DataFrame, filtered: bool = False
) -> pd.DataFrame:
    """Return `on_observation_scale`, averaged over the ensemble if a one-step forecast is too.

    Args:
        fit: whose mean is added back to an expected value.
        inference: at the estimate.
        states: as in `on_observation_scale`. The edges of its band are not averaged.
        filtered: whether they are filtered moments, and not smoothed ones.
    """
    table = on_observation_scale(inference, states)
    if len(table.columns) and inference.has_emission_density and (members := ensemble_for(fit, 1)):
        tables = [
            on_observation_scale(m, (m.filtered if filtered else m.smoothed).iloc[-len(states) :])
            for m in members
        ]
        columns = tables[0].columns
        powers = np.array([2 if name.endswith("volatility") else 1 for name in columns])
        mean = np.nanmean([each.reindex(columns=columns) ** powers for each in tables], axis=0)
        table[columns] = mean ** (1 / powers)
    if fit._free:
        check_volatility(table, fit._data, "Try another model.")
    return table + fit.mean if "expected" in table else table


def band_of(
    fit: "Fit", level: float, parameter_uncertainty: bool | None, settings: dict[str, Any]
) -> pd.DataFrame:
    """Return `Fit.band`, which documents the arguments."""
    if parameter_uncertainty and fit._free:
        return edges_of(rqi.band_union(fit.model, fit._data, level, fixed=fit.fixed, **settings))
    if not (fit._inference.has_emission_density or settings):
        return bonferroni_band(fit.states, level)
    members = fit._ensemble if parameter_uncertainty is None else []
    # A short series can put its estimate on the edge of a range, where the path has no spread.
    reference = members[0] if members and fit._sample_size < LONG_SERIES else fit._inference
    if settings:
        band = edges_of(rqi.band(reference.model, fit._data, level, **settings))
    else:
        band = reference.band(level)
    if not members:
        return band
    if reference.has_finite_grid:
        engines: list[Any] = [member.exact for member in members]
        total = functools.reduce(pd.DataFrame.add, [engine.probabilities for engine in engines])
        return finite_state_band(total / len(members), level)
    simultaneous = settings.get("kind", "simultaneous") == "simultaneous"
    return _mixture_band(members, reference.smoothed, band, level, simultaneous)


def _solve_each(models: Sequence[Model], at_estimate: StateInference) -> list[StateInference]:
    """Run quadrature for each of the `models`, and leave out any for which no grid is found."""
    series, own_grid = BlockedSeries(at_estimate.data), at_estimate.grid
    tolerance = SAMPLER_GRID_TOLERANCE[type(own_grid)]

    def solved(model: Model, start: Any, max_nodes: int) -> StateInference | None:
        try:
            with heard_warnings(repeat=False):
                solution = solve(model, series, tolerance, max_nodes, start, moments=True)
        except LatentpathError:
            return None
        return StateInference(model, at_estimate.data, solution)

    # A short series' estimate may be on the edge of a range, with a grid that suits no other.
    start = own_grid if series.length >= LONG_SERIES else None
    if not models or (central := solved(models[0], start, MAX_NODES)) is None:
        return []
    # The others keep to its size, so that they share one compilation.
    grid = central.grid
    max_nodes = max(grid.nodes, DEFAULT_NODES) if isinstance(grid, rqi.Grid) else MAX_NODES
    others = parallel_map(lambda model: solved(model, grid, max_nodes), models[1:])
    return [central, *(member for member in others if member is not None)]


def _mixture_band(
    members: Sequence[StateInference],
    reference: pd.DataFrame,
    reference_band: pd.DataFrame,
    level: float,
    simultaneous: bool,
) -> pd.DataFrame:
    """Return a band for the equal mixture of the members' smoothing distributions.

    It is the mixture's mean, plus and minus c of its standard deviations. If a member's state
    lies outside with probability p_t at time t, its path stays inside with probability about
    exp(-k sum_t p_t). The factor k allows for dependence and skew, and is calibrated on the exact
    band at one parameter value. Then c makes the members' average probability equal `level`.

    Args:
        members: the ensemble.
        reference: the smoothed `mean` and `sd` at that one parameter value.
        reference_band: its exact band.
        level: the probability of both bands.
        simultaneous: whether they are for the whole path. If not, c is that of the reference.
    """
    lower, upper = reference_band.to_numpy().T
    reference_mean, reference_sd = reference.to_numpy().T
    reference_exits = _expected_exits(reference_mean, reference_sd, lower, upper)
    if not reference_exits:  # every state was observed
        return reference_band
    means, sds = (np.array([m.smoothed[name] for m in members]) for name in ("mean", "sd"))
    mean, sd = means.mean(axis=0), np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0))

    def excess_coverage(scale: float) -> float:
        exits = _expected_exits(means, sds, mean - scale * sd, mean + scale * sd)
        return float(np.mean(level ** (exits / reference_exits))) - level

    if simultaneous and excess_coverage(0.0) < 0 < excess_coverage(_MAX_BAND_SCALE):
        scale = brentq(excess_coverage, 0.0, _MAX_BAND_SCALE, xtol=1e-6)
    else:
        scale = ((upper - lower) / (2 * reference["sd"])).median()
    return scaled_band(pd.DataFrame({"mean": mean, "sd": sd}, reference_band.index), scale)


def _expected_exits(mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Any:
    """Return sum_t p_t for normal states. Time is the last axis."""
    sd = np.where(sd > 0, sd, np.nan)  # an observed state is never outside
    return np.nansum(ndtr((lower - mean) / sd) + ndtr((mean - upper) / sd), axis=-1)
