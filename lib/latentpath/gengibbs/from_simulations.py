"""Training a model's networks, from its simulations alone."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.compilation import make_room
from latentpath.core.contract import Model
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.priors import Priors
from latentpath.core.randomness import seeded_key
from latentpath.errors import InputError, NumericalError, check_count
from latentpath.filters.running import tuned
from latentpath.gengibbs import recurrent
from latentpath.gengibbs.quantile_fitting import optimise, train_quantiles
from latentpath.gengibbs.quantile_network import initial_weights
from latentpath.gengibbs.summaries import roles, summarise
from latentpath.gengibbs.trained_set import Networks
from latentpath.gengibbs.world import World, build_world, check_model, training_prior
from latentpath.parallel import parallel_map, progress_bar, stop_if_abandoned

SERIES_A_STEP, DATES_A_SERIES = 128, 96
_WIDTH, _BACKWARD_WIDTH = 48, 24
_SHORTEST, _FEWEST_KEPT, _LONGEST_STRIDE = 8, 50, 8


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
        return _train_filter(model, priors, fixed, steps, seed)[0]


def train(
    model: Model,
    length: int,
    *,
    priors: Priors | None = None,
    fixed: Fixed = (),
    steps: int = 1500,
    series: int = 30_000,
    gaps: float = 0.0,
    seed: int = 0,
) -> Networks:
    """Train the filter, the backward step and each parameter's conditional, for `sample`.

    Each parameter's network learns from paths that the *learned* smoother drew, not from the true
    ones. The smoother is then exact for the joint law that the chain explores, whose parameters
    still have the true posterior. So its errors do not build up from sweep to sweep.

    Args:
        length: of the series that the networks are meant for.
        series: simulations of that length, from which the conditionals learn.
        gaps: the share of their observations to leave out.

    The other arguments are those of `train_filter`.
    """
    check_count("length", length, least=_SHORTEST)
    batches = -(-check_count("series", series) // SERIES_A_STEP)
    if not 0 <= gaps < 1:
        raise InputError(f"gaps is a share from 0 up to 1, not {gaps!r}.")
    make_room()
    with jax.enable_x64(False):
        networks, points = _train_filter(model, priors, fixed, steps, seed)
        world, cell = networks._world, networks._cell
        keys = [seeded_key(seed, 3, number) for number in range(max(steps // 20, 2))]
        found = parallel_map(lambda key: _on_host(_backward_pairs, world, cell, points, key), keys)
        inputs, targets, _, memories = (np.concatenate(part) for part in zip(*found, strict=True))
        backward = train_quantiles(
            *_finite(inputs, targets), steps=2 * steps, width=_BACKWARD_WIDTH, seed=seed
        )
        stride = np.nanquantile(memories, 0.3).round()
        stride = int(np.clip(stride, 1, np.clip(length // _FEWEST_KEPT, 1, _LONGEST_STRIDE)))
        parts = roles(world)
        conditionals = {}
        if networks.free:
            smoother = world, cell, backward, np.float32(gaps)
            drawn, summaries = _examples(smoother, points, batches, length, stride, seed)

            def learn(column: int) -> Any:
                given = np.c_[np.delete(drawn, column, axis=1), summaries[parts[column]]]
                return train_quantiles(
                    *_finite(given, drawn[:, column]), steps=2 * steps, seed=seed
                )

            learned = parallel_map(learn, range(len(parts)))
            conditionals = dict(zip(networks.free, learned, strict=True))
    losses = {n: float(c.validation) for n, c in {"backward": backward, **conditionals}.items()}
    return dataclasses.replace(
        networks,
        length=length,
        validation=networks.validation | losses,
        _backward=backward,
        _conditionals=conditionals,
        _roles=tuple(parts),
        _stride=stride,
        _gaps=float(gaps),
    )


def _train_filter(
    model: Model, priors: Priors | None, fixed: Fixed, steps: int, seed: int
) -> tuple[Networks, np.ndarray]:
    check_model(model)
    check_count("steps", steps)
    model, free = hold_fixed(model, fixed)
    world, points = build_world(model, free, training_prior(model, free, priors, {}), seed)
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
    return Networks(model, free, None, {"filter": loss}, world, cell, reach), points


def _on_host(kernel: Any, *arguments: Any) -> Any:
    stop_if_abandoned()
    with jax.enable_x64(False):
        return jax.device_get(tuned(kernel, ())(*arguments))


def _finite(inputs: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeats rows in place of the rare ones that overflowed, so that shapes stay the same."""
    sound = np.isfinite(inputs).all(axis=1) & np.isfinite(targets)
    if sound.mean() < 0.98:
        raise NumericalError(
            f"{1 - sound.mean():.0%} of the simulated series overflow or are constant. Pass "
            "narrower priors."
        )
    rows = np.resize(np.flatnonzero(sound), len(sound))
    return inputs[rows], targets[rows]


