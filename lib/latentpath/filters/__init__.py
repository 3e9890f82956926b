"""Kalman and particle filters."""

from latentpath.filters.approximate import abc_filter, tune_abc
from latentpath.filters.averaging import Estimate, log_mean_exp
from latentpath.filters.kalman import (
    KalmanResult,
    kalman_filter,
    kalman_loglik,
    kalman_smoother,
)
from latentpath.filters.kalman_recursions import run_kalman
from latentpath.filters.particle import History, ParticleResult, particle_filter
from latentpath.filters.particle_recursion import run_particle_filter
from latentpath.filters.quantiles import FilteredQuantiles
from latentpath.filters.resampling import resample
from latentpath.filters.smoother import SmoothedPaths, particle_smoother

__all__ = [
    "Estimate",
    "FilteredQuantiles",
    "History",
    "KalmanResult",
    "ParticleResult",
    "SmoothedPaths",
    "abc_filter",
    "kalman_filter",
    "kalman_loglik",
    "kalman_smoother",
    "log_mean_exp",
    "particle_filter",
    "particle_smoother",
    "resample",
    "run_kalman",
    "run_particle_filter",
    "tune_abc",
]
