"""A model with a one-dimensional state, evaluated on a grid."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.distributions.transforms import IdentityTransform
from scipy.special import roots_legendre

from latentpath.core.model import Model, Past, State
from latentpath.core.protocols import HasJumps
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.exact.grids.band import Band, as_normal_mixture, make_band, propagate_band
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.scalar_state import ScalarView, log_density, safe_log, state_transform
from latentpath.exact.grids.transitions import propagate_masses
from latentpath.exact.recursions.time_steps import StepPair, TimeStep

_PANEL_ORDER = 16  # Gauss-Legendre nodes in each panel, for a model with jumps


class Rule(NamedTuple):
    """A quadrature rule: the integral of f is about sum(exp(log_weights) * f(nodes))."""

    nodes: jax.Array
    log_weights: jax.Array


class Discretisation:
    """Each time step's quadrature rule, and the model's densities at and between its nodes.

    Args:
        model: at the parameters of interest.
        grid: its range, and its nodes unless the model has jumps or the steps have windows.
        example: any one time step.
        order: the number of Gauss-Legendre nodes, if the steps have windows.

    Attributes:
        view: the model as functions of one number.
        transform: the map from the grid's scale to the state's.
        has_jumps: whether the rule has panels that are cut at the emission's discontinuities.
        nodes_move: whether jumps, observed states or windows give each step its own nodes.
        shares_kernel: whether one kernel serves every step.
        size: the number of nodes at one step.
    """

    def __init__(self, model: Model, grid: Grid, example: TimeStep, order: int = 0) -> None:
        self.view, self.grid, self._order = ScalarView(model, grid.held), grid, order
        self.transform = state_transform(self.view, example.past)
        self.has_jumps, self.nodes_move = _has_jumps(model, grid), _nodes_move(model, grid, example)
        self.shares_kernel = shares_kernel(model, grid, example)
        self.size = node_count(model, grid, example, order if example.window is not None else 0)

    def rule(self, step: TimeStep) -> Rule:
        """Return the nodes and weights at `step`, on the state's scale."""
        grid = self.grid
        if step.window is not None:
            return self.panel_rule(step, self.to_grid_scale(jnp.stack(step.window)), self._order)
        if self.has_jumps:
            edges = jnp.linspace(grid.lower, grid.upper, _panel_count(grid) + 1)
            return self.panel_rule(step, edges, _PANEL_ORDER)
        return self.rule_from(
            step, grid.lower + grid.spacing * jnp.arange(grid.nodes), grid.spacing
        )

    def panel_rule(self, step: TimeStep, edges: jax.Array, order: int) -> Rule:
        """Return a Gauss-Legendre rule with `order` nodes in each panel of `cut_at_jumps`."""
        edges = self.cut_at_jumps(step, edges)
        roots, weights = roots_legendre(order)
        half_widths = jnp.diff(edges)[:, None] / 2
        points = edges[:-1, None] + half_widths * (roots + 1)
        return self.rule_from(step, points.ravel(), (half_widths * weights).ravel())

    def cut_at_jumps(self, step: TimeStep, edges: jax.Array) -> jax.Array:
        """Return the panel `edges`, on the grid's scale, with one more at each jump of `step`."""
        if not self.has_jumps:
            return edges
        jumps = self.view.jumps(step.y, step.past)
        jumps = self.to_grid_scale(jnp.where(jnp.isnan(jumps), -jnp.inf, jumps))
        return jnp.sort(jnp.concatenate([edges, jnp.clip(jumps, edges[0], edges[-1])]))

    def rule_from(self, step: TimeStep, points: jax.Array, weights: Any) -> Rule:
        """Return the rule on the state's scale, from `points` and `weights` on the grid's."""
        nodes = self.transform(points)
        log_weights = safe_log(weights) + self.transform.log_abs_det_jacobian(points, nodes)
        if step.state is None:
            return Rule(nodes, log_weights)
        # An observed state collapses the integral to one evaluation, at the first node.
        seen, is_used = ~jnp.isnan(step.state), jnp.arange(len(nodes)) == 0
        if step.window is not None:
            is_used &= (step.window[0] <= step.state) & (step.state <= step.window[1])
        point_mass = jnp.where(is_used, 0.0, -jnp.inf)
        return Rule(jnp.where(seen, step.state, nodes), jnp.where(seen, point_mass, log_weights))

    def to_grid_scale(self, states: jax.Array) -> jax.Array:
        """Return `states` on the grid's scale, clipped to its ends, beyond which is no mass."""
        ends = self.transform(jnp.array([self.grid.lower, self.grid.upper]))
        return self.transform.inv(jnp.clip(states, ends[0], ends[1]))

    def states(self, step: TimeStep) -> State:
        """Return the model's state at each node of `step`."""
        return jax.vmap(self.view.state)(self.rule(step).nodes)

    def log_weights(self, step: TimeStep) -> jax.Array:
        """Return the log quadrature weight of each node of `step`."""
        return self.rule(step).log_weights

    def log_evidence(self, nodes: jax.Array, step: TimeStep) -> jax.Array:
        """Return the log density of y_t, and of whether x_t was observed, given each node."""

        def at(x: jax.Array) -> jax.Array:
            emission = self.view.log_emission(x, step.y, step.past)
            if step.state is None:
                return emission
            return emission + self.view.log_prob_seen(x, ~jnp.isnan(step.state), step.y, step.past)

        return jax.vmap(at)(nodes)

    def log_weighted_evidence(self, step: TimeStep) -> jax.Array:
        """Return `log_evidence` plus the log weight, at each node of `step`."""
        nodes, log_weights = self.rule(step)
        return self.log_evidence(nodes, step) + log_weights

    def initial(self, step: TimeStep) -> jax.Array:
        """Return the initial density at each node of `step`."""
        return jnp.exp(self.log_initial(step))

    def log_initial(self, step: TimeStep) -> jax.Array:
        """Return the initial log density at each node of `step`."""
        return log_density(self.view.initial(), self.rule(step).nodes)

    def log_transitions(self, origins: jax.Array, destinations: jax.Array, past: Past) -> jax.Array:
        """Return the transition's log density, of shape (origins, destinations)."""
        return jax.vmap(lambda x: log_density(self.view.transition(x, past), destinations))(origins)

    def log_kernel(self, step: TimeStep, following: TimeStep) -> jax.Array:
        """Return `log_transitions` from the nodes of `step` to those of the `following` one."""
        origins, destinations = self.rule(step).nodes, self.rule(following).nodes
        return self.log_transitions(origins, destinations, following.past)

    def propagate(self, masses: jax.Array, pair: StepPair) -> jax.Array:
        """Return the density at the following step's nodes, from the current step's `masses`."""
        origins, destinations = self.rule(pair.current).nodes, self.rule(pair.following).nodes
        return propagate_masses(
            masses, lambda x: self.view.transition(x, pair.following.past), origins, destinations
        )

    def transition_sds(self, pair: StepPair) -> tuple[jax.Array] | None:
        """Return the transition's standard deviation in spacings, or None if no band can serve.

        It is that of the widest component, from the middle node. There is one for each axis.
        """
        if self.nodes_move or self.grid.finite or type(self.transform) is not IdentityTransform:
            return None
        middle = (self.grid.lower + self.grid.upper) / 2
        mixture = as_normal_mixture(self.view.transition(middle, pair.following.past))
        return None if mixture is None else (mixture.sds.max() / self.grid.spacing,)

    def banded_transition(self, pair: StepPair, widths: tuple[int, ...]) -> Band:
        """Return all that `propagate_banded` needs of the model, for a band of this width."""
        nodes, grid, past = self.rule(pair.current).nodes, self.grid, pair.following.past
        return make_band(
            lambda x: self.view.transition(x, past), nodes, grid.lower, grid.spacing, widths[0]
        )

    def propagate_banded(self, masses: jax.Array, transition: Band) -> jax.Array:
        """As `propagate`, within the band."""
        return propagate_band(masses, transition)


