"""The exact likelihood of a `NoisyGarch`, by recursive quadrature and interpolation (RQI).

The model is y_t = x_t + tau e_t, x_t ~ N(0, v_t) and v_{t+1} = alpha + beta x_t^2 + gamma v_t. The
future depends on the past only through the variance, so with L_t(v) = p(y_t, ..., y_T | v_t = v),

    L_t(v) = N(y_t; 0, v + tau^2) E[L_{t+1}(alpha + beta x^2 + gamma v)],

where x ~ N(k y_t, k tau^2) and k = v / (v + tau^2). The recursion runs backward in time. It takes
the expectation by quadrature at a few values of v, the knots, and interpolates its log by a
polynomial. The likelihood is L_1(mu).

Both public functions return a `Partial`, so a pytree, that maps a model to its log-likelihood. It
checks nothing, and must be called under `jax.enable_x64`.
"""

import functools
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.special import roots_hermitenorm

from latentpath.models import NoisyGarch

# A quadrature rule for the standard normal distribution: its nodes and the logs of its weights.
_Rule: TypeAlias = tuple[Any, Any]

_OUTLIER_RATIO = 40.0  # a squared return over its least possible variance, above which it is one
_RANGE_MARGIN = 0.01  # widens each range of log variances, so that none is empty


def garch_likelihood(y: np.ndarray, knots: int = 12, nodes: int = 12) -> Partial:
    """Return the log-likelihood of a series that has no outliers, such as a simulated one.

    Args:
        y: of shape (T,), with no gaps.
        knots: the number of Chebyshev points, in log(v + tau^2).
        nodes: the size of the Gauss-Hermite rule for x.
    """
    roots, weights = roots_hermitenorm(nodes)
    return Partial(_loglik, np.asarray(y), roots, weights / weights.sum(), *_chebyshev(knots))


def garch_likelihood_with_outliers(
    y: Any, segments: Any, knots: int = 20, nodes: int = 12, half_width: float = 18.0
) -> Partial:
    """Return the log-likelihood of real returns, on whose outliers `garch_likelihood` fails.

    The model explains an outlier by a large x at the steps before it, many standard deviations
    from what was seen there. So those steps get an evenly spaced rule that reaches much further.

    Args:
        y: of shape (T,), with no gaps.
        segments: a label for each time step. Where it changes, the variance starts again at mu.
        knots: the number of Chebyshev points, in log v.
        nodes: the size of the Gauss-Hermite rule for x. The wide rule has five times as many.
        half_width: that of the wide rule, in standard deviations of x.
    """
    roots, weights = roots_hermitenorm(nodes)
    wide_nodes = np.linspace(-half_width, half_width, 5 * nodes)
    rules = tuple(
        (points, log_weights - np.logaddexp.reduce(log_weights))
        for points, log_weights in [(roots, np.log(weights)), (wide_nodes, -(wide_nodes**2) / 2)]
    )
    labels = np.asarray(segments)
    ends_segment = np.r_[labels[1:] != labels[:-1], True]
    return Partial(_loglik_with_outliers, np.asarray(y), ends_segment, rules, *_chebyshev(knots))


