"""The public particle filter: it checks its settings, runs replicates and labels the result."""

import dataclasses
from collections.abc import Callable
from typing import Any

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
from latentpath.filters.particle_recursion import FilterOutput, History, compiled_particle_filter
from latentpath.filters.resampling import SCHEMES
from latentpath.runtime.validation import check_choice, check_count, check_size


@dataclasses.dataclass(frozen=True)
class ParticleResult:
    """The result of `particle_filter`. Tables have a row for each time step.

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
        """The replicates' log-likelihoods, combined by `log_mean_exp`."""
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

    At each time step, for each particle:

    1. Draw x_t from a proposal q(x_t | x_{t-1}, y_t).
    2. Weight it by w = p(y_t | x_t) p(x_t | x_{t-1}) / q(x_t | x_{t-1}, y_t), which is (3) of
       Aicher et al. The mean weight estimates p(y_t | y_1..t-1).
    3. Resample the particles in proportion to their weights.

    The bootstrap filter (Gordon et al. 1993) proposes from the transition, so w = p(y_t | x_t).
    A guided filter's proposal also looks at y_t. The product of the mean weights is unbiased for
    the likelihood, so its logarithm is biased downward.

    Args:
        model: any state-space model.
        y: one row per time step; NaN is a missing observation.
        particles: the number of particles in each replicate.
        replicates: the number of independent runs, which are spread over the cores.
        seed: the same seed gives the same result.
        guided: draw from the model's `proposal(x, y, past)`, and its `initial_proposal(y)` if
            it has one. The default is the bootstrap filter.
        resampling: "systematic", "stratified" or "multinomial"; see `resample`.
        ess_threshold: resample only when the effective sample size, sum(w)^2 / sum(w^2), falls
            below this fraction of the particles; otherwise carry the weights on to the next step.
            By default, resample at every step.
        statistic: a function of one state, whose moments replace the state's in the result.
        history: keep every particle. Memory then grows with time steps times particles.
        covariates: one row per time step, which the model reads as `past.covariates`.
        precision: "float32" or "float64". By default float32, unless JAX is in x64 mode or the
            data needs more digits. The likelihood is always summed in float64.
        workers: threads to use; all cores by default. The result does not depend on it.

    Returns:
        Each replicate's log-likelihood, and the filtered state's moments.

    >>> from latentpath.models import StochasticVolatility
    >>> particle_filter(StochasticVolatility(), [0.3, -1.2, 0.8], replicates=4).loglik.shape
    (4,)
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("The particle filter")
    particles = check_count("particles", particles)
    replicates = check_count("replicates", replicates)
    stored = {"particles": particles} if history else {}
    check_size(observations=len(data.y), replicates=replicates, **stored)
    check_choice("resampling scheme", resampling, SCHEMES)
    if ess_threshold is not None and not 0 <= ess_threshold <= 1:
        raise InputError(f"ess_threshold is a fraction from 0 to 1, not {ess_threshold!r}.")
    check_has_proposal(model, guided)
    dtype = choose_precision(precision, model, data)
    model, y, context = data.inputs(model, dtype)
    kernel = compiled_particle_filter()

    def run(key: jax.Array) -> FilterOutput:
        return kernel(
            model,
            y,
            key,
            context,
            particles=particles,
            guided=guided,
            resampling=resampling,
            ess_threshold=cast(ess_threshold, dtype),
            statistic=statistic,
            history=history,
        )

    keys = [seeded_key(seed, replicate) for replicate in range(replicates)]
    return _summarise(run_replicates(run, keys, dtype, workers), data)


def _summarise(runs: FilterOutput, data: Observations) -> ParticleResult:
    """Check and pool the output of replicates, which lie on the first axis."""
    logliks, ess = cast((runs.loglik_by_date, runs.ess), np.float64)
    means, variances = cast((runs.mean, runs.variance), np.float64)
    check_loglik(logliks, data)
    mean = jax.tree.map(lambda m: m.mean(axis=0), means)
    # The variance within replicates plus that between them.
    sd = jax.tree.map(lambda m, v: np.sqrt(v.mean(axis=0) + m.var(axis=0)), means, variances)
    if (row := first_bad_row(sd)) is not None:
        raise NumericalError(
            f"Some particles are NaN or infinite at {data.describe_row(row)}. Check the model's "
            'transition, or try precision="float64".'
        )
    if collapse := describe_collapse(ess, data):
        warn(collapse)
    return ParticleResult(
        loglik=logliks.sum(axis=1),
        loglik_by_date=data.label(logliks.T),
        ess=data.label(ess.T),
        mean=data.label(mean),
        sd=data.label(sd),
        history=runs.history,
    )
