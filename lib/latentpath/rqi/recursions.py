"""The forward and backward recursions on a given grid, as pure functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from latentpath.models.base import Model, Past
from latentpath.models.densities import pasts
from latentpath.models.scanning import scan_dates
from latentpath.rqi.grid import Grid, rule_of
from latentpath.rqi.scalar import ScalarView, log_density

_UNDERFLOW = 1e-300
_LOG_NEAR_UNDERFLOW = -600.0


class Masses(NamedTuple):
    """Log probabilities by node, at one date."""

    predicted: jax.Array
    filtered: jax.Array
    smoothed: jax.Array
    ratio: jax.Array  # smoothed over predicted, which is what the backward pass carries
    past: Past


class Chain:
    """The finite Markov chain that quadrature makes of a model. Masses are kept as logarithms."""

    def __init__(self, model: Model, y: jax.Array, covariates: Any, grid: Grid) -> None:
        self.view = ScalarView(model, grid.held)
        self.dates = (y, pasts(y, covariates))
        self._log_space = grid.log_space
        past = jax.tree.map(lambda a: a[0], self.dates[1])
        self.nodes, self.log_weights = rule_of(grid, self.view, past)
        self._shared = None if self._reads(past) else self._kernel(past)

    def log_initial(self) -> jax.Array:
        return log_density(self.view.initial(), self.nodes) + self.log_weights

    def update(self, predicted: jax.Array, date: Any) -> tuple[jax.Array, jax.Array]:
        """The filtered masses, and log p(y_t | y_1..t-1)."""
        joint = predicted + jax.vmap(lambda x: self.view.log_emission(x, *date))(self.nodes)
        loglik = logsumexp(joint)
        return joint - loglik, loglik

    def push(self, masses: jax.Array, past: Past, backward: bool = False) -> jax.Array:
        """Apply the transition into the date of `past`, or its transpose."""
        kernel = self._kernel(past) if self._shared is None else self._shared
        if self._log_space:
            return logsumexp(masses[:, None] + (kernel.T if backward else kernel), axis=0)
        pushed = kernel @ jnp.exp(masses) if backward else jnp.exp(masses) @ kernel
        lost = pushed < _UNDERFLOW
        return jnp.where(lost, -jnp.inf, jnp.log(jnp.where(lost, 1.0, pushed)))

    def forward(self) -> tuple[jax.Array, jax.Array]:
        """The log-likelihood of each date, and the predicted masses (T, nodes)."""

        def assimilate(predicted: jax.Array, date: Any) -> Any:
            filtered, loglik = self.update(predicted, date)
            return filtered, (loglik, predicted)

        # Recomputing a step for the gradient is cheaper than storing a kernel for each date.
        step = jax.checkpoint(
            lambda filtered, date: assimilate(self.push(filtered, date[1]), date), prevent_cse=False
        )
        return scan_dates(lambda date: assimilate(self.log_initial(), date), step, self.dates)[1]

    def backward(
        self, predicted: jax.Array, visit: Callable[[Any, Masses], tuple[Any, Any]], start: Any
    ) -> tuple[Any, Any]:
        """Scan `visit` over the dates from last to first, handing it each one's masses."""

        def step(carry: tuple[jax.Array, Any], inputs: Any) -> tuple[Any, Any]:
            (future, state), (predicted, date) = carry, inputs
            filtered = self.update(predicted, date)[0]
            smoothed = filtered + future
            ratio = jnp.where(jnp.isneginf(smoothed), -jnp.inf, smoothed - predicted)
            state, output = visit(state, Masses(predicted, filtered, smoothed, ratio, date[1]))
            return (self.push(ratio, date[1], backward=True), state), output

        carry = (jnp.zeros_like(self.nodes), start)
        (_, end), outputs = jax.lax.scan(step, carry, (predicted, self.dates), reverse=True)
        return end, outputs

    def _kernel(self, past: Past) -> jax.Array:
        rows = jax.vmap(lambda x: log_density(self.view.transition(x, past), self.nodes))
        log_kernel = rows(self.nodes) + self.log_weights
        return log_kernel if self._log_space else jnp.exp(log_kernel)

    def _reads(self, past: Past) -> bool:
        """Whether the transition looks at the past. If not, one kernel serves every date."""
        program = jax.make_jaxpr(self._kernel)(past).jaxpr
        used = {id(variable) for equation in program.eqns for variable in equation.invars}
        return any(id(variable) in used for variable in program.invars)


@jax.jit
def grid_loglik(model: Model, y: jax.Array, grid: Grid, covariates: Any = None) -> jax.Array:
    """The pure function beneath `loglik`: log p(y_t | y_1..t-1) for each date, on a given grid.

    It checks nothing. Call it under `jax.enable_x64(True)`, with a grid from `likelihood`.
    """
    return Chain(model, y, covariates, grid).forward()[0]


class Survey(NamedTuple):
    loglik_by_date: jax.Array
    visits: jax.Array  # by node: filtered and smoothed mass, summed over dates
    near_underflow: jax.Array  # the part of that at nodes whose predicted mass almost underflowed


@jax.jit
def survey(model: Model, y: jax.Array, grid: Grid, covariates: Any) -> Survey:
    """The likelihood, and where on the grid the state spends its time."""
    chain = Chain(model, y, covariates, grid)
    loglik, predicted = chain.forward()

    def visit(totals: tuple[jax.Array, jax.Array], masses: Masses) -> tuple[Any, None]:
        mass = jnp.exp(masses.filtered) + jnp.exp(masses.smoothed)
        fragile = jnp.where(masses.predicted < _LOG_NEAR_UNDERFLOW, mass, 0.0)
        return (totals[0] + mass, totals[1] + fragile), None

    zeros = jnp.zeros(grid.nodes)
    (visits, near_underflow), _ = chain.backward(predicted, visit, (zeros, zeros))
    return Survey(loglik, visits, near_underflow.sum())
