"""A test of Gen-Gibbs: a correct sweep leaves the exact posterior invariant."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import biject_to

from latentpath.core.draws import Draws
from latentpath.core.randomness import seeded_key
from latentpath.gengibbs.networks import Networks
from latentpath.gengibbs.sweep import gibbs_blocks

_BATCH_SIZE = 128


def one_sweep_moves(
    networks: Networks, y: Any, exact: Draws, sampled: Draws, seed: int
) -> pd.DataFrame:
    """Give each exact draw one sweep, and summarise how the draws move.

    Let z be a draw on the unconstrained scale, standardised by the exact mean and standard
    deviation. A regression gives E[move | z] = b + A z, so a chain should settle at z = -A^-1 b.

    Args:
        networks: trained for the model.
        y: the series.
        exact: draws from its exact posterior. Some are used twice, to fill the last batch.
        sampled: draws from a Gen-Gibbs chain on it.
        seed: for the sweeps.

    Returns:
        A row for each parameter: the mean move b in `push`, the moves' standard deviation in
        `step`, -A^-1 b in `predicted`, and the mean z of the `sampled` draws in `gap`.
    """
    series = np.asarray(y, np.float32)
    blocks = gibbs_blocks(networks, len(series))

    @jax.jit
    @jax.vmap
    def sweep(point: jax.Array, key: jax.Array) -> jax.Array:
        values = dict(zip(networks.free, point, strict=True))
        block_keys = jax.random.split(key, len(blocks))
        for (name, block), block_key in zip(blocks.items(), block_keys, strict=True):
            values[name] = block(values, series, block_key)
        return jnp.stack([values[name] for name in networks.free])

    points = _unconstrained(networks, exact)
    batch_count = math.ceil(len(points) / _BATCH_SIZE)
    batches = np.resize(points, (batch_count, _BATCH_SIZE, points.shape[1]))
    keys = jax.random.split(seeded_key(seed), (batch_count, _BATCH_SIZE))
    before = np.concatenate(batches)
    after = np.concatenate([sweep(*batch) for batch in zip(batches, keys, strict=True)])

    mean, sd = before.mean(axis=0), before.std(axis=0)
    moves = (after - before) / sd
    mean_move = moves.mean(axis=0)
    coefficients = np.linalg.lstsq((before - mean) / sd, moves - mean_move)[0].T
    columns = {
        "push": mean_move,
        "step": moves.std(axis=0),
        "predicted": np.linalg.solve(-coefficients, mean_move),
        "gap": (_unconstrained(networks, sampled).mean(axis=0) - mean) / sd,
    }
    return pd.DataFrame(columns, pd.Index(networks.free, name="name"))


def _unconstrained(networks: Networks, draws: Draws) -> np.ndarray:
    """Return the free parameters on the unconstrained scale, of shape (draws, parameters)."""
    constraints = networks.model.constraints()
    columns = [biject_to(constraints[name]).inv(draws[name].ravel()) for name in networks.free]
    return np.array(columns).T
