"""Find numbers such as -99.99 and 9999 that stand for a missing value."""

from typing import NamedTuple

import numpy as np

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(1, 10) for part in range(5)]
_FILL_VALUES = [1e20, 1e30, 1e35, 9.96921e36]  # of GRIB, NetCDF and their kin
_OTHER_CODES = [-777, -7777, -888, -8888, -32767, -32768, 32767]
_CODES = np.sort(np.r_[_OTHER_CODES, np.outer([1, -1], _NINES + _FILL_VALUES).ravel()])
# A code may have passed through float32, which holds six digits.
_PRECISION = np.array([1e-7 if float(f"{code:.6g}") == code else 0 for code in _CODES])
_MIN_REPEATS = 3  # of a number that is no usual code
_MIN_OTHER_VALUES = 6  # distinct values that it stands apart from


class Code(NamedTuple):
    """A number that may stand for a missing value.

    Attributes:
        value: the number.
        rows: whether each row has it.
        certain: False if it could also be a real value, so that the user must say.
    """

    value: float
    rows: np.ndarray
    certain: bool

    def __str__(self) -> str:
        return f"{self.value:.12g}"


def find_codes(values: np.ndarray, zero: bool = False, unusual: bool = True) -> list[Code]:
    """Return the codes in a series. Nines alone make no code: it must stand apart from the rest.

    Args:
        values: the series, which may have NaN.
        zero: whether 0 may be a code.
        unusual: whether any other whole number may be one, such as -1 or -200.
    """
    positions = np.searchsorted((_CODES[1:] + _CODES[:-1]) / 2, values)
    nearest = _CODES[positions]
    is_code = abs(values - nearest) <= _PRECISION[positions] * abs(nearest)
    rest = values[~is_code & ~np.isnan(values)]
    codes = []
    for value in np.unique(nearest[is_code]):
        rows = is_code & (nearest == value)
        if (certain := _is_certain(value, int(rows.sum()), rest)) is not None:
            codes.append(Code(float(value), rows, certain))
    return codes + (_unusual_codes(values, rest, zero) if unusual else [])


def _unusual_codes(values: np.ndarray, rest: np.ndarray, zero: bool) -> list[Code]:
    """Return the least or greatest of the `rest`, if it is whole, recurs and stands apart."""
    codes = []
    for extreme in (rest.min(), rest.max()) if len(rest) else ():
        others = rest[rest != extreme]
        if extreme % 1 or (extreme == 0 and not zero) or len(rest) - len(others) < _MIN_REPEATS:
            continue
        if len(np.unique(others)) < _MIN_OTHER_VALUES:
            continue
        low, high = others.min(), others.max()
        # A count may be capped, or be zero whenever a shop is shut, but is never negative.
        may_be_count = extreme >= 0 and not (others % 1).any()
        stands_apart = max(low - extreme, extreme - high) > high - low
        if extreme < 0 <= low or (stands_apart and not may_be_count):
            codes.append(Code(float(extreme), values == extreme, certain=False))
    return codes


def _is_certain(code: float, count: int, rest: np.ndarray) -> bool | None:
    """Return True for a code, False for a doubt, and None for an ordinary number."""
    # 9, 99 and -9.99 are ordinary numbers too, so they must recur.
    common = -99 < code < 100
    min_count = 3 if common else 2 if abs(code) >= _FILL_VALUES[0] else 1
    if count < min_count or len(rest) < (3 if code < 0 else 10):
        return None
    low, high = rest.min(), rest.max()
    distance = max(low - code, code - high)
    if distance > max(high - low, abs(code) / 2) or (code < 0 <= low and len(rest) >= 10):
        return True
    if common or count == 1:
        return None
    if distance > abs(code) / 10:
        return code < 0
    over_represented = code < 0 and count > 4 * np.unique(rest, return_counts=True)[1].max()
    return False if over_represented else None
