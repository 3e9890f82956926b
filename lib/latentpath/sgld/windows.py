"""Random buffered subsequences, weighted by their exact inclusion probabilities."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.observations import Observations
from latentpath.errors import InputError
from latentpath.filters.score import Window
from latentpath.runtime.validation import check_count


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Windows:
    """The subsequences to choose among, each as likely as any other.

    Attributes:
        edges: if given, subsequence k runs from edges[k] up to edges[k + 1], and they share no
            date. Otherwise one of `length` dates starts at every date where it fits.
        capacity: the rows in a window, padding included. Only this sets what is compiled.
    """

    length: Any
    buffer: Any
    edges: Any
    capacity: int = dataclasses.field(metadata={"static": True})

    def choices(self, dates: int) -> Any:
        return dates - self.length + 1 if self.edges is None else len(self.edges) - 1

    def span(self, choice: Any) -> tuple[Any, Any]:
        if self.edges is None:
            return choice, choice + self.length
        return jnp.asarray(self.edges)[choice], jnp.asarray(self.edges)[choice + 1]

    def cut(self, y: jax.Array, covariates: Any, choice: Any) -> Window:
        """Equation (7) of Aicher et al., at a cost that does not grow with the series."""
        dates, choices = len(y), self.choices(len(y))
        start, stop = self.span(choice)
        # One more date, unobserved, holds the state that the first step comes from.
        begin, end = jnp.maximum(start - self.buffer - 1, 0), jnp.minimum(stop + self.buffer, dates)
        rows = begin + jnp.arange(self.capacity)
        y, covariates = jax.tree.map(
            lambda whole: jnp.asarray(whole)[jnp.minimum(rows, dates - 1)], (y, covariates)
        )
        seen = (start - self.buffer <= rows) & (rows < end)
        y = jnp.where(seen.reshape(-1, *[1] * (y.ndim - 1)), y, jnp.nan)
        holding: Any = 1
        if self.edges is None:
            holding = jnp.minimum(rows, choices - 1) - jnp.maximum(rows - self.length + 1, 0) + 1
        weights = jnp.where((start <= rows) & (rows < stop), choices / holding, 0.0)
        return Window(y, covariates, weights.astype(y.dtype), end - begin)


def plan_windows(
    data: Observations, subsequence: int | str | None, buffer: int, capacity: int | None = None
) -> Windows:
    dates = len(data.y)
    buffer, edges = min(check_count("buffer", buffer, least=0), dates), None
    if subsequence == "segment":
        if data.starts is None:
            raise InputError('subsequence="segment" needs segments: pass Data(y, segments=...).')
        edges, buffer = np.r_[np.flatnonzero(data.starts), dates].astype(np.int32), 0
        length = int(np.diff(edges).max())
    else:
        length = (
            dates if subsequence is None else min(check_count("subsequence", subsequence), dates)
        )
    needed = min(length + 2 * buffer + 1, dates)
    rows = needed if capacity is None else check_count("capacity", capacity, least=needed)
    return Windows(np.int32(length), np.int32(buffer), edges, rows)


def partition(windows: Windows, dates: int) -> Windows:
    """Subsequences of the same length that hold each date once."""
    if windows.edges is not None:
        return windows
    edges = np.r_[np.arange(0, dates, windows.length), dates].astype(np.int32)
    return dataclasses.replace(windows, edges=edges)
