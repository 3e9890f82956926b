"""The data that the recursions read at each time step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import as_context, past_by_step
from latentpath.core.model import Past
from latentpath.core.observations import Observations


class TimeStep(NamedTuple):
    """One time step, or many with time on the first axis of each field.

    Attributes:
        y: the observation.
        past: what the model may read besides its state.
        state: the state if it was observed and NaN if not. None if it is never observed.
        window: the lowest and highest state to integrate over, or None for the whole grid.
        corner: on a `Mesh`, the step's lowest node on each axis.
    """

    y: Any
    past: Past
    state: Any
    window: Any
    corner: Any = None


class StepPair(NamedTuple):
    """Time steps t and t + 1, which a transition joins. A block has a row for each t.

    Padding repeats the series' last step, each time as a segment of its own.

    Attributes:
        current: step t.
        following: step t + 1.
        starts_segment: whether x_t has the initial distribution.
        ends_segment: whether x_{t+1} is independent of x_t, or does not exist.
        is_real: False for padding.
        row: the position of step t in the series.
    """

    current: TimeStep
    following: TimeStep
    starts_segment: Any = None
    ends_segment: Any = None
    is_real: Any = None
    row: Any = None


def time_steps(y: Any, covariates: Any, window: Any = None, xp: Any = jnp) -> TimeStep:
    """Collect every time step of a series.

    Args:
        y: the observations.
        covariates: their table, a `Context` or None.
        window: the lowest and the highest state at each step, or None.
        xp: `jax.numpy`, or NumPy where a new length must not compile anything.

    Returns:
        One `TimeStep` whose fields have time on their first axis.
    """
    y = xp.asarray(y)
    return TimeStep(y, past_by_step(y, covariates, xp), as_context(covariates).states, window)


def example_past(data: Observations) -> Past:
    """Return the `Past` of the first step of `data`, with which to trace a model's methods."""
    head = data.head(1)
    return take_rows(past_by_step(head.y, head.context, np), 0)


def take_rows(tree: Any, rows: Any) -> Any:
    """Return the pytree with each leaf indexed by `rows`."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def pairs_at(steps: TimeStep, rows: Any, xp: Any = jnp) -> StepPair:
    """Return the pairs of `steps` that begin at `rows`. A row past the end gives padding."""
    end = len(steps.y) - 1
    current = take_rows(steps, xp.minimum(rows, end))
    following = take_rows(steps, xp.minimum(rows + 1, end))
    starts, ends = (rows == 0) | (rows > end), rows >= end
    if current.past.fresh is not None:
        starts, ends = starts | current.past.fresh, ends | following.past.fresh
    return StepPair(current, following, starts, ends, rows <= end, xp.minimum(rows, end))


def flatten_chunks(tree: Any, pairs: StepPair) -> Any:
    """Merge the leading axes (time, chunk) of each leaf, if the block `pairs` has chunks."""
    row = pairs.row
    return jax.tree.map(lambda leaf: leaf.reshape(row.size, *leaf.shape[row.ndim :]), tree)
