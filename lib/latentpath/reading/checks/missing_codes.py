"""Numbers such as -99.99 and 9999, which stand for a missing value."""

from typing import NamedTuple

import numpy as np

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(1, 10) for part in range(5)]
_FILLS = [1e20, 1e30, 1e35, 9.96921e36]  # of GRIB, NetCDF and their kin
_OTHERS = [-777, -7777, -888, -8888, -32767, -32768, 32767]
_CODES = np.sort([*_OTHERS, *(sign * code for code in _NINES + _FILLS for sign in (1, -1))])
# A code may have passed through float32, which holds six digits.
_PRECISION = np.array([1e-7 * (float(f"{code:.6g}") == code) for code in _CODES])
_FEWEST_REPEATS = 3  # of a number that is no usual code
_FEWEST_OTHERS = 6  # distinct values that it stands apart from


class Code(NamedTuple):
    value: float
    rows: np.ndarray  # of booleans
    certain: bool

    def __str__(self) -> str:
        return f"{self.value:.12g}"


def find_codes(values: np.ndarray, zero: bool = False, unusual: bool = True) -> list[Code]:
    """A number is no code for its nines alone: it must also stand apart from the others.

    Args:
        zero: whether 0 may be a code.
        unusual: whether any other whole number may be one, such as -1 or -200.
    """
    places = np.searchsorted((_CODES[1:] + _CODES[:-1]) / 2, values)
    nearest = _CODES[places]
    alike = abs(values - nearest) <= _PRECISION[places] * abs(nearest)
    rest = values[~alike & ~np.isnan(values)]
    found = []
    for value in np.unique(nearest[alike]):
        rows = alike & (nearest == value)
        if (certain := _verdict(value, int(rows.sum()), rest)) is not None:
            found.append(Code(float(value), rows, certain))
    return found + (_unusual_codes(values, rest, zero) if unusual else [])


def _unusual_codes(values: np.ndarray, rest: np.ndarray, zero: bool) -> list[Code]:
    """Any whole number may serve as a code, so one that recurs far from the rest is in doubt."""
    found = []
    for end in (rest.min(), rest.max()) if len(rest) else ():
        others = rest[rest != end]
        if end % 1 or (end == 0 and not zero) or len(rest) - len(others) < _FEWEST_REPEATS:
            continue
        if len(np.unique(others)) < _FEWEST_OTHERS:
            continue
        low, high = others.min(), others.max()
        # A count may be capped, or be zero whenever a shop is shut, but is never negative.
        counts = end >= 0 and not (others % 1).any()
        if end < 0 <= low or (max(low - end, end - high) > high - low and not counts):
            found.append(Code(float(end), values == end, certain=False))
    return found


def _verdict(code: float, count: int, rest: np.ndarray) -> bool | None:
    """True for a code, False for a doubt, and None for an ordinary number."""
    # 9, 99 and -9.99 are ordinary numbers too, so they must recur.
    common = -99 < code < 100
    fewest = 3 if common else 2 if abs(code) >= _FILLS[0] else 1
    if count < fewest or len(rest) < (3 if code < 0 else 10):
        return None
    low, high = rest.min(), rest.max()
    beyond = max(low - code, code - high)
    if beyond > max(high - low, abs(code) / 2) or (code < 0 <= low and len(rest) >= 10):
        return True
    if common or count == 1:
        return None
    if beyond > abs(code) / 10:
        return code < 0
    piled = code < 0 and count > 4 * np.unique(rest, return_counts=True)[1].max()
    return False if piled else None
