"""The blocked Gibbs sampler for the scalar linear Gaussian model: the paper's exact baseline."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from latentpath.core.observations import check_fittable, check_series
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import parameter_transform
from latentpath.errors import InputError
from latentpath.models import LinearGaussian
from latentpath.parallel import parallel_map, stop_if_interrupted
from latentpath.runtime.validation import check_count, check_size
from latentpath.sgld.paper import PHI_VARIANCE, PRECISION_SHAPE, paper_settings
from latentpath.sgld.sampling import Chains, as_chains

_CAPACITY = 256


def blocked_gibbs(
    model: LinearGaussian,
    y: Any,
    *,
    steps: int = 1000,
    chains: int = 4,
    starts: Sequence[LinearGaussian] | None = None,
    seed: int = 0,
) -> Chains:
    """Draw the whole path, then (phi, sigma), then tau, under the priors of `paper_settings`.

    The result is laid out as that of `sample`. The stationary start is not conjugate, so a
    Metropolis step corrects for it.
    """
    if type(model) is not LinearGaussian or np.ndim(model.phi) or model.mu != 0:
        raise InputError("blocked_gibbs needs a scalar LinearGaussian with mu = 0; use sample.")
    data, free = check_series(model, y), ("phi", "sigma", "tau")
    if data.context is not None:
        raise InputError("blocked_gibbs takes one plain series, with no segments or states.")
    check_fittable(data, free)
    check_count("steps", steps)
    check_size(steps=steps, chains=len(starts) if starts else check_count("chains", chains))
    transform = parameter_transform(model, free, paper_settings(model)["coordinates"])
    origins = [
        transform.vector(start) for start in starts or [model] * check_count("chains", chains)
    ]

    def run(chain: int) -> np.ndarray:
        kept = [origins[chain][None]]
        with jax.enable_x64(True):
            series = jnp.asarray(data.y)
            for done in range(0, steps, _CAPACITY):
                stop_if_interrupted()
                count, key = min(_CAPACITY, steps - done), seeded_key(seed, chain, done)
                kept.append(np.asarray(_sweeps(kept[-1][-1], series, key, count))[:count])
        return np.concatenate(kept[1:])

    points, none = np.array(parallel_map(run, range(len(origins)))), np.zeros(len(origins), int)
    return as_chains(model, transform, points, none, none > 0)


def _draw_path(phi: Any, sigma: Any, tau: Any, y: jax.Array, key: jax.Array) -> jax.Array:
    def forward(predicted: Any, y_t: jax.Array) -> tuple[Any, Any]:
        gain = jnp.where(jnp.isnan(y_t), 0.0, predicted[1] / (predicted[1] + tau**2))
        mean = predicted[0] + gain * (jnp.nan_to_num(y_t) - predicted[0])
        variance = predicted[1] * (1 - gain)
        return (phi * mean, phi**2 * variance + sigma**2), (mean, variance)

    mean, variance = jax.lax.scan(forward, (0.0, sigma**2 / (1 - phi**2)), y)[1]
    gain = (phi * variance / (phi**2 * variance + sigma**2)).at[-1].set(0.0)
    noise = jnp.sqrt(variance * (1 - gain * phi)) * jax.random.normal(key, y.shape)
    inputs = mean * (1 - gain * phi) + noise, gain
    return jax.lax.scan(lambda x, row: (row[0] + row[1] * x,) * 2, 0.0, inputs, reverse=True)[1]


@jax.jit
def _sweeps(point: jax.Array, y: jax.Array, key: jax.Array, count: Any) -> jax.Array:
    def deviation(key: jax.Array, terms: Any, squares: jax.Array) -> jax.Array:
        precision = jax.random.gamma(key, PRECISION_SHAPE + terms / 2)
        return jnp.sqrt((PRECISION_SHAPE + squares / 2) / precision)

    def sweep(row: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        keys = jax.random.split(jax.random.fold_in(key, row), 5)
        phi, sigma, tau = carry[0][0], 1 / carry[0][1], 1 / carry[0][2]
        x = _draw_path(phi, sigma, tau, y, keys[0])
        leverage, cross = x[:-1] @ x[:-1] + 1 / PHI_VARIANCE, x[:-1] @ x[1:]
        new_sigma = deviation(keys[1], len(y) - 1, x[1:] @ x[1:] - cross**2 / leverage)
        new_phi = cross / leverage + new_sigma / jnp.sqrt(leverage) * jax.random.normal(keys[2])
        odds = norm.logpdf(x[0], 0, new_sigma / jnp.sqrt(1 - new_phi**2))  # NaN unless stationary
        odds -= norm.logpdf(x[0], 0, sigma / jnp.sqrt(1 - phi**2))
        accept = jnp.log(jax.random.uniform(keys[3])) < odds
        tau = deviation(keys[4], jnp.sum(~jnp.isnan(y)), jnp.nansum((y - x) ** 2))
        phi, sigma = jnp.where(accept, new_phi, phi), jnp.where(accept, new_sigma, sigma)
        point = jnp.stack([phi, 1 / sigma, 1 / tau])
        return point, carry[1].at[row].set(point)

    return jax.lax.fori_loop(0, count, sweep, (point, jnp.zeros((_CAPACITY, 3))))[1]
