"""A check on a learned posterior that needs no density, and none of the parameters' networks.

It simulates series around the answer, and fits a line from their summaries back to their
parameters. On the real series, that line should point at the answer.
"""

import jax
import numpy as np

from latentpath.core.randomness import seeded_key
from latentpath.errors import NumericalError
from latentpath.gengibbs.collapsed import probed
from latentpath.gengibbs.conditionals import (
    SERIES_A_STEP,
    line_through,
    simulated_summaries,
    sound_rows,
)
from latentpath.gengibbs.networks import Networks

_WIDENING, _NARROWEST = 2.0, 0.02  # the latter in prior deviations
_DATES_SIMULATED, _FEWEST_BATCHES, _MOST_BATCHES = 3e6, 4, 8

_probed = jax.jit(probed)


def second_opinion(networks: Networks, draws: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    """How far the line's posterior mean lies from that of `draws`, in the line's deviations.

    `draws` has a row for each, on the unconstrained scale. NaN means that simulations overflow.
    """
    prior_mean, prior_sd = networks._world.extent[:2].astype(float)
    centre = draws.mean(axis=0)
    cloud = _WIDENING**2 * np.atleast_2d(np.cov(draws.T, bias=True))
    cloud += np.diag((_NARROWEST * prior_sd) ** 2)
    batches = np.clip(_DATES_SIMULATED // (SERIES_A_STEP * len(y)), _FEWEST_BATCHES, _MOST_BATCHES)
    noise = np.random.default_rng([seed, 7]).normal(
        size=(int(batches) * SERIES_A_STEP, len(centre))
    )
    shifts = noise @ np.linalg.cholesky(cloud).T
    probes = np.broadcast_to(centre, shifts.shape)
    found = simulated_summaries(networks, centre + shifts, probes, np.isnan(y), seed, 7)
    try:
        found, shifts = sound_rows(found.astype(float), shifts)
    except NumericalError:
        return np.full(len(centre), np.nan)
    with jax.enable_x64(False):
        inputs = networks._world, networks._cell, centre.astype(np.float32), y
        real = np.asarray(_probed(*inputs, seeded_key(seed, 9)))
    line = line_through(found, shifts)
    given, before = (
        np.linalg.inv(np.atleast_2d(np.cov(a.T))) for a in (shifts - line(found), shifts)
    )
    # The line's prior is the cloud. Swap it for a normal law with the true prior's moments.
    covariance = np.linalg.inv(given - before + np.diag(prior_sd**-2))
    pull = given @ line(real) - before @ shifts.mean(axis=0) + (prior_mean - centre) / prior_sd**2
    return covariance @ pull / np.sqrt(np.diag(covariance))
