"""Training the parameters' networks, given a trained filter and backward step."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.randomness import seeded_key
from latentpath.errors import NumericalError
from latentpath.gengibbs import recurrent
from latentpath.gengibbs.collapsed import probed_simulations, steadied
from latentpath.gengibbs.networks import Networks
from latentpath.gengibbs.quantile_fitting import fit_quantiles
from latentpath.gengibbs.simulator import Simulator
from latentpath.gengibbs.summaries import roles, summarise
from latentpath.parallel import parallel_map, progress_bar, stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel

SERIES_A_STEP = 128
_PILOT_BLUR, _PILOT_BATCHES = 0.6, 16  # in prior deviations
_BLUR, _WIDEST_BLUR = 2.25, 1.0  # in posterior deviations, and in prior ones
_COLLAPSED = {"members": 2, "decay": 0.1}  # with so many inputs, one network overfits


def learn_collapsed(networks: Networks, points: np.ndarray, steps: int, seed: int) -> Networks:
    """Each parameter given a probe, the summaries there, and the parameters before it.

    A probe that is too near holds the chain back, and one too far has poor summaries. So a pilot
    measures the posterior's usual deviation, and the probe's noise is a multiple of it.
    """
    assert networks.length is not None
    missing, prior_sd = np.full(networks.length, networks._gaps), networks._world.extent[1]

    def examples(points: np.ndarray, blur: np.ndarray, stage: int) -> np.ndarray:
        probes = points + blur * np.random.default_rng([seed, stage]).normal(size=points.shape)
        return np.c_[probes, simulated_summaries(networks, points, probes, missing, seed, stage)]

    few = points[: _PILOT_BATCHES * SERIES_A_STEP]
    inputs, targets = sound_rows(examples(few, _PILOT_BLUR * prior_sd, 6), few)
    misses = targets - line_through(inputs, targets)(inputs)
    blur = np.minimum(_BLUR * misses.std(axis=0), _WIDEST_BLUR * prior_sd).astype(np.float32)
    given = examples(points, blur, 5)
    how = {"steps": 4 * steps, "seed": seed, **_COLLAPSED}
    learned = _learn(networks, points, lambda column: np.c_[given, points[:, :column]], how)
    return dataclasses.replace(learned, _blur=blur)


def learn_given_paths(
    networks: Networks, points: np.ndarray, steps: int, seed: int, true_paths: bool
) -> Networks:
    """Each parameter given all the others, and summaries of a path.

    The paths are those that the learned smoother draws, unless `true_paths`. That smoother is then
    exact for the joint law that the chain explores, so its own errors do not build up.
    """
    parts, kernel = roles(networks._world), jit_kernel(_of_paths, ("length", "stride"))
    smoother = networks._world, networks._cell, networks._backward, np.float32(networks._gaps)

    def batch(rows: slice, number: int) -> Any:
        key = seeded_key(seed, 5, number)
        return kernel(*smoother, true_paths, points[rows], key, networks.length, networks._stride)

    found = _in_batches(batch, len(points))

    def inputs(column: int) -> np.ndarray:
        return np.c_[np.delete(points, column, axis=1), found[parts[column]]]

    learned = _learn(networks, points, inputs, {"steps": 2 * steps, "seed": seed})
    return dataclasses.replace(learned, _roles=tuple(parts))


def simulated_summaries(
    networks: Networks, points: Any, probes: Any, missing: Any, seed: int, stage: int
) -> np.ndarray:
    """`probed_simulations`, for any multiple of `SERIES_A_STEP` points."""
    points, probes, missing = (np.asarray(part, np.float32) for part in (points, probes, missing))

    def batch(rows: slice, number: int) -> Any:
        inputs = networks._world, networks._cell, points[rows], probes[rows], missing
        return jit_kernel(probed_simulations, ())(*inputs, seeded_key(seed, stage, number))

    found = _in_batches(batch, len(points))
    return steadied(found, len(missing), np.random.default_rng([seed, stage, 1]))


def line_through(inputs: np.ndarray, targets: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The least-squares line, as a function."""
    centre, spread, level = inputs.mean(axis=0), inputs.std(axis=0) + 1e-30, targets.mean(axis=0)
    slopes = np.linalg.lstsq((inputs - centre) / spread, targets - level, rcond=1e-4)[0]
    return lambda new: level + (new - centre) / spread @ slopes


def sound_rows(inputs: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeats rows in place of the rare ones that overflowed, so that shapes stay the same."""
    sound = np.isfinite(np.c_[inputs, targets]).all(axis=1)
    if sound.mean() < 0.98:
        raise NumericalError(
            f"{1 - sound.mean():.0%} of the simulated series overflow or are constant. Pass "
            "narrower priors."
        )
    rows = np.resize(np.flatnonzero(sound), len(sound))
    return inputs[rows], targets[rows]


def _learn(
    networks: Networks, points: np.ndarray, inputs: Callable[[int], Any], how: dict[str, Any]
) -> Networks:
    def learn(column: int) -> Any:
        return fit_quantiles(*sound_rows(inputs(column), points[:, column]), **how)

    learned = dict(zip(networks.free, parallel_map(learn, range(points.shape[1])), strict=True))
    losses = {name: float(network.validation) for name, network in learned.items()}
    return dataclasses.replace(
        networks, validation=networks.validation | losses, _conditionals=learned
    )


def _in_batches(batch: Callable[[slice, int], Any], count: int) -> Any:
    numbers = range(count // SERIES_A_STEP)
    with progress_bar("Simulating", len(numbers)) as bar:

        def run(number: int) -> Any:
            stop_if_interrupted()
            rows = slice(number * SERIES_A_STEP, (number + 1) * SERIES_A_STEP)
            with jax.enable_x64(False):
                found = jax.device_get(batch(rows, number))
            bar.update()
            return found

        return jax.tree.map(lambda *parts: np.concatenate(parts), *parallel_map(run, numbers))


@jax.jit(static_argnames=("length", "stride"))
def _of_paths(
    world: Simulator,
    cell: Any,
    backward: Any,
    gaps: Any,
    true_paths: Any,
    points: Any,
    key: Any,
    length: int,
    stride: int,
) -> Any:
    def one(point: jax.Array, keys: jax.Array) -> Any:
        x, y = world.simulate(point, keys[0], length)
        y = jnp.where(jax.random.uniform(keys[1], y.shape) < gaps, jnp.nan, y)
        x = jax.lax.cond(
            true_paths,
            lambda: x,
            lambda: recurrent.draw_path(world, cell, backward, point, y, keys[2]),
        )
        return summarise(world, x, y, stride)

    return jax.vmap(one)(points, jax.random.split(key, (len(points), 3)))
