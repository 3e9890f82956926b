"""Paths and observations drawn from a model."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from latentpath.core.covariate_tables import join_covariates
from latentpath.core.covariates import check_covariates, names_read_by
from latentpath.core.inspection import inspect_model
from latentpath.core.model import Model, Past, State, StateDistribution
from latentpath.core.named_covariates import with_names
from latentpath.core.observations import cast, first_bad_row, with_index
from latentpath.core.randomness import seeded_key
from latentpath.core.scanning import scan_steps
from latentpath.distributions.operations import THREEFRY, draw
from latentpath.errors import NumericalError
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import release_compiled_code
from latentpath.runtime.validation import check_count

_BUFFER_LENGTHS = 2**12, 2**15, 2**18  # a simulation fills the start of the smallest that holds it


@dataclasses.dataclass(frozen=True)
class Simulation:
    """What `simulate` returns. Each field is a Series if scalar, and otherwise a DataFrame.

    Attributes:
        states: the hidden path.
        y: the observations.
    """

    states: pd.Series | pd.DataFrame
    y: pd.Series | pd.DataFrame


def simulate(
    model: Model,
    length: int,
    *,
    seed: int = 0,
    covariates: Any = None,
    state_covariates: Any = None,
) -> Simulation:
    """Draw a hidden path and its observations from a model, in float64.

    Args:
        model: at the true parameter values.
        length: the number of time steps.
        seed: the same seed gives the same series.
        covariates: a row for each step, if the model uses them. A table's index is kept.
        state_covariates: likewise, for a model that `with_covariates` gave state slopes.

    Returns:
        The `states` and the series `y`.

    >>> from latentpath.models import StochasticLeverage
    >>> list(simulate(StochasticLeverage(), 100, seed=1).states)
    ['G', 'H']
    """
    length = check_count("length", length)
    release_compiled_code()
    covariates = join_covariates(covariates, state_covariates)
    model = with_names(model, names_read_by(model, covariates))
    table = check_covariates(model, covariates, length)
    inspect_model(model, None, table)
    with jax.enable_x64(True):
        model, table = cast((model, table), np.float64)
        states, y = simulate_arrays(model, seeded_key(seed, generator=THREEFRY), length, table)
    if (row := first_bad_row((states, y))) is not None:
        raise NumericalError(
            f"The simulation is not finite at row {row}. Check that the model is stable, and that "
            "it reads past.y through past.y_or."
        )
    has_index = isinstance(covariates, pd.Series | pd.DataFrame)
    index = covariates.index if has_index else pd.RangeIndex(length)
    return Simulation(with_index(states, index), with_index(y, index))


@jit(static_argnames="length")
def simulate_path(
    model: Model, key: jax.Array, length: int, covariates: Any = None
) -> tuple[State, jax.Array]:
    """The pure function beneath `simulate`, for `jit`, `vmap` and `grad`.

    Args:
        model: at the true parameter values.
        key: a JAX random key.
        length: the number of time steps, which is static.
        covariates: an array with a row for each step, or None.

    Returns:
        The states and the observations, each with time on the first axis.
    """
    first, step = _samplers(model, covariates)
    return scan_steps(first, step, (jax.random.split(key, (length, 2)), covariates))[1]


def simulate_arrays(model: Model, key: jax.Array, length: int, covariates: Any) -> Any:
    """Return what `simulate_path` draws as NumPy arrays, without compiling for each length."""
    size = next((size for size in _BUFFER_LENGTHS if size >= length), length)
    rows = None if covariates is None else np.resize(covariates, (size, *covariates.shape[1:]))
    buffers = _fill_buffers(model, key, length, rows, size)
    return jax.tree.map(lambda buffer: np.asarray(buffer)[:length].copy(), buffers)


@jit(static_argnames="size")
def _fill_buffers(model: Model, key: jax.Array, length: Any, covariates: Any, size: int) -> Any:
    first, step = _samplers(model, covariates)
    inputs = jax.random.split(key, (size, 2)), covariates

    def write(row: jax.Array, carry: Any) -> Any:
        previous, buffers = carry
        drawn = step(previous, jax.tree.map(lambda rows: rows[row], inputs))[0]
        return drawn, jax.tree.map(lambda rows, part: rows.at[row].set(part), buffers, drawn)

    start = first(jax.tree.map(lambda rows: rows[0], inputs))[0]
    buffers = jax.tree.map(lambda part: jnp.broadcast_to(part, (size, *part.shape)), start)
    return jax.lax.fori_loop(1, length, write, (start, buffers))[1]


def _samplers(model: Model, covariates: Any) -> tuple[Any, Any]:
    """Functions that draw (x, y) at the first step and at a later one, for `scan_steps`."""
    shape = inspect_model(model, None, covariates).observation

    def draw_both(state: StateDistribution, keys: jax.Array, past: Past) -> tuple[Any, Any]:
        x = draw(state, keys[0])
        drawn = x, jnp.asarray(draw(model.emission(x, past), keys[1]), float)
        return drawn, drawn

    def first(inputs: Any) -> tuple[Any, Any]:
        keys, row = inputs
        return draw_both(model.initial(), keys, Past(jnp.full(shape, jnp.nan), row))

    def step(previous: tuple[State, jax.Array], inputs: Any) -> tuple[Any, Any]:
        (x, y), (keys, row) = previous, inputs
        past = Past(y, row)
        return draw_both(model.transition(x, past), keys, past)

    return first, step
