"""A two-dimensional state made discrete, on a window of nodes that follows it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from latentpath.core.densities import log_emission
from latentpath.core.model import Model, Past, State
from latentpath.core.tracing import cache_by_structure
from latentpath.exact.grids.pair_state import Pair, PairView
from latentpath.exact.grids.steps import spread, step_matrix
from latentpath.exact.recursions.time_steps import Link, TimeStep

_CACHED = 60_000  # entries of a kernel


class Axis(NamedTuple):
    """What compiled code must know of one axis."""

    nodes: int
    finite: bool
    narrow: bool  # its steps may be smaller than its spacing
    reads_old: bool  # its step depends on where the other axis was
    reads_new: bool  # or on where the other axis has gone


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Mesh:
    """The grid of a two-dimensional state. A JAX pytree, for the series that it was sized on.

    Each date has a window of nodes on one endless lattice, by the trapezoid rule on each axis.

    Attributes:
        origin: one node of the lattice, of shape (2,).
        spacing: of shape (2,).
        centres: the middle of each date's window, of shape (T, 2).
    """

    origin: Any
    spacing: Any
    centres: Any = dataclasses.field(repr=False)
    axes: tuple[Axis, Axis] = dataclasses.field(repr=False, metadata={"static": True})
    held: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        """The nodes of a window, by axis."""
        return self.axes[0].nodes, self.axes[1].nodes

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def nodes(self) -> int:
        """The size of a `Grid` whose dates cost as much."""
        if _order(self.axes) is None:
            return self.size
        leans = [axis.reads_old or axis.reads_new for axis in self.axes]
        costs = [self.shape[k] ** 2 * (self.shape[1 - k] if leans[k] else 1) for k in (0, 1)]
        return int(np.sqrt(sum(costs)))


def corners_of(mesh: Mesh, xp: Any = np) -> Any:
    """The lowest node of each date's window, of shape (T, 2)."""
    places = (mesh.centres - mesh.origin) / mesh.spacing - (np.array(mesh.shape) - 1) / 2
    return mesh.origin + mesh.spacing * xp.round(places)


def _order(axes: tuple[Axis, Axis]) -> tuple[int, int] | None:
    """In which order the axes can move one at a time, if they can."""
    orders = ((0, 1), (1, 0))
    return next(
        ((p, q) for p, q in orders if not axes[p].reads_new and not axes[q].reads_old), None
    )


