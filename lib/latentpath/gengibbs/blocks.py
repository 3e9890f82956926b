"""Gibbs sampling over any blocks, each drawn from a learned full conditional or an exact one.

Simulate (z_1, ..., z_K, y) from the model, and fit the quantiles of z_k given a summary of the
other blocks and y. Read at the real y, that network approximates the full conditional of z_k.
Conditionals that are learned separately need not belong to one joint distribution, and a chain
that mixes slowly magnifies their errors.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.draws import Draws
from latentpath.core.randomness import seeded_key
from latentpath.distributions.operations import THREEFRY
from latentpath.errors import InputError, NumericalError
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.gengibbs.quantile_training import train_quantiles
from latentpath.parallel import progress_bar, stop_if_interrupted
from latentpath.runtime.devices import jit
from latentpath.runtime.forking import check_not_forked
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_count, check_size

_SWEEPS_PER_CALL = 50


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LearnedBlock:
    """A full conditional for `gibbs`, from `learn_block`.

    Attributes:
        network: the block's quantiles, given the summary.
        summary: from the other blocks' values and the data to the network's inputs.
    """

    network: QuantileNetwork
    summary: Callable[..., Any] = dataclasses.field(metadata={"static": True})

    def __call__(self, values: dict[str, Any], data: Any, key: jax.Array) -> jax.Array:
        """Return a draw of the block, given the blocks' current `values` and the `data`."""
        return self.network.draw(self.summary(values, data), key)


def learn_block(
    name: str,
    simulate: Callable[[jax.Array], tuple[dict[str, Any], Any]],
    summary: Callable[[dict[str, Any], Any], Any],
    *,
    simulations: int = 50_000,
    steps: int = 3000,
    seed: int = 0,
) -> LearnedBlock:
    """Learn the full conditional of one block, which may take any real value.

    Args:
        name: the block's.
        simulate: from a key to a joint draw: every block's value by name, and the data.
        summary: from the other blocks' values and the data to the network's inputs, on the last
            axis. A block of several entries needs a row for each. They share one network, and
            must be independent given the rest.
        simulations: how many joint draws to train on.
        steps: as in `train_quantiles`.
        seed: for the simulations and the training.

    Returns:
        A block for `gibbs`.
    """

    def simulate_pair(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        values, data = simulate(key)
        if name not in values:
            raise InputError(f"simulate gives no block {name!r}; it gives {', '.join(values)}.")
        try:
            inputs = summary({other: v for other, v in values.items() if other != name}, data)
        except KeyError as cause:
            raise InputError(
                f"The summary for {name} may read only other blocks, not {cause}."
            ) from None
        if jnp.shape(inputs)[:-1] != jnp.shape(values[name]) or not jnp.ndim(inputs):
            raise InputError(f"The summary needs one row of inputs for each entry of {name}.")
        return inputs, values[name]

    check_not_forked()
    check_count("steps", steps)
    key = seeded_key(seed, generator=THREEFRY)
    keys = jax.random.split(key, check_count("simulations", simulations))
    inputs, targets = jax.device_get(jit(jax.vmap(simulate_pair))(keys))
    inputs = inputs.reshape(targets.size, -1)
    return LearnedBlock(train_quantiles(inputs, targets.ravel(), steps=steps, seed=seed), summary)


def gibbs(
    blocks: Mapping[str, Callable[..., Any]],
    start: Mapping[str, Any],
    data: Any,
    *,
    draws: int = 2000,
    warmup: int = 200,
    chains: int = 4,
    seed: int = 0,
) -> Draws:
    """Draw each block in turn given the rest, with all the chains in one compiled loop.

    Args:
        blocks: by name, a `LearnedBlock`, or any function of (values, data, key) that draws it.
        start: every block's first value.
        data: arrays, which are passed to each block.
        draws: sweeps to keep from each chain.
        warmup: sweeps to discard before those.
        chains: how many to run. All begin at `start`.
        seed: the same seed gives the same draws.

    Returns:
        Each block's draws, with the chain on the first axis and the draw on the second.
    """
    if set(start) != set(blocks):
        raise InputError(f"start needs a value for each block and no more: {', '.join(blocks)}.")
    check_not_forked()
    chains = check_count("chains", chains)
    starts = {name: np.repeat(np.asarray(start[name], float)[None], chains, 0) for name in blocks}
    key = seeded_key(seed, generator=THREEFRY)
    kept, _, _ = run_chains(blocks, starts, data, key, draws, warmup, keep=tuple(blocks))
    return Draws(kept)


def run_chains(
    blocks: Mapping[str, Any],
    values: dict[str, Any],
    data: Any,
    key: jax.Array,
    draws: int,
    warmup: int,
    keep: tuple[str, ...],
) -> tuple[dict[str, np.ndarray], Any, Any]:
    """Run the chains of `gibbs`, whose other arguments these are.

    Args:
        values: each block's starting value, a pytree with the chains on the first axis.
        keep: the blocks whose every draw is wanted.

    Returns:
        Those draws, of shape (chain, draw, ...). Then the mean and the variance of every block
        after the warm-up, each shaped like `values`.
    """
    draws, warmup = check_count("draws", draws), check_count("warmup", warmup, least=0)
    check_size(draws=draws, chains=len(jax.tree.leaves(values)[0]))
    # A plain function must become a pytree to be an argument of compiled code.
    updates = tuple(
        jax.tree_util.Partial(block) if jax.tree_util.all_leaves([block]) else block
        for block in blocks.values()
    )
    updates, data = jax.device_put((updates, data))
    kernel, total = jit_kernel(_run_sweeps, ("names", "keep")), warmup + draws
    counts, kept, means, variances = [], [], [], []
    with progress_bar("Sampling", total) as bar:
        edges = sorted({*range(0, total, _SWEEPS_PER_CALL), warmup, total})
        for start, stop in itertools.pairwise(edges):
            stop_if_interrupted()
            first, count = np.int32(start), np.int32(stop - start)
            values, rows, mean, variance = jax.device_get(
                kernel(updates, values, data, key, first, count, tuple(blocks), keep)
            )
            _check_finite(values, stop)
            if start >= warmup:
                counts.append(count)
                kept.append({name: rows[name][:, :count] for name in keep})
                means.append(mean)
                variances.append(variance)
            bar.update(stop - start)

    def average(*batches: np.ndarray) -> np.ndarray:
        return np.average(np.array(batches, float), axis=0, weights=counts)

    def variance_between(*batches: np.ndarray) -> np.ndarray:
        return average(*(np.array(batches, float) - average(*batches)) ** 2)

    within, between = jax.tree.map(average, *variances), jax.tree.map(variance_between, *means)
    kept_draws = {name: np.concatenate([k[name] for k in kept], 1, dtype=float) for name in keep}
    return kept_draws, jax.tree.map(average, *means), jax.tree.map(np.add, within, between)


def _check_finite(values: dict[str, Any], sweeps: int) -> None:
    for name, value in values.items():
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(value)):
            raise NumericalError(
                f"{name} is not finite by sweep {sweeps}. The chain has left the range that its "
                "networks were trained on; train them on a prior that covers the data."
            )


