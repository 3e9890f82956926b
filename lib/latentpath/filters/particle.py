"""The particle filter's front door."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from latentpath.core.model import Model, State
from latentpath.core.observations import Observations, cast, first_bad_row, prepare
from latentpath.core.randomness import seeded_key
from latentpath.errors import InputError, NumericalError, warn
from latentpath.filters.averaging import Estimate, log_mean_exp
from latentpath.filters.execution import (
    check_has_proposal,
    check_loglik,
    choose_precision,
    describe_collapse,
    run_replicates,
)
from latentpath.filters.particle_recursion import STATIC_ARGUMENTS, Sweep, run_particle_filter
from latentpath.filters.resampling import SCHEMES
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_choice, check_count, check_size


class History(NamedTuple):
    """Every particle, in arrays whose first axes are (replicate, date, particle).

    `weights` sum to one at each date. Particle j at date t + 1 descends from particle
    `ancestors[r, t, j]` at date t.
    """

    particles: Any
    weights: np.ndarray
    ancestors: np.ndarray


@dataclasses.dataclass(frozen=True)
class ParticleResult:
    """What `particle_filter` found.

    Attributes:
        loglik: the log-likelihood estimate of each replicate.
        loglik_by_date: log p(y_t | y_1..t-1), a column for each replicate.
        ess: the effective sample size before resampling, a column for each replicate.
        mean: the filtered mean, pooled over replicates.
        sd: the filtered standard deviation, pooled over replicates.
        history: every particle, if asked for.
    """

    loglik: np.ndarray
    loglik_by_date: pd.DataFrame = dataclasses.field(repr=False)
    ess: pd.DataFrame = dataclasses.field(repr=False)
    mean: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    sd: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    history: History | None = dataclasses.field(repr=False)

    @property
    def estimate(self) -> Estimate:
        """The replicates combined by `log_mean_exp`."""
        return log_mean_exp(self.loglik)


def particle_filter(
    model: Model,
    y: Any,
    *,
    particles: int = 2000,
    replicates: int = 1,
    seed: int = 0,
    guided: bool = False,
    resampling: str = "systematic",
    ess_threshold: float | None = None,
    statistic: Callable[[State], Any] | None = None,
    history: bool = False,
    covariates: Any = None,
    precision: str | None = None,
    workers: int | None = None,
) -> ParticleResult:
    """Estimate the likelihood and the filtered state by sequential Monte Carlo.

    Args:
        y: one row per date; NaN is a missing observation.
        replicates: independent runs, spread over the cores.
        guided: draw from the model's `proposal(x, y, past)`, and its `initial_proposal(y)` if
            it has one, not from the transition.
        resampling: "systematic", "stratified" or "multinomial".
        ess_threshold: resample only when the effective sample size falls below this fraction
            of the particles. By default, resample at every date.
        statistic: a function of one state, whose moments replace the state's in the result.
        history: keep every particle. Memory then grows with dates times particles.
        covariates: one row per date, which the model reads as `past.covariates`.
        precision: "float32" or "float64". By default float32, unless JAX is in x64 mode or the
            data needs more digits. The likelihood is always summed in float64.
        workers: threads to use; all cores by default. The result does not depend on it.

    >>> from latentpath.models import StochasticVolatility
    >>> particle_filter(StochasticVolatility(), [0.3, -1.2, 0.8], replicates=4).loglik.shape
    (4,)
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("The particle filter")
    particles, replicates = (
        check_count("particles", particles),
        check_count("replicates", replicates),
    )
    kept = {"particles": particles} if history else {}
    check_size(dates=len(data.y), replicates=replicates, **kept)
    check_choice("resampling scheme", resampling, SCHEMES)
    if ess_threshold is not None and not 0 <= ess_threshold <= 1:
        raise InputError(f"ess_threshold is a fraction from 0 to 1, not {ess_threshold!r}.")
    check_has_proposal(model, guided)
    dtype = choose_precision(precision, model, data)
    typed_model, typed_y, typed_covariates = data.inputs(model, dtype)
    kernel = jit_kernel(run_particle_filter, STATIC_ARGUMENTS, barriers=True)

    def run(key: jax.Array) -> Sweep:
        return kernel(
            typed_model,
            typed_y,
            key,
            typed_covariates,
            particles=particles,
            guided=guided,
            resampling=resampling,
            ess_threshold=cast(ess_threshold, dtype),
            statistic=statistic,
            history=history,
        )

    keys = [seeded_key(seed, number) for number in range(replicates)]
    return _summarise(run_replicates(run, keys, dtype, workers), data)


def _summarise(sweeps: Sweep, data: Observations) -> ParticleResult:
    by_date, ess, means, variances = cast(sweeps[:4], np.float64)
    check_loglik(by_date, data)
    mean = jax.tree.map(lambda m: m.mean(axis=0), means)
    sd = jax.tree.map(lambda m, v: np.sqrt(v.mean(axis=0) + m.var(axis=0)), means, variances)
    if (row := first_bad_row(sd)) is not None:
        raise NumericalError(
            f"Some particles are NaN or infinite at {data.describe_row(row)}. Check the model's "
            'transition, or try precision="float64".'
        )
    if collapse := describe_collapse(ess, data):
        warn(collapse)
    history = None if sweeps.history is None else History(*sweeps.history)
    return ParticleResult(
        by_date.sum(axis=1),
        data.label(by_date.T),
        data.label(ess.T),
        data.label(mean),
        data.label(sd),
        history,
    )
