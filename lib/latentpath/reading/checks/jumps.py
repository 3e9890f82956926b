"""Classify each very large move as a typing slip, a split, real, or in doubt.

A slip is a wrong price, so a later move undoes it. A split changes the price for good, by a simple
ratio. Size against the neighbours cannot tell these from a crash, since a quiet market can move
fifty standard deviations in a minute. So a data error must also be large in itself, and come with
no turmoil, which means no other extreme move nearby. Then it needs one more sign: a move that
undoes it, a simple ratio, or a wide gap between it and the series' own tail.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

# Sizes in logarithms. Three shares for two is 0.41, and the S&P's worst day is 0.23.
_MIN_SPLIT = 0.35
_MIN_SLIP = 0.03
_LARGE_SLIP = 0.1  # needs no gap to the tail
_NOISY_SD = 0.04  # a standard deviation from which any size is near some ratio
_BEYOND_ANY_CRASH = np.log(40)
_SPLIT_RATIOS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1e3, 1e4, 1e6])
_RARE_SPLIT_RATIOS = np.log([1.5, 2.5])  # as often a real crash

# Sizes in local standard deviations.
_OUTLIER_SDS = 7
_HUGE_SDS = 10
_CLEAR_SPLIT_SDS = 20
_TURMOIL_SDS = 4
_ORDINARY_SDS = 3

_SD_PER_MEDIAN = 1.4826  # a normal standard deviation over the median absolute value
_LOCAL_WINDOW = 51  # moves that give a local standard deviation
_MAX_SLIP_LENGTH = 5  # wrong prices in a row
_TURMOIL_REACH = 3  # moves on each side
_TURMOIL_SHARE = 1 / 6  # of the jump; the day before SVXY's collapse had 0.22 of it
_MIN_MOVES = 9
_TAIL_SIZE = 20  # order statistics that estimate the tail index
_MAX_EXAMINED = 500

# Below these p-values, a move stands apart from the tail.
_CLEAR_P_VALUE = 0.003
_UNUSUAL_P_VALUE = 0.03  # enough together with another sign


class Jump(NamedTuple):
    """A data error, or a move that may be one.

    Attributes:
        first: the position of the move.
        last: that of the move that undoes a slip; otherwise `first`.
        factor: by which the level moved.
        verdict: what it is taken for.
    """

    first: int
    last: int
    factor: float
    verdict: Literal["slip", "split", "doubt"]


class _Moves(NamedTuple):
    """What is known of the moves of a series. Each array has one entry a move."""

    versions: list[np.ndarray]  # as given, and as log returns if they may be simple returns
    sd: np.ndarray  # from `local_sd`
    p_values: np.ndarray  # from `_tail_p_values`
    large: np.ndarray  # enough to be examined
    huge: np.ndarray  # enough to need no gap to the tail
    of_prices: bool


def robust_sd(moves: np.ndarray) -> float:
    """Return a standard deviation of the moves about zero, from their median absolute value."""
    return _SD_PER_MEDIAN * float(np.median(abs(moves)))


def local_sd(moves: np.ndarray) -> np.ndarray:
    """Return, for each of the moves, the `robust_sd` of the 51 that are centred on it."""
    window = pd.Series(abs(moves)).rolling(_LOCAL_WINDOW, center=True, min_periods=1)
    return _SD_PER_MEDIAN * window.median().to_numpy()


def in_returns(
    returns: np.ndarray, source: Literal["prices", "levels", "returns"] = "returns"
) -> list[Jump]:
    """Return the jumps among some returns, in order.

    Args:
        returns: as fractions, with none missing or zero.
        source: what the user gave. "returns" may be simple returns, and the others give log
            returns. Raw prices are often not adjusted for splits, so there every huge move is in
            doubt. Other levels may be very noisy, so there a move must stand clear of the tail.
    """
    if len(returns) < _MIN_MOVES or abs(returns).max() < _MIN_SLIP:
        return []
    sd = local_sd(returns)
    scores = abs(returns) / sd
    p_values = _tail_p_values(scores)
    large = (scores > _OUTLIER_SDS) & (abs(returns) > _MIN_SLIP)
    huge = (scores > _HUGE_SDS) & (abs(returns) > _LARGE_SLIP) & (source != "levels")
    if source == "levels":
        large &= p_values < _UNUSUAL_P_VALUE
    versions = [returns]
    if source == "returns" and returns.min() > -1.1:  # demeaning can take a total loss past -1
        versions.append(np.log1p(returns.clip(-1 + 1e-9)))
    moves = _Moves(versions, sd, p_values, large, huge, source == "prices")

    pairs: list[Jump] = []
    for row in np.flatnonzero(large).tolist():
        ends_a_pair = any(row == pair.last for pair in pairs[-_MAX_SLIP_LENGTH:])
        if not ends_a_pair and (pair := _cancelling_pair(row, moves)):
            pairs.append(pair)
    unpaired = _zeroed(pairs, returns)
    slips = [
        pair
        for pair in pairs
        if _is_slip(pair, moves) and not _in_turmoil(pair.first, returns[pair.first], unpaired, sd)
    ]
    others = _zeroed(slips, returns)
    lone = [
        _lone_jump(row, moves, _in_turmoil(row, returns[row], others, sd))
        for row in np.flatnonzero(large & (abs(others) > _MIN_SPLIT)).tolist()
    ]
    return sorted([*slips, *filter(None, lone)])


def in_levels(levels: np.ndarray) -> list[Jump]:
    """Return the jumps among positive `levels`, at the positions of the values that they lead to.

    Levels do have spikes and breaks. So only a misplaced decimal mark is a clear slip, and a move
    must stand out both as a ratio and as a difference.
    """
    rows = np.flatnonzero(np.diff(np.log(levels))) + 1
    steps, log_ratios = np.diff(levels)[rows - 1], np.diff(np.log(levels))[rows - 1]
    may_be_counts = not (levels % 1).any()
    jumps = []
    for first, last, factor, verdict in in_returns(log_ratios, "levels"):
        size = abs(log_ratios[first])
        if size < _MIN_SPLIT or abs(steps[first]) < _OUTLIER_SDS * local_sd(steps)[first]:
            continue
        power_of_ten = _is_near(size, np.log(10) * np.arange(1, 10), local_sd(log_ratios)[first])
        if power_of_ten or not may_be_counts:
            verdict = "slip" if power_of_ten and verdict == "slip" else "doubt"
            jumps.append(Jump(int(rows[first]), int(rows[last]), factor, verdict))
    return jumps


def _tail_p_values(scores: np.ndarray) -> np.ndarray:
    """Return, for each score, the p-value of the gap below it, if smaller ones follow a power law.

    With the scores in decreasing order, a power law makes g_i = i log(s_i / s_{i+1}) independent
    and exponential. So with S the sum of the next k gaps, P(g_i / S > x) = (1 + x)^-k. Outliers
    hide each other, so each takes the least p-value of those below it.
    """
    order = np.argsort(-scores)[: _MAX_EXAMINED + _TAIL_SIZE + 1]
    ranks = np.arange(1, len(order))
    gaps = -ranks * np.diff(np.log(scores[order]))
    size = min(_TAIL_SIZE, len(scores) // 2)
    count = min(int((scores > _OUTLIER_SDS).sum()), len(gaps) - size)
    below = np.array([gaps[rank : rank + size].sum() for rank in ranks[:count]])
    single = (1 + gaps[:count] / np.maximum(below, 1e-12)) ** -size
    adjusted = single * ranks[:count] ** 2  # for the number of gaps that are tested
    p_values = np.ones(len(scores))
    p_values[order[:count]] = np.minimum.accumulate(adjusted[::-1])[::-1]
    return p_values


def _cancelling_pair(row: int, moves: _Moves) -> Jump | None:
    """Return the move at `row` and one of the next few as a slip, if that one undoes it."""
    for last in row + 1 + np.flatnonzero(moves.large[row + 1 : row + 1 + _MAX_SLIP_LENGTH]):
        for sizes in moves.versions:
            remainder = abs(sizes[row] + sizes[last])
            # A simple return near -100% is too coarsely rounded to cancel exactly.
            if remainder < max(2 * _ORDINARY_SDS * moves.sd[row], abs(sizes[row]) / 10):
                return Jump(row, int(last), _factor(sizes[row]), "slip")
    return None


def _is_slip(pair: Jump, moves: _Moves) -> bool:
    """Return whether a cancelling pair is too extreme for heavy tails to have made it."""
    ends = [pair.first, pair.last]
    p_value, size = moves.p_values[ends].min(), abs(moves.versions[0][ends]).max()
    at_once = pair.last == pair.first + 1 and (moves.of_prices or p_value < _UNUSUAL_P_VALUE)
    evident = moves.huge[ends].any() and (at_once or size > _MIN_SPLIT)
    return bool(evident or p_value < _CLEAR_P_VALUE)


def _lone_jump(row: int, moves: _Moves, turmoil: bool) -> Jump | None:
    """Return the move at `row` as a split or a doubt, or None if it seems real."""
    sd, p_value = moves.sd[row], moves.p_values[row]
    sizes = [float(version[row]) for version in moves.versions]
    splits = [size for size in sizes if _is_near(size, _SPLIT_RATIOS, sd)]
    rare = [size for size in sizes if _is_near(size, _RARE_SPLIT_RATIOS, sd)]
    suspect = moves.huge[row] and (moves.of_prices or splits)
    if not (suspect or p_value < (_UNUSUAL_P_VALUE if splits or rare else _CLEAR_P_VALUE)):
        return None
    size = [*splits, *rare, *sizes][0]
    beyond_any_crash = abs(size) > _BEYOND_ANY_CRASH
    if turmoil:  # which may be other slips
        return Jump(row, row, _factor(size), "doubt") if beyond_any_crash else None
    precise = abs(size) > _CLEAR_SPLIT_SDS * sd and (sd < _NOISY_SD or beyond_any_crash)
    # The last move has no later ones to show whether the market went on calmly.
    is_split = splits and precise and row < len(moves.sd) - 1
    return Jump(row, row, _factor(size), "split" if is_split else "doubt")


def _zeroed(pairs: list[Jump], returns: np.ndarray) -> np.ndarray:
    """Return a copy of the returns with zero for both moves of each pair."""
    others = returns.copy()
    others[[row for pair in pairs for row in (pair.first, pair.last)]] = 0
    return others


def _in_turmoil(row: int, jump: float, moves: np.ndarray, sd: np.ndarray) -> bool:
    """Return whether a move near `row` is extreme too, as in a crash and not at a split."""
    near = np.r_[moves[max(row - _TURMOIL_REACH, 0) : row], moves[row + 1 :][:_TURMOIL_REACH]]
    return bool(abs(near).max() > max(_TURMOIL_SHARE * abs(jump), _TURMOIL_SDS * sd[row]))


def _is_near(size: float, ratios: np.ndarray, sd: float) -> bool:
    """Return whether a log size is within an ordinary move of one of the log `ratios`."""
    return bool(abs(ratios - abs(size)).min() < _ORDINARY_SDS * sd)


def _factor(size: float) -> float:
    return float(np.exp(np.clip(size, -700, 700)))
