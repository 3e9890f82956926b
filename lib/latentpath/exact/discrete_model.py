"""A model made discrete: each date's nodes, and the densities at and between them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from scipy.special import roots_legendre

from latentpath.core.contract import Model, Past
from latentpath.core.densities import as_context, pasts
from latentpath.exact.node_placement import Grid, state_transform
from latentpath.exact.scalar_state import ScalarView, log_density, safe_log

_PANEL_ORDER = 16


class Date(NamedTuple):
    y: jax.Array
    past: Past
    state: Any  # NaN if hidden; None if it never shows
    window: Any  # the lowest and highest state to integrate over, or None


class Rule(NamedTuple):
    nodes: jax.Array
    log_weights: jax.Array


def dates_of(y: jax.Array, covariates: Any, window: Any = None) -> Date:
    return Date(jnp.asarray(y), pasts(y, covariates), as_context(covariates).states, window)


def row_of(tree: Any, row: Any) -> Any:
    return jax.tree.map(lambda rows: rows[row], tree)


class Lattice:
    """Dates share their nodes, unless a jump, an observed state or a window moves them.

    Args:
        example: any one date.
        order: of the Gauss-Legendre rule on a window.
    """

    def __init__(self, model: Model, grid: Grid, example: Date, order: int = 0) -> None:
        self.view, self.grid, self._order = ScalarView(model, grid.held), grid, order
        self.transform = state_transform(self.view, example.past)
        self.jumpy = hasattr(model, "jumps")
        self.moves = self.jumpy or example.state is not None or example.window is not None

    def rule(self, date: Date) -> Rule:
        grid = self.grid
        if date.window is not None:
            return self.panels(date, self.on_grid(jnp.stack(date.window)), self._order)
        if self.jumpy:
            edges = jnp.linspace(grid.lower, grid.upper, max(grid.nodes // _PANEL_ORDER, 1) + 1)
            return self.panels(date, edges, _PANEL_ORDER)
        return self.weigh(date, grid.lower + grid.spacing * jnp.arange(grid.nodes), grid.spacing)

    def cut(self, date: Date, edges: jax.Array) -> jax.Array:
        """Panel edges on the grid's scale, with one more at each of the date's jumps."""
        if not self.jumpy:
            return edges
        jumps = self.view.jumps(date.y, date.past)
        jumps = self.on_grid(jnp.where(jnp.isnan(jumps), -jnp.inf, jumps))
        return jnp.sort(jnp.concatenate([edges, jnp.clip(jumps, edges[0], edges[-1])]))

    def panels(self, date: Date, edges: jax.Array, order: int) -> Rule:
        edges = self.cut(date, edges)
        roots, weights = roots_legendre(order)
        half = jnp.diff(edges)[:, None] / 2
        plain = edges[:-1, None] + half * (roots + 1)
        return self.weigh(date, plain.ravel(), (half * weights).ravel())

    def on_grid(self, states: jax.Array) -> jax.Array:
        """The state keeps clear of the grid's ends, so they stand in for anything beyond them."""
        ends = self.transform(jnp.array([self.grid.lower, self.grid.upper]))
        return self.transform.inv(jnp.clip(states, ends[0], ends[1]))

    def log_evidence(self, nodes: jax.Array, date: Date) -> jax.Array:
        """The log density of all that was recorded at a date, given each state."""

        def given(x: jax.Array) -> jax.Array:
            emission = self.view.log_emission(x, date.y, date.past)
            if date.state is None:
                return emission
            return emission + self.view.log_sighting(x, ~jnp.isnan(date.state), date.y, date.past)

        return jax.vmap(given)(nodes)

    def potential(self, date: Date) -> jax.Array:
        nodes, log_weights = self.rule(date)
        return self.log_evidence(nodes, date) + log_weights

    def log_initial(self, date: Date) -> jax.Array:
        return log_density(self.view.initial(), self.rule(date).nodes)

    def log_steps(self, origins: jax.Array, ends: jax.Array, past: Past) -> jax.Array:
        return jax.vmap(lambda x: log_density(self.view.transition(x, past), ends))(origins)

    def log_kernel(self, date: Date, following: Date) -> jax.Array:
        return self.log_steps(self.rule(date).nodes, self.rule(following).nodes, following.past)

    def shares_kernel(self, example: Date) -> bool:
        """Whether one kernel serves every date: the nodes stay, and no step reads the past."""
        if self.moves:
            return False
        nodes = self.rule(example).nodes
        program = jax.make_jaxpr(lambda past: self.log_steps(nodes, nodes, past))(example.past)
        used = {id(variable) for equation in program.jaxpr.eqns for variable in equation.invars}
        return not any(id(variable) in used for variable in program.jaxpr.invars)

    def weigh(self, date: Date, plain: jax.Array, weights: Any) -> Rule:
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