def _chebyshev(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return knots in (-1, 1), and the matrix from values there to a polynomial's coefficients."""
    knots = np.polynomial.chebyshev.chebpts1(count)
    return knots, np.linalg.inv(np.vander(knots))


def _alpha_beta_gamma(model: NoisyGarch) -> tuple[Any, Any, Any]:
    return model.mu * (1 - model.phi), model.phi * model.lam, model.phi * (1 - model.lam)


def _loglik(
    y: jax.Array, nodes: Any, weights: Any, knots: Any, to_coefficients: Any, model: NoisyGarch
) -> jax.Array:
    alpha, beta, gamma = _alpha_beta_gamma(model)
    noise = model.tau**2

    def next_bound(bound: jax.Array, y_t: jax.Array) -> tuple[jax.Array, jax.Array]:
        largest_x = jnp.abs(y_t) + nodes[-1] * model.tau
        return alpha + beta * largest_x**2 + gamma * bound, bound

    # The range of log(v + tau^2) at each step. Where the knots lie needs no gradient.
    _, bounds = jax.lax.scan(next_bound, jnp.asarray(1.01 * model.mu), y)
    low, highs = jax.lax.stop_gradient((jnp.log(alpha + noise), jnp.log(bounds + noise)))

    def log_future(variance: Any, y_t: Any, high: Any, coefficients: Any) -> jax.Array:
        """Return log L_t(variance), from the polynomial for the log of its expectation."""
        log_total = jnp.log(variance + noise)
        later = jnp.polyval(coefficients, 2 * (log_total - low) / (high - low) - 1)
        return later - (log_total + y_t**2 / (variance + noise) + np.log(2 * np.pi)) / 2

    def step_back(coefficients: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        y_t, high, y_next, high_next = inputs
        variance = jnp.exp(low + (high - low) * (knots + 1) / 2) - noise
        gain = variance / (variance + noise)
        x = gain * y_t + jnp.sqrt(gain * noise) * nodes[:, None]
        logs = log_future(alpha + beta * x**2 + gamma * variance, y_next, high_next, coefficients)
        offset = jax.lax.stop_gradient(logs.max())
        return to_coefficients @ jnp.log(weights @ jnp.exp(logs - offset)), offset

    inputs = y[:-1], highs[:-1], y[1:], highs[1:]
    coefficients, offsets = jax.lax.scan(
        jax.checkpoint(step_back), jnp.zeros_like(knots), inputs, reverse=True
    )
    return log_future(model.mu, y[0], highs[0], coefficients) + offsets.sum()


def _log_variance_ranges(
    y: Any, ends_segment: Any, rules: tuple[_Rule, _Rule], model: NoisyGarch
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return which steps need the wide rule, the least log v, and each step's largest log v."""
    alpha, beta, gamma = _alpha_beta_gamma(model)
    least_variance = alpha / (1 - gamma)

    def discount_back(later: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        """Carry back the segment's largest later squared return, shrunk by gamma at each step."""
        y_t, is_last = inputs
        later = jnp.where(is_last, 0.0, later)
        return jnp.maximum(y_t**2 / (least_variance + model.tau**2), gamma * later), later

    _, later_ratios = jax.lax.scan(discount_back, jnp.zeros(()), (y, ends_segment), reverse=True)
    needs_wide_rule = later_ratios > _OUTLIER_RATIO
    (usual_nodes, _), (wide_nodes, _) = rules
    largest_x = jnp.abs(y) + jnp.where(needs_wide_rule, wide_nodes[-1], usual_nodes[-1]) * model.tau

    def next_bound(bound: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        x, is_last = inputs
        return jnp.where(is_last, model.mu, alpha + beta * x**2 + gamma * bound), bound

    _, bounds = jax.lax.scan(next_bound, jnp.asarray(model.mu), (largest_x, ends_segment))
    return needs_wide_rule, jnp.log(least_variance) - _RANGE_MARGIN, jnp.log(bounds) + _RANGE_MARGIN


def _loglik_with_outliers(
    y: Any,
    ends_segment: Any,
    rules: tuple[_Rule, _Rule],
    knots: Any,
    to_coefficients: Any,
    model: NoisyGarch,
) -> jax.Array:
    """The recursion, with its gradient in (alpha, beta, gamma, tau^2, mu) carried along.

    Each of the five derivatives has a polynomial of its own. That costs a fifth as much as
    reverse-mode differentiation. A local named `d_a` is a derivative of log L with respect to a.
    """
    parameters = jnp.stack([*_alpha_beta_gamma(model), model.tau**2, model.mu])
    constants = jax.lax.stop_gradient(parameters)
    alpha, beta, gamma, noise, mu = constants
    needs_wide_rule, low, highs = _log_variance_ranges(
        y, ends_segment, rules, jax.lax.stop_gradient(model)
    )

    def log_future(variance: Any, y_t: Any, high: Any, coefficients: Any) -> tuple[jax.Array, ...]:
        """Return log L_t(variance), two of its derivatives, and the variance mapped to (-1, 1)."""
        position = 2 * (jnp.log(variance) - low) / (high - low) - 1
        total = variance + noise
        value = _horner(coefficients, position) - (jnp.log(2 * np.pi * total) + y_t**2 / total) / 2
        d_noise = (y_t**2 / total - 1) / (2 * total)
        d_later = _horner(jnp.polyder(coefficients), position) * 2 / ((high - low) * variance)
        return value, d_later + d_noise, d_noise, position

    def step_back(polynomials: Any, inputs: Any) -> tuple[Any, jax.Array]:
        coefficients, gradient_coefficients = polynomials
        y_t, high, is_last, is_wide, y_next, high_next = inputs
        variance = jnp.exp(low + (high - low) * (knots + 1) / 2)
        gain = variance / (variance + noise)

        def integrate(rule: _Rule) -> tuple[jax.Array, jax.Array]:
            """Return log E[L_{t+1}] at the knots, and its gradient, of shape (knots, 5)."""
            nodes, log_weights = rule
            x_offset = jnp.sqrt(gain * noise) * nodes[:, None]
            x = gain * y_t + x_offset
            next_variance = jnp.where(is_last, mu, alpha + beta * x**2 + gamma * variance)
            logs, d_variance, d_noise, position = log_future(
                next_variance, y_next, high_next, coefficients
            )
            logs = logs + log_weights[:, None]
            largest = logs.max(axis=0)
            # The chain rule through the next variance, which is mu at the end of a segment.
            d_alpha = jnp.where(is_last, 0.0, d_variance)
            x_by_noise = gain * (x_offset / (2 * noise) - y_t / (variance + noise))
            d_noise += d_alpha * 2 * beta * x * x_by_noise
            direct = d_alpha, d_alpha * x**2, d_alpha * variance, d_noise, d_variance - d_alpha
            derivatives = [
                part + _horner(gradient_coefficients[:, number], position)
                for number, part in enumerate(direct)
            ]
            weights = jnp.exp(logs - largest)
            ones = jnp.ones(len(x))  # a product with ones is faster than `sum`
            total = ones @ weights
            gradient = jnp.stack([ones @ (weights * part) / total for part in derivatives], axis=1)
            return largest + jnp.log(total), gradient

        usual_rule, wide_rule = rules
        values, gradient = jax.lax.cond(
            is_wide, lambda: integrate(wide_rule), lambda: integrate(usual_rule)
        )
        offset = values.max()
        return (to_coefficients @ (values - offset), to_coefficients @ gradient), offset

    inputs = y[:-1], highs[:-1], ends_segment[:-1], needs_wide_rule[:-1], y[1:], highs[1:]
    zeros = jnp.zeros(len(knots)), jnp.zeros((len(knots), len(parameters)))
    (coefficients, gradient_coefficients), offsets = jax.lax.scan(
        step_back, zeros, inputs, reverse=True
    )
    value, d_mu, d_noise, position = log_future(mu, y[0], highs[0], coefficients)
    gradient = _horner(gradient_coefficients, position).at[3:].add(jnp.stack([d_noise, d_mu]))
    return value + offsets.sum() + gradient @ (parameters - constants)


def _horner(coefficients: jax.Array, position: Any) -> jax.Array:
    """`jnp.polyval`, unrolled so that the compiled code has no loop."""
    return functools.reduce(lambda total, term: total * position + term, coefficients)
