"""What the passes know of each date."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import as_context, past_by_step
from latentpath.core.model import Past
from latentpath.core.observations import Observations


class TimeStep(NamedTuple):
    y: Any
    past: Past
    state: Any  # NaN if hidden; None if it never shows
    window: Any  # the lowest and highest state to integrate over, or None
    corner: Any = None  # the lowest node on each axis of a mesh that follows the state


class Link(NamedTuple):
    """A date and the one after it. Padding repeats the last date, as segments of its own."""

    date: TimeStep
    following: TimeStep
    opens: jax.Array  # a segment, so that it starts from the initial law
    last: jax.Array  # of its segment, so that nothing follows from it
    real: jax.Array  # not padding
    row: jax.Array


def time_steps(y: Any, covariates: Any, window: Any = None, xp: Any = jnp) -> TimeStep:
    """`xp` is jax.numpy, or NumPy where a new length must not compile anything."""
    y = xp.asarray(y)
    return TimeStep(y, past_by_step(y, covariates, xp), as_context(covariates).states, window)


def example_past(data: Observations) -> Past:
    """An example, for tracing a model's laws."""
    head = data.head(1)
    return take_rows(past_by_step(head.y, head.context, np), 0)


def take_rows(tree: Any, row: Any) -> Any:
    return jax.tree.map(lambda rows: rows[row], tree)


def links_at(dates: TimeStep, rows: Any, xp: Any = jnp) -> Link:
    end = len(dates.y) - 1
    here, there = (take_rows(dates, xp.minimum(rows + k, end)) for k in (0, 1))
    opens, last = (rows == 0) | (rows > end), rows >= end
    if here.past.fresh is not None:
        opens, last = opens | here.past.fresh, last | there.past.fresh
    return Link(here, there, opens, last, rows <= end, xp.minimum(rows, end))
