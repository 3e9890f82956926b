"""The public particle smoother, which draws whole paths of the state."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.core.randomness import seeded_key
from latentpath.errors import InputError, NumericalError, warn
from latentpath.filters.backward_sampling import STATIC_ARGUMENTS, run_ffbs
from latentpath.filters.execution import (
    check_has_proposal,
    check_loglik,
    choose_precision,
    describe_collapse,
    run_replicates,
)
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_choice, check_count, check_size

_BACKWARD_STEPS = ("mcmc", "exact")


@dataclasses.dataclass(frozen=True)
class SmoothedPaths:
    """The result of `particle_smoother`.

    Attributes:
        loglik: the forward filter's estimate of the log-likelihood.
        evaluations: the cost, as the number of transition draws and densities in both passes.
        mean: the mean of the paths at each time step.
        sd: their standard deviation at each time step.
        paths: arrays whose first axes are (time step, path).
    """

    loglik: float
    evaluations: int
    mean: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    sd: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    paths: Any = dataclasses.field(repr=False)


def particle_smoother(
    model: Model,
    y: Any,
    *,
    particles: int = 1000,
    paths: int | None = None,
    backward: str = "mcmc",
    guided: bool = False,
    seed: int = 0,
    covariates: Any = None,
    precision: str | None = None,
) -> SmoothedPaths:
    """Draw paths from p(x_1..T | y_1..T), by forward filtering with backward sampling (FFBS).

    1. Run a particle filter, and keep every step's particles x_i and weights w_i. Memory grows
       with time steps times particles.
    2. End each path at a particle of step T, chosen with probability w_i.
    3. For t = T - 1 down to 1, choose the path's particle of step t with probability proportional
       to w_i p(x_{t+1} | x_i).

    Args:
        model: one with a transition density, so noise in every part of its state.
        y: one row per time step; NaN is a missing observation.
        particles: the number of particles in the filter.
        paths: the number of paths: at most `particles`, which is the default.
        backward: how to make the choice in 3. "exact" computes every probability, at a cost of
            particles times paths. "mcmc" takes one Metropolis step from the filter's own
            ancestor (Dau and Chopin 2022), at a cost of two densities a path.
        guided: as for `particle_filter`.
        seed: the same seed gives the same result.
        covariates: one row per time step, which the model reads as `past.covariates`.
        precision: as for `particle_filter`.

    Returns:
        The paths and their moments.

    >>> from latentpath.models import StochasticVolatility
    >>> particle_smoother(StochasticVolatility(), [0.3, -1.2, 0.8], paths=5).paths.shape
    (3, 5)
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("The particle smoother")
    data.require_noisy_state("Backward sampling")
    particles = check_count("particles", particles)
    paths = particles if paths is None else check_count("paths", paths)
    if paths > particles:
        raise InputError(f"paths ({paths}) cannot exceed particles ({particles}); raise particles.")
    length = len(data.y)
    check_size(observations=length, particles=particles)
    check_choice("backward step", backward, _BACKWARD_STEPS)
    check_has_proposal(model, guided)
    dtype = choose_precision(precision, model, data)
    inputs = data.inputs(model, dtype)
    kernel = jit_kernel(run_ffbs, STATIC_ARGUMENTS, barriers=True)

    def run(key: jax.Array) -> Any:
        return kernel(
            *inputs, key, particles=particles, paths=paths, backward=backward, guided=guided
        )

    logliks, ess, draws, finite = run_replicates(run, [seeded_key(seed)], dtype, workers=1)
    check_loglik(logliks, data)
    if not finite.all():
        where = data.describe_row(int(finite.argmin()) + 1)
        raise NumericalError(
            f"The transition's density is NaN or infinite at {where}. Backward sampling needs "
            "noise in every part of the state; use lp.rqi if it applies."
        )
    if collapse := describe_collapse(ess, data):
        warn(collapse)
    draws = jax.tree.map(lambda leaf: leaf[0], draws)  # of the only replicate
    densities_per_draw = particles if backward == "exact" else 2
    return SmoothedPaths(
        loglik=float(logliks.sum(dtype=np.float64)),
        evaluations=length * particles + (length - 1) * paths * densities_per_draw,
        mean=data.label(jax.tree.map(lambda leaf: leaf.mean(axis=1, dtype=float), draws)),
        sd=data.label(jax.tree.map(lambda leaf: leaf.std(axis=1, dtype=float), draws)),
        paths=draws,
    )
