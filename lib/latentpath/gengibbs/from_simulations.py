"""Training a model's networks, from its simulations alone."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.priors import Priors
from latentpath.core.protocols import HasSummaries
from latentpath.core.randomness import seeded_key
from latentpath.errors import InputError
from latentpath.gengibbs import recurrent
from latentpath.gengibbs.conditionals import (
    SERIES_A_STEP,
    learn_collapsed,
    learn_given_paths,
    sound_rows,
)
from latentpath.gengibbs.mirroring import signs_are_idle
from latentpath.gengibbs.networks import Networks, network_input
from latentpath.gengibbs.quantile_fitting import optimise, train_quantiles
from latentpath.gengibbs.quantile_network import initial_weights
from latentpath.gengibbs.simulator import Simulator, build_world, check_model, training_prior
from latentpath.parallel import parallel_map, stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel, release_compiled_code
from latentpath.runtime.validation import check_count, check_size

DATES_A_SERIES = 96
_WIDTH, _BACKWARD_WIDTH = 48, 24
_SHORTEST, _FEWEST_KEPT, _LONGEST_STRIDE = 8, 50, 8
_ADDITIONS = ("collapsing", "fresh signs", "learned paths", "thinning")
_SAME_PRIOR = 0.05  # in its deviations


def train_filter(
    model: Model,
    *,
    priors: Priors | None = None,
    fixed: Fixed = (),
    steps: int = 1500,
    seed: int = 0,
) -> Networks:
    """Train one filter for every parameter value that the prior allows.

    Args:
        priors: distributions by name. They must be narrow enough to simulate from. The default
            is the model's `training_prior`, or else a normal law about each parameter's value
            with deviation 0.75, on the unconstrained scale.
        steps: of Adam, each on 128 newly simulated series of 96 dates.
    """
    with jax.enable_x64(False):
        return _train_filter(*_world_of(model, priors, fixed, steps, seed), steps, seed)


def train(
    model: Model,
    length: int,
    *,
    priors: Priors | None = None,
    fixed: Fixed = (),
    steps: int = 1500,
    series: int = 90_000,
    gaps: float = 0.0,
    without: str | Sequence[str] = (),
    reuse: Networks | None = None,
    seed: int = 0,
) -> Networks:
    """Train the filter, the backward step and each parameter's conditional, for `sample`.

    The conditionals are *collapsed*: they read averages over the path, and not one drawn path. A
    model with its own `summaries` needs a path, so it goes without that. If the model takes an
    observation's sign for a coin toss, collapsed conditionals see *fresh signs* at each sweep.

    Args:
        length: of the series that the networks are meant for.
        series: simulations of that length, from which the conditionals learn.
        gaps: the share of their observations to leave out.
        without: additions to leave out, to see what they are worth. Without "collapsing" the
            conditionals read a drawn path. Only then do "learned paths" and "thinning" matter.
        reuse: networks for the same model and prior, whose filter need not be trained again.

    The other arguments are those of `train_filter`.
    """
    check_count("length", length, least=_SHORTEST)
    batches = -(-check_count("series", series) // SERIES_A_STEP)
    check_size(length=length, series_at_once=SERIES_A_STEP)
    if not 0 <= gaps < 1:
        raise InputError(f"gaps is a share from 0 up to 1, not {gaps!r}.")
    without = [without] if isinstance(without, str) else list(without)
    if unknown := [name for name in without if name not in _ADDITIONS]:
        raise InputError(f"without takes {', '.join(map(repr, _ADDITIONS))}; not {unknown[0]!r}.")
    release_compiled_code()
    with jax.enable_x64(False):
        model, world, points = _world_of(model, priors, fixed, steps, seed)
        if reuse is None:
            networks = _train_filter(model, world, points, steps, seed)
        else:
            networks = _filter_of(reuse, model, world)
        backward, memory = _train_backward(networks, points, steps, seed)
        longest = (
            1 if "thinning" in without else np.clip(length // _FEWEST_KEPT, 1, _LONGEST_STRIDE)
        )
        networks = dataclasses.replace(
            networks,
            length=length,
            validation=networks.validation | {"backward": float(backward.validation)},
            _backward=backward,
            _gaps=float(gaps),
        )
        if not networks.free:
            return networks
        points = np.resize(points, (batches * SERIES_A_STEP, points.shape[1]))
        if "collapsing" not in without and not isinstance(model, HasSummaries):
            idle = "fresh signs" not in without and signs_are_idle(networks._world)
            world = dataclasses.replace(networks._world, mirrored=idle)
            return learn_collapsed(dataclasses.replace(networks, _world=world), points, steps, seed)
        networks = dataclasses.replace(networks, _stride=int(np.clip(memory, 1, longest)))
        return learn_given_paths(networks, points, steps, seed, "learned paths" in without)


def _world_of(
    model: Model, priors: Priors | None, fixed: Fixed, steps: int, seed: int
) -> tuple[Model, Simulator, np.ndarray]:
    check_model(model)
    check_count("steps", steps)
    model, free = hold_fixed(model, fixed)
    return model, *build_world(model, free, training_prior(model, free, priors, {}), seed)


def _filter_of(reuse: Networks, model: Model, world: Simulator) -> Networks:
    if not isinstance(reuse, Networks) or reuse.free != tuple(world.transform.names):
        raise InputError("reuse needs networks from train or load, with the same parameters free.")
    network_input(reuse, model)
    if (np.abs(reuse._world.extent - world.extent)[:2] > _SAME_PRIOR * world.extent[1]).any():
        raise InputError("The networks to reuse had another prior. Pass that one, or train anew.")
    parts = reuse._world, reuse._cell, reuse._surprises
    return Networks(model, reuse.free, None, {"filter": reuse.validation["filter"]}, *parts)


def _train_backward(
    networks: Networks, points: np.ndarray, steps: int, seed: int
) -> tuple[Any, float]:
    """The network, and how many dates the filter remembers at the quicker end of the prior."""
    world, cell = networks._world, networks._cell
    keys = [seeded_key(seed, 3, number) for number in range(max(steps // 20, 2))]
    found = parallel_map(lambda key: _on_host(_backward_pairs, world, cell, points, key), keys)
    inputs, targets, _, memories = (np.concatenate(part) for part in zip(*found, strict=True))
    backward = train_quantiles(
        *sound_rows(inputs, targets), steps=2 * steps, width=_BACKWARD_WIDTH, seed=seed
    )
    return backward, np.nanquantile(memories, 0.3).round()


def _train_filter(
    model: Model, world: Simulator, points: np.ndarray, steps: int, seed: int
) -> Networks:
    free = tuple(world.transform.names)
    inputs = recurrent.CELL_INPUTS + len(free)
    held_out = [_on_host(_batch, world, points, seeded_key(seed, 0, part)) for part in range(8)]
    cell, loss = optimise(
        jax.tree_util.Partial(recurrent.filter_loss, world),
        initial_weights(seeded_key(seed, 1), inputs, _WIDTH),
        jax.tree_util.Partial(_batch, world, points),
        jax.tree.map(lambda *parts: np.concatenate(parts), *held_out),
        steps,
        seeded_key(seed, 2),
        "Training the filter",
    )
    # What a few dozen batches reach, training met often enough to learn from.
    keys = [seeded_key(seed, 4, number) for number in range(max(steps // 50, 1))]
    surprises = [_on_host(_backward_pairs, world, cell, points, key)[2] for key in keys]
    reach = np.array([np.nanmin(surprises), np.nanmax(surprises)])
    return Networks(model, free, None, {"filter": loss}, world, cell, reach)


def _on_host(kernel: Any, *arguments: Any) -> Any:
    stop_if_interrupted()
    with jax.enable_x64(False):
        return jax.device_get(jit_kernel(kernel, ())(*arguments))


@jax.jit
def _batch(world: Simulator, points: jax.Array, key: jax.Array) -> tuple[jax.Array, ...]:
    keys = jax.random.split(key, SERIES_A_STEP + 2)
    chosen = points[jax.random.randint(keys[0], (SERIES_A_STEP,), 0, len(points))]
    x, y = jax.vmap(lambda point, key: world.simulate(point, key, DATES_A_SERIES))(chosen, keys[2:])
    # A few series have a long gap, and a few more have scattered ones.
    luck, rows = jax.random.uniform(keys[1], y.shape), jnp.arange(SERIES_A_STEP)[:, None]
    stretch = jnp.abs(jnp.arange(DATES_A_SERIES) / DATES_A_SERIES - luck[:, :1]) < 0.1
    missing = ((rows < 4) & stretch) | ((rows >= SERIES_A_STEP - 8) & (luck < 0.3))
    return chosen, x, jnp.where(missing, jnp.nan, jnp.clip(y, -1e30, 1e30))


@jax.jit
def _backward_pairs(world: Simulator, cell: Any, points: jax.Array, key: jax.Array) -> Any:
    """Inputs and targets; each observation's surprise; and how many dates the filter remembers."""

    def one(point: jax.Array, x: jax.Array, y: jax.Array) -> Any:
        found, dynamics = recurrent.beliefs(world, cell, point, y), world.dynamics(point)
        frame = functools.partial(recurrent.backward_frame, world, point, dynamics)
        inputs, location, scale = jax.vmap(frame)(jax.tree.map(lambda a: a[:-1], found), x[1:])
        memory = (found.scale[-1:] / dynamics.noise) ** 2
        return inputs, (x[:-1] - location) / scale, found.surprise, memory

    found = jax.vmap(one)(*_batch(world, points, key))
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), found)
