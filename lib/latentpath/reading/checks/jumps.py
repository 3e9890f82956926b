"""Whether a very large move is a typing slip, a split, real, or in doubt.

Size against the neighbours cannot tell these apart, since a quiet market can move fifty standard
deviations in a minute. So an artefact must also be large in itself, and come with no turmoil on the
days round it. Then it needs one more sign: a move that undoes it, a simple ratio, or a wide gap
between it and the series' own tail.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

# Sizes in logarithms. Three shares for two is 0.41, and the S&P's worst day is 0.23.
_SMALLEST_SPLIT = 0.35
_SMALLEST_SLIP = 0.03
_LARGE_SLIP = 0.1  # needs no gap to the tail
_NOISY = 0.04  # a standard deviation from which any size is near some ratio
_BEYOND_ANY_CRASH = np.log(40)
_SPLIT_RATIOS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1e3, 1e4, 1e6])
_RARE_SPLIT_RATIOS = np.log([1.5, 2.5])  # as often a real crash

# Sizes in local standard deviations.
_OUTLIER = 7
_HUGE = 10
_PLAIN_SPLIT = 20
_TURMOIL = 4
_ORDINARY = 3

_LOCAL_WINDOW = 51  # moves that give a local standard deviation
_LONGEST_SLIP = 5  # wrong prices in a row
_TURMOIL_REACH = 3  # moves on each side
_TURMOIL_SHARE = 1 / 6  # of the jump; the day before SVXY's collapse had 0.22 of it
_FEWEST_MOVES = 9
_TAIL_SIZE = 20  # order statistics that estimate the tail index
_MOST_EXAMINED = 500

# Below these p-values, a move stands apart from the tail.
_CLEAR = 0.003
_UNUSUAL = 0.03  # enough together with another sign


class Jump(NamedTuple):
    """An artefact, or a move that may be one. A slip ends at the move that undoes it."""

    first: int
    last: int
    factor: float  # by which the level moved
    verdict: Literal["slip", "split", "doubt"]


class _Moves(NamedTuple):
    """What is known of each move of a series."""

    readings: list[np.ndarray]  # as given, and as logarithms if they may be simple returns
    local: np.ndarray  # standard deviations
    p_values: np.ndarray  # of its gap to the tail
    large: np.ndarray  # enough to be examined
    huge: np.ndarray  # enough to need no such gap
    of_prices: bool


def typical_size(moves: np.ndarray) -> float:
    """A standard deviation about zero that ignores outliers."""
    return 1.4826 * float(np.median(abs(moves)))


def local_sizes(moves: np.ndarray) -> np.ndarray:
    """The `typical_size` of the moves round each one."""
    window = pd.Series(abs(moves)).rolling(_LOCAL_WINDOW, center=True, min_periods=1)
    return 1.4826 * window.median().to_numpy()


def in_returns(
    returns: np.ndarray, source: Literal["prices", "levels", "returns"] = "returns"
) -> list[Jump]:
    """The jumps, in order, among returns as fractions, of which none is missing or zero.

    Args:
        source: what the user gave. "returns" may be simple returns, and the others give log
            returns. Raw prices are often not adjusted for splits, so there every huge move is in
            doubt. Other levels may be very noisy, so there a move must stand clear of the tail.
    """
    if len(returns) < _FEWEST_MOVES or abs(returns).max() < _SMALLEST_SLIP:
        return []
    local = local_sizes(returns)
    scores = abs(returns) / local
    p_values = _tail_p_values(scores)
    large = (scores > _OUTLIER) & (abs(returns) > _SMALLEST_SLIP)
    huge = (scores > _HUGE) & (abs(returns) > _LARGE_SLIP) & (source != "levels")
    if source == "levels":
        large &= p_values < _UNUSUAL
    readings = [returns]
    if source == "returns" and returns.min() > -1.1:  # demeaning can take a total loss past -1
        readings.append(np.log1p(returns.clip(-1 + 1e-9)))
    moves = _Moves(readings, local, p_values, large, huge, source == "prices")

    pairs: list[Jump] = []
    for row in np.flatnonzero(large).tolist():
        if all(row != pair.last for pair in pairs[-_LONGEST_SLIP:]) and (pair := _pair(row, moves)):
            pairs.append(pair)
    unpaired = _without(pairs, returns)
    slips = [
        pair
        for pair in pairs
        if _is_slip(pair, moves)
        and not _in_turmoil(pair.first, returns[pair.first], unpaired, local)
    ]
    others = _without(slips, returns)
    lone = [
        _lone_jump(row, moves, _in_turmoil(row, returns[row], others, local))
        for row in np.flatnonzero(large & (abs(others) > _SMALLEST_SPLIT)).tolist()
    ]
    return sorted([*slips, *filter(None, lone)])


def in_levels(levels: np.ndarray) -> list[Jump]:
    """The jumps among positive values, with the rows of the values that the moves lead to.

    Levels do have spikes and breaks. So only a misplaced decimal mark is a plain slip, and a move
    must stand out both as a ratio and as a difference.
    """
    rows = np.flatnonzero(np.diff(np.log(levels))) + 1
    steps, ratios = np.diff(levels)[rows - 1], np.diff(np.log(levels))[rows - 1]
    whole = not (levels % 1).any()
    found = []
    for jump in in_returns(ratios, "levels"):
        size = ratios[jump.first]
        if abs(size) < _SMALLEST_SPLIT:
            continue
        if abs(steps[jump.first]) < _OUTLIER * local_sizes(steps)[jump.first]:
            continue
        decimal = _is_near(size, np.log(10) * np.arange(1, 10), local_sizes(ratios)[jump.first])
        if decimal or not whole:  # whole numbers may be counts
            verdict: Literal["slip", "doubt"] = "doubt"
            if decimal and jump.verdict == "slip":
                verdict = "slip"
            found.append(Jump(int(rows[jump.first]), int(rows[jump.last]), jump.factor, verdict))
    return found


def _tail_p_values(scores: np.ndarray) -> np.ndarray:
    """For each score, the chance of so wide a gap below it, if the smaller ones show a power law.

    Under a power law, the gaps between the ordered logarithms, each times its rank, are independent
    and exponential. Outliers hide each other, so each takes the least p-value of those below it.
    """
    order = np.argsort(-scores)[: _MOST_EXAMINED + _TAIL_SIZE + 1]
    ranks = np.arange(1, len(order))
    gaps = -ranks * np.diff(np.log(scores[order]))
    size = min(_TAIL_SIZE, len(scores) // 2)
    count = min(int((scores > _OUTLIER).sum()), len(gaps) - size)
    below = np.array([gaps[rank : rank + size].sum() for rank in ranks[:count]])
    single = (1 + gaps[:count] / np.maximum(below, 1e-12)) ** -size
    adjusted = single * ranks[:count] ** 2  # for the number of gaps that are tested
    p_values = np.ones(len(scores))
    p_values[order[:count]] = np.minimum.accumulate(adjusted[::-1])[::-1]
    return p_values


def _pair(row: int, moves: _Moves) -> Jump | None:
    """The move at this row and one of the next few, if that one undoes it."""
    for last in row + 1 + np.flatnonzero(moves.large[row + 1 : row + 1 + _LONGEST_SLIP]):
        for sizes in moves.readings:
            left = abs(sizes[row] + sizes[last])
            # A simple return near -100% is too coarsely rounded to cancel exactly.
            if left < max(2 * _ORDINARY * moves.local[row], abs(sizes[row]) / 10):
                return Jump(row, int(last), _factor(sizes[row]), "slip")
    return None


def _is_slip(pair: Jump, moves: _Moves) -> bool:
    """Heavy tails bring moderate moves that cancel by chance, so those need more evidence."""
    ends = [pair.first, pair.last]
    p_value, size = moves.p_values[ends].min(), abs(moves.readings[0][ends]).max()
    at_once = pair.last == pair.first + 1 and (moves.of_prices or p_value < _UNUSUAL)
    evident = moves.huge[ends].any() and (at_once or size > _SMALLEST_SPLIT)
    return bool(evident or p_value < _CLEAR)


def _lone_jump(row: int, moves: _Moves, turmoil: bool) -> Jump | None:
    """A split or a doubt, unless the series' own tail or the turmoil round it explains the move."""
    local, p_value = moves.local[row], moves.p_values[row]
    sizes = [float(reading[row]) for reading in moves.readings]
    splits = [size for size in sizes if _is_near(size, _SPLIT_RATIOS, local)]
    rare = [size for size in sizes if _is_near(size, _RARE_SPLIT_RATIOS, local)]
    suspect = moves.huge[row] and (moves.of_prices or splits)
    if not (suspect or p_value < (_UNUSUAL if splits or rare else _CLEAR)):
        return None
    size = [*splits, *rare, *sizes][0]
    if turmoil:  # which may be other slips
        return Jump(row, row, _factor(size), "doubt") if abs(size) > _BEYOND_ANY_CRASH else None
    exact = abs(size) > _PLAIN_SPLIT * local and (local < _NOISY or abs(size) > _BEYOND_ANY_CRASH)
    # The last move has no later ones to show whether the market went on calmly.
    plain = splits and exact and row < len(moves.local) - 1
    return Jump(row, row, _factor(size), "split" if plain else "doubt")


def _without(pairs: list[Jump], returns: np.ndarray) -> np.ndarray:
    others = returns.copy()
    others[[row for pair in pairs for row in (pair.first, pair.last)]] = 0
    return others


def _in_turmoil(row: int, jump: float, moves: np.ndarray, local: np.ndarray) -> bool:
    """Whether a move nearby is extreme too, as in a real crash and not at a split."""
    near = np.r_[moves[max(row - _TURMOIL_REACH, 0) : row], moves[row + 1 :][:_TURMOIL_REACH]]
    return bool(abs(near).max() > max(_TURMOIL_SHARE * abs(jump), _TURMOIL * local[row]))


def _is_near(size: float, ratios: np.ndarray, local: float) -> bool:
    return bool(abs(ratios - abs(size)).min() < _ORDINARY * local)


def _factor(size: float) -> float:
    return float(np.exp(np.clip(size, -700, 700)))