@jit(static_argnames=("names", "keep"))
def _run_sweeps(
    updates: Any, values: Any, data: Any, key: Any, first: Any, count: Any, names: Any, keep: Any
) -> Any:
    """Run `count` sweeps of each chain, numbered from `first`. Return values, draws and moments."""

    def run_chain(start: dict[str, Any], key: jax.Array) -> Any:
        def sweep(row: jax.Array, carry: Any) -> Any:
            values, rows, sums, squares = carry
            keys = jax.random.split(jax.random.fold_in(key, first + row), len(names))
            for name, update, block_key in zip(names, updates, keys, strict=True):
                drawn = update(values, data, block_key)
                values = values | {name: jax.tree.map(_cast_like, drawn, values[name])}
            # Moments are summed about the start, to keep their digits in float32.
            shifts = jax.tree.map(jnp.subtract, values, start)
            return (
                values,
                {name: rows[name].at[row].set(values[name]) for name in keep},
                jax.tree.map(jnp.add, sums, shifts),
                jax.tree.map(lambda total, shift: total + shift**2, squares, shifts),
            )

        rows = {name: jnp.zeros((_SWEEPS_PER_CALL, *start[name].shape)) for name in keep}
        zeros = jax.tree.map(jnp.zeros_like, start)
        last, rows, sums, squares = jax.lax.fori_loop(0, count, sweep, (start, rows, zeros, zeros))
        means = jax.tree.map(lambda origin, total: origin + total / count, start, sums)
        variances = jax.tree.map(lambda s2, s1: s2 / count - (s1 / count) ** 2, squares, sums)
        return last, rows, means, variances

    return jax.vmap(run_chain)(values, jax.random.split(key, len(jax.tree.leaves(values)[0])))


def _cast_like(drawn: Any, old: jax.Array) -> jax.Array:
    if jnp.shape(drawn) != old.shape:
        raise InputError(f"A block starts with shape {old.shape} but draws {jnp.shape(drawn)}.")
    return jnp.asarray(drawn, old.dtype)
