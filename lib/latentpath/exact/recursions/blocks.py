"""A series cut into blocks of a fixed shape, so that a new length compiles nothing.

A long series is first cut into chunks that run side by side, so that one matrix product advances
them all by a time step. Each chunk starts from a guess, which `run_blocks` then corrects. That
works because a filter forgets its starting point. Two threads each take half of the chunks.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from latentpath.core.observations import Observations, cast
from latentpath.exact.recursions.time_steps import StepPair, pairs_at, take_rows, time_steps
from latentpath.parallel import parallel_map

SHORT_SERIES = 600  # time steps, up to which a pass costs too little to be worth saving
LONG_SERIES = 32_768  # time steps, from which chunks repay their corrections

# A cost is a number of kernel entries.
_COST_PER_BLOCK = 2**21
_MIN_BLOCK_LENGTH = 16
_MAX_BLOCK_LENGTH = 256

_SPREAD_STEPS = 32

_THREADS = 2
_CHUNKS_PER_THREAD = 16
_CHUNKED_BLOCK_LENGTH = 64
_CHEAP_STEP_COST = 800  # up to this, a block of chunks is twice as long
_MAX_SWEEPS = 4
_SWEEP_RTOL = 1e-11  # two sweeps must agree this closely at every node
_SWEEP_ATOL = 1e-280  # unless its mass is near underflow


class SlowToForgetError(Exception):
    """The chunks' starting guesses still affected the result after several sweeps."""


class Blocks(NamedTuple):
    """One way to cut a series.

    Attributes:
        pairs: each block's time steps, with leading axes (time,) or (time, chunk). The first
            thread's blocks come first.
        length: that of the series, without padding.
    """

    pairs: list[StepPair]
    length: int

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        """The number of chunks in a block as a shape, which is empty if there are none."""
        return self.pairs[0].row.shape[1:]

    def in_order(self, values: list[Any]) -> np.ndarray:
        """Join `values`, an array for each block, into one with a row for each time step."""
        rows = np.concatenate([np.asarray(block) for block in values])
        if self.chunk_shape:
            rows = rows.reshape(_THREADS, -1, *self.chunk_shape, *rows.shape[1:]).swapaxes(1, 2)
            rows = rows.reshape(-1, *rows.shape[3:])
        return rows[: self.length]


class BlockedSeries:
    """A checked series in float64, with a cache of the ways in which it has been cut.

    Attributes:
        data: the series.
        length: its number of time steps.
        steps: all of them, as one `TimeStep`.
        example: the first.
        allows_chunks: whether it is long enough, and no filter has yet been too slow to forget.
    """

    def __init__(self, data: Observations) -> None:
        self.data, self.length = data, len(data.y)
        y, context = cast((data.y, data.context), np.float64)
        self.steps = time_steps(y, context, xp=np)
        self.example = take_rows(self.steps, 0)
        self.allows_chunks = self.length >= LONG_SERIES
        self._cache: dict[tuple[int, bool], Blocks] = {}

    @functools.cached_property
    def spread_pairs(self) -> StepPair:
        """A few transitions from all over the series."""
        return pairs_at(
            self.steps, np.linspace(0, max(self.length - 2, 0), _SPREAD_STEPS, dtype=int), np
        )

    def blocks(self, step_cost: float, chunked: bool = False) -> Blocks:
        """Cut the series, into shorter blocks if steps are expensive, so that padding costs little.

        Args:
            step_cost: that of one time step, in kernel entries.
            chunked: use chunks, if the series allows them.
        """
        chunked = chunked and self.allows_chunks
        if chunked:
            size = _CHUNKED_BLOCK_LENGTH * (2 if step_cost <= _CHEAP_STEP_COST else 1)
        else:
            affordable = 2 ** np.floor(np.log2(_COST_PER_BLOCK / step_cost))
            size = int(np.clip(affordable, _MIN_BLOCK_LENGTH, _MAX_BLOCK_LENGTH))
        if (size, chunked) not in self._cache:
            self._cache[size, chunked] = self._cut(size, chunked)
        return self._cache[size, chunked]

    def _cut(self, size: int, chunked: bool) -> Blocks:
        multiple = size * _THREADS * _CHUNKS_PER_THREAD if chunked else size
        rows: np.ndarray = np.arange(round_up(self.length, multiple))
        if chunked:
            by_thread = rows.reshape(_THREADS, _CHUNKS_PER_THREAD, -1).swapaxes(1, 2)
            rows = by_thread.reshape(-1, _CHUNKS_PER_THREAD)
        pairs = pairs_at(self.steps, rows.reshape(-1, size, *rows.shape[1:]), np)
        return Blocks([take_rows(pairs, block) for block in range(len(pairs.row))], self.length)


def run_blocks(
    advance: Callable[[int, Any], tuple[Any, Any]], blocks: Blocks, size: int, backward: bool
) -> list[Any]:
    """Carry a message through the blocks, like `jax.lax.scan`.

    Chunks are swept again, each from its neighbour's final message, until the message is the same
    as in the sweep before at every node, however small its mass. So the shortcut is verified on
    the series at hand.

    Args:
        advance: takes a block's number and a message, and returns the next message and an output.
        blocks: the series.
        size: the length of a message.
        backward: go from the last block to the first.

    Returns:
        Each block's output, in the order of `blocks.pairs`.

    Raises:
        SlowToForgetError: the sweeps did not converge, so the series must run in one piece.
    """
    threads, direction = _THREADS if blocks.chunk_shape else 1, -1 if backward else 1
    schedule = np.arange(len(blocks.pairs)).reshape(threads, -1)[:, ::direction]
    incoming = np.ones((threads, *blocks.chunk_shape, size))
    outgoing: dict[int, Any] = {}
    outputs: list[Any] = [None] * len(blocks.pairs)

    def sweep_converges(thread: int) -> bool:
        message = incoming[thread]
        for block in schedule[thread].tolist():
            message, outputs[block] = advance(block, message)
            if block in outgoing and _proportional(message, outgoing[block]):
                return True
            outgoing[block] = message
        return False

    for _ in range(_MAX_SWEEPS):
        if all(parallel_map(sweep_converges, range(threads))) or not blocks.chunk_shape:
            return outputs
        final = np.concatenate([outgoing[block] for block in schedule[:, -1]])
        incoming = np.roll(final, direction, axis=0).reshape(incoming.shape)
    raise SlowToForgetError


def round_up(count: float, multiple: int) -> int:
    """Return the least multiple of `multiple` that is at least `count`."""
    return multiple * math.ceil(count / multiple)


def _proportional(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    with np.errstate(invalid="ignore", divide="ignore"):
        first, second = (rows / rows.max(axis=-1, keepdims=True) for rows in (first, second))
    return np.allclose(first, second, _SWEEP_RTOL, _SWEEP_ATOL, equal_nan=True)
