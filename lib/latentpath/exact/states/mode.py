"""The most likely path: Viterbi's algorithm on the grid, then damped Newton steps off it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.linalg import LinAlgError, solveh_banded

from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.errors import NumericalError
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.discretisation import Discretisation
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.scalar_state import log_density
from latentpath.exact.likelihood import likelihood
from latentpath.exact.recursions.time_steps import TimeStep, take_rows, time_steps
from latentpath.runtime.devices import jit

_MAX_NEWTON_STEPS = 200
_JUMP_CLEARANCE = 1e-9  # in spacings; how far a path stays from a discontinuity
_STEP_TOLERANCE = 1e-7  # in spacings


class Expansion(NamedTuple):
    """log p(x, y) and its first two derivatives in the path x, whose Hessian is tridiagonal."""

    value: Any
    gradient: Any
    diagonal: Any
    off_diagonal: Any


def most_likely_path(model: Model, y: Any, *, covariates: Any = None, **settings: Any) -> pd.Series:
    """The path that maximises p(x_1..T | y): equation (11) of Gilch and Reich (2025).

    The grid locates the highest mode, and the answer is then exact, not rounded to a node. The
    state must be a scalar. The arguments are those of `likelihood`.

    Returns:
        The state at each time step, with the index of the series.

    Examples:
        >>> from latentpath.models import LinearGaussian
        >>> round(float(most_likely_path(LinearGaussian(phi=0.0), [3.0])[0]), 9)
        1.5
    """
    model, data = prepare(model, y, covariates)
    require_scalar_state("most_likely_path", model, data, finite=True)
    grid: Any = likelihood(model, data, **settings).grid
    inputs = (*data.inputs(model, np.float64), grid)
    with jax.enable_x64(True):
        path, lower, upper = jax.device_get(_viterbi(*inputs))
        if grid.finite:
            return data.label(path)
        current, damping = jax.device_get(log_joint_expansion(path, *inputs)), 0.0
        for _ in range(_MAX_NEWTON_STEPS):
            at_lower = (path <= lower) & (current.gradient <= 0)
            at_upper = (path >= upper) & (current.gradient >= 0)
            ridge = damping * (np.abs(current.diagonal) + grid.spacing**-2)
            if (step := _newton_step(current, ridge, at_lower | at_upper)) is not None:
                trial_path = np.clip(path + step, lower, upper)
                if np.abs(trial_path - path).max() < _STEP_TOLERANCE * grid.spacing:
                    return data.label(trial_path)
                trial = jax.device_get(log_joint_expansion(trial_path, *inputs))
                if trial.value >= current.value - 1e-13 * abs(current.value):
                    path, current, damping = trial_path, trial, damping / 10
                    continue
            damping = max(10 * damping, 1e-4)
    raise NumericalError(
        "The most likely path did not converge. If a density has a kink or a jump, list it in the "
        "model's `jumps`; or use the smoothed mean."
    )


@jit
def log_joint_expansion(
    path: jax.Array, model: Model, y: jax.Array, covariates: Any, grid: Grid
) -> Expansion:
    """Return the `Expansion` at `path`. The other arguments are as for `grid_loglik`."""
    steps = jax.tree.map(jnp.asarray, time_steps(y, covariates))
    quadrature = Discretisation(model, grid, take_rows(steps, 0))

    def log_joint(path: jax.Array) -> jax.Array:
        x = path[:, None]
        transitions = jax.vmap(lambda *arguments: _log_transitions(quadrature, *arguments))
        return (
            log_density(quadrature.view.initial(), x[0]).sum()
            + transitions(x[:-1], x[1:], take_rows(steps, slice(1, None))).sum()
            + jax.vmap(quadrature.log_evidence)(x, steps).sum()
        )

    # Columns three apart share no nonzero row, so three products give the whole Hessian.
    gradient, hessian_times = jax.linearize(jax.grad(log_joint), path)
    t = np.arange(len(path))
    products = jax.vmap(hessian_times)(jnp.asarray(t % 3 == np.arange(3)[:, None], path.dtype))
    return Expansion(log_joint(path), gradient, products[t % 3, t], products[t[1:] % 3, t[:-1]])


def _newton_step(expansion: Expansion, ridge: np.ndarray, pinned: np.ndarray) -> np.ndarray | None:
    """Solve (ridge - Hessian) step = gradient for the states that are not pinned at a bound.

    It returns None if that matrix is not positive definite.
    """
    off_diagonal = np.where(pinned[1:] | pinned[:-1], 0.0, -expansion.off_diagonal)
    bands = np.array([np.r_[0.0, off_diagonal], np.where(pinned, 1.0, ridge - expansion.diagonal)])
    try:
        # SciPy's tridiagonal routine refuses a single row, which gets the diagonal alone.
        return solveh_banded(bands[-len(pinned) :], np.where(pinned, 0.0, expansion.gradient))
    except (LinAlgError, ValueError):
        return None


def _log_transitions(
    quadrature: Discretisation, origins: jax.Array, destinations: jax.Array, step: TimeStep
) -> jax.Array:
    """Into `step`, or the initial density if a segment starts there."""
    transitions = quadrature.log_transitions(origins, destinations, step.past)
    if step.past.fresh is None:
        return transitions
    initial = log_density(quadrature.view.initial(), destinations)
    return jnp.where(step.past.fresh, initial, transitions)


@jit
def _viterbi(model: Model, y: jax.Array, covariates: Any, grid: Grid) -> tuple[jax.Array, ...]:
    """The best path through the nodes, and the ends of the smooth interval around each point."""
    steps = jax.tree.map(jnp.asarray, time_steps(y, covariates))
    first = take_rows(steps, 0)
    quadrature = Discretisation(model, grid, first)

    def nodes_and_evidence(step: TimeStep) -> tuple[jax.Array, jax.Array]:
        nodes, log_weights = quadrature.rule(step)
        evidence = quadrature.log_evidence(nodes, step)
        return nodes, jnp.where(log_weights > -jnp.inf, evidence, -jnp.inf)

    def advance(carry: tuple[jax.Array, jax.Array], step: TimeStep) -> tuple[Any, jax.Array]:
        (origins, best), (nodes, evidence) = carry, nodes_and_evidence(step)
        routes = best[:, None] + _log_transitions(quadrature, origins, nodes, step)
        return (nodes, routes.max(axis=0) + evidence), routes.argmax(axis=0).astype(jnp.int32)

    def state_and_bounds(step: TimeStep, node: jax.Array) -> tuple[jax.Array, ...]:
        x, ends = quadrature.rule(step).nodes[node], jnp.array([grid.lower, grid.upper])
        cuts = quadrature.transform(quadrature.cut_at_jumps(step, ends))
        lower = jnp.where(cuts < x, cuts, cuts[0]).max() + _JUMP_CLEARANCE * grid.spacing
        upper = jnp.where(cuts > x, cuts, cuts[-1]).min() - _JUMP_CLEARANCE * grid.spacing
        hidden = True if step.state is None else jnp.isnan(step.state)
        return x, jnp.where(hidden, lower, x), jnp.where(hidden, upper, x)

    nodes, evidence = nodes_and_evidence(first)
    start = nodes, quadrature.log_initial(first) + evidence
    (_, best), parents = jax.lax.scan(advance, start, take_rows(steps, slice(1, None)))
    last = best.argmax().astype(jnp.int32)
    earliest, later = jax.lax.scan(lambda node, row: (row[node], node), last, parents, reverse=True)
    return jax.vmap(state_and_bounds)(steps, jnp.concatenate([earliest[None], later]))
