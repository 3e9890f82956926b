"""Training the filter and the backward network, on short series that are simulated as needed.

Each function takes `points` drawn from the prior, of shape (draws, d).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from latentpath.core.model import Model
from latentpath.core.randomness import seeded_key
from latentpath.gengibbs.backward_sampling import backward_inputs
from latentpath.gengibbs.batches import (
    SERIES_PER_BATCH,
    Stream,
    concatenate_batches,
    finite_rows,
    run_kernel,
)
from latentpath.gengibbs.learned_filter import FILTER_FEATURES, LearnedFilter, filter_loss
from latentpath.gengibbs.networks import Networks
from latentpath.gengibbs.optimiser import minimise
from latentpath.gengibbs.quantile_network import QuantileNetwork, initial_weights
from latentpath.gengibbs.quantile_training import train_quantiles
from latentpath.gengibbs.simulator import Simulator
from latentpath.parallel import parallel_map
from latentpath.runtime.devices import jit

_SERIES_LENGTH = 96
_FILTER_WIDTH = 48
_BACKWARD_WIDTH = 24
_VALIDATION_BATCHES = 8
# In each batch, so that the filter learns what to do at a gap.
_SERIES_WITH_LONG_GAP = 4
_SERIES_WITH_SCATTERED_GAPS = 8
_MEMORY_QUANTILE = 0.3


class _FilteredBatch(NamedTuple):
    """What the filter makes of a batch of simulated series, which are joined end to end.

    Attributes:
        inputs: the backward network's.
        targets: its standardised x_t.
        innovations: the filter's.
        memories: for each series, s_T^2 / noise_sd^2: about how many steps the filter remembers.
    """

    inputs: Any
    targets: Any
    innovations: Any
    memories: Any


def fit_filter(
    model: Model, simulator: Simulator, points: np.ndarray, steps: int, seed: int
) -> Networks:
    """Return networks for the `model` that hold only a filter, trained for `steps` batches."""
    free = tuple(simulator.transform.names)
    held_out = [
        run_kernel(_simulate_batch, simulator, points, key)
        for key in _keys(seed, Stream.FILTER_VALIDATION, _VALIDATION_BATCHES)
    ]
    inputs = FILTER_FEATURES + len(free)
    weights, loss = minimise(
        Partial(filter_loss, simulator),
        initial_weights(seeded_key(seed, Stream.FILTER_WEIGHTS), inputs, _FILTER_WIDTH),
        Partial(_simulate_batch, simulator, points),
        concatenate_batches(held_out),
        steps,
        seeded_key(seed, Stream.FILTER_TRAINING),
        "Training the filter",
    )
    # Whatever a fiftieth as many batches reach, training met often enough to learn from.
    innovations = [
        run_kernel(_filter_batch, LearnedFilter(simulator, weights), points, key).innovations
        for key in _keys(seed, Stream.INNOVATION_RANGE, max(steps // 50, 1))
    ]
    innovation_range = np.array([np.nanmin(innovations), np.nanmax(innovations)])
    return Networks(model, free, None, {"filter": loss}, simulator, weights, innovation_range)


def fit_backward(
    learned: LearnedFilter, points: np.ndarray, steps: int, seed: int
) -> tuple[QuantileNetwork, float]:
    """Train the backward network of a filter that was trained for `steps` batches.

    Returns:
        The network, and how many time steps the filter remembers where the prior makes that short.
    """
    keys = _keys(seed, Stream.BACKWARD_TRAINING, max(steps // 20, 2))
    batches = parallel_map(functools.partial(run_kernel, _filter_batch, learned, points), keys)
    examples = concatenate_batches(batches)
    inputs, targets = finite_rows(examples.inputs, examples.targets)
    network = train_quantiles(inputs, targets, steps=2 * steps, width=_BACKWARD_WIDTH, seed=seed)
    return network, np.nanquantile(examples.memories, _MEMORY_QUANTILE).round()


def _keys(seed: int, stream: Stream, count: int) -> list[jax.Array]:
    return [seeded_key(seed, stream, number) for number in range(count)]


@jit
def _simulate_batch(simulator: Simulator, points: jax.Array, key: jax.Array) -> Any:
    """Some of the `points`, with a path and a series from each."""
    keys = jax.random.split(key, SERIES_PER_BATCH + 2)
    chosen = points[jax.random.randint(keys[0], (SERIES_PER_BATCH,), 0, len(points))]
    x, y = jax.vmap(functools.partial(simulator.simulate, length=_SERIES_LENGTH))(chosen, keys[2:])
    uniforms, series = jax.random.uniform(keys[1], y.shape), jnp.arange(SERIES_PER_BATCH)[:, None]
    near_random_time = jnp.abs(jnp.arange(_SERIES_LENGTH) / _SERIES_LENGTH - uniforms[:, :1]) < 0.1
    long_gaps = (series < _SERIES_WITH_LONG_GAP) & near_random_time
    scattered_gaps = (series >= SERIES_PER_BATCH - _SERIES_WITH_SCATTERED_GAPS) & (uniforms < 0.3)
    return chosen, x, jnp.where(long_gaps | scattered_gaps, jnp.nan, jnp.clip(y, -1e30, 1e30))


@jit
def _filter_batch(learned: LearnedFilter, points: jax.Array, key: jax.Array) -> _FilteredBatch:
    simulator = learned.simulator

    def filter_series(point: jax.Array, x: jax.Array, y: jax.Array) -> _FilteredBatch:
        filtered, dynamics = learned.run(point, y), simulator.linear_dynamics(point)
        at_step = functools.partial(backward_inputs, simulator.standardise(point), dynamics)
        inputs, mean, sd = jax.vmap(at_step)(filtered.take(slice(-1)), x[1:])
        memory = (filtered.scale[-1:] / dynamics.noise_sd) ** 2
        return _FilteredBatch(inputs, (x[:-1] - mean) / sd, filtered.innovation, memory)

    by_series = jax.vmap(filter_series)(*_simulate_batch(simulator, points, key))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), by_series)
