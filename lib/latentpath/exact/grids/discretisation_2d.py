"""A model with a two-dimensional state, evaluated on a mesh."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions.transforms import IdentityTransform

from latentpath.core.densities import log_emission
from latentpath.core.model import Model, State
from latentpath.exact.grids.band import Band, as_normal_mixture, make_band, propagate_band
from latentpath.exact.grids.mesh import Mesh, update_order
from latentpath.exact.grids.pair_state import Coordinates, PairView, axis_transforms
from latentpath.exact.grids.transitions import Transition, propagate_masses, transition_matrix
from latentpath.exact.recursions.time_steps import StepPair, TimeStep

_CACHED_ENTRIES = 60_000  # how many kernel entries are taken to fit in the processor's cache
_MAX_STORED_MATRIX_NODES = 256  # on an axis whose matrices are kept for a whole block of time steps


class MeshDiscretisation:
    """The counterpart of `Discretisation`, whose methods these mirror.

    A time step's masses are one flat vector, in which the second axis varies faster.
    """

    nodes_move = True
    shares_kernel = False

    def __init__(self, model: Model, mesh: Mesh, example: TimeStep) -> None:
        self.view, self.grid, self.size = PairView(model, mesh.held), mesh, mesh.size
        self._transforms = axis_transforms(self.view, 0.0, example.past)

    def nodes(self, axis: int, step: TimeStep) -> jax.Array:
        """Return the nodes of `step` along `axis`, on the state's scale."""
        return self._transforms[axis](self._unconstrained_nodes(axis, step))

    def states(self, step: TimeStep) -> State:
        """Return the model's state at each node of `step`."""
        return jax.vmap(self.view.state)(self._coordinates(step))

    def log_weights(self, step: TimeStep) -> jax.Array:
        """Return the log quadrature weight of each node of `step`."""

        def along(axis: int) -> jax.Array:
            both_scales = self._unconstrained_nodes(axis, step), self.nodes(axis, step)
            log_jacobian = self._transforms[axis].log_abs_det_jacobian(*both_scales)
            return jnp.log(self.grid.spacing[axis]) + log_jacobian

        return (along(0)[:, None] + along(1)).ravel()

    def log_weighted_evidence(self, step: TimeStep) -> jax.Array:
        """Return log p(y_t | x) plus the log weight, at each node x of `step`."""

        def at(first: jax.Array, second: jax.Array) -> jax.Array:
            state = self.view.state((first, second))
            return log_emission(self.view.model, state, step.y, step.past)

        # Axis by axis, so that an axis which the emission ignores costs nothing.
        over_both = jax.vmap(jax.vmap(at, (None, 0)), (0, None))
        table = over_both(self.nodes(0, step), self.nodes(1, step))
        table += self.log_weights(step).reshape(table.shape)
        return jax.lax.optimization_barrier(table).ravel()  # a fused ravel stops vectorisation

    def initial(self, step: TimeStep) -> jax.Array:
        """Return the initial density at the nodes of `step`. A narrow axis can make it negative."""
        nodes = [self.nodes(axis, step) for axis in (0, 1)]

        def along(axis: int) -> jax.Array:
            def given(other: jax.Array) -> Any:
                return self.view.initial(axis, (other, other))

            narrow = self.grid.axes[axis].narrow
            return transition_matrix(given, nodes[1 - axis], nodes[axis], narrow)

        return (along(0).T * along(1)).ravel()

    def propagate(self, masses: jax.Array, pair: StepPair) -> jax.Array:
        """Return the density at the following step's nodes, from the current step's `masses`.

        With n nodes an axis it costs n^4, or n^3 if the axes can move one at a time.
        """
        if update_order(self.grid) is None:
            return self._propagate_jointly(masses, pair)
        return self._axis_by_axis(
            masses, lambda axis, rows: self._propagate_along(axis, rows, pair)
        )

    def transition_sds(self, pair: StepPair) -> tuple[Any, ...] | None:
        """Return each axis's standard deviation in spacings, or None if no band can serve.

        An axis that ignores the other has None, since one matrix moves all its rows.
        """
        axes, sds = self.grid.axes, list[Any]()
        if update_order(self.grid) is None or not any(axis.reads_other for axis in axes):
            return None
        for axis, form in enumerate(axes):
            x, other = self.nodes(axis, pair.current), self._others(axis, pair)
            transition = self._transition(axis, other[len(other) // 2], pair)(x[len(x) // 2])
            mixture = as_normal_mixture(transition)
            is_even = type(self._transforms[axis]) is IdentityTransform
            if not form.reads_other and form.nodes <= _MAX_STORED_MATRIX_NODES:
                sds.append(None)
            elif form.reads_other and mixture is not None and is_even and not form.narrow:
                sds.append(mixture.sds.max() / self.grid.spacing[axis])
            else:
                return None
        return tuple(sds)

    def banded_transition(self, pair: StepPair, widths: tuple[int, ...]) -> list[Any]:
        """Return for each axis a `Band` with a row for each node of the other, or one matrix."""

        def along(axis: int) -> Any:
            origins, destinations = self.nodes(axis, pair.current), self.nodes(axis, pair.following)
            others, form = self._others(axis, pair), self.grid.axes[axis]
            if not form.reads_other:
                transition = self._transition(axis, others[len(others) // 2], pair)
                matrix = transition_matrix(transition, origins, destinations, form.narrow)
                return matrix if axis else matrix.T  # so that a step transposes nothing
            layout = origins, destinations[0], self.grid.spacing[axis], widths[axis]
            return jax.vmap(lambda x: make_band(self._transition(axis, x, pair), *layout))(others)

        return [along(axis) for axis in (0, 1)]

    def propagate_banded(self, masses: jax.Array, transition: list[Any]) -> jax.Array:
        """As `propagate`, with the result of `banded_transition`."""

        def along(axis: int, rows: jax.Array) -> jax.Array:
            if isinstance(step := transition[axis], Band):
                return propagate_band(rows, step)
            return rows @ step if axis else (step @ rows.T).T

        return self._axis_by_axis(masses, along)

    def _axis_by_axis(self, masses: jax.Array, move: Callable[[int, Any], Any]) -> jax.Array:
        """`move` takes an axis, and masses with a row for each node of the axis that stays."""
        masses = masses.reshape(self.grid.shape)
        for axis in update_order(self.grid) or ():
            masses = move(axis, masses) if axis else move(axis, masses.T).T
        return masses.ravel()

    def _others(self, axis: int, pair: StepPair) -> jax.Array:
        """The first axis moves beside the other's old nodes, and the second beside the new ones."""
        order: Any = update_order(self.grid)
        return self.nodes(1 - axis, pair.current if axis == order[0] else pair.following)

    def _transition(self, axis: int, other: jax.Array, pair: StepPair) -> Transition:
        def transition(x: jax.Array) -> Any:
            point = (other, x) if axis else (x, other)
            return self.view.transition(axis, point, point, pair.following.past)

        return transition

    def _propagate_along(self, axis: int, masses: jax.Array, pair: StepPair) -> jax.Array:
        origins, destinations = self.nodes(axis, pair.current), self.nodes(axis, pair.following)
        others, form = self._others(axis, pair), self.grid.axes[axis]

        def given_other(other: jax.Array, masses: jax.Array) -> jax.Array:
            transition = self._transition(axis, other, pair)
            return propagate_masses(masses, transition, origins, destinations, form.narrow)

        if form.reads_other:
            return _map_in_batches(given_other, others, masses, len(origins) * len(destinations))
        return given_other(others[len(others) // 2], masses)  # any value would do

    def _propagate_jointly(self, masses: jax.Array, pair: StepPair) -> jax.Array:
        origins, axes = self._coordinates(pair.current), self.grid.axes
        first, second = (1, 0) if axes[0].reads_new else (0, 1)
        destinations = [self.nodes(axis, pair.following) for axis in (0, 1)]

        def move(axis: int, new_other: jax.Array) -> tuple[Any, ...]:
            """The arguments of `transition_matrix` for one axis."""

            def transition(old: Coordinates) -> Any:
                return self.view.transition(axis, old, (new_other, new_other), pair.following.past)

            return transition, origins, destinations[axis], axes[axis].narrow

        def move_second(new_first: jax.Array, masses: jax.Array) -> jax.Array:
            return propagate_masses(masses, *move(second, new_first))

        # By the first axis's destination, and then by origin.
        halfway = (masses[:, None] * transition_matrix(*move(first, destinations[second][0]))).T
        if axes[second].reads_new:
            cost = self.size * len(destinations[second])
            moved = _map_in_batches(move_second, destinations[first], halfway, cost)
        else:
            moved = move_second(destinations[first][0], halfway)
        return (moved if second else moved.T).ravel()

    def _unconstrained_nodes(self, axis: int, step: TimeStep) -> jax.Array:
        return step.corner[axis] + self.grid.spacing[axis] * jnp.arange(self.grid.shape[axis])

    def _coordinates(self, step: TimeStep) -> Coordinates:
        tables = jnp.meshgrid(self.nodes(0, step), self.nodes(1, step), indexing="ij")
        return tuple(table.ravel() for table in tables)


def _map_in_batches(function: Any, nodes: jax.Array, masses: jax.Array, cost: int) -> jax.Array:
    """`vmap` over a few rows at a time, so that their kernels, of `cost` entries, stay in cache."""
    size = next((n for n in (8, 4, 2) if n * cost <= _CACHED_ENTRIES and len(nodes) % n == 0), 1)
    batches = nodes.reshape(-1, size), masses.reshape(len(nodes) // size, size, -1)
    one_batch = jax.checkpoint(lambda batch: jax.vmap(function)(*batch), prevent_cse=False)
    return jax.lax.map(one_batch, batches).reshape(len(nodes), -1)
