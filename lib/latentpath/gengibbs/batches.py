"""Simulating in batches: their random streams, their compiled calls, and rows that overflow."""

import enum
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from latentpath.errors import NumericalError
from latentpath.parallel import parallel_map, progress_bar, stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel

SERIES_PER_BATCH = 128
_MIN_FINITE_SHARE = 0.98


class Stream(enum.IntEnum):
    """The independent random streams of a seed. Renumbering one changes the results."""

    FILTER_VALIDATION = 0
    FILTER_WEIGHTS = 1
    FILTER_TRAINING = 2
    BACKWARD_TRAINING = 3
    INNOVATION_RANGE = 4
    CONDITIONALS = 5
    PILOT = 6
    CHECK_SIMULATIONS = 7
    PATHS = 8
    CHECK_SIGNS = 9
    DENSITIES = 10
    REGION = 11
    BIAS = 12
    PROPOSAL = 13
    SWEEPS = 14


def run_kernel(kernel: Any, *arguments: Any, **static: Any) -> Any:
    """Call a jitted `kernel` in float32, from any thread, and return NumPy arrays."""
    stop_if_interrupted()
    with jax.enable_x64(False):
        return jax.device_get(jit_kernel(kernel, tuple(static))(*arguments, **static))


def concatenate_batches(batches: list[Any]) -> Any:
    """Return one pytree from `batches` of the same structure, joined along the first axis."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def whole_batches(series: int) -> int:
    """Return the least multiple of `SERIES_PER_BATCH` that is at least `series`."""
    return -(-series // SERIES_PER_BATCH) * SERIES_PER_BATCH


def simulate_in_batches(simulate: Callable[[slice, int], Any], count: int) -> Any:
    """Simulate `count` series, a multiple of `SERIES_PER_BATCH`, on all cores.

    Args:
        simulate: from a batch's rows and its number to a pytree with a row for each series.
        count: the number of rows in all.

    Returns:
        The batches, joined.
    """
    numbers = range(count // SERIES_PER_BATCH)
    with progress_bar("Simulating", len(numbers)) as bar:

        def run(number: int) -> Any:
            rows = slice(number * SERIES_PER_BATCH, (number + 1) * SERIES_PER_BATCH)
            batch = simulate(rows, number)
            bar.update()
            return batch

        return concatenate_batches(parallel_map(run, numbers))


def finite_rows(inputs: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `inputs` and `targets` without the rare rows that overflowed.

    Other rows are repeated in their place, so that shapes stay the same and nothing recompiles.
    """
    is_finite = np.isfinite(np.c_[inputs, targets]).all(axis=1)
    if is_finite.mean() < _MIN_FINITE_SHARE:
        raise NumericalError(
            f"{1 - is_finite.mean():.0%} of the simulated series overflow or are constant. Pass "
            "narrower priors."
        )
    rows = np.resize(np.flatnonzero(is_finite), len(is_finite))
    return inputs[rows], targets[rows]
