"""The two exact engines of `StateInference`: the Kalman filter, and quadrature on a grid."""

import abc
import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from latentpath import rqi
from latentpath.core.model import Model, State
from latentpath.core.observations import Observations
from latentpath.core.protocols import HasJumps
from latentpath.errors import NumericalError, warn
from latentpath.exact.forecasts.multi_step import FinalDistribution, StepForecast
from latentpath.exact.forecasts.one_step import has_cdf, one_step_tails
from latentpath.exact.forecasts.one_step_risk import one_step_risk
from latentpath.exact.grids.applicability import is_continuous_scalar
from latentpath.exact.grids.dependence import reads_last_observation
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.solution import Solution
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.kalman import kalman_moments, sample_kalman_paths
from latentpath.exact.recursions.time_steps import example_past, take_rows
from latentpath.exact.states.primary_moments import (
    PrimaryMoments,
    grid_primary_moments,
    kalman_primary_moments,
)
from latentpath.fitting.likelihood import grid_applies, kalman_applies
from latentpath.fitting.states.bands import band_from_paths, finite_state_band
from latentpath.fitting.states.particle_engine import ParticleEngine
from latentpath.fitting.states.residuals import first_entry
from latentpath.rqi.bands import band_from_solution

_MAX_BAND_NODES = 512
_MIN_PATHS = 200
_MAX_PATHS = 2000
_PATH_BUDGET = 2e7  # paths times time steps


