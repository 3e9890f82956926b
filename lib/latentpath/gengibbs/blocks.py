"""Gibbs sampling over any blocks, each drawn from a learned conditional or an exact one."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.draws import Draws
from latentpath.core.randomness import seeded_key
from latentpath.distributions.operations import THREEFRY
from latentpath.errors import InputError, NumericalError
from latentpath.gengibbs.quantile_fitting import train_quantiles
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.parallel import progress_bar, stop_if_interrupted
from latentpath.runtime.forking import check_not_forked
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_count, check_size

_AT_ONCE = 50


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LearnedBlock:
    """A conditional for `gibbs`, from `learn_block`."""

    network: QuantileNetwork
    summary: Callable[..., Any] = dataclasses.field(metadata={"static": True})

    def __call__(self, values: dict[str, Any], data: Any, key: jax.Array) -> jax.Array:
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
        simulate: from a key to a joint draw: every block's value by name, and the data.
        summary: from the other blocks' values and the data to the network's inputs, on the last
            axis. A block of several entries needs a row for each. They share one network, and
            must be independent given the rest.
    """

    def pair(key: jax.Array) -> tuple[jax.Array, jax.Array]:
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
    inputs, targets = jax.device_get(jax.jit(jax.vmap(pair))(keys))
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
    """
    if set(start) != set(blocks):
        raise InputError(f"start needs a value for each block and no more: {', '.join(blocks)}.")
    check_not_forked()
    count = check_count("chains", chains)
    starts = {name: np.repeat(np.asarray(start[name], float)[None], count, 0) for name in blocks}
    key = seeded_key(seed, generator=THREEFRY)
    return Draws(run_chains(blocks, starts, data, key, draws, warmup, tuple(blocks))[0])


def run_chains(
    blocks: Mapping[str, Any],
    values: dict[str, Any],
    data: Any,
    key: jax.Array,
    draws: int,
    warmup: int,
    keep: tuple[str, ...],
) -> tuple[dict[str, np.ndarray], Any, Any]:
    """Draws of the blocks in `keep`, and by chain the mean and variance of every block."""
    draws, warmup = check_count("draws", draws), check_count("warmup", warmup, least=0)
    check_size(draws=draws, chains=len(jax.tree.leaves(values)[0]))
    steps = tuple(
        jax.tree_util.Partial(block) if jax.tree_util.all_leaves([block]) else block
        for block in blocks.values()
    )
    steps, data = jax.device_put((steps, data))
    kernel, kept, means, squares = jit_kernel(_sweeps, ("names", "keep")), [], [], []
    ends = sorted({*range(0, warmup + draws, _AT_ONCE), warmup, warmup + draws})
    counts = np.diff(ends)
    with progress_bar("Sampling", warmup + draws) as bar:
        for first, count in zip(ends, counts, strict=False):
            stop_if_interrupted()
            values, *found = jax.device_get(
                kernel(
                    steps, values, data, key, np.int32(first), np.int32(count), tuple(blocks), keep
                )
            )
            for name, value in values.items():
                if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(value)):
                    raise NumericalError(
                        f"{name} is not finite by sweep {first + count}. The chain has left the "
                        "range that its networks know; train them on a prior that covers the data."
                    )
            if first >= warmup:
                kept.append({name: rows[:, :count] for name, rows in found[0].items()})
                means.append(found[1])
                squares.append(found[2])
            bar.update(count)
    shares = counts[-len(kept) :] / draws

    def pooled(*batches: np.ndarray) -> np.ndarray:
        return np.tensordot(shares, np.array(batches, float), 1)

    between = jax.tree.map(lambda *m: pooled(*((b - pooled(*m)) ** 2 for b in m)), *means)
    variance = jax.tree.map(np.add, jax.tree.map(pooled, *squares), between)
    kept_draws = {name: np.concatenate([k[name] for k in kept], 1, dtype=float) for name in keep}
    return kept_draws, jax.tree.map(pooled, *means), variance


@jax.jit(static_argnames=("names", "keep"))
def _sweeps(
    steps: Any, values: Any, data: Any, key: Any, first: Any, count: Any, names: Any, keep: Any
) -> Any:
    def chain(start: dict[str, Any], key: jax.Array) -> Any:
        def sweep(row: jax.Array, carry: Any) -> Any:
            values, rows, sums, squares = carry
            keys = jax.random.split(jax.random.fold_in(key, first + row), len(names))
            for name, step, own in zip(names, steps, keys, strict=True):
                drawn = step(values, data, own)
                values = values | {name: jax.tree.map(_like, drawn, values[name])}
            shifts = jax.tree.map(jnp.subtract, values, start)
            return (
                values,
                {name: rows[name].at[row].set(values[name]) for name in keep},
                jax.tree.map(jnp.add, sums, shifts),
                jax.tree.map(lambda total, shift: total + shift**2, squares, shifts),
            )

        rows = {name: jnp.zeros((_AT_ONCE, *start[name].shape)) for name in keep}
        zeros = jax.tree.map(jnp.zeros_like, start)
        values, rows, sums, squares = jax.lax.fori_loop(
            0, count, sweep, (start, rows, zeros, zeros)
        )
        means = jax.tree.map(lambda origin, total: origin + total / count, start, sums)
        return (
            values,
            rows,
            means,
            jax.tree.map(lambda q, s: q / count - (s / count) ** 2, squares, sums),
        )

    return jax.vmap(chain)(values, jax.random.split(key, len(jax.tree.leaves(values)[0])))


def _like(drawn: Any, old: jax.Array) -> jax.Array:
    if jnp.shape(drawn) != old.shape:
        raise InputError(f"A block starts with shape {old.shape} but draws {jnp.shape(drawn)}.")
    return jnp.asarray(drawn, old.dtype)
