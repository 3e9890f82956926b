"""`sample`, which runs Gen-Gibbs for a state-space model, and its result."""

import dataclasses
import operator
import os
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.observations import Observations, check_fittable
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import parameter_values
from latentpath.errors import InputError, NumericalError, warn
from latentpath.gengibbs import diagnostics, rounds
from latentpath.gengibbs.backward_sampling import path_moments
from latentpath.gengibbs.blocks import run_chains
from latentpath.gengibbs.networks import ARCHIVE_KIND, Networks
from latentpath.gengibbs.regression_check import check_by_regression
from latentpath.gengibbs.simulator import check_plain_series
from latentpath.gengibbs.sweep import LATENT_BLOCK, gibbs_blocks
from latentpath.gengibbs.training import USUAL_STEPS
from latentpath.runtime.archive import check_archive_path
from latentpath.runtime.validation import check_count, check_size

USUAL_DRAWS = 400
USUAL_WARMUP = 20
_AMORTISED_DRAWS = 2000
_AMORTISED_WARMUP = 200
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
        networks: those that were used, with any last round, to save or to use again.
        second_opinion: by parameter, how many standard deviations new simulations around the
            answer move the posterior mean. After rounds, the draws have been moved by that much.
            Amortised networks only warn of it, and have None for a series over twice their length.
    """

    draws: Draws = dataclasses.field(repr=False)
    states: pd.DataFrame = dataclasses.field(repr=False)
    networks: Networks
    second_opinion: pd.Series | None = dataclasses.field(default=None, repr=False)


def sample(
    networks: Networks,
    y: Any,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = 4,
    save: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> Posterior:
    """Draw the parameters and the path by Gen-Gibbs. No density of the model is evaluated.

    It trains in rounds near this series' posterior, and goes on until its checks pass. If you set
    `draws`, or the `steps` or `series` of training, there is one round, and a failed check is a
    warning. Amortised networks train no further, and warn if new simulations disagree with them.

    Args:
        networks: from `train` or `load`.
        y: the series, with NaN for a gap. If its length is not that of amortised networks, each
            conditional is rescaled by the root of the ratio. Beyond a factor of two that warns.
        draws: sweeps to keep from each chain. By default 400 or more, and 2,000 if amortised.
        warmup: sweeps to discard before those. By default 20, and 200 if amortised.
        chains: how many to run.
        save: a file for the networks, which is written after each stage of a round. Given the same
            series and seed, what it holds is not trained again.
        seed: the same seed gives the same draws.

    Returns:
        The draws of the parameters, the moments of the path, and the result of the check.

    Raises:
        NumericalError: no round passes its checks.
    """
    if networks.length is None:
        raise InputError("These networks hold only a filter. Make them with train to sample.")
    data, free = check_plain_series(networks.model, y), networks.free
    check_fittable(data, free)
    check_size(length=len(data.y), chains=check_count("chains", chains))
    diagnostics.warn_of_rounding(data)
    if networks._rounds is not None:
        return _sample_in_rounds(networks, data, draws, warmup, chains, save, seed)
    draws = _AMORTISED_DRAWS if draws is None else draws
    warmup = _AMORTISED_WARMUP if warmup is None else warmup
    return _sample_amortised(networks, data, draws, warmup, chains, seed)


def _sample_in_rounds(
    networks: Networks,
    data: Observations,
    draws: int | None,
    warmup: int | None,
    chains: int,
    save: Any,
    seed: int,
) -> Posterior:
    trained = networks._rounds
    assert trained is not None
    rounds.check_length(len(data.y))
    sweeps = rounds.Sweeps(
        chains,
        USUAL_DRAWS if draws is None else check_count("draws", draws),
        USUAL_WARMUP if warmup is None else check_count("warmup", warmup, least=0),
        persist=draws is None and trained.steps >= USUAL_STEPS and trained.series is None,
    )
    check_size(draws=sweeps.draws, chains=chains)
    if save is not None:
        check_archive_path(save, ARCHIVE_KIND)

    def store(trained: rounds.RoundNetworks) -> None:
        if save is not None:
            dataclasses.replace(networks, _rounds=trained).save(save)

    series = data.y.astype(np.float32)
    with jax.enable_x64(False):
        sampled = rounds.sample_in_rounds(trained, series, sweeps, seed, store)
    if sampled.failure and sweeps.persist:
        raise NumericalError(
            f"Gen-Gibbs did not pass its checks, since {sampled.failure}. Use rqi-bayes or sgld if "
            "the model has densities. Otherwise pass tighter priors, or hold a parameter fixed."
        )
    if sampled.failure:
        warn(f"The posterior may be far off, since {sampled.failure}. Use the default effort.")
    diagnostics.warn_of_prior_conflict(networks, sampled.scores.mean(axis=(0, 1)))
    transform = networks._simulator.transform
    return Posterior(
        Draws(parameter_values(networks.model, transform, rounds.points_of(sampled))),
        _pooled_states(*rounds.state_moments(sampled, series), data),
        dataclasses.replace(networks, _rounds=sampled.networks),
        pd.Series(sampled.second_opinion, networks.free),
    )


def _sample_amortised(
    networks: Networks, data: Observations, draws: int, warmup: int, chains: int, seed: int
) -> Posterior:
    assert networks.length is not None
    free = networks.free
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

    can_check = free and len(series) <= diagnostics.MAX_LENGTH_RATIO * networks.length
    return Posterior(
        Draws(parameter_values(networks.model, networks._simulator.transform, points)),
        _pooled_states(mean, variance, data),
        networks,
        check_by_regression(networks, pooled, series, seed) if can_check else None,
    )


def _pooled_states(means: np.ndarray, variances: np.ndarray, data: Observations) -> pd.DataFrame:
    """The state's `mean` and `sd` over equal groups of draws, which are the arrays' rows."""
    sd = np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    return pd.DataFrame({"mean": means.mean(axis=0), "sd": sd}, data.index)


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
