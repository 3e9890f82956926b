"""What the passes know of each date."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.contract import Past
from latentpath.core.densities import as_context, pasts
from latentpath.core.observations import Observations


class Date(NamedTuple):
    y: Any
    past: Past
    state: Any  # NaN if hidden; None if it never shows
    window: Any  # the lowest and highest state to integrate over, or None
    corner: Any = None  # the lowest node on each axis of a mesh that follows the state


class Link(NamedTuple):
    """A date and the one after it. Padding repeats the last date, as segments of its own."""

    date: Date
    following: Date
    opens: jax.Array  # a segment, so that it starts from the initial law
    last: jax.Array  # of its segment, so that nothing follows from it
    real: jax.Array  # not padding
    row: jax.Array


def dates_of(y: Any, covariates: Any, window: Any = None, xp: Any = jnp) -> Date:
    """`xp` is jax.numpy, or NumPy where a new length must not compile anything."""
    y = xp.asarray(y)
    return Date(y, pasts(y, covariates, xp), as_context(covariates).states, window)


def first_past(data: Observations) -> Past:
    """An example, for tracing a model's laws."""
    head = data.head(1)
    return row_of(pasts(head.y, head.context, np), 0)


def row_of(tree: Any, row: Any) -> Any:
    return jax.tree.map(lambda rows: rows[row], tree)


def links_at(dates: Date, rows: Any, xp: Any = jnp) -> Link:
    end = len(dates.y) - 1
    here, there = (row_of(dates, xp.minimum(rows + k, end)) for k in (0, 1))
    opens, last = (rows == 0) | (rows > end), rows >= end
    if here.past.fresh is not None:
        opens, last = opens | here.past.fresh, last | there.past.fresh
    return Link(here, there, opens, last, rows <= end, xp.minimum(rows, end))
