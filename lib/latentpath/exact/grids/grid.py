"""The quadrature nodes of a one-dimensional state."""

import dataclasses
import math
from typing import Any

import jax


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Grid:
    """The trapezoid rule on `nodes` points from `lower` to `upper`. A JAX pytree.

    Its error falls faster than any power of the spacing when the densities are smooth. For a
    bounded state the ends are on the unconstrained scale, such as the log of a positive state.
    A model with `jumps` gets Gauss-Legendre panels on the same range, cut at each step's jumps.

    Attributes:
        lower: the first node.
        upper: the last node.
        nodes: their number. Each new number compiles.
        held: parts of a `Joint` state that are constant, and so need no nodes.
        log_space: never leave logarithms. Slower, and needed only where probabilities underflow.
        finite: the nodes are all the values of a finite state, so the sum is exact.
        reach: how many standard deviations a normal transition that reads the data must cover. The
            pure functions check nothing, so they always cover the whole grid.
    """

    lower: Any
    upper: Any
    nodes: int = dataclasses.field(metadata={"static": True})
    held: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})
    log_space: bool = dataclasses.field(default=False, metadata={"static": True})
    # "later" leaves the field out of a record's fingerprint while it has its default.
    finite: bool = dataclasses.field(
        default=False, repr=False, metadata={"static": True, "later": True}
    )
    reach: Any = dataclasses.field(default=math.inf, repr=False, metadata={"later": True})

    @property
    def spacing(self) -> Any:
        """The distance between neighbouring nodes."""
        return 1.0 if self.finite else (self.upper - self.lower) / (self.nodes - 1)


def width(grid: Grid) -> Any:
    """Return the distance between the ends of `grid`."""
    return grid.upper - grid.lower


def extend(grid: Grid, below: float, above: float, nodes: int | None = None) -> Grid:
    """Return `grid` with its ends moved out by `below` and `above`, and any new count of nodes."""
    return dataclasses.replace(
        grid, lower=grid.lower - below, upper=grid.upper + above, nodes=nodes or grid.nodes
    )