class _ExactEngine(abc.ABC):
    """What both engines offer. `ParticleEngine` has the same, less `tails` and `forecasts`."""

    _data: Observations
    _primary: PrimaryMoments

    def moments(self, filtered: bool, entries: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the state's mean and standard deviation at each time step.

        Args:
            filtered: given the observations so far, and not the whole series.
            entries: of shape (T, entries), and not (T,) for the primary entry alone.
        """
        mean, sd, filtered_mean, filtered_sd = self._entry_moments() if entries else self._primary
        return (filtered_mean, filtered_sd) if filtered else (mean, sd)

    @abc.abstractmethod
    def logliks(self) -> np.ndarray:
        """Return log p(y_t | y_1..t-1), of shape (T, 1)."""

    @abc.abstractmethod
    def tails(self) -> np.ndarray | None:
        """Return P(Y_t < y_t) and P(Y_t > y_t) given the past, (2, T); None if there is no CDF."""

    @abc.abstractmethod
    def one_step_risk(self, levels: np.ndarray, sign: float, since: int) -> np.ndarray | None:
        """Return the value at risk and expected shortfall of -sign y_t given the past.

        Their shape is (rows from `since`, levels, 2). It is None if they cannot be had exactly.
        """

    @abc.abstractmethod
    def forecasts(self, horizon: int, covariates: Any, levels: Any) -> list[StepForecast]:
        """Return a forecast for each step ahead, up to `horizon` or for as long as it is exact.

        Args:
            horizon: the most steps wanted.
            covariates: a row for each of them, or None.
            levels: those of the observation's quantiles. The last also bounds the tail mean.
        """

    @abc.abstractmethod
    def last_particles(self, size: int) -> State:
        """Return `size` equally weighted states from the last filtering distribution."""

    @abc.abstractmethod
    def band(self, level: float) -> pd.DataFrame:
        """Return a `lower` and `upper` that hold the primary path with probability `level`."""

    @abc.abstractmethod
    def _entry_moments(self) -> PrimaryMoments:
        """Return the moments with a column for each entry of the state."""

    def _smoothed(self) -> pd.DataFrame:
        return pd.DataFrame({"mean": self._primary.mean, "sd": self._primary.sd}, self._data.index)


class KalmanEngine(_ExactEngine):
    """For a linear Gaussian model."""

    def __init__(self, model: Model, data: Observations) -> None:
        self._model, self._data = model, data
        self._gaussians = kalman_moments(model, data)
        self._primary = kalman_primary_moments(self._gaussians)

    def logliks(self) -> np.ndarray:
        return self._gaussians.loglik_by_date[:, None]

    def tails(self) -> np.ndarray | None:
        z = (first_entry(self._data) - self._gaussians.forecast_mean) / self._gaussians.forecast_sd
        return ndtr([z, -z])

    def one_step_risk(self, levels: np.ndarray, sign: float, since: int) -> np.ndarray | None:
        z, gaussians = ndtri(levels), self._gaussians
        in_sds = np.c_[z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / (1 - levels)]
        mean, sd = gaussians.forecast_mean[since:], gaussians.forecast_sd[since:]
        return sd[:, None, None] * in_sds - sign * mean[:, None, None]

    def forecasts(self, horizon: int, covariates: Any, levels: Any) -> list[StepForecast]:
        """Filter the series with gaps appended. For a normal, E[Z | Z < z] = -pdf(z) / cdf(z)."""
        data = self._data
        if any(reads_last_observation(self._model, example_past(data))):
            horizon = 1  # a gap is not the same as an observation that is still to come
        extended = dataclasses.replace(
            data,
            y=np.r_[data.y, np.full((horizon, *data.y.shape[1:]), np.nan)],
            covariates=None if covariates is None else np.r_[data.covariates, covariates[:horizon]],
            starts=None if data.starts is None else np.r_[data.starts, np.zeros(horizon, bool)],
        )
        ahead = take_rows(kalman_moments(self._model, extended), slice(-horizon, None))
        _, _, state_means, state_sds = kalman_primary_moments(ahead)
        z = ndtri(levels)
        shortfall = np.exp(-(z[-1] ** 2) / 2) / np.sqrt(2 * np.pi) / levels[-1]
        rows = zip(state_means, state_sds, ahead.forecast_mean, ahead.forecast_sd, strict=True)
        return [
            StepForecast(state_mean, state_sd, mean, sd, mean - sd * shortfall, mean + sd * z)
            for state_mean, state_sd, mean, sd in rows
        ]

    def last_particles(self, size: int) -> State:
        last = self._gaussians.filtered_mean[-1], self._gaussians.filtered_covariance[-1]
        states = np.random.default_rng(0).multivariate_normal(*last, size, check_valid="ignore")
        return states.reshape(size, *self._data.signature.state.shape)

    def band(self, level: float) -> pd.DataFrame:
        if is_continuous_scalar(self._model, self._data):
            try:
                return edges_of(rqi.band(self._model, self._data, level, max_nodes=_MAX_BAND_NODES))
            except NumericalError:  # a variance is too near zero for any grid
                pass
        count = int(np.clip(_PATH_BUDGET / len(self._data.y), _MIN_PATHS, _MAX_PATHS))
        return band_from_paths(self._smoothed(), sample_kalman_paths(self._gaussians, count), level)

    def _entry_moments(self) -> PrimaryMoments:
        gaussians = self._gaussians
        sd, filtered_sd = (
            np.sqrt(np.diagonal(covariance, axis1=1, axis2=2).clip(0))
            for covariance in (gaussians.covariance, gaussians.filtered_covariance)
        )
        return PrimaryMoments(gaussians.mean, sd, gaussians.filtered_mean, filtered_sd)


class GridEngine(_ExactEngine):
    """For a state of one or two dimensions. Its arguments are those of `exact_engine`.

    Attributes:
        solution: the grid, with the likelihood and moments on it.
    """

    def __init__(
        self, model: Model, data: Observations, solution: Solution | None, nearby_grid: Any
    ) -> None:
        self._model, self._data, self._series = model, data, BlockedSeries(data)
        if solution is None:
            start = nearby_grid if isinstance(nearby_grid, rqi.Grid) else None
            solution = solve(model, self._series, start=start, moments=True)
        elif solution.moments is None:  # keep the fit's grid, which met the user's tolerance
            smoothed = BlockedPasses(model, self._series, solution.grid).smooth(moments=True)
            solution = solution._replace(moments=smoothed.moments, occupancy=smoothed.occupancy)
        self.solution = solution
        self._primary = grid_primary_moments(model, solution.moments, solution.grid.held)

    @functools.cached_property
    def probabilities(self) -> pd.DataFrame:
        """The smoothed probability of each value of a finite state, of shape (T, values)."""
        return rqi.smooth(self._model, self._data, densities=True).densities

    def logliks(self) -> np.ndarray:
        return self.solution.loglik_by_date[:, None]

    def tails(self) -> np.ndarray | None:
        if not has_cdf(self._model, self._series, self.solution.grid):
            return None
        try:
            return one_step_tails(self._model, self._series, self.solution.grid)
        except NumericalError:
            return None

    def one_step_risk(self, levels: np.ndarray, sign: float, since: int) -> np.ndarray | None:
        signature = self._data.signature
        if (
            signature.discrete
            or not signature.can_skip_entries
            or isinstance(self._model, HasJumps)
        ):
            return None
        try:
            return one_step_risk(self._model, self._series, self.solution.grid, levels, sign, since)
        except NumericalError:
            return None

    def forecasts(self, horizon: int, covariates: Any, levels: Any) -> list[StepForecast]:
        return list(self._last.forecasts(horizon, covariates, levels))

    def last_particles(self, size: int) -> State:
        return self._last.particles(size)

    def band(self, level: float) -> pd.DataFrame:
        model, data, grid = self._model, self._data, self.solution.grid
        if is_continuous_scalar(model, data):
            return edges_of(band_from_solution(model, data, self.solution, level, "simultaneous"))
        if isinstance(grid, rqi.Grid) and grid.finite:
            return finite_state_band(self.probabilities, level)
        return band_from_paths(self._smoothed(), self._particle_paths, level, own_moments=True)

    def _entry_moments(self) -> PrimaryMoments:
        columns = (getattr(self.solution.moments, name) for name in PrimaryMoments._fields)
        return PrimaryMoments(*(np.reshape(rows, (len(rows), -1)) for rows in columns))

    @functools.cached_property
    def _last(self) -> FinalDistribution:
        return FinalDistribution(self._model, self._series, self.solution.grid)

    @functools.cached_property
    def _particle_paths(self) -> np.ndarray:
        return ParticleEngine(self._model, self._data).primary_paths


def exact_engine(
    model: Model, data: Observations, solution: Solution | None, nearby_grid: Any
) -> KalmanEngine | GridEngine | None:
    """Run the exact engine that applies.

    Args:
        model: at the parameter values of interest.
        data: the series.
        solution: the quadrature solution at those values, or None.
        nearby_grid: a grid from which to start sizing, or None.

    Returns:
        The engine, or None if none applies or quadrature fails.
    """
    if solution is not None:
        return GridEngine(model, data, solution, nearby_grid)
    if kalman_applies(model, data):
        return KalmanEngine(model, data)
    if not grid_applies(model, data, allow_2d=True):
        return None
    try:
        return GridEngine(model, data, None, nearby_grid)
    except NumericalError as error:
        if data.states is not None:  # particles cannot use observed states
            raise
        warn(f"The states and forecasts come from particles, since quadrature failed. {error}")
        return None


def edges_of(band: Any) -> pd.DataFrame:
    """Return the `lower` and `upper` of one of `rqi`'s bands, as a table."""
    return pd.DataFrame({"lower": band.lower, "upper": band.upper})
