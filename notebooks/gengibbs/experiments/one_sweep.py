"""What one sweep of Gen-Gibbs does to draws from the exact posterior. It should do nothing."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import biject_to

from latentpath.core.draws import Draws
from latentpath.core.randomness import seeded_key
from latentpath.gengibbs.networks import Networks
from latentpath.gengibbs.sweep import gibbs_blocks

_AT_ONCE = 128


def one_sweep(networks: Networks, y: Any, exact: Draws, found: Draws, seed: int) -> pd.DataFrame:
    """By parameter, in exact deviations on the unconstrained scale.

    `push` is the mean move, and `step` its deviation. Each sweep also pulls a chain back toward the
    exact mean, and `predicted` is the gap at which the two balance. `gap` is that of `found`.
    """
    ranges, series = networks.model.constraints(), np.asarray(y, np.float32)
    before, reached = (
        np.array([biject_to(ranges[name]).inv(draws[name].ravel()) for name in networks.free]).T
        for draws in (exact, found)
    )
    batches = np.resize(before, (-(-len(before) // _AT_ONCE), _AT_ONCE, before.shape[1]))
    blocks, before = gibbs_blocks(networks, len(series)), np.concatenate(batches)

    @jax.jit
    @jax.vmap
    def sweep(point: jax.Array, key: jax.Array) -> jax.Array:
        values = dict(zip(networks.free, point, strict=True))
        for (name, block), own in zip(
            blocks.items(), jax.random.split(key, len(blocks)), strict=True
        ):
            values[name] = block(values, series, own)
        return jax.numpy.stack([values[name] for name in networks.free])

    keys = jax.random.split(seeded_key(seed), batches.shape[:2])
    after = np.concatenate([sweep(*batch) for batch in zip(batches, keys, strict=True)])
    centre, spread = before.mean(axis=0), before.std(axis=0)
    moves = (after - before) / spread
    pull = np.linalg.lstsq((before - centre) / spread, moves - moves.mean(axis=0))[0].T
    table = {"push": moves.mean(axis=0), "step": moves.std(axis=0)}
    table["predicted"] = np.linalg.solve(-pull, table["push"])
    table["gap"] = (reached.mean(axis=0) - centre) / spread
    return pd.DataFrame(table, pd.Index(networks.free, name="name"))
