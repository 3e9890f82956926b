"""Paths and observations drawn from a model."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from latentpath.compilation import make_room
from latentpath.core.contract import Law, Model, Past, State
from latentpath.core.covariates import check_covariates, names_for
from latentpath.core.inspection import inspect_model
from latentpath.core.laws import GENERAL_GENERATOR, draw
from latentpath.core.named_covariates import with_names
from latentpath.core.observations import cast, first_bad_row, label_by_date
from latentpath.core.randomness import seeded_key
from latentpath.core.scanning import scan_dates
from latentpath.errors import NumericalError, check_count

_ROOMS = 2**12, 2**15, 2**18  # dates; a simulation fills the start of the smallest that holds it


@dataclasses.dataclass(frozen=True)
class Simulation:
    """A hidden path and its observations: each a Series if scalar, else a DataFrame."""

    states: pd.Series | pd.DataFrame
    y: pd.Series | pd.DataFrame


def simulate(model: Model, length: int, *, seed: int = 0, covariates: Any = None) -> Simulation:
    """Draw `length` dates from a model, in float64.

    >>> from latentpath.models import StochasticLeverage
    >>> list(simulate(StochasticLeverage(), 100, seed=1).states)
    ['G', 'H']
    """
    length = check_count("length", length)
    make_room()
    model = with_names(model, names_for(model, covariates))
    table = check_covariates(model, covariates, length)
    inspect_model(model, None, table)
    with jax.enable_x64(True):
        model, table = cast((model, table), np.float64)
        key = seeded_key(seed, generator=GENERAL_GENERATOR)
        states, y = path_on_host(model, key, length, table)
    if (row := first_bad_row((states, y))) is not None:
        raise NumericalError(
            f"The simulation is not finite at row {row}. Check that the model is stable, and that "
            "it reads past.y through past.y_or."
        )
    dated = isinstance(covariates, pd.Series | pd.DataFrame)
    index = covariates.index if dated else pd.RangeIndex(length)
    return Simulation(label_by_date(states, index), label_by_date(y, index))


@functools.partial(jax.jit, static_argnames="length")
def simulate_path(
    model: Model, key: jax.Array, length: int, covariates: Any = None
) -> tuple[State, jax.Array]:
    """The pure function beneath `simulate`: states and observations, dates on the first axis."""
    first, step = _moves(model, covariates)
    return scan_dates(first, step, (jax.random.split(key, (length, 2)), covariates))[1]


def path_on_host(model: Model, key: jax.Array, length: int, covariates: Any) -> Any:
    """What `simulate_path` draws, without compiling for each length."""
    room = next((size for size in _ROOMS if size >= length), length)
    rows = None if covariates is None else np.resize(covariates, (room, *covariates.shape[1:]))
    found = _fill(model, key, length, rows, room)
    return jax.tree.map(lambda part: np.asarray(part)[:length].copy(), found)


@functools.partial(jax.jit, static_argnames="room")
def _fill(model: Model, key: jax.Array, length: Any, covariates: Any, room: int) -> Any:
    first, step = _moves(model, covariates)
    dates = jax.random.split(key, (room, 2)), covariates

    def write(row: jax.Array, carry: Any) -> Any:
        drawn = step(carry[0], jax.tree.map(lambda rows: rows[row], dates))[0]
        return drawn, jax.tree.map(lambda rows, part: rows.at[row].set(part), carry[1], drawn)

    start = first(jax.tree.map(lambda rows: rows[0], dates))[0]
    blank = jax.tree.map(lambda part: jnp.broadcast_to(part, (room, *part.shape)), start)
    return jax.lax.fori_loop(1, length, write, (start, blank))[1]


def _moves(model: Model, covariates: Any) -> tuple[Any, Any]:
    """How the first date is drawn, and each later one, as `scan_dates` takes them."""
    shape = inspect_model(model, None, covariates).observation

    def emit(law: Law, keys: jax.Array, past: Past) -> tuple[Any, Any]:
        x = draw(law, keys[0])
        drawn = x, jnp.asarray(draw(model.emission(x, past), keys[1]), float)
        return drawn, drawn

    def first(date: Any) -> tuple[Any, Any]:
        return emit(model.initial(), date[0], Past(jnp.full(shape, jnp.nan), date[1]))

    def step(last: tuple[State, jax.Array], date: Any) -> tuple[Any, Any]:
        past = Past(last[1], date[1])
        return emit(model.transition(last[0], past), date[0], past)

    return first, step
