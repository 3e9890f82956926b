"""Kalman and particle filters, their smoothers, and estimators of the score.

- `kalman`, `particle`, `smoother` and `abc` hold the public functions, which check their input.
- `kalman_recursions`, `particle_recursion` and `backward_sampling` hold the pure JAX functions
  beneath them. `weights`, `resampling` and `cumulative_sum` hold the steps that all particle
  methods share.
- `score` estimates the gradient of the log-likelihood, for SGLD. `time_invariant_score` does so
  faster for a time-invariant linear Gaussian model, with `time_invariant_kalman` and
  `time_invariant_particles`.
- `prediction` gives residuals and forecasts from particles.
- `execution` chooses the precision, runs replicates and explains failures. `averaging` combines the
  replicates' likelihoods, and `quantiles` is the result type of filters that report quantiles.
"""

from latentpath.filters.abc import abc_filter, tune_abc
from latentpath.filters.averaging import Estimate, log_mean_exp
from latentpath.filters.kalman import (
    KalmanResult,
    kalman_filter,
    kalman_loglik,
    kalman_smoother,
)
from latentpath.filters.kalman_recursions import run_kalman
from latentpath.filters.particle import ParticleResult, particle_filter
from latentpath.filters.particle_recursion import History, run_particle_filter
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
