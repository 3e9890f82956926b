"""Recursive quadrature and interpolation, as Gilch and Reich (2025) give it.

Every quantity is a backward recursion of its own, so a mean path costs T of them. `smooth` and
`band` reach the same answers sooner. This is here to reproduce the paper's Figures 1 to 3.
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
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_between, check_count, check_size

_SCALE_TOLERANCE = 1e-11
_NO_TARGET = (-1,)  # matches no time step, so the integrand is the density alone


@dataclasses.dataclass(frozen=True)
class Recursion:
    """The result of `backward_recursion`, and its cost.

    Attributes:
        loglik: the approximate log-likelihood.
        evaluations: of the transition density, over all the recursions: the paper's N_total.
        mean: the smoothed mean at each time step.
        sd: the smoothed standard deviation, if a band was asked for.
        scale: c in equation (17), if a band was asked for.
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
    """The algorithm of Gilch and Reich (2025), with no check of its error.

    From the last time step to the first it computes their equation (21)::

        f_t(x) = integral of g_t(z) p(y_t, x_t = z | x_{t-1} = x) f_{t+1}(z) dz

    With g = 1 throughout, the result is the likelihood. With g_t(z) = z at one time step, it is the
    likelihood times that state's mean. With each integral cut to an interval, their (26), it is the
    likelihood times a band's coverage.

    The integral is taken at every knot, by a Gauss-Hermite rule moved to the transition's mean and
    standard deviation, and a cubic spline joins the results: their (79) to (83). The error falls as
    `knots` to the power -4. We divide by the likelihood, which their (23) and (27) omit, and
    rescale each f_t against underflow.

    Args:
        model: with a scalar state and no jumps in its density.
        y: the series.
        knots: the number of interpolation nodes, evenly spaced.
        nodes: the number of quadrature nodes.
        level: also find the simultaneous band of this level, by bisection on their (29). Its
            bounded intervals take Gauss-Legendre rules, as in their footnote 18.
        span: a `Grid` whose range the knots cover. By default that of `likelihood`.
        covariates: a row for each time step, if the model reads any.

    Returns:
        The log-likelihood, the smoothed moments and the cost.

    Raises:
        NumericalError: the knots or nodes are too few for a usable answer.
    """
    check_count("knots", knots, least=4)
    check_count("nodes", nodes, least=2)
    model, data = prepare(model, y, covariates)
    length = len(data.y)
    check_size(observations=length, knots=knots)
    if isinstance(model, HasJumps):
        raise InputError("A Gauss-Hermite rule cannot cross the model's jumps. Use rqi.smooth.")
    require_scalar_state("backward_recursion", model, data)
    span = likelihood(model, data).grid if span is None else span
    inputs = (*data.inputs(model, np.float64), span, _spline_derivative_matrix(knots))
    evaluations = 0

    def integrals(targets: Any, power: int, limits: Any = None) -> tuple[np.ndarray, np.ndarray]:
        nonlocal evaluations
        evaluations += len(targets) * nodes * (1 + knots * (length - 1))
        with jax.enable_x64(True):
            result = _integrals(np.asarray(targets), power, limits, *inputs, nodes=nodes)
        return jax.device_get(result)

    def expectations(targets: Any, power: int, limits: Any = None) -> np.ndarray:
        values, log_scales = integrals(targets, power, limits)
        return values / evidence * np.exp(log_scales - evidence_log_scale)

    def require(valid: Any) -> None:
        if not np.all(valid):
            raise NumericalError(
                f"{knots} knots and {nodes} nodes give a likelihood or variance that is not "
                "positive. Use more, or rqi.smooth, which sizes its own grid."
            )

    (evidence,), (evidence_log_scale,) = integrals(_NO_TARGET, 1)
    require(evidence > 0)
    loglik = float(np.log(evidence) + evidence_log_scale)
    mean = np.full(length, np.nan) if data.states is None else data.states.copy()
    hidden = np.flatnonzero(np.isnan(mean))
    mean[hidden] = expectations(hidden, 1)
    require(np.isfinite(mean))
    if level is None:
        return Recursion(loglik, evaluations, data.label(mean))

    check_between("level", level, 0, 1)
    variance, sd = expectations(hidden, 2) - mean[hidden] ** 2, np.zeros(length)
    require(variance > 0)
    sd[hidden] = np.sqrt(variance)

    def excess_coverage(scale: float) -> float:
        return float(expectations(_NO_TARGET, 1, (mean - scale * sd, mean + scale * sd))[0]) - level

    pointwise, bonferroni = -ndtri((1 - level) / 2), -ndtri((1 - level) / (2 * length))
    low, high = pointwise / 2, 1.5 * bonferroni
    if not excess_coverage(low) < 0 < excess_coverage(high):
        raise NumericalError(f"{knots} knots and {nodes} nodes cannot reach the level. Use more.")
    scale = bisect(excess_coverage, low, high, xtol=_SCALE_TOLERANCE)
    return Recursion(loglik, evaluations, data.label(mean), data.label(sd), scale)