@jax.jit
def _batch(world: World, points: jax.Array, key: jax.Array) -> tuple[jax.Array, ...]:
    keys = jax.random.split(key, SERIES_A_STEP + 2)
    chosen = points[jax.random.randint(keys[0], (SERIES_A_STEP,), 0, len(points))]
    x, y = jax.vmap(lambda point, key: world.simulate(point, key, DATES_A_SERIES))(chosen, keys[2:])
    # A few series have a long gap, and a few more have scattered ones.
    luck, rows = jax.random.uniform(keys[1], y.shape), jnp.arange(SERIES_A_STEP)[:, None]
    stretch = jnp.abs(jnp.arange(DATES_A_SERIES) / DATES_A_SERIES - luck[:, :1]) < 0.1
    missing = ((rows < 4) & stretch) | ((rows >= SERIES_A_STEP - 8) & (luck < 0.3))
    return chosen, x, jnp.where(missing, jnp.nan, jnp.clip(y, -1e30, 1e30))


@jax.jit
def _backward_pairs(world: World, cell: Any, points: jax.Array, key: jax.Array) -> Any:
    """Inputs and targets; each observation's surprise; and how many dates the filter remembers."""

    def one(point: jax.Array, x: jax.Array, y: jax.Array) -> Any:
        found, dynamics = recurrent.beliefs(world, cell, point, y), world.dynamics(point)
        frame = functools.partial(recurrent.backward_frame, world, point, dynamics)
        inputs, location, scale = jax.vmap(frame)(jax.tree.map(lambda a: a[:-1], found), x[1:])
        memory = (found.scale[-1:] / dynamics.noise) ** 2
        return inputs, (x[:-1] - location) / scale, found.surprise, memory

    found = jax.vmap(one)(*_batch(world, points, key))
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), found)


def _examples(
    inputs: Any, points: np.ndarray, batches: int, length: int, stride: int, seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    points = np.resize(points, (batches, SERIES_A_STEP, points.shape[1]))
    with progress_bar("Simulating", batches) as bar:

        def batch(number: int) -> Any:
            stop_if_abandoned()
            with jax.enable_x64(False):
                kernel, key = tuned(_summaries, ("length", "stride")), seeded_key(seed, 5, number)
                found = jax.device_get(kernel(*inputs, points[number], key, length, stride))
            bar.update()
            return found

        found = jax.tree.map(lambda *a: np.concatenate(a), *parallel_map(batch, range(batches)))
    return np.concatenate(points), found


@jax.jit(static_argnames=("length", "stride"))
def _summaries(
    world: World,
    cell: Any,
    backward: Any,
    gaps: Any,
    points: Any,
    key: Any,
    length: int,
    stride: int,
) -> Any:
    def one(point: jax.Array, keys: jax.Array) -> Any:
        y = world.simulate(point, keys[0], length)[1]
        y = jnp.where(jax.random.uniform(keys[1], y.shape) < gaps, jnp.nan, y)
        x = recurrent.draw_path(world, cell, backward, point, y, keys[2])
        return summarise(world, x, y, stride)

    return jax.vmap(one)(points, jax.random.split(key, (len(points), 3)))
