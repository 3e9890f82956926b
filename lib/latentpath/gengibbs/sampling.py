"""`sample`, which runs Gen-Gibbs for a state-space model, and its result."""

import dataclasses
import operator
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.observations import check_fittable
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import parameter_values
from latentpath.errors import InputError
from latentpath.gengibbs import diagnostics
from latentpath.gengibbs.backward_sampling import path_moments
from latentpath.gengibbs.blocks import run_chains
from latentpath.gengibbs.networks import Networks
from latentpath.gengibbs.regression_check import check_by_regression
from latentpath.gengibbs.simulator import check_plain_series
from latentpath.gengibbs.sweep import LATENT_BLOCK, gibbs_blocks
from latentpath.runtime.validation import check_count, check_size

_MIN_THINNED_STATES = 4
_PATH_STEPS = 2e7  # over all the paths drawn after a collapsed chain, within the next two limits
_MIN_PATHS = 100
_MAX_PATHS = 500


@dataclasses.dataclass(frozen=True)
class Posterior:
    """What `sample` drew, after its warm-up.

    Attributes:
        draws: of the free parameters.
        states: by time step, the posterior `mean` and `sd`.
        networks: those that were used, to save or to use again.
        second_opinion: by parameter, how many standard deviations away a linear regression on new
            simulations puts the posterior mean. It is None for a series over twice as long as
            those of training.
    """

    draws: Draws = dataclasses.field(repr=False)
    states: pd.DataFrame = dataclasses.field(repr=False)
    networks: Networks
    second_opinion: pd.Series | None = dataclasses.field(default=None, repr=False)


def sample(
    networks: Networks,
    y: Any,
    *,
    draws: int = 2000,
    warmup: int = 200,
    chains: int = 4,
    seed: int = 0,
) -> Posterior:
    """Draw the parameters and the path from trained networks. No density is evaluated.

    The answer is approximate. It is checked against new simulations around it, and a warning says
    if it fails.

    Args:
        networks: from `train` or `load`.
        y: the series, with NaN for a gap. If its length is not that of training, each conditional
            is narrowed or widened by the root of the ratio. Beyond a factor of two that warns.
        draws: sweeps to keep from each chain.
        warmup: sweeps to discard before those.
        chains: how many to run. Each starts within a standard deviation of the prior's mean.
        seed: the same seed gives the same draws.

    Returns:
        The draws of the parameters, the moments of the path, and the result of the check.
    """
    if networks.length is None:
        raise InputError("These networks hold only a filter. Make them with train to sample.")
    data, free = check_plain_series(networks.model, y), networks.free
    check_fittable(data, free)
    check_size(length=len(data.y), chains=check_count("chains", chains))
    if free and len(data.y) < _MIN_THINNED_STATES * networks._stride:
        raise InputError(
            f"These networks were trained for {networks.length} time steps; train new ones."
        )
    diagnostics.warn_of_mismatch(networks, data)
    series = data.y.astype(np.float32)
    with jax.enable_x64(False):
        blocks = gibbs_blocks(networks, len(series))
        start = _starting_values(networks, blocks[LATENT_BLOCK], series, chains, seed)
        kept, means, variances = run_chains(
            blocks, start, series, seeded_key(seed), draws, warmup, keep=free
        )
    by_parameter = np.reshape([kept[name] for name in free], (len(free), chains, draws))
    points = np.moveaxis(by_parameter, 0, 2)
    pooled = points.reshape(chains * draws, len(free))
    centre = pooled.mean(axis=0).astype(np.float32)
    diagnostics.warn_of_parameters(networks, centre)
    diagnostics.warn_of_outliers(networks, centre, data)

    # The state's moments in each of several equal groups: batches of paths, or else chains.
    if networks._is_collapsed:
        paths = min(int(np.clip(_PATH_STEPS / len(series), _MIN_PATHS, _MAX_PATHS)), len(pooled))
        chosen = pooled[np.linspace(0, len(pooled) - 1, paths).astype(int)]
        mean, variance = path_moments(networks._filter, networks._backward, chosen, series, seed)
    else:
        mean, variance = means[LATENT_BLOCK]["x"], variances[LATENT_BLOCK]["x"].clip(0)
    states = {"mean": mean.mean(axis=0), "sd": np.sqrt(variance.mean(axis=0) + mean.var(axis=0))}

    can_check = free and len(series) <= diagnostics.MAX_LENGTH_RATIO * networks.length
    return Posterior(
        Draws(parameter_values(networks.model, networks._simulator.transform, points)),
        pd.DataFrame(states, data.index),
        networks,
        check_by_regression(networks, pooled, series, seed) if can_check else None,
    )


def _starting_values(
    networks: Networks, latent_block: Any, y: np.ndarray, chains: int, seed: int
) -> dict[str, Any]:
    """Each block's value by chain. The latent block is drawn first, so it needs only a shape."""
    prior = networks._simulator.prior
    rng = np.random.default_rng(check_count("seed", seed, least=0))
    points = prior.mean + prior.sd * rng.uniform(-1, 1, (chains, len(networks.free)))
    start = dict(zip(networks.free, points.astype(np.float32).T, strict=True))
    first_chain = {name: values[0] for name, values in start.items()}
    shapes = jax.eval_shape(operator.call, latent_block, first_chain, y, seeded_key(0))
    zeros = jax.tree.map(lambda leaf: np.zeros((chains, *leaf.shape), np.float32), shapes)
    return start | {LATENT_BLOCK: zeros}
