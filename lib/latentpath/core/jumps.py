"""Moves that look like a fault in the data: a split, a change of unit or a typing slip.

Size against the neighbours cannot tell these from news, since a quiet market can move fifty
deviations in a minute. So a move must also be large in itself, which takes knowing its unit.
"""

from typing import Any, NamedTuple

import numpy as np

# In logarithms. Three shares for two is the smallest common split, less a bad day's noise. The
# S&P's worst day is 0.23. A wrong digit can be smaller, and shows by being undone at once.
_SPLIT, _SLIP = 0.35, 0.1
_DEVIATIONS, _NEIGHBOURS, _FEWEST, _MOST_TRIED = 10, 25, 8, 500
_DAILY = 0.005  # a usual day's move, to within a factor of ten, for nearly anything traded
_BLOCK, _BLOCKS, _RESCALED, _STEADY = 15, 3, 25, 5


class Jump(NamedTuple):
    row: int
    size: float  # the logarithm of a ratio
    undone: bool  # by the next move


def typical_size(moves: np.ndarray) -> Any:
    """A standard deviation that ignores outliers, along the last axis."""
    return 1.4826 * np.median(abs(moves), axis=-1)


def usual_move(days: float) -> float:
    """The size of a log return over a step of this length, erring low so that a doubt is silent."""
    return _DAILY * float(np.sqrt(min(days, 9)))


def in_returns(returns: np.ndarray, expected: float) -> list[Jump]:
    """Among returns of which none is missing or stale.

    Args:
        expected: the rough size of a log return, which tells fractions from percent and from
            basis points.
    """
    if len(returns) <= _FEWEST or (size := typical_size(returns)) == 0:
        return []
    unit = 100.0 ** np.clip(np.round(np.log10(size / expected) / 2), 0, None)
    return _jumps(returns / unit)


def in_levels(levels: np.ndarray) -> list[Jump]:
    """Among positive values. A move must stand out both as a ratio and as a difference."""
    rows = np.flatnonzero(np.diff(levels)) + 1
    steps, ratios = np.diff(levels)[rows - 1], np.diff(np.log(levels))[rows - 1]
    if len(rows) <= _FEWEST:
        return []
    return [
        jump._replace(row=int(rows[jump.row]))
        for jump in _jumps(ratios)
        if abs(jump.size) > _SPLIT and _stand_out(steps, np.array([jump.row]))[0]
    ]


def rescaling(returns: np.ndarray) -> tuple[int, float] | None:
    """The first row from which returns are steadily far larger or smaller, and by what factor."""
    count, width = len(returns) // _BLOCK, 2 * _BLOCKS + 1
    if count < width:
        return None
    logs = np.log(abs(returns).clip(np.finfo(float).tiny))
    sizes = np.median(logs[: count * _BLOCK].reshape(count, _BLOCK), axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(sizes, width)
    before, after = windows[:, :_BLOCKS], windows[:, -_BLOCKS:]
    apart = np.maximum(after.min(1) - before.max(1), before.min(1) - after.max(1))
    steady = np.maximum(np.ptp(before, axis=1), np.ptp(after, axis=1)) < np.log(_STEADY)
    if not (found := steady & (apart > np.log(_RESCALED))).any():
        return None
    first = int(found.argmax())
    old, new = before[first].mean(), after[first].mean()
    stretch = abs(returns[first * _BLOCK : (first + width) * _BLOCK])
    # The likeliest place for the change, if sizes are exponential on either side of it.
    gains = new - old + np.log(2) * stretch * (np.exp(-new) - np.exp(-old))
    return first * _BLOCK + int(np.cumsum(gains).argmax()) + 1, float(np.exp(new - old))


def _jumps(moves: np.ndarray) -> list[Jump]:
    large = np.flatnonzero(abs(moves) > _SLIP)
    large = np.sort(large[np.argsort(-abs(moves[large]))[:_MOST_TRIED]])
    rows = large[_stand_out(moves, large)].tolist()
    found: list[Jump] = []
    for row in rows:
        if found and found[-1].undone and found[-1].row == row - 1:
            continue
        undone = row + 1 in rows and abs(moves[row] + moves[row + 1]) < abs(moves[row]) / 4
        if undone or abs(moves[row]) > _SPLIT:
            found.append(Jump(row, float(moves[row]), bool(undone)))
    return found


def _stand_out(moves: np.ndarray, rows: np.ndarray) -> np.ndarray:
    width = min(2 * _NEIGHBOURS + 1, len(moves))
    first = (rows - _NEIGHBOURS).clip(0, len(moves) - width)
    return abs(moves[rows]) > _DEVIATIONS * typical_size(moves[first[:, None] + np.arange(width)])
