"""Buffered subsequences of a series, and the weights in equation (7) of Aicher et al."""

import dataclasses
from typing import Any, Self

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
    """The windows that a chain chooses among, numbered from zero. Make one with `plan_windows`.

    Attributes:
        length: the time steps in a subsequence, S in the paper.
        buffer: the further time steps on each side, B in the paper.
        boundaries: if given, the subsequences partition the series, and number k runs from
            boundaries[k] up to boundaries[k + 1]. If None they overlap, and number k starts at k.
        series_length: T in the paper.
        capacity: the rows in a window, padding included. A new `length` or `buffer` that fits in
            the same capacity compiles nothing.
    """

    length: Any
    buffer: Any
    boundaries: Any
    series_length: int = dataclasses.field(metadata={"static": True})
    capacity: int = dataclasses.field(metadata={"static": True})

    @property
    def count(self) -> Any:
        """The number of windows."""
        if self.boundaries is None:
            return self.series_length - self.length + 1
        return len(self.boundaries) - 1

    def partition(self) -> Self:
        """Return windows of the same size whose subsequences hold each time step once."""
        if self.boundaries is not None:
            return self
        boundaries = np.r_[np.arange(0, self.series_length, self.length), self.series_length]
        return dataclasses.replace(self, boundaries=boundaries.astype(np.int32))

    def span(self, index: Any) -> tuple[Any, Any]:
        """Return the first row of subsequence number `index`, and the row after its last."""
        if self.boundaries is None:
            return index, index + self.length
        boundaries = jnp.asarray(self.boundaries)
        return boundaries[index], boundaries[index + 1]

    def extract(self, y: jax.Array, covariates: Any, index: Any) -> Window:
        """Cut one window from a series, at a cost that does not grow with the series.

        Time step t has weight 1 / Pr(t in the subsequence) inside the subsequence and 0 in the
        buffers, as in equation (11). The probability is that under a uniform choice of window. It
        is smaller near the ends of the series, which fewer subsequences cover.

        Args:
            y: the whole series, with time on the first axis.
            covariates: its covariates or `Context`, or None.
            index: the window's number.

        Returns:
            The window, padded to `capacity` rows with missing observations.
        """
        start, stop = self.span(index)
        # One extra row, unobserved, holds the state that the first transition starts from.
        begin = jnp.maximum(start - self.buffer - 1, 0)
        end = jnp.minimum(stop + self.buffer, self.series_length)
        rows = begin + jnp.arange(self.capacity)
        clipped = jnp.minimum(rows, self.series_length - 1)
        y, covariates = jax.tree.map(lambda array: jnp.asarray(array)[clipped], (y, covariates))
        observed = (start - self.buffer <= rows) & (rows < end)
        y = jnp.where(observed.reshape(-1, *[1] * (y.ndim - 1)), y, jnp.nan)

        covering: Any = 1  # how many subsequences contain each row
        if self.boundaries is None:
            earliest_start = jnp.maximum(rows - self.length + 1, 0)
            covering = jnp.minimum(rows, self.count - 1) - earliest_start + 1
        weights = jnp.where((start <= rows) & (rows < stop), self.count / covering, 0.0)
        return Window(y, covariates, weights.astype(y.dtype), end - begin)


def plan_windows(
    data: Observations, subsequence: int | str | None, buffer: int, capacity: int | None = None
) -> Windows:
    """Return the windows of a series, checking the last three arguments as `sample` takes them."""
    total = len(data.y)
    buffer, boundaries = min(check_count("buffer", buffer, least=0), total), None
    if subsequence == "segment":
        if data.starts is None:
            raise InputError('subsequence="segment" needs segments: pass Data(y, segments=...).')
        boundaries = np.r_[np.flatnonzero(data.starts), total].astype(np.int32)
        length, buffer = int(np.diff(boundaries).max()), 0  # segments are independent
    elif subsequence is None:
        length = total
    else:
        length = min(check_count("subsequence", subsequence), total)
    needed = min(length + 2 * buffer + 1, total)
    capacity = needed if capacity is None else check_count("capacity", capacity, least=needed)
    return Windows(np.int32(length), np.int32(buffer), boundaries, total, capacity)