def _in_batches(function: Any, nodes: jax.Array, masses: jax.Array, cost: int) -> jax.Array:
    """`vmap` over a few rows at a time, so that their kernels never leave the processor's cache."""
    batch = next((n for n in (8, 4, 2) if n * cost <= _CACHED and len(nodes) % n == 0), 1)
    rows = nodes.reshape(-1, batch), masses.reshape(len(nodes) // batch, batch, -1)
    one_batch = jax.checkpoint(lambda part: jax.vmap(function)(*part), prevent_cse=False)
    return jax.lax.map(one_batch, rows).reshape(len(nodes), -1)


@cache_by_structure
def axis_transforms(view: PairView, x: jax.Array, past: Past) -> list[Any]:
    """The maps from the mesh's scale to the state's. `x` is any number."""
    supports = [view.support(axis, x, past) for axis in (0, 1)]
    return [biject_to(constraints.real if s is None or s.is_discrete else s) for s in supports]


class Plane:
    """The counterpart of `Lattice`. A date's masses are flat, with the second axis the faster."""

    moves, shares_kernel = True, False

    def __init__(self, model: Model, mesh: Mesh, example: TimeStep) -> None:
        self.view, self.grid = PairView(model, mesh.held), mesh
        self.size = mesh.size
        self._transforms = axis_transforms(self.view, 0.0, example.past)

    def nodes_along(self, axis: int, date: TimeStep) -> jax.Array:
        return self._transforms[axis](self._plain(axis, date))

    def states(self, date: TimeStep) -> State:
        return jax.vmap(self.view.state)(self._pairs(date))

    def log_weights(self, date: TimeStep) -> jax.Array:
        first, second = (
            jnp.log(self.grid.spacing[axis])
            + transform.log_abs_det_jacobian(self._plain(axis, date), self.nodes_along(axis, date))
            for axis, transform in enumerate(self._transforms)
        )
        return (first[:, None] + second).ravel()

    def potential(self, date: TimeStep) -> jax.Array:
        def given(a: jax.Array, b: jax.Array) -> jax.Array:
            return log_emission(self.view.model, self.view.state((a, b)), date.y, date.past)

        # Axis by axis, so that an axis which the emission ignores costs nothing.
        logs = jax.vmap(jax.vmap(given, (None, 0)), (0, None))
        return logs(*(self.nodes_along(k, date) for k in (0, 1))).ravel() + self.log_weights(date)

    def initial(self, date: TimeStep) -> jax.Array:
        ends = [self.nodes_along(axis, date) for axis in (0, 1)]

        def along(axis: int) -> jax.Array:
            def law_of(other: jax.Array) -> Any:
                return self.view.initial(axis, (other, other))

            return step_matrix(law_of, ends[1 - axis], ends[axis], self.grid.axes[axis].narrow)

        return (along(0).T * along(1)).ravel()

    def push(self, masses: jax.Array, link: Link) -> jax.Array:
        """The next date's density. Moving one axis at a time costs a factor of n less."""
        if (order := _order(self.grid.axes)) is None:
            return self._push_together(masses, link)
        masses = masses.reshape(self.grid.shape)
        for axis, others_date in zip(order, (link.date, link.following), strict=True):
            others = self.nodes_along(1 - axis, others_date)
            moved = self._push_along(axis, masses if axis else masses.T, others, link)
            masses = moved if axis else moved.T
        return masses.ravel()

    def _push_along(self, axis: int, masses: jax.Array, others: jax.Array, link: Link) -> jax.Array:
        origins, ends = (self.nodes_along(axis, date) for date in (link.date, link.following))
        how = self.grid.axes[axis]

        def beside(other: jax.Array, masses: jax.Array) -> jax.Array:
            def law_of(x: jax.Array) -> Any:
                old = (other, x) if axis else (x, other)
                return self.view.transition(axis, old, old, link.following.past)

            return spread(masses, law_of, origins, ends, how.narrow)

        if how.reads_old or how.reads_new:
            return _in_batches(beside, others, masses, len(origins) * len(ends))
        return beside(others[len(others) // 2], masses)

    def _push_together(self, masses: jax.Array, link: Link) -> jax.Array:
        origins, axes = self._pairs(link.date), self.grid.axes
        first, second = (1, 0) if axes[0].reads_new else (0, 1)
        ends = [self.nodes_along(axis, link.following) for axis in (0, 1)]

        def steps(axis: int, other: jax.Array) -> tuple[Any, ...]:
            def law_of(old: Pair) -> Any:
                return self.view.transition(axis, old, (other, other), link.following.past)

            return law_of, origins, ends[axis], axes[axis].narrow

        halfway = (masses[:, None] * step_matrix(*steps(first, ends[second][0]))).T
        if axes[second].reads_new:
            cost = self.size * len(ends[second])
            moved = _in_batches(
                lambda at, row: spread(row, *steps(second, at)), ends[first], halfway, cost
            )
        else:
            moved = spread(halfway, *steps(second, ends[first][0]))
        return (moved if second else moved.T).ravel()

    def _plain(self, axis: int, date: TimeStep) -> jax.Array:
        return date.corner[axis] + self.grid.spacing[axis] * jnp.arange(self.grid.shape[axis])

    def _pairs(self, date: TimeStep) -> Pair:
        nodes = jnp.meshgrid(*(self.nodes_along(axis, date) for axis in (0, 1)), indexing="ij")
        return tuple(part.ravel() for part in nodes)
