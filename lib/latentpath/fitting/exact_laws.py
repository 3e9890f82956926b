"""The state and the forecasts at a fit's estimate, where the Kalman filter or a grid serves."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from latentpath import rqi
from latentpath.core.model import Model, State
from latentpath.core.observations import Observations
from latentpath.core.state_components import component_names
from latentpath.errors import NumericalError, warn
from latentpath.exact.forecasts.multi_step import FinalDistribution, StepForecast
from latentpath.exact.forecasts.one_step import has_cdf, one_step_tails
from latentpath.exact.grids.applicability import is_continuous_scalar, reason_unsupported
from latentpath.exact.grids.dependence import reads_last_observation
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.kalman import is_linear, kalman_distributions, sample_kalman_paths
from latentpath.exact.recursions.time_steps import example_past, take_rows
from latentpath.exact.states.primary_moments import (
    PrimaryMoments,
    grid_primary_moments,
    kalman_primary_moments,
)
from latentpath.fitting.densities import has_density
from latentpath.fitting.paths import approximate_band, particle_paths
from latentpath.rqi.bands import band_from_solution

_PATHS, _BAND_NODES = 2000, 512
_MOST_DRAWN = 2e7  # dates times paths


class ByKalman:
    def __init__(self, model: Model, data: Observations) -> None:
        self._model, self._data, self._laws = model, data, kalman_distributions(model, data)
        self.moments = kalman_primary_moments(self._laws)

    def entry_moments(self) -> PrimaryMoments:
        """With a column for each entry of the state."""
        laws = self._laws
        sd, filtered_sd = (
            np.sqrt(np.diagonal(covariance, axis1=1, axis2=2).clip(0))
            for covariance in (laws.covariance, laws.filtered_covariance)
        )
        return PrimaryMoments(laws.mean, sd, laws.filtered_mean, filtered_sd)

    def loglik_by_date(self) -> np.ndarray:
        return self._laws.loglik_by_date

    def tails(self) -> np.ndarray | None:
        first = self._data.y.reshape(len(self._data.y), -1)[:, 0]
        z = (first - self._laws.forecast_mean) / self._laws.forecast_sd
        return ndtr([z, -z])

    def outlooks(self, horizon: int, covariates: Any, levels: Any) -> list[StepForecast]:
        data = self._data
        if any(reads_last_observation(self._model, example_past(data))):
            horizon = 1  # a gap is not the same as an observation that is still to come
        longer = dataclasses.replace(
            data,
            y=np.r_[data.y, np.full((horizon, *data.y.shape[1:]), np.nan)],
            covariates=None if covariates is None else np.r_[data.covariates, covariates[:horizon]],
            starts=None if data.starts is None else np.r_[data.starts, np.zeros(horizon, bool)],
        )
        laws = take_rows(kalman_distributions(self._model, longer), slice(-horizon, None))
        rows = zip(
            *kalman_primary_moments(laws)[2:], laws.forecast_mean, laws.forecast_sd, strict=True
        )
        z = ndtri(levels)
        depth = np.exp(-(z[-1] ** 2) / 2) / np.sqrt(2 * np.pi) / levels[-1]
        return [StepForecast(m, s, y, sd, y - sd * depth, y + sd * z) for m, s, y, sd in rows]

    def cloud(self, size: int) -> State:
        law = self._laws.filtered_mean[-1], self._laws.filtered_covariance[-1]
        drawn = np.random.default_rng(0).multivariate_normal(*law, size, check_valid="ignore")
        return drawn.reshape(size, *self._data.signature.state.shape)

    def band(self, level: float) -> pd.DataFrame:
        if is_continuous_scalar(self._model, self._data):
            try:
                return _edges(rqi.band(self._model, self._data, level, max_nodes=_BAND_NODES))
            except NumericalError:  # a variance is too near zero for any grid
                pass
        paths = sample_kalman_paths(
            self._laws, int(np.clip(_MOST_DRAWN / len(self._data.y), 200, _PATHS))
        )
        return approximate_band(_table(self.moments, self._data), paths, level)


class ByGrid:
    def __init__(self, model: Model, data: Observations, found: Solution | None, near: Any) -> None:
        self._model, self._data, self._series = model, data, BlockedSeries(data)
        if found is None:
            start = near if isinstance(near, rqi.Grid) else None
            found = solve(model, self._series, start=start, moments=True)
        elif found.moments is None:  # on the fit's own grid, which met the caller's tolerance
            survey = BlockedPasses(model, self._series, found.grid).survey(moments=True)
            found = found._replace(moments=survey.moments, visits=survey.visits)
        self.solution = found
        self.moments = grid_primary_moments(model, found.moments, found.grid.held)

    def entry_moments(self) -> PrimaryMoments:
        """With a column for each axis of the grid."""
        columns = (getattr(self.solution.moments, name) for name in PrimaryMoments._fields)
        return PrimaryMoments(*(np.reshape(rows, (len(rows), -1)) for rows in columns))

    def loglik_by_date(self) -> np.ndarray:
        return self.solution.loglik_by_date

    @functools.cached_property
    def chances(self) -> pd.DataFrame:
        """Of each value of a finite state, given the whole series."""
        return rqi.smooth(self._model, self._data, densities=True).densities

    def tails(self) -> np.ndarray | None:
        """None if they must be simulated."""
        if not has_cdf(self._model, self._series, self.solution.grid):
            return None
        try:
            return one_step_tails(self._model, self._series, self.solution.grid)
        except NumericalError:
            return None

    def outlooks(self, horizon: int, covariates: Any, levels: Any) -> list[StepForecast]:
        return list(self._last.outlooks(horizon, covariates, levels))

    def cloud(self, size: int) -> State:
        return self._last.cloud(size)

    def band(self, level: float) -> pd.DataFrame:
        model, data = self._model, self._data
        if is_continuous_scalar(model, data):
            return _edges(band_from_solution(model, data, self.solution, level, "simultaneous"))
        if getattr(self.solution.grid, "finite", False):
            return finite_band(self.chances, level)
        return approximate_band(_table(self.moments, data), self._paths, level, own_moments=True)

    @functools.cached_property
    def _last(self) -> FinalDistribution:
        return FinalDistribution(self._model, self._series, self.solution.grid)

    @functools.cached_property
    def _paths(self) -> np.ndarray:
        name = component_names(self._model, self._data.signature.state)[1]
        return particle_paths(self._model, self._data)[name]


def exact_laws(
    model: Model, data: Observations, found: Solution | None, near: Any = None
) -> ByKalman | ByGrid | None:
    """`found` is the grid's solution at this model if the fit has it, and `near` a grid to try."""
    if found is not None:
        return ByGrid(model, data, found, near)
    if not has_density(model, data):
        return None
    if is_linear(model, data):
        return ByKalman(model, data)
    if reason_unsupported(model, data) is not None:
        return None
    try:
        return ByGrid(model, data, None, near)
    except NumericalError as error:
        if data.states is not None:
            raise
        warn(f"The states and forecasts come from particles, since quadrature failed. {error}")
        return None


def _table(moments: Any, data: Observations) -> pd.DataFrame:
    return pd.DataFrame({"mean": moments.mean, "sd": moments.sd}, data.index)


def _edges(band: rqi.Band) -> pd.DataFrame:
    return pd.DataFrame({"lower": band.lower, "upper": band.upper})


def finite_band(chances: Any, level: float) -> pd.DataFrame:
    """Leave out the least likely values, as long as their chances add up to under 1 - level."""
    table = chances.fillna(1.0).to_numpy()
    ordered = np.sort(table, axis=None)
    kept = table >= ordered[np.searchsorted(ordered.cumsum(), 1 - level)]
    kept[np.arange(len(table)), table.argmax(axis=1)] = True
    lower, upper = kept.argmax(axis=1), kept.shape[1] - 1 - kept[:, ::-1].argmax(axis=1)
    return pd.DataFrame({"lower": lower, "upper": upper}, chances.index, dtype=float)
