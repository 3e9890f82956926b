"""The Gibbs blocks of one sweep for a state-space model. `collapsed` and `uncollapsed` derive them.

A block is called as `block(values, y, key)`, where `values` holds every block's current value by
name. Blocks are pytrees, so that other networks of the same shapes do not recompile.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.gengibbs.backward_sampling import draw_path
from latentpath.gengibbs.collapsed import smoothed_summaries
from latentpath.gengibbs.learned_filter import LearnedFilter
from latentpath.gengibbs.networks import Networks
from latentpath.gengibbs.quantile_network import KNOTS, QuantileNetwork, quantile_at_score
from latentpath.gengibbs.uncollapsed import path_summaries

LATENT_BLOCK = "hidden path"  # the first block's name, which no parameter can have


def gibbs_blocks(networks: Networks, length: int) -> dict[str, Any]:
    """Return the blocks by name, in the order of a sweep, for a series of this `length`.

    A posterior's width goes as 1 / sqrt(T). So if the length is not that of training, each
    conditional is rescaled about its median by the root of the ratio. A longer series also gets a
    smaller perturbation.
    """
    assert networks.length is not None
    free, rescaling = networks.free, np.float32(np.sqrt(networks.length / length))
    blocks: dict[str, Any] = {}
    if networks._is_collapsed:
        scale = networks._perturbation_scale * min(rescaling, 1)
        blocks[LATENT_BLOCK] = _PerturbationBlock(networks._filter, scale)
        for j, name in enumerate(free):
            blocks[name] = _ParameterBlock(networks._conditionals[name], rescaling, free[:j], None)
        return blocks
    blocks[LATENT_BLOCK] = _PathBlock(networks._filter, networks._backward, networks._stride)
    parts = dict(zip(free, networks._parameter_parts, strict=True))
    for name in sorted(free, key=lambda name: parts[name] == "state"):  # the thinned ones go last
        others = tuple(other for other in free if other != name)
        blocks[name] = _ParameterBlock(networks._conditionals[name], rescaling, others, parts[name])
    return blocks


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _PerturbationBlock:
    """Block 1 of the collapsed sampler. Its value is theta' and then the summaries, as a vector."""

    learned: LearnedFilter
    scale: Any

    def __call__(self, values: dict[str, Any], y: jax.Array, key: jax.Array) -> jax.Array:
        point = _gather(values, self.learned.simulator.transform.names)
        perturbed = point + self.scale * jax.random.normal(key, point.shape)
        return jnp.concatenate([perturbed, smoothed_summaries(self.learned, perturbed, y, key)])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _PathBlock:
    """Step 1 of the uncollapsed sampler. Its value is the path "x" and its `path_summaries`."""

    learned: LearnedFilter
    backward: QuantileNetwork
    stride: int = dataclasses.field(metadata={"static": True})

    def __call__(self, values: dict[str, Any], y: jax.Array, key: jax.Array) -> dict[str, Any]:
        point = _gather(values, self.learned.simulator.transform.names)
        x = draw_path(self.learned, self.backward, point, y, key)
        return {"x": x, **path_summaries(self.learned.simulator, x, y, self.stride)}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _ParameterBlock:
    """One parameter, given the first block and the parameters named in `given`.

    Its `part` picks the path's summaries, and is None in the collapsed sampler.
    """

    network: QuantileNetwork
    rescaling: Any
    given: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    part: str | None = dataclasses.field(metadata={"static": True})

    def __call__(self, values: dict[str, Any], y: jax.Array, key: jax.Array) -> jax.Array:
        latent, others = values[LATENT_BLOCK], _gather(values, self.given)
        inputs = [latent, others] if self.part is None else [others, latent[self.part]]
        knots = self.network.knots(jnp.concatenate(inputs))
        median = knots[len(KNOTS) // 2]
        return median + self.rescaling * (quantile_at_score(knots, jax.random.normal(key)) - median)


def _gather(values: dict[str, Any], names: Any) -> jax.Array:
    return jnp.array([values[name] for name in names])
