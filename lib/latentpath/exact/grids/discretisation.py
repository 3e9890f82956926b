"""A one-dimensional state made discrete: its nodes, and the densities at and between them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from scipy.special import roots_legendre

from latentpath.core.model import Model, Past, State
from latentpath.core.protocols import HasJumps
from latentpath.core.tracing import cache_by_structure, depends_on_argument
from latentpath.exact.grids.grid import Grid, state_transform
from latentpath.exact.grids.scalar_state import ScalarView, log_density, safe_log
from latentpath.exact.grids.steps import spread
from latentpath.exact.recursions.time_steps import Link, TimeStep

_PANEL_ORDER = 16


class Rule(NamedTuple):
    nodes: jax.Array
    log_weights: jax.Array


def shares_kernel(model: Model, grid: Grid, example: TimeStep) -> bool:
    """Whether one kernel serves every date: the nodes stay, and no step reads the past."""
    view = ScalarView(model, grid.held)
    return not _moves(model, grid, example) and not _reads_past(view, example.past, 0.0)


def size_of(model: Model, grid: Grid, example: TimeStep, order: int) -> int:
    """How many nodes a date has."""
    if not _jumpy(model, grid):
        return order or grid.nodes
    cuts = _count_jumps(ScalarView(model, grid.held), example)
    return (1 + cuts) * order if order else (_panel_count(grid) + cuts) * _PANEL_ORDER


def _jumpy(model: Model, grid: Grid) -> bool:
    return isinstance(model, HasJumps) and not grid.finite


def _moves(model: Model, grid: Grid, example: TimeStep) -> bool:
    return _jumpy(model, grid) or example.state is not None or example.window is not None


def _panel_count(grid: Grid) -> int:
    return max(grid.nodes // _PANEL_ORDER, 1)


@cache_by_structure
def _reads_past(view: ScalarView, past: Past, x: jax.Array) -> bool:
    return depends_on_argument(lambda given: log_density(view.transition(x, given), x[None]), past)


@cache_by_structure
def _count_jumps(view: ScalarView, date: TimeStep) -> int:
    return len(view.jumps(date.y, date.past))


class Discretisation:
    """Dates share their nodes, unless a jump, an observed state or a window moves them.

    Args:
        example: any one date.
        order: of the Gauss-Legendre rule on a window.
    """

    def __init__(self, model: Model, grid: Grid, example: TimeStep, order: int = 0) -> None:
        self.view, self.grid, self._order = ScalarView(model, grid.held), grid, order
        self.transform = state_transform(self.view, example.past)
        self.jumpy, self.moves = _jumpy(model, grid), _moves(model, grid, example)
        self.shares_kernel = shares_kernel(model, grid, example)
        self.size = size_of(model, grid, example, order if example.window is not None else 0)

    def rule(self, date: TimeStep) -> Rule:
        grid = self.grid
        if date.window is not None:
            return self.panels(date, self.on_grid(jnp.stack(date.window)), self._order)
        if self.jumpy:
            edges = jnp.linspace(grid.lower, grid.upper, _panel_count(grid) + 1)
            return self.panels(date, edges, _PANEL_ORDER)
        return self.weigh(date, grid.lower + grid.spacing * jnp.arange(grid.nodes), grid.spacing)

    def states(self, date: TimeStep) -> State:
        return jax.vmap(self.view.state)(self.rule(date).nodes)

    def log_weights(self, date: TimeStep) -> jax.Array:
        return self.rule(date).log_weights

    def cut(self, date: TimeStep, edges: jax.Array) -> jax.Array:
        """Panel edges on the grid's scale, with one more at each of the date's jumps."""
        if not self.jumpy:
            return edges
        jumps = self.view.jumps(date.y, date.past)
        jumps = self.on_grid(jnp.where(jnp.isnan(jumps), -jnp.inf, jumps))
        return jnp.sort(jnp.concatenate([edges, jnp.clip(jumps, edges[0], edges[-1])]))

    def panels(self, date: TimeStep, edges: jax.Array, order: int) -> Rule:
        edges = self.cut(date, edges)
        roots, weights = roots_legendre(order)
        half = jnp.diff(edges)[:, None] / 2
        plain = edges[:-1, None] + half * (roots + 1)
        return self.weigh(date, plain.ravel(), (half * weights).ravel())

    def on_grid(self, states: jax.Array) -> jax.Array:
        """The state keeps clear of the grid's ends, so they stand in for anything beyond them."""
        ends = self.transform(jnp.array([self.grid.lower, self.grid.upper]))
        return self.transform.inv(jnp.clip(states, ends[0], ends[1]))

    def log_evidence(self, nodes: jax.Array, date: TimeStep) -> jax.Array:
        """The log density of all that was recorded at a date, given each state."""

        def given(x: jax.Array) -> jax.Array:
            emission = self.view.log_emission(x, date.y, date.past)
            if date.state is None:
                return emission
            return emission + self.view.log_sighting(x, ~jnp.isnan(date.state), date.y, date.past)

        return jax.vmap(given)(nodes)

    def potential(self, date: TimeStep) -> jax.Array:
        nodes, log_weights = self.rule(date)
        return self.log_evidence(nodes, date) + log_weights

    def initial(self, date: TimeStep) -> jax.Array:
        return jnp.exp(self.log_initial(date))

    def log_initial(self, date: TimeStep) -> jax.Array:
        return log_density(self.view.initial(), self.rule(date).nodes)

    def log_steps(self, origins: jax.Array, ends: jax.Array, past: Past) -> jax.Array:
        return jax.vmap(lambda x: log_density(self.view.transition(x, past), ends))(origins)

    def log_kernel(self, date: TimeStep, following: TimeStep) -> jax.Array:
        return self.log_steps(self.rule(date).nodes, self.rule(following).nodes, following.past)

    def push(self, masses: jax.Array, link: Link) -> jax.Array:
        """The next date's density."""
        origins, ends = self.rule(link.date).nodes, self.rule(link.following).nodes
        past = link.following.past
        return spread(masses, lambda x: self.view.transition(x, past), origins, ends, False)

    def weigh(self, date: TimeStep, plain: jax.Array, weights: Any) -> Rule:
        nodes = self.transform(plain)
        log_weights = safe_log(weights) + self.transform.log_abs_det_jacobian(plain, nodes)
        if date.state is None:
            return Rule(nodes, log_weights)
        # An observed state collapses the integral to one evaluation, at the first node.
        seen, counts = ~jnp.isnan(date.state), jnp.arange(len(nodes)) == 0
        if date.window is not None:
            counts &= (date.window[0] <= date.state) & (date.state <= date.window[1])
        alone = jnp.where(counts, 0.0, -jnp.inf)
        return Rule(jnp.where(seen, date.state, nodes), jnp.where(seen, alone, log_weights))
