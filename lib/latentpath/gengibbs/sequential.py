"""The sequential Gen-Filter, which trains a little at every date."""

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
from latentpath.gengibbs.filtering import from_knots
from latentpath.gengibbs.networks import plain_series, warn_of_dates
from latentpath.gengibbs.quantile_fitting import ADAM, descend, table_loss
from latentpath.gengibbs.quantile_network import apply, at_score, curve, initial_weights
from latentpath.gengibbs.simulator import check_model
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_count

_BATCH, _WIDTH, _FIRST_PASSES, _RATE = 125, 16, 30, 0.01
_REACH = 8.0  # deviations of the prediction; under heavy tails one lone pair can throw the network


def sequential_filter(
    model: Model,
    y: Any,
    *,
    simulations: int = 2000,
    passes: int = 2,
    levels: Sequence[float] = LEVELS,
    seed: int = 0,
) -> FilteredQuantiles:
    """Filter by simulation alone, with no training beforehand.

    At each date: move draws of the state on, simulate an observation for each, train the last
    date's network on those pairs, and read it at the real observation.

    Args:
        simulations: pairs a date, rounded up to a multiple of 125.
        passes: through those pairs. The first date gets 30 times as many.
    """
    check_model(model)
    data = plain_series(model, y)
    batches = -(-check_count("simulations", simulations) // _BATCH)
    inputs = cast((model, data.y), np.float32)
    with jax.enable_x64(False):
        kernel = jit_kernel(_run, ("batches",))
        found = kernel(*inputs, seeded_key(seed), check_count("passes", passes), batches=batches)
    knots, outside = jax.device_get(found)
    warn_of_dates(outside, data, "Check them, or raise simulations.")
    return from_knots(knots, levels, data)


@jax.jit(static_argnames="batches")
def _run(model: Model, y: jax.Array, key: jax.Array, passes: Any, batches: int) -> Any:
    size = batches * _BATCH

    def step(carry: Any, date: tuple[jax.Array, jax.Array, Past]) -> tuple[Any, Any]:
        (last, network), (row, y_t, past) = carry, date
        keys = jax.random.split(jax.random.fold_in(key, row), 3)
        old = at_score(last, jax.random.normal(keys[0], (size,)))
        x = jnp.where(
            row == 0,
            sample_particles(lambda _: model.initial(), None, keys[1], size),
            sample_particles(lambda one: model.transition(one, past), old, keys[1], size),
        )
        fake = sample_particles(lambda one: model.emission(one, past), x, keys[2], size).astype(
            float
        )
        low, middle, high = jnp.quantile(fake[: _BATCH * 4], jnp.array([0.16, 0.5, 0.84]))
        spread = jnp.where(high > low, (high - low) / 2, 1.0)

        def features(value: jax.Array) -> jax.Array:
            soft = jnp.arcsinh((value - middle) / spread)
            return jnp.stack([soft, jnp.log1p(soft**2)], axis=-1)

        mean, sd = x.mean(), x.std()
        pairs = features(fake).reshape(batches, _BATCH, 2), ((x - mean) / sd).reshape(batches, -1)
        count = batches * passes * jnp.where(row == 0, _FIRST_PASSES, 1)

        def improve(number: jax.Array, network: Any) -> Any:
            batch = jax.tree.map(lambda rows: rows[number % batches], pairs)
            rate = _RATE * (1 - number / count) / jnp.sqrt(1 + row / 5)
            gradient = jax.grad(table_loss)(network[0], batch)
            return descend(network[0], network[1], gradient, rate)

        network = jax.lax.fori_loop(0, count, improve, network)
        # Beyond the simulations the network knows nothing, so it is read at their edge.
        nearest = jnp.clip(jnp.nan_to_num(y_t), fake.min(), fake.max())
        outputs = apply(network[0], features(nearest))
        knots = mean + sd * curve(jnp.where(jnp.isnan(y_t), 0.0, outputs)).clip(-_REACH, _REACH)
        return (knots, network), (knots, (y_t < fake.min()) | (y_t > fake.max()))

    weights = initial_weights(key, 2, _WIDTH)
    start = curve(apply(weights, jnp.zeros(2))), (weights, ADAM.init(weights))
    return jax.lax.scan(step, start, (jnp.arange(len(y)), y, past_by_step(y)))[1]
