"""The blocks of one sweep of Gen-Gibbs for a state-space model, and the paths drawn after it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from latentpath.core.randomness import seeded_key
from latentpath.gengibbs.collapsed import probed
from latentpath.gengibbs.networks import Networks
from latentpath.gengibbs.quantile_network import KNOTS, QuantileNetwork, at_score
from latentpath.gengibbs.recurrent import draw_path
from latentpath.gengibbs.simulator import Simulator
from latentpath.gengibbs.summaries import summarise
from latentpath.parallel import parallel_map, stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel

HIDDEN = "hidden path"  # the first block, by a name that no parameter can have
_DATES_AT_ONCE, _MOST_AT_ONCE = 1_000_000, 32


def gibbs_blocks(networks: Networks, length: int) -> dict[str, Any]:
    """A probe with its summaries, or else a path with its own; and then the parameters.

    Those that read a path only every few dates come last, since the dates between are then stale.
    """
    assert networks.length is not None
    world, narrowing = networks._world, np.float32(np.sqrt(networks.length / length))
    if networks._blur is None:
        first = Partial(_path_step(networks._stride), world, networks._cell, networks._backward)
        roles = zip(networks.free, networks._roles, strict=True)
        order = sorted(roles, key=lambda pair: pair[1] == "state")
    else:
        first = Partial(_probe_step, world, networks._cell, networks._blur * min(narrowing, 1))
        order = [(name, "probe") for name in networks.free]
    return {HIDDEN: first} | {
        name: Partial(_parameter_step(name, role), world, networks._conditionals[name], narrowing)
        for name, role in order
    }


def path_moments(
    networks: Networks, points: np.ndarray, y: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """By date, the mean and variance of one path drawn at each point."""
    size = int(np.clip(_DATES_AT_ONCE // len(y), 1, _MOST_AT_ONCE))
    groups = np.resize(points, (-(-len(points) // size), size, points.shape[1])).astype(np.float32)

    def draw(number: int) -> Any:
        stop_if_interrupted()
        inputs = networks._world, networks._cell, networks._backward, groups[number], y
        with jax.enable_x64(False):
            return jax.device_get(jit_kernel(_paths, ())(*inputs, seeded_key(seed, 8, number)))

    means, variances = np.array(parallel_map(draw, range(len(groups))), float).swapaxes(0, 1)
    return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)


@jax.jit
def _paths(world: Simulator, cell: Any, backward: Any, points: Any, y: Any, key: Any) -> Any:
    draw = functools.partial(draw_path, world, cell, backward)
    paths = jax.vmap(draw, (0, None, 0))(points, y, jax.random.split(key, len(points)))
    return paths.mean(axis=0), paths.var(axis=0)


def _probe_step(world: Simulator, cell: Any, blur: Any, values: Any, y: Any, key: Any) -> jax.Array:
    point = jnp.array([values[name] for name in world.transform.names])
    probe = point + blur * jax.random.normal(key, point.shape)
    return jnp.concatenate([probe, probed(world, cell, probe, y, key)])


@functools.cache  # the same function again does not compile again
def _path_step(stride: int) -> Any:
    def step(world: Simulator, cell: Any, backward: Any, values: Any, y: Any, key: Any) -> Any:
        point = jnp.array([values[name] for name in world.transform.names])
        x = draw_path(world, cell, backward, point, y, key)
        return x, summarise(world, x, y, stride)

    return step


@functools.cache
def _parameter_step(name: str, role: str) -> Any:
    def step(
        world: Simulator, network: QuantileNetwork, narrowing: Any, values: Any, _: Any, key: Any
    ) -> jax.Array:
        names = list(world.transform.names)
        if role == "probe":  # given only those before it, so that together they are one draw
            earlier = jnp.array([values[other] for other in names[: names.index(name)]])
            inputs = values[HIDDEN], earlier
        else:
            others = jnp.array([values[other] for other in names if other != name])
            inputs = others, values[HIDDEN][1][role]
        knots = network.knots(jnp.concatenate(inputs))
        median = knots[len(KNOTS) // 2]
        return median + narrowing * (at_score(knots, jax.random.normal(key)) - median)

    return step
