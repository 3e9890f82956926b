"""The sequential Gen-Filter, which trains a little at every time step.

Given the quantile function of p(x_{t-1} | y_1..t-1), one step is:

    1. draw x_{t-1} from it, and then x_t ~ p(x_t | x_{t-1}) and y ~ p(y | x_t), many times;
    2. fit the quantiles H_t(y, u) of x_t given y to those pairs, starting from H_{t-1}'s weights;
    3. take H_t(y_t, u), at the real observation, as the quantile function of p(x_t | y_1..t).

The pairs are draws from p(x_t, y_t | y_1..t-1), so conditioning on y_t is Bayes's rule. We have
only the abstract of the paper, so these steps are ours.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.observations import cast
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.filters.quantiles import LEVELS, FilteredQuantiles
from latentpath.gengibbs.batches import run_kernel
from latentpath.gengibbs.diagnostics import warn_of_rows
from latentpath.gengibbs.filtering import result_from_knots
from latentpath.gengibbs.optimiser import TrainingState
from latentpath.gengibbs.quantile_network import (
    forward,
    initial_weights,
    knot_quantiles,
    quantile_at_score,
)
from latentpath.gengibbs.quantile_training import mean_pinball_loss
from latentpath.gengibbs.simulator import check_plain_series, check_supported
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_count

_BATCH_SIZE = 125
_WIDTH = 16
_FEATURES = 2
_LEARNING_RATE = 0.01
_FIRST_STEP_EFFORT = 30  # times the passes of a later step, since the weights start untrained
_SCALING_DRAWS = 500  # from which the observations' median and spread are found
# In standard deviations of the prediction. Under heavy tails one pair can distort the network.
_MAX_QUANTILE = 8.0


def sequential_filter(
    model: Model,
    y: Any,
    *,
    simulations: int = 2000,
    passes: int = 2,
    levels: Sequence[float] = LEVELS,
    seed: int = 0,
) -> FilteredQuantiles:
    """Approximate the distribution of x_t given y_1..t by simulation, with no training beforehand.

    At each time step it moves draws of the state forward, simulates an observation for each,
    trains the last step's network on those pairs, and evaluates it at the real observation. It
    warns of observations beyond all the simulated ones.

    Args:
        model: has one continuous state and one observation. It is only simulated.
        y: the series, with NaN for a gap.
        simulations: pairs at each time step, rounded up to a multiple of 125.
        passes: through those pairs. The first step gets 30 times as many.
        levels: of the quantiles to return.
        seed: for the simulations and the initial weights.

    Returns:
        The state's `mean`, `sd` and `quantiles`, by time step.
    """
    check_supported(model)
    data = check_plain_series(model, y)
    batches = math.ceil(check_count("simulations", simulations) / _BATCH_SIZE)
    inputs = *cast((model, data.y), np.float32), seeded_key(seed), check_count("passes", passes)
    knots, outside = run_kernel(_filter, *inputs, batches=batches)
    warn_of_rows(outside, data, "Check them, or raise simulations.")
    return result_from_knots(knots, levels, data)


@jit(static_argnames="batches")
def _filter(model: Model, y: jax.Array, key: jax.Array, passes: Any, batches: int) -> Any:
    """By time step: the quantiles at the knots, and whether y_t was beyond all the simulations."""
    size = batches * _BATCH_SIZE

    def step(carry: Any, row: tuple[jax.Array, jax.Array, Past]) -> tuple[Any, Any]:
        (knots, network), (t, y_t, past) = carry, row
        keys = jax.random.split(jax.random.fold_in(key, t), 3)
        previous = quantile_at_score(knots, jax.random.normal(keys[0], (size,)))
        x = jnp.where(
            t == 0,
            sample_particles(lambda _: model.initial(), None, keys[1], size),
            sample_particles(lambda state: model.transition(state, past), previous, keys[1], size),
        )
        simulated = sample_particles(lambda state: model.emission(state, past), x, keys[2], size)
        simulated = simulated.astype(float)

        low, median, high = jnp.quantile(simulated[:_SCALING_DRAWS], jnp.array([0.16, 0.5, 0.84]))
        spread = jnp.where(high > low, (high - low) / 2, 1.0)

        def features(observation: jax.Array) -> jax.Array:
            asinh = jnp.arcsinh((observation - median) / spread)
            return jnp.stack([asinh, jnp.log1p(asinh**2)], axis=-1)

        mean, sd = x.mean(), x.std()
        inputs = features(simulated).reshape(batches, _BATCH_SIZE, _FEATURES)
        targets = ((x - mean) / sd).reshape(batches, _BATCH_SIZE)
        updates = batches * passes * jnp.where(t == 0, _FIRST_STEP_EFFORT, 1)

        def update(number: jax.Array, network: TrainingState) -> TrainingState:
            batch = inputs[number % batches], targets[number % batches]
            rate = _LEARNING_RATE * (1 - number / updates) / jnp.sqrt(1 + t / 5)
            return network.step(jax.grad(mean_pinball_loss)(network.weights, batch), rate)

        network = jax.lax.fori_loop(0, updates, update, network)

        # The network is not trusted beyond the simulations, so it is evaluated at their edge.
        lowest, highest = simulated.min(), simulated.max()
        outputs = forward(network.weights, features(jnp.clip(jnp.nan_to_num(y_t), lowest, highest)))
        standardised = knot_quantiles(jnp.where(jnp.isnan(y_t), 0.0, outputs))  # normal at a gap
        knots = mean + sd * standardised.clip(-_MAX_QUANTILE, _MAX_QUANTILE)
        return (knots, network), (knots, (y_t < lowest) | (y_t > highest))

    weights = initial_weights(key, _FEATURES, _WIDTH)
    start = knot_quantiles(forward(weights, jnp.zeros(_FEATURES))), TrainingState.start(weights)
    return jax.lax.scan(step, start, (jnp.arange(len(y)), y, past_by_step(y)))[1]
