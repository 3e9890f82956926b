"""Gen-Gibbs for a state-space model: the front door."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.tree_util import Partial

from latentpath.core.observations import Observations, check_fittable
from latentpath.core.parameter_vector import natural_values
from latentpath.core.randomness import seeded_key
from latentpath.draws import Draws
from latentpath.errors import InputError, check_count, warn
from latentpath.filters.running import needs_float64
from latentpath.gengibbs.blocks import run_chains
from latentpath.gengibbs.filtering import warn_of_surprises
from latentpath.gengibbs.quantile_network import KNOTS, QuantileNetwork, at_score
from latentpath.gengibbs.recurrent import draw_path
from latentpath.gengibbs.summaries import summarise
from latentpath.gengibbs.trained_set import Networks, plain_series, warn_of_parameters
from latentpath.gengibbs.world import World

_PATH = "hidden path"  # not a name that a parameter can have
_TRUSTED_STRETCH, _TRUSTED_GAPS = 2.0, 0.15


@dataclasses.dataclass(frozen=True)
class Posterior:
    """What `sample` drew, after its warm-up.

    Attributes:
        draws: of the free parameters.
        states: by date, the posterior `mean` and `sd`.
        networks: those that were used, to save or to use again.
    """

    draws: Draws = dataclasses.field(repr=False)
    states: pd.DataFrame = dataclasses.field(repr=False)
    networks: Networks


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

    On a series of another length than they were trained for, each conditional is narrowed or
    widened by the root of the ratio. Beyond a factor of two that raises a warning.
    """
    if networks.length is None:
        raise InputError("These networks hold only a filter. Make them with train to sample.")
    data, world = plain_series(networks.model, y), networks._world
    check_fittable(data, networks.free)
    _check_fit_for(networks, data)
    shifts = np.random.default_rng(check_count("seed", seed, least=0)).uniform(
        -1, 1, (check_count("chains", chains), len(networks.free))
    )
    origins = (world.extent[0] + world.extent[1] * shifts).astype(np.float32)
    series = data.y.astype(np.float32)
    with jax.enable_x64(False):
        blocks = _blocks(networks, len(series))
        start = dict(zip(networks.free, origins.T, strict=True))
        shapes = jax.eval_shape(
            blocks[_PATH], {n: v[0] for n, v in start.items()}, series, seeded_key(0)
        )
        start[_PATH] = jax.tree.map(lambda s: np.zeros((chains, *s.shape), np.float32), shapes)
        kept, means, variances = run_chains(
            blocks, start, series, seeded_key(seed), draws, warmup, networks.free
        )
    points = np.moveaxis(np.reshape([kept[n] for n in networks.free], (-1, chains, draws)), 0, 2)
    centre = points.mean(axis=(0, 1)).astype(np.float32)
    warn_of_parameters(networks, centre)
    warn_of_surprises(networks, centre, data)
    mean, variance = means[_PATH][0], variances[_PATH][0].clip(0)
    states = {"mean": mean.mean(axis=0), "sd": np.sqrt(variance.mean(axis=0) + mean.var(axis=0))}
    values = natural_values(networks.model, world.chart, points)
    return Posterior(Draws(values), pd.DataFrame(states, data.index), networks)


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
    if networks.free and abs(gaps - networks._gaps) > _TRUSTED_GAPS:
        warn(
            f"{gaps:.0%} of the series is missing, unlike in training. Train with gaps={gaps:.2f}."
        )


def _blocks(networks: Networks, length: int) -> dict[str, Any]:
    """The path, then the parameters that read all of it, then those that read every few dates.

    Given every date, the path pins the state's parameters so tightly that the chain crawls and
    magnifies each network's error. They come last, since the dates between are then stale.
    """
    assert networks.length is not None
    world, narrowing = networks._world, np.float32(np.sqrt(networks.length / length))
    path = Partial(_path_step(networks._stride), world, networks._cell, networks._backward)
    blocks = {_PATH: path}
    for name, role in sorted(zip(networks.free, networks._roles, strict=True), key=_reads_few):
        step = _parameter_step(name, role)
        blocks[name] = Partial(step, world, networks._conditionals[name], narrowing)
    return blocks


def _reads_few(name_and_role: tuple[str, str]) -> bool:
    return name_and_role[1] == "state"


@functools.cache  # the same function again does not compile again
def _path_step(stride: int) -> Any:
    def step(world: World, cell: Any, backward: Any, values: Any, y: Any, key: Any) -> Any:
        point = jnp.array([values[name] for name in world.chart.names])
        x = draw_path(world, cell, backward, point, y, key)
        return x, summarise(world, x, y, stride)

    return step


@functools.cache
def _parameter_step(name: str, role: str) -> Any:
    def step(
        world: World, network: QuantileNetwork, narrowing: Any, values: Any, _: Any, key: Any
    ) -> jax.Array:
        others = jnp.array([values[other] for other in world.chart.names if other != name])
        knots = network.knots(jnp.concatenate([others, values[_PATH][1][role]]))
        median = knots[len(KNOTS) // 2]
        return median + narrowing * (at_score(knots, jax.random.normal(key)) - median)

    return step
