"""Gen-Gibbs for a state-space model: the front door."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.observations import Observations, check_fittable
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import parameter_values
from latentpath.errors import InputError, warn
from latentpath.filters.execution import needs_float64
from latentpath.gengibbs.blocks import run_chains
from latentpath.gengibbs.filtering import warn_of_surprises
from latentpath.gengibbs.networks import Networks, plain_series, warn_of_parameters
from latentpath.gengibbs.second_opinion import second_opinion
from latentpath.gengibbs.summaries import is_driven
from latentpath.gengibbs.sweep import HIDDEN, gibbs_blocks, path_moments
from latentpath.runtime.validation import check_count, check_size

_TRUSTED_STRETCH, _TRUSTED_GAPS, _TRUSTED_GAP = 2.0, 0.15, 1.0
_DATES_OF_PATHS, _FEWEST_PATHS, _MOST_PATHS = 2e7, 100, 500


@dataclasses.dataclass(frozen=True)
class Posterior:
    """What `sample` drew, after its warm-up.

    Attributes:
        draws: of the free parameters.
        states: by date, the posterior `mean` and `sd`.
        networks: those that were used, to save or to use again.
        second_opinion: by parameter, how many deviations away a separate estimate puts the mean.
            It is None for a series over twice as long as those of training.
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
    """Draw the path and the parameters from the networks of `train`. No density is evaluated.

    The answer is then checked against new simulations around it, and a warning says if it fails.

    On a series of another length than they were trained for, each conditional is narrowed or
    widened by the root of the ratio. Beyond a factor of two that raises a warning.
    """
    if networks.length is None:
        raise InputError("These networks hold only a filter. Make them with train to sample.")
    data, world = plain_series(networks.model, y), networks._world
    check_fittable(data, networks.free)
    check_size(dates=len(data.y), chains=check_count("chains", chains))
    _check_fit_for(networks, data)
    shifts = np.random.default_rng(check_count("seed", seed, least=0)).uniform(
        -1, 1, (chains, len(networks.free))
    )
    origins = (world.extent[0] + world.extent[1] * shifts).astype(np.float32)
    series = data.y.astype(np.float32)
    with jax.enable_x64(False):
        blocks = gibbs_blocks(networks, len(series))
        start = dict(zip(networks.free, origins.T, strict=True))
        shapes = jax.eval_shape(
            blocks[HIDDEN], {n: v[0] for n, v in start.items()}, series, seeded_key(0)
        )
        start[HIDDEN] = jax.tree.map(lambda s: np.zeros((chains, *s.shape), np.float32), shapes)
        kept, means, variances = run_chains(
            blocks, start, series, seeded_key(seed), draws, warmup, networks.free
        )
    points = np.moveaxis(np.reshape([kept[n] for n in networks.free], (-1, chains, draws)), 0, 2)
    pooled = points.reshape(chains * draws, len(networks.free))
    centre = pooled.mean(axis=0).astype(np.float32)
    warn_of_parameters(networks, centre)
    warn_of_surprises(networks, centre, data)
    if networks._blur is None:
        mean, variance = means[HIDDEN][0], variances[HIDDEN][0].clip(0)
        mean, variance = mean.mean(axis=0), variance.mean(axis=0) + mean.var(axis=0)
    else:
        paths = int(np.clip(_DATES_OF_PATHS / len(series), _FEWEST_PATHS, _MOST_PATHS))
        rows = np.linspace(0, len(pooled) - 1, min(paths, len(pooled))).astype(int)
        mean, variance = path_moments(networks, pooled[rows], series, seed)
    states = pd.DataFrame({"mean": mean, "sd": np.sqrt(variance)}, data.index)
    values = parameter_values(networks.model, world.transform, points)
    return Posterior(Draws(values), states, networks, _checked(networks, pooled, series, seed))


def _checked(networks: Networks, pooled: np.ndarray, series: np.ndarray, seed: int) -> Any:
    assert networks.length is not None
    if not networks.free or len(series) > _TRUSTED_STRETCH * networks.length:
        return None
    gaps = pd.Series(second_opinion(networks, pooled, series, seed), networks.free)
    if gaps.isna().any():
        warn("Simulations at this posterior overflow, so it is unchecked. Pass narrower priors.")
    elif len(far := gaps[gaps.abs() > _TRUSTED_GAP]):
        named = ", ".join(f"{name} by {gap:+.1f}" for name, gap in far.items())
        warn(
            f"The learned posterior may be far off. New simulations around it would move {named} "
            "deviations. Train with more steps and series, or on a model that suits the data "
            "better; if the model has a density, use rqi-bayes."
        )
    return gaps


def _check_fit_for(networks: Networks, data: Observations) -> None:
    assert networks.length is not None
    ratio, gaps = len(data.y) / networks.length, 1 - data.present.mean()
    if networks.free and len(data.y) < 4 * networks._stride:
        raise InputError(
            f"These networks were trained for {networks.length} dates; train new ones."
        )
    if needs_float64(data.y) and not data.signature.discrete:
        warn(
            "The networks work in float32, which keeps too few of this series' digits. Subtract "
            "its level or change its units, or use another method."
        )
    if networks.free and max(ratio, 1 / ratio) > _TRUSTED_STRETCH:
        warn(
            f"The networks learned from series of {networks.length:,} dates and this has "
            f"{len(data.y):,}, so the posterior is an extrapolation and may be off by more than "
            "its deviations. Train for this length, or check it by another method."
        )
    if networks.free and is_driven(networks._world):
        warn(
            "The last observation moves this model's state, as with leverage. The networks follow "
            "that only roughly, and can miss by over two deviations with no other sign. Check the "
            "fit by rqi-bayes or sgld."
        )
    if networks.free and abs(gaps - networks._gaps) > _TRUSTED_GAPS:
        warn(
            f"{gaps:.0%} of the series is missing, unlike in training. Train with gaps={gaps:.2f}."
        )
