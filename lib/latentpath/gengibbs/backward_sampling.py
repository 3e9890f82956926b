"""Paths from the learned filter, by forward filtering and backward sampling.

The smoothing distribution factorises as

    p(x_1..T | y) = p(x_T | y_1..T) prod_t p(x_t | x_{t+1}, y_1..t),

and the filter gives the first factor. In the notation of `learned_filter`, a linear Gaussian model
would make each of the others normal, with

    mean = m_t + s_t rho_t e_t,    sd = s_t noise_sd / p_{t+1},

where rho_t = coefficient s_t / p_{t+1} is the correlation of x_t with x_{t+1}, and
e_t = (x_{t+1} - a_{t+1}) / p_{t+1}. The backward network learns the quantiles of (x_t - mean) / sd
given e_t, rho_t, the filter's state at t and theta. This design is ours.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.randomness import seeded_key
from latentpath.gengibbs.batches import Stream, run_kernel
from latentpath.gengibbs.learned_filter import Filtered, LearnedFilter
from latentpath.gengibbs.quantile_network import QuantileNetwork, quantile_at_score
from latentpath.gengibbs.simulator import LinearDynamics
from latentpath.parallel import parallel_map
from latentpath.runtime.devices import jit

_MAX_PATHS_PER_BATCH = 32
_MAX_STEPS_PER_BATCH = 1_000_000  # over all its paths


def backward_inputs(
    parameters: jax.Array, dynamics: LinearDynamics, filtered: Filtered, next_x: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Prepare the backward network's draw of x_t.

    Args:
        parameters: the point, standardised.
        dynamics: the AR(1) approximation there.
        filtered: the filter's state at t.
        next_x: x_{t+1}.

    Returns:
        The network's inputs, and the mean and standard deviation that standardise its target.
    """
    next_mean, next_sd = dynamics.predict(filtered.location, filtered.scale)
    error = (next_x - next_mean) / next_sd
    correlation = dynamics.coefficient * filtered.scale / next_sd
    skewness, tail_weight = filtered.outputs[2:4]
    log_noise_share = jnp.log(dynamics.noise_sd / next_sd)
    features = [error, correlation, log_noise_share, filtered.innovation, skewness, tail_weight]
    inputs = jnp.concatenate([jnp.stack(features), filtered.averages, parameters])
    mean = filtered.location + filtered.scale * correlation * error
    return inputs, mean, filtered.scale * dynamics.noise_sd / next_sd


def draw_path(
    learned: LearnedFilter, backward: QuantileNetwork, point: Any, y: jax.Array, key: jax.Array
) -> jax.Array:
    """Return an approximate draw from p(x | y, theta) at `point`, of the same shape as `y`."""
    filtered, dynamics = learned.run(point, y), learned.simulator.linear_dynamics(point)
    parameters, scores = learned.simulator.standardise(point), jax.random.normal(key, y.shape)

    def step(next_x: jax.Array, row: tuple[Filtered, jax.Array]) -> tuple[jax.Array, jax.Array]:
        filtered_t, score = row
        inputs, mean, sd = backward_inputs(parameters, dynamics, filtered_t, next_x)
        x = mean + sd * quantile_at_score(backward.knots(inputs), score)
        return x, x

    last = quantile_at_score(filtered.take(-1).quantiles(), scores[-1])
    _, earlier = jax.lax.scan(step, last, (filtered.take(slice(-1)), scores[:-1]), reverse=True)
    return jnp.append(earlier, last)


def path_moments(
    learned: LearnedFilter, backward: QuantileNetwork, points: np.ndarray, y: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one path at each of the `points`, in batches of equal size.

    Returns:
        Each batch's mean and variance of the state, both of shape (batches, T).
    """
    size = int(np.clip(_MAX_STEPS_PER_BATCH // len(y), 1, _MAX_PATHS_PER_BATCH))
    shape = math.ceil(len(points) / size), size, points.shape[1]
    batches = np.resize(points, shape).astype(np.float32)

    def draw_batch(number: int) -> Any:
        key = seeded_key(seed, Stream.PATHS, number)
        return run_kernel(_batch_moments, learned, backward, batches[number], y, key)

    means, variances = np.array(parallel_map(draw_batch, range(len(batches))), float).swapaxes(0, 1)
    return means, variances


@jit
def _batch_moments(learned: LearnedFilter, backward: Any, points: Any, y: Any, key: Any) -> Any:
    draw = functools.partial(draw_path, learned, backward)
    paths = jax.vmap(draw, (0, None, 0))(points, y, jax.random.split(key, len(points)))
    return paths.mean(axis=0), paths.var(axis=0)
