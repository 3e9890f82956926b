"""A blocked Gibbs sampler for the scalar linear Gaussian model, (26) of Aicher et al.

They compare SGLD with a Gibbs sampler in Tables C.1 and C.2 but do not spell it out, so these
conditionals are our derivation.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from latentpath.core.draws import Draws
from latentpath.core.observations import check_fittable, check_series
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import parameter_transform, parameter_values
from latentpath.errors import InputError
from latentpath.models import LinearGaussian
from latentpath.parallel import parallel_map, stop_if_interrupted
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_count, check_size
from latentpath.sgld.paper import PHI_VARIANCE, PRECISION_SHAPE, paper_settings
from latentpath.sgld.sampling import Chains

_SWEEPS_PER_CALL = 256  # it fixes the random keys too


def blocked_gibbs(
    model: LinearGaussian,
    y: Any,
    *,
    steps: int = 1000,
    chains: int = 4,
    starts: Sequence[LinearGaussian] | None = None,
    seed: int = 0,
) -> Chains:
    """Draw (phi, sigma, tau) from their exact posterior, under the priors of `paper_settings`.

    Each sweep draws the whole path by forward filtering and backward sampling, then (phi, sigma)
    from a normal-inverse-gamma regression of x_t on x_{t-1}, then tau from an inverse gamma. The
    first state's stationary density is not conjugate, so a Metropolis step corrects for it.

    Args:
        model: where the chains start. Its state must be scalar, with mu = 0.
        y: one series, with no segments or observed states. NaN is a gap.
        steps: the sweeps in each chain.
        chains: how many to run.
        starts: a model for each chain to start from, in place of `chains` copies of `model`.
        seed: fixes every random draw.

    Returns:
        A draw after each sweep. `points` has the paper's coordinates, (phi, 1 / sigma, 1 / tau).
    """
    if type(model) is not LinearGaussian or np.ndim(model.phi) or model.mu != 0:
        raise InputError("blocked_gibbs needs a scalar LinearGaussian with mu = 0; use sample.")
    data, free = check_series(model, y), ("phi", "sigma", "tau")
    if data.context is not None:
        raise InputError("blocked_gibbs takes one plain series, with no segments or states.")
    check_fittable(data, free)
    models = starts or [model] * check_count("chains", chains)
    if not all(type(start) is LinearGaussian for start in models):
        raise InputError("starts must be a list of LinearGaussian models.")
    check_size(steps=check_count("steps", steps), chains=len(models))
    transform = parameter_transform(model, free, paper_settings(model)["coordinates"])

    def run_chain(chain: int) -> np.ndarray:
        point, batches = transform.vector(models[chain]), []
        with jax.enable_x64(True):
            series = jnp.asarray(data.y)
            for done in range(0, steps, _SWEEPS_PER_CALL):
                stop_if_interrupted()
                count, key = min(_SWEEPS_PER_CALL, steps - done), seeded_key(seed, chain, done)
                batches.append(np.asarray(_run_sweeps(point, series, key, count))[:count])
                point = batches[-1][-1]
        return np.concatenate(batches)

    points = np.array(parallel_map(run_chain, range(len(models))))
    draws = Draws(parameter_values(model, transform, points))
    refused, diverged = np.zeros(len(models), int), np.zeros(len(models), bool)
    return Chains(draws, points, transform.names, refused, diverged)


@jit
def _run_sweeps(start: jax.Array, y: jax.Array, key: jax.Array, count: Any) -> jax.Array:
    """Return `_SWEEPS_PER_CALL` rows, of which the first `count` are the chain's next points."""

    def fill_row(row: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        point, points = carry
        point = _sweep(point, y, jax.random.fold_in(key, row))
        return point, points.at[row].set(point)

    return jax.lax.fori_loop(0, count, fill_row, (start, jnp.zeros((_SWEEPS_PER_CALL, 3))))[1]


def _sweep(point: jax.Array, y: jax.Array, key: jax.Array) -> jax.Array:
    """Return the chain's next point (phi, 1 / sigma, 1 / tau)."""
    path_key, sigma_key, phi_key, accept_key, tau_key = jax.random.split(key, 5)
    phi, sigma, tau = point[0], 1 / point[1], 1 / point[2]
    x = _draw_path(phi, sigma, tau, y, path_key)

    precision, cross = x[:-1] @ x[:-1] + 1 / PHI_VARIANCE, x[:-1] @ x[1:]
    new_sigma = _draw_sd(sigma_key, len(y) - 1, x[1:] @ x[1:] - cross**2 / precision)
    new_phi = cross / precision + new_sigma / jnp.sqrt(precision) * jax.random.normal(phi_key)
    # If new_phi is not stationary the ratio is NaN, and the proposal is rejected.
    log_ratio = norm.logpdf(x[0], 0, new_sigma / jnp.sqrt(1 - new_phi**2))
    log_ratio -= norm.logpdf(x[0], 0, sigma / jnp.sqrt(1 - phi**2))
    accept = jnp.log(jax.random.uniform(accept_key)) < log_ratio
    phi, sigma = jnp.where(accept, new_phi, phi), jnp.where(accept, new_sigma, sigma)

    tau = _draw_sd(tau_key, jnp.sum(~jnp.isnan(y)), jnp.nansum((y - x) ** 2))
    return jnp.stack([phi, 1 / sigma, 1 / tau])


def _draw_sd(key: jax.Array, count: Any, sum_of_squares: jax.Array) -> jax.Array:
    """Draw a standard deviation given `count` normal residuals, with a Gamma prior on 1 / sd^2."""
    shape, rate = PRECISION_SHAPE + count / 2, PRECISION_SHAPE + sum_of_squares / 2
    return jnp.sqrt(rate / jax.random.gamma(key, shape))


def _draw_path(phi: Any, sigma: Any, tau: Any, y: jax.Array, key: jax.Array) -> jax.Array:
    """Draw all the states given `y`, by a scalar Kalman filter and backward sampling."""

    def filter_step(predicted: Any, y_t: jax.Array) -> tuple[Any, Any]:
        mean, variance = predicted
        gain = jnp.where(jnp.isnan(y_t), 0.0, variance / (variance + tau**2))
        mean, variance = mean + gain * (jnp.nan_to_num(y_t) - mean), variance * (1 - gain)
        return (phi * mean, phi**2 * variance + sigma**2), (mean, variance)

    def backward_step(following: Any, row: Any) -> tuple[Any, Any]:
        offset, gain = row
        x = offset + gain * following
        return x, x

    _, (means, variances) = jax.lax.scan(filter_step, (0.0, sigma**2 / (1 - phi**2)), y)
    gains = (phi * variances / (phi**2 * variances + sigma**2)).at[-1].set(0.0)
    noise = jnp.sqrt(variances * (1 - gains * phi)) * jax.random.normal(key, y.shape)
    offsets = means * (1 - gains * phi) + noise
    return jax.lax.scan(backward_step, 0.0, (offsets, gains), reverse=True)[1]
