"""Recursive quadrature and interpolation as Gilch and Reich (2025) give it.

Every quantity is a backward recursion of its own, their (21) and (26), so a mean path costs T
of them. `smooth` and `band` reach the same answers sooner; this is here to be measured.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import bisect
from scipy.special import ndtri, roots_hermitenorm

from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.core.protocols import HasJumps
from latentpath.errors import InputError, NumericalError
from latentpath.exact.grids.applicability import require_scalar_state
from latentpath.exact.grids.discretisation import Discretisation
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.scalar_state import log_density
from latentpath.exact.likelihood import likelihood
from latentpath.exact.recursions.time_steps import TimeStep, take_rows, time_steps
from latentpath.runtime.validation import check_between, check_count, check_size

_SCALE_TOLERANCE = 1e-11


@dataclasses.dataclass(frozen=True)
class Recursion:
    """What `backward_recursion` found, and what it cost.

    Attributes:
        loglik: the approximate log-likelihood.
        evaluations: of the transition density, over all the recursions.
        mean: the smoothed mean.
        sd: the smoothed deviation, if a band was asked for.
        scale: of the simultaneous band, if one was asked for.
    """

    loglik: float
    evaluations: int
    mean: pd.Series = dataclasses.field(repr=False)
    sd: pd.Series | None = dataclasses.field(default=None, repr=False)
    scale: float | None = None


def backward_recursion(
    model: Model,
    y: Any,
    *,
    knots: int = 128,
    nodes: int = 20,
    level: float | None = None,
    span: Grid | None = None,
    covariates: Any = None,
) -> Recursion:
    """The paper's algorithm, whose error falls as `knots` to the power -4. It is not checked.

    At each date the integral is taken at every knot, by a Gauss-Hermite rule moved to the
    transition's mean and deviation, and a cubic spline joins the results: their (81) to (83).

    Args:
        knots: interpolation nodes, evenly spaced.
        nodes: quadrature nodes.
        level: also find the simultaneous band of this level, by bisection. Its bounded
            intervals take Gauss-Legendre rules.
        span: a `Grid` whose range the knots cover. By default that of `likelihood`.
    """
    check_count("knots", knots, least=4)
    check_count("nodes", nodes, least=2)
    model, data = prepare(model, y, covariates)
    check_size(dates=len(data.y), knots=knots)
    if isinstance(model, HasJumps):
        raise InputError("A Gauss-Hermite rule cannot cross the model's jumps. Use rqi.smooth.")
    require_scalar_state("backward_recursion", model, data)
    span = likelihood(model, data).grid if span is None else span
    inputs, length = (*data.inputs(model, np.float64), span, _spline_slopes(knots)), len(data.y)
    costs = []

    def integrals(targets: Any, power: int, window: Any = None) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            found = _integrals(np.asarray(targets), power, window, *inputs, nodes=nodes)
        costs.append(len(targets) * nodes * (1 + knots * (length - 1)))
        return jax.device_get(found)

    (whole,), (size,) = integrals([-1], 1)

    def expected(targets: Any, power: int, window: Any = None) -> np.ndarray:
        values, sizes = integrals(targets, power, window)
        return values / whole * np.exp(sizes - size)  # their (23) and (27) omit this division

    def insist(sound: Any) -> None:
        if not np.all(sound):
            raise NumericalError(
                f"{knots} knots and {nodes} nodes give a likelihood or variance that is not "
                "positive. Use more, or rqi.smooth, which sizes its own grid."
            )

    insist(whole > 0)
    hidden = np.arange(length) if data.states is None else np.flatnonzero(np.isnan(data.states))
    mean, sd = np.zeros(length) if data.states is None else data.states.copy(), np.zeros(length)
    mean[hidden] = expected(hidden, 1)
    insist(np.isfinite(mean))
    found = Recursion(float(np.log(whole) + size), sum(costs), data.label(mean))
    if level is None:
        return found
    check_between("level", level, 0, 1)
    variance = expected(hidden, 2) - mean[hidden] ** 2
    insist(variance > 0)
    sd[hidden] = np.sqrt(variance)

    def excess(scale: float) -> float:
        return float(expected([-1], 1, (mean - scale * sd, mean + scale * sd))[0]) - level

    low, high = -ndtri((1 - level) / 2) / 2, -1.5 * ndtri((1 - level) / (2 * length))
    if not excess(low) < 0 < excess(high):
        raise NumericalError(f"{knots} knots and {nodes} nodes cannot reach the level. Use more.")
    scale = bisect(excess, low, high, xtol=_SCALE_TOLERANCE)
    return dataclasses.replace(found, evaluations=sum(costs), sd=data.label(sd), scale=scale)


@functools.lru_cache(maxsize=16)
def _spline_slopes(knots: int) -> np.ndarray:
    """The matrix that takes values at unit-spaced knots to the spline's slopes there."""
    return CubicSpline(np.arange(knots), np.eye(knots))(np.arange(knots), 1)


