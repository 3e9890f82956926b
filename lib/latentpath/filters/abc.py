"""The approximate Bayesian computation (ABC) filter, which needs no observation density."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.core.randomness import seeded_key
from latentpath.core.simulation import simulate
from latentpath.errors import InputError
from latentpath.filters.execution import choose_precision
from latentpath.filters.particle_recursion import (
    TimeStep,
    propose_next,
    simulate_observations,
    start_scan,
    time_steps,
)
from latentpath.filters.quantiles import LEVELS, FilteredQuantiles, check_levels, label_quantiles
from latentpath.filters.weights import moments, normalise_weights, select_particles
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_between, check_count

_CANDIDATE_TOLERANCES = (0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
# Quantiles need sorting, so they come from evenly spaced subsets of about these sizes.
_PARTICLES_FOR_BANDWIDTH = 1000
_PARTICLES_FOR_QUANTILES = 4000


def abc_filter(
    model: Model,
    y: Any,
    *,
    particles: int = 2000,
    tolerance: float = 0.05,
    levels: Sequence[float] = LEVELS,
    seed: int = 0,
    covariates: Any = None,
) -> FilteredQuantiles:
    """Filter a scalar state by simulating observations, without evaluating their density.

    At each time step:

    1. Draw each particle x_i from the transition, and simulate an observation u_i from it.
    2. Set the bandwidth h to the `tolerance` quantile of the distances d_i = abs(u_i - y_t). It
       adapts to each observation, so that an outlier cannot give every particle zero weight.
    3. Weight by the Epanechnikov kernel, w_i = max(1 - (d_i / h)^2, 0).
    4. Resample systematically.

    Args:
        model: one with a scalar state and a scalar observation.
        y: one value per time step; NaN is a missing observation.
        particles: the number of particles.
        tolerance: the fraction of the particles that get any weight. `tune_abc` chooses it.
        levels: the probabilities at which to report quantiles.
        seed: the same seed gives the same result.
        covariates: one row per time step, which the model reads as `past.covariates`.

    Returns:
        The mean, standard deviation and quantiles of the filtered state.
    """
    model, data = prepare(model, y, covariates)
    data.require_hidden_state("The ABC filter")
    if not data.signature.has_scalar_state or data.y.ndim != 1:
        raise InputError(
            "The ABC filter needs a scalar state and observation; use particle_filter."
        )
    dtype = choose_precision(None, model, data)
    fraction = dtype.type(check_between("tolerance", tolerance, 0, 1))
    particles = check_count("particles", particles, least=2)
    kernel = jit_kernel(_run_abc, ("size",))
    with jax.enable_x64(dtype == np.float64):
        output = kernel(*data.inputs(model, dtype), seeded_key(seed), fraction, size=particles)
    mean, variance, draws = jax.device_get(output)
    quantiles = np.quantile(draws, check_levels(levels), axis=1).T
    return label_quantiles(mean, np.sqrt(variance), quantiles, levels, data)


def tune_abc(model: Model, *, particles: int = 2000, length: int = 2000, seed: int = 0) -> float:
    """Choose the `tolerance` of `abc_filter` on a simulated series, whose states are known.

    Args:
        model: the model to simulate and filter.
        particles: the number that the filter will use.
        length: the number of time steps to simulate.
        seed: for the simulation and the filters.

    Returns:
        The one of eight tolerances, from 0.002 to 0.32, whose filtered quantiles have the lowest
        pinball loss against the true states.
    """
    check_count("particles", particles, least=2)
    simulation = simulate(model, length, seed=seed)
    levels = np.linspace(0.05, 0.95, 10)

    def pinball_loss(tolerance: float) -> float:
        quantiles = abc_filter(
            model,
            simulation.y,
            particles=particles,
            tolerance=tolerance,
            levels=[*levels],
            seed=seed,
        ).quantiles
        errors = np.asarray(simulation.states)[:, None] - quantiles.to_numpy()
        return float(np.maximum(levels * errors, (levels - 1) * errors).mean())

    return min(_CANDIDATE_TOLERANCES, key=pinball_loss)


@jit(static_argnames="size")
def _run_abc(
    model: Model, y: jax.Array, covariates: Any, key: jax.Array, tolerance: Any, size: int
) -> Any:
    """Return the state's mean, its variance and a subset of the particles, by time step."""
    subset = np.linspace(0, size - 1, min(size, _PARTICLES_FOR_BANDWIDTH)).astype(int)
    stride = max(size // _PARTICLES_FOR_QUANTILES, 1)

    def advance(previous: jax.Array, step: TimeStep) -> tuple[jax.Array, Any]:
        x, _ = propose_next(model, previous, step, size)
        distances = jnp.abs(simulate_observations(model, x, step, size) - step.y)
        # A little wider than the quantile, so that particles tied at it keep some weight.
        bandwidth = 1.001 * jnp.quantile(distances[subset], tolerance) + 1e-18
        kernel = jnp.maximum(1 - (distances / bandwidth) ** 2, 0.0)
        weights = normalise_weights(jnp.where(jnp.isnan(step.y), 0.0, jnp.log(kernel)))
        resampled = select_particles(x, weights.resample(step.resampling_key))
        return resampled, (*moments(x, weights), resampled[::stride])

    steps = time_steps(y, covariates, key, extra_keys=1)
    return jax.lax.scan(advance, *start_scan(model, steps, size))[1]