def shares_kernel(model: Model, grid: Grid, example: TimeStep) -> bool:
    """Whether one kernel serves every step: the nodes stay, and the transition ignores `past`."""
    view = ScalarView(model, grid.held)
    return not _nodes_move(model, grid, example) and not _reads_past(view, example.past, 0.0)


@cache_by_structure
def can_use_band(model: Model, grid: Grid, example: TimeStep) -> bool:
    """Whether each step has a kernel of its own, and that is one which a band can serve."""
    quadrature = Discretisation(model, grid, example)
    sds = quadrature.transition_sds(StepPair(example, example))
    return sds is not None and not quadrature.shares_kernel


def node_count(model: Model, grid: Grid, example: TimeStep, order: int) -> int:
    """Return the number of nodes at one step. `order` is that of a window's rule, or zero."""
    if not _has_jumps(model, grid):
        return order or grid.nodes
    cuts = _count_jumps(ScalarView(model, grid.held), example)
    return (1 + cuts) * order if order else (_panel_count(grid) + cuts) * _PANEL_ORDER


def _has_jumps(model: Model, grid: Grid) -> bool:
    return isinstance(model, HasJumps) and not grid.finite


def _nodes_move(model: Model, grid: Grid, example: TimeStep) -> bool:
    return _has_jumps(model, grid) or example.state is not None or example.window is not None


def _panel_count(grid: Grid) -> int:
    return max(grid.nodes // _PANEL_ORDER, 1)


@cache_by_structure
def _reads_past(view: ScalarView, past: Past, x: jax.Array) -> bool:
    return depends_on_argument(lambda given: log_density(view.transition(x, given), x[None]), past)


@cache_by_structure
def _count_jumps(view: ScalarView, step: TimeStep) -> int:
    return len(view.jumps(step.y, step.past))
