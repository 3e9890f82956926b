"""A series cut into blocks of a fixed shape, so that a new length compiles nothing.

A long series is first cut into stretches that run side by side, which makes a date one matrix
product. Each stretch starts from a guess, and `relay` then corrects it. The stretches run in two
lanes, which keep two cores busy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from latentpath.core.observations import Observations, cast
from latentpath.exact.recursions.time_steps import Link, links_at, take_rows, time_steps
from latentpath.parallel import parallel_map

SHORT = 600  # dates, up to which a pass costs too little to be worth saving
LONG = 32_768  # dates, from which stretches pay for their corrections
_LANES, _STRETCHES = 2, 16  # the second is in each lane
_CHEAP = 800  # the cost of a date up to which their blocks may be twice as long
_WORK, _FEWEST_ROWS, _MOST_ROWS = 2**21, 16, 512  # entries of a kernel in one block; dates
_MOST_SWEEPS = 4
_FORGOTTEN, _UNDERFLOW = 1e-11, 1e-280


class SlowToForgetError(Exception):
    """The stretches' guesses still showed after several sweeps."""


class Blocks(NamedTuple):
    links: list[Link]  # lane after lane
    length: int

    @property
    def stretches(self) -> tuple[int, ...]:
        """The shape of the axis that they add: empty, or their number in a lane."""
        return self.links[0].row.shape[1:]

    @property
    def lanes(self) -> int:
        return _LANES if self.stretches else 1

    def in_order(self, values: list[Any]) -> np.ndarray:
        """One array by date, from an array for each block."""
        rows = np.concatenate([np.asarray(block) for block in values])
        if self.stretches:
            rows = rows.reshape(_LANES, -1, *self.stretches, *rows.shape[1:]).swapaxes(1, 2)
            rows = rows.reshape(-1, *rows.shape[3:])
        return rows[: self.length]


class BlockedSeries:
    """A checked series in float64, which remembers how it has been cut."""

    def __init__(self, data: Observations) -> None:
        self.data, self.length = data, len(data.y)
        y, context = cast((data.y, data.context), np.float64)
        self.dates = time_steps(y, context, xp=np)
        self.example = take_rows(self.dates, 0)
        self.forgets = self.length >= LONG
        self._cuts: dict[tuple[int, int], Blocks] = {}

    def blocks(self, cost: float, side_by_side: bool = False) -> Blocks:
        """`cost` is that of a date, in entries of a kernel. Costly dates get little padding."""
        shape = int(np.clip(2 ** np.floor(np.log2(_WORK / cost)), _FEWEST_ROWS, _MOST_ROWS)), 0
        if side_by_side and self.forgets:
            shape = 128 if cost <= _CHEAP else 64, _STRETCHES
        if shape not in self._cuts:
            self._cuts[shape] = self._cut(*shape)
        return self._cuts[shape]

    def _cut(self, size: int, stretches: int) -> Blocks:
        lanes = _LANES if stretches else 1
        count = lanes * -(-self.length // (size * lanes * max(stretches, 1)))
        rows: np.ndarray = np.arange(count * size * max(stretches, 1))
        if stretches:
            rows = rows.reshape(lanes, stretches, -1).swapaxes(1, 2).reshape(-1, stretches)
        links = links_at(self.dates, rows.reshape(count, size, *rows.shape[1:]), np)
        return Blocks([take_rows(links, number) for number in range(count)], self.length)


def relay(advance: Callable[[int, Any], Any], blocks: Blocks, size: int, backward: bool) -> None:
    """Carry a vector through the blocks by `advance`, which keeps its own results.

    Stretches are swept again from their neighbours' true ends, until the vector is what it was
    before at every node, however small its mass there. So the shortcut proves itself on the
    series at hand.
    """
    lanes = np.arange(len(blocks.links)).reshape(blocks.lanes, -1)[:, :: -1 if backward else 1]
    entries, exits = np.ones((blocks.lanes, *blocks.stretches, size)), dict[int, Any]()

    def settles(lane: int) -> bool:
        carried = entries[lane]
        for number in lanes[lane].tolist():
            carried = advance(number, carried)
            if number in exits and _proportional(np.asarray(carried), np.asarray(exits[number])):
                return True
            exits[number] = carried
        return False

    for _ in range(_MOST_SWEEPS):
        if all(parallel_map(settles, range(blocks.lanes))) or not blocks.stretches:
            return
        ends = np.concatenate([exits[last] for last in lanes[:, -1]])
        entries = np.roll(ends, -1 if backward else 1, axis=0).reshape(entries.shape)
    raise SlowToForgetError


def _proportional(first: np.ndarray, second: np.ndarray) -> bool:
    with np.errstate(invalid="ignore", divide="ignore"):
        first, second = (rows / rows.max(axis=-1, keepdims=True) for rows in (first, second))
    return np.allclose(first, second, _FORGOTTEN, _UNDERFLOW, equal_nan=True)