def _interpolate(values: jax.Array, slopes: jax.Array, at: jax.Array) -> jax.Array:
    """The spline at positions counted in knots. It is constant beyond its ends."""
    at = jnp.clip(at, 0, len(values) - 1)
    left = jnp.minimum(at.astype(int), len(values) - 2)
    t, rise = at - left, values[left + 1] - values[left]
    bend = (slopes[left] - rise) * (1 - t) - (slopes[left + 1] - rise) * t
    return values[left] + t * (rise + (1 - t) * bend)


@functools.partial(jax.jit, static_argnames="nodes")
def _integrals(
    targets: jax.Array,
    power: int,
    window: Any,
    model: Model,
    y: jax.Array,
    covariates: Any,
    span: Grid,
    to_slopes: jax.Array,
    *,
    nodes: int,
) -> tuple[jax.Array, jax.Array]:
    """The integral of x_target^power p(x, y) for each target date, as a value and a log scale."""
    dates = jax.tree.map(jnp.asarray, time_steps(y, covariates, window))
    lattice = Discretisation(model, span, take_rows(dates, 0), nodes)
    view, transform, even = lattice.view, lattice.transform, jnp.linspace(0, 1, len(to_slopes))
    whole = jnp.array([span.lower, span.upper])

    def ends(date: TimeStep) -> jax.Array:
        if date.state is None and date.window is None:
            return whole
        own = whole if date.window is None else lattice.on_grid(jnp.stack(date.window))
        if date.state is None:
            return own
        return jnp.where(jnp.isnan(date.state), own, transform.inv(date.state) + jnp.arange(2.0))

    def terms(law: Any, date: TimeStep) -> tuple[jax.Array, jax.Array]:
        """The rule's points for one origin, and the density times the weight at each."""
        if date.window is not None:
            x, log_weights = lattice.rule(date)
        else:
            # The change of variables (79), made on the scale where the state is unbounded.
            roots, weights = roots_hermitenorm(nodes)
            centre, sd = law.mean.reshape(()), jnp.sqrt(law.variance).reshape(())
            centre, slope = jax.jvp(transform.inv, (centre,), (jnp.ones_like(centre),))
            plain = centre + sd * slope * roots
            x, log_weights = lattice.weigh(date, plain, sd * slope * weights * np.exp(roots**2 / 2))
        return x, jnp.exp(log_density(law, x) + lattice.log_evidence(x, date) + log_weights)

    def integrate(law: Any, values: jax.Array, date: TimeStep, marked: jax.Array) -> jax.Array:
        x, weighted = terms(law, date)
        low, high = ends(date)
        at = (transform.inv(x) - low) / (high - low) * (len(even) - 1)
        factor = jnp.where(marked, jnp.where(power == 1, x, x**2), 1.0)
        return jnp.sum(factor * weighted * _interpolate(values, to_slopes @ values, at))

    def recursion(target: jax.Array) -> tuple[jax.Array, jax.Array]:
        def step(carry: tuple[jax.Array, jax.Array], row: jax.Array) -> tuple[Any, None]:
            date, (low, high) = take_rows(dates, row), ends(take_rows(dates, row - 1))

            def from_knot(x: jax.Array) -> jax.Array:
                return integrate(view.transition(x, date.past), carry[0], date, row == target)

            values = jax.vmap(from_knot)(transform(low + (high - low) * even))
            if date.past.fresh is not None:
                anew = integrate(view.initial(), carry[0], date, row == target)
                values = jnp.where(date.past.fresh, anew, values)
            size = jnp.maximum(jnp.abs(values).max(), np.finfo(float).tiny)
            return (values / size, carry[1] + jnp.log(size)), None

        start = jnp.ones_like(even), jnp.zeros(())
        (values, size), _ = jax.lax.scan(step, start, jnp.arange(len(y) - 1, 0, -1))
        return integrate(view.initial(), values, take_rows(dates, 0), target == 0), size

    return jax.lax.map(recursion, targets)