@functools.lru_cache(maxsize=16)
def _spline_derivative_matrix(knots: int) -> np.ndarray:
    """Return the matrix that maps values at unit-spaced knots to the spline's derivatives."""
    return CubicSpline(np.arange(knots), np.eye(knots))(np.arange(knots), 1)


def _interpolate(values: jax.Array, derivatives: jax.Array, positions: jax.Array) -> jax.Array:
    """Evaluate a cubic spline at `positions`, counted in knots. It is constant beyond its ends.

    This is Hermite's form, written out because JAX cannot trace SciPy's.
    """
    positions = jnp.clip(positions, 0, len(values) - 1)
    left = jnp.minimum(positions.astype(int), len(values) - 2)
    t, secant = positions - left, values[left + 1] - values[left]
    correction = (derivatives[left] - secant) * (1 - t) - (derivatives[left + 1] - secant) * t
    return values[left] + t * (secant + (1 - t) * correction)


@jit(static_argnames="nodes")
def _integrals(
    targets: jax.Array,
    power: int,
    limits: Any,
    model: Model,
    y: jax.Array,
    covariates: Any,
    span: Grid,
    derivative_matrix: jax.Array,
    *,
    nodes: int,
) -> tuple[jax.Array, jax.Array]:
    """Integrate x_t^power p(x, y) over all paths x, by one recursion for each t in `targets`.

    Knots and nodes lie on the grid's scale, on which the state is unbounded.

    Args:
        targets: time steps, of shape (n,).
        power: 1 or 2.
        limits: the lower and upper limits of integration, each of shape (T,), or None.
        model: in float64.
        y: the series.
        covariates: its covariates or `Context`, or None.
        span: its range holds the knots wherever there are no `limits`.
        derivative_matrix: from `_spline_derivative_matrix`.
        nodes: the number of quadrature nodes.

    Returns:
        Values and log scales, each of shape (n,). An integral is value * exp(log scale).
    """
    steps = jax.tree.map(jnp.asarray, time_steps(y, covariates, limits))
    space = Discretisation(model, span, take_rows(steps, 0), nodes)
    view, transform, knots = space.view, space.transform, len(derivative_matrix)
    unit_knots, full_range = jnp.linspace(0, 1, knots), jnp.array([span.lower, span.upper])

    def knot_range(step: TimeStep) -> jax.Array:
        """Return the first and last knot for the state at `step`. An observed one is the first."""
        ends = full_range if step.window is None else space.to_grid_scale(jnp.stack(step.window))
        if step.state is None:
            return ends
        return jnp.where(jnp.isnan(step.state), ends, transform.inv(step.state) + jnp.arange(2.0))

    def quadrature_rule(distribution: Any, step: TimeStep) -> tuple[jax.Array, jax.Array]:
        """Return nodes and log weights for a state that has this distribution."""
        if step.window is not None:
            return space.rule(step)
        # The change of variables (79). The delta method takes the moments to the grid's scale.
        roots, weights = roots_hermitenorm(nodes)
        mean, sd = distribution.mean.reshape(()), jnp.sqrt(distribution.variance).reshape(())
        centre, derivative = jax.jvp(transform.inv, (mean,), (jnp.ones_like(mean),))
        width = sd * derivative
        return space.rule_from(step, centre + width * roots, width * weights * np.exp(roots**2 / 2))

    def integrate(distribution: Any, f: jax.Array, step: TimeStep, is_target: Any) -> jax.Array:
        """Return the sum (81), where `f` is the next time step's function at its knots."""
        x, log_weights = quadrature_rule(distribution, step)
        terms = jnp.exp(log_density(distribution, x) + space.log_evidence(x, step) + log_weights)
        low, high = knot_range(step)
        positions = (transform.inv(x) - low) / (high - low) * (knots - 1)
        g = jnp.where(is_target, jnp.where(power == 1, x, x**2), 1.0)  # equation (24)
        return jnp.sum(g * terms * _interpolate(f, derivative_matrix @ f, positions))

    def recursion(target: jax.Array) -> tuple[jax.Array, jax.Array]:
        def step_back(carry: tuple[jax.Array, jax.Array], t: jax.Array) -> tuple[Any, None]:
            following, log_scale = carry
            step = take_rows(steps, t)
            low, high = knot_range(take_rows(steps, t - 1))

            def at_knot(x: jax.Array) -> jax.Array:
                return integrate(view.transition(x, step.past), following, step, t == target)

            f = jax.vmap(at_knot)(transform(low + (high - low) * unit_knots))
            if step.past.fresh is not None:  # a new segment ignores the previous state
                restarted = integrate(view.initial(), following, step, t == target)
                f = jnp.where(step.past.fresh, restarted, f)
            scale = jnp.maximum(jnp.abs(f).max(), np.finfo(float).tiny)
            return (f / scale, log_scale + jnp.log(scale)), None

        last = jnp.ones_like(unit_knots), jnp.zeros(())
        (f, log_scale), _ = jax.lax.scan(step_back, last, jnp.arange(len(y) - 1, 0, -1))
        return integrate(view.initial(), f, take_rows(steps, 0), target == 0), log_scale

    return jax.lax.map(recursion, targets)
