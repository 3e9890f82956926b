"""The most likely path: Viterbi's algorithm on the grid, then Newton steps off it."""

from typing import Any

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

_MOST_STEPS = 200
_INSIDE = 1e-9  # of the spacing: how far a path stays from a jump
_SETTLED = 1e-7  # of the spacing


def most_likely_path(model: Model, y: Any, *, covariates: Any = None, **settings: Any) -> pd.Series:
    """The path that maximises p(x_1..T | y): equation (11) of Gilch and Reich (2025).

    The grid finds the highest peak, and the answer is then exact, not rounded to a node.
    Keywords are those of `likelihood`.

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
        here, damping = jax.device_get(log_joint_expansion(path, *inputs)), 0.0
        for _ in range(_MOST_STEPS):
            height, slope, diagonal, beside = here
            pinned = ((path <= lower) & (slope <= 0)) | ((path >= upper) & (slope >= 0))
            stiffness = -diagonal + damping * (np.abs(diagonal) + grid.spacing**-2)
            step = _newton_step(slope, stiffness, -beside, pinned)
            if step is not None:
                trial = np.clip(path + step, lower, upper)
                if np.abs(trial - path).max() < _SETTLED * grid.spacing:
                    return data.label(trial)
                there = jax.device_get(log_joint_expansion(trial, *inputs))
                if there[0] >= height - 1e-13 * abs(height):
                    path, here, damping = trial, there, damping / 10
                    continue
            damping = max(10 * damping, 1e-4)
    raise NumericalError(
        "The most likely path did not settle. If a density has a kink or a jump, list it in the "
        "model's `jumps`; or use the smoothed mean."
    )


def _newton_step(
    slope: np.ndarray, diagonal: np.ndarray, beside: np.ndarray, pinned: np.ndarray
) -> np.ndarray | None:
    """None where the surface does not curve downward."""
    beside = np.where(pinned[1:] | pinned[:-1], 0.0, beside)
    bands = np.array([np.r_[0.0, beside], np.where(pinned, 1.0, diagonal)])
    try:
        # SciPy's tridiagonal routine refuses a single row.
        return solveh_banded(bands[-len(slope) :], np.where(pinned, 0.0, slope))
    except (LinAlgError, ValueError):
        return None


def _arrival(
    lattice: Discretisation, origins: jax.Array, ends: jax.Array, date: TimeStep
) -> jax.Array:
    steps = lattice.log_steps(origins, ends, date.past)
    if date.past.fresh is None:
        return steps
    return jnp.where(date.past.fresh, log_density(lattice.view.initial(), ends), steps)


@jax.jit
def _viterbi(model: Model, y: jax.Array, covariates: Any, grid: Grid) -> tuple[jax.Array, ...]:
    """The best path through the nodes, and the smooth stretch around each of its points."""
    dates = jax.tree.map(jnp.asarray, time_steps(y, covariates))
    first = take_rows(dates, 0)
    lattice = Discretisation(model, grid, first)

    def own(date: TimeStep) -> tuple[jax.Array, jax.Array]:
        nodes, log_weights = lattice.rule(date)
        return nodes, jnp.where(log_weights > -jnp.inf, lattice.log_evidence(nodes, date), -jnp.inf)

    def advance(carry: tuple[jax.Array, jax.Array], date: TimeStep) -> tuple[Any, jax.Array]:
        nodes, evidence = own(date)
        routes = carry[1][:, None] + _arrival(lattice, carry[0], nodes, date)
        return (nodes, routes.max(axis=0) + evidence), routes.argmax(axis=0).astype(jnp.int32)

    def place(date: TimeStep, choice: jax.Array) -> tuple[jax.Array, ...]:
        x = lattice.rule(date).nodes[choice]
        cuts = lattice.transform(lattice.cut(date, jnp.array([grid.lower, grid.upper])))
        lower = jnp.where(cuts < x, cuts, cuts[0]).max() + _INSIDE * grid.spacing
        upper = jnp.where(cuts > x, cuts, cuts[-1]).min() - _INSIDE * grid.spacing
        hidden = True if date.state is None else jnp.isnan(date.state)
        return x, jnp.where(hidden, lower, x), jnp.where(hidden, upper, x)

    nodes, evidence = own(first)
    start = nodes, lattice.log_initial(first) + evidence
    (_, heights), parents = jax.lax.scan(advance, start, take_rows(dates, slice(1, None)))
    last = heights.argmax().astype(jnp.int32)
    earliest, choices = jax.lax.scan(lambda at, back: (back[at], at), last, parents, reverse=True)
    return jax.vmap(place)(dates, jnp.concatenate([earliest[None], choices]))


@jax.jit
def log_joint_expansion(
    path: jax.Array, model: Model, y: jax.Array, covariates: Any, grid: Grid
) -> tuple[jax.Array, ...]:
    """log p(x, y), its gradient, and the two bands of its tridiagonal Hessian."""
    dates = jax.tree.map(jnp.asarray, time_steps(y, covariates))
    lattice = Discretisation(model, grid, take_rows(dates, 0))

    def height(x: jax.Array) -> jax.Array:
        x = x[:, None]
        steps = jax.vmap(lambda a, b, date: _arrival(lattice, a, b, date))
        return (
            log_density(lattice.view.initial(), x[0]).sum()
            + steps(x[:-1], x[1:], take_rows(dates, slice(1, None))).sum()
            + jax.vmap(lattice.log_evidence)(x, dates).sum()
        )

    # Dates three apart share no term, so three products give the whole Hessian.
    slope, curve = jax.linearize(jax.grad(height), path)
    rows = np.arange(len(path))
    products = jax.vmap(curve)(jnp.asarray(rows % 3 == np.arange(3)[:, None], path.dtype))
    return height(path), slope, products[rows % 3, rows], products[rows[1:] % 3, rows[:-1]]
