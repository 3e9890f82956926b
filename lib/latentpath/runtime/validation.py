"""Checks of the settings that users pass. Each raises `InputError` with the allowed values."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real

from latentpath.errors import InputError

# The largest value of each count, by its keyword. Each is far beyond ordinary use, and is there so
# that a typing error is refused before it fills the memory or runs for months.
COUNT_LIMITS: dict[str, float] = {
    "chains": 10**4,
    "starts": 10**4,
    "workers": 10**4,
    "knots": 10**4,
    "nodes": 10**4,
    "width": 10**4,
    "passes": 10**4,
    "horizon": 10**5,
    "iterations": 10**6,
    "replicates": 10**6,
    "points": 10**6,
    "particles": 10**7,
    "paths": 10**7,
    "draws": 10**7,
    "warmup": 10**7,
    "series": 10**7,
    "simulations": 10**7,
    "steps": 10**9,
    "thin": 10**9,
    # These ask for no work: they name a random stream, or are cut to what the series needs.
    "seed": math.inf,
    "buffer": math.inf,
    "subsequence": math.inf,
    "window": math.inf,
    "max_nodes": math.inf,
}
DEFAULT_COUNT_LIMIT = 10**8  # for any other count, such as a series' length
MAX_ARRAY_SIZE = 10**9  # 8 GB in float64


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return `value` if it is a whole number from `least` to the limit for the keyword `name`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    check_limits({name: value})
    return int(value)


def check_limits(settings: Mapping[str, object]) -> None:
    """Refuse any whole number among these keywords that is beyond the limit for its name."""
    for name, value in settings.items():
        limit = COUNT_LIMITS.get(name, DEFAULT_COUNT_LIMIT)
        if isinstance(value, Integral) and int(value) > limit:
            raise InputError(f"{name} can be at most {limit:,}, not {int(value):,}; ask for less.")


def check_size(**counts: int) -> None:
    """Refuse counts, given by name, whose product is too many numbers to hold in memory."""
    if (size := math.prod(map(int, counts.values()))) > MAX_ARRAY_SIZE:
        factors = " times ".join(f"{name} ({count:,})" for name, count in counts.items())
        raise InputError(
            f"{factors} is {size:,} numbers, and can be at most {MAX_ARRAY_SIZE:,}; ask for less."
        )


def check_between(name: str, value: object, lower: float, upper: float) -> float:
    """Return `value` if it is a number strictly between the bounds."""
    if not isinstance(value, Real) or not lower < float(value) < upper:
        raise InputError(f"{name} must be above {lower:g} and below {upper:g}, not {value!r}.")
    return float(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among the `choices` for the setting `name`."""
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}; choose from {', '.join(choices)}.")
