"""The quadrature nodes of a two-dimensional state: a window that follows it."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from latentpath.exact.grids.grid import Grid


class Axis(NamedTuple):
    """What compiled code must know of one axis.

    Attributes:
        nodes: their number in a window.
        finite: the nodes are all the values of a finite part of the state.
        narrow: its transition may be narrower than its spacing; see `transition_matrix`.
        reads_old: its transition depends on the other axis at t - 1.
        reads_new: its transition depends on the other axis at t.
    """

    nodes: int
    finite: bool
    narrow: bool
    reads_old: bool
    reads_new: bool

    @property
    def reads_other(self) -> bool:
        """Whether its transition depends on the other axis at all."""
        return self.reads_old or self.reads_new


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Mesh:
    """The grid of a two-dimensional state. A JAX pytree, for the series that it was sized on.

    Each time step has a window of nodes on one infinite lattice, with the trapezoid rule on each
    axis. So a trend may travel any distance at no cost.

    Attributes:
        origin: one node of the lattice, of shape (2,).
        spacing: of shape (2,).
        centres: the middle of each time step's window, of shape (T, 2).
        axes: for each axis, its number of nodes and the form of its transition.
        held: parts of a `Joint` state that are constant, and so need no nodes.
        reach: as for a `Grid`, for both axes or for each.
    """

    origin: Any
    spacing: Any
    centres: Any = dataclasses.field(repr=False)
    axes: tuple[Axis, Axis] = dataclasses.field(repr=False, metadata={"static": True})
    held: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})
    reach: Any = dataclasses.field(default=math.inf, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of nodes in a window, by axis."""
        return self.axes[0].nodes, self.axes[1].nodes

    @property
    def size(self) -> int:
        """The number of nodes in a window."""
        return self.shape[0] * self.shape[1]

    @property
    def nodes(self) -> int:
        """The size of a `Grid` whose time steps cost as much. `max_nodes` limits this."""
        if update_order(self) is None:
            return self.size
        cost = 0
        for axis, other in (self.axes, self.axes[::-1]):
            kernels = other.nodes if axis.reads_other else 1
            cost += kernels * axis.nodes**2
        return int(np.sqrt(cost))


AnyGrid = Grid | Mesh


def window_corners(mesh: Mesh, xp: Any = np) -> Any:
    """Return the lowest node of each window, of shape (T, 2). `xp` is NumPy or `jax.numpy`."""
    positions = (mesh.centres - mesh.origin) / mesh.spacing - (np.array(mesh.shape) - 1) / 2
    return mesh.origin + mesh.spacing * xp.round(positions)


def update_order(mesh: Mesh) -> tuple[int, int] | None:
    """Return an order in which the axes can move one at a time, or None if there is none."""
    for first, second in ((0, 1), (1, 0)):
        if not mesh.axes[first].reads_new and not mesh.axes[second].reads_old:
            return first, second
    return None
