"""Sums of future returns, by importance sampling that needs only the emission's density.

The state always moves by the model's own transition. With m_t and s_t the mean and standard
deviation of the return y_t given the state, the returns come from one of three proposals:

- a quarter of the paths follow the model, p;
- in half, every return is moved by `shift` s_t toward a loss, which is how a light tail is reached;
- in a quarter, the return at one random step is m_t + s_t z. The density g of z has heavier tails
  than any power, and a heavy tail is reached by one such shock.

A path's weight is its density under the model over that under the whole mixture (Hesterberg 1995):

    1 / w = 1/4 + 1/2 prod_t p(y_t + shift s_t) / p(y_t) + 1/4 mean_t g(z_t) / (s_t p(y_t))

No weight exceeds 4, and a tail's weighted mean has a finite variance if the mean itself exists.
Where the noise has no variance the second proposal is of no use, and the third gets its paths.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model, Past, State
from latentpath.core.randomness import sample_particles
from latentpath.distributions.operations import log_prob
from latentpath.distributions.shifted import Shifted
from latentpath.exact.forecasts.mixture_cdf import marginal_distributions
from latentpath.runtime.devices import jit

# With leverage, a shock e multiplies the variance by exp(c e), whose mean under a t is infinite.
MAX_FEEDBACK = 30.0  # standard deviations; a larger return moves the state as one of this size does

# log(1 + |z| / shock_size) has the Lomax distribution of shape 2, cut off before z^2 overflows.
_LOMAX_SCALE = 3.0  # which puts half of the shocks beyond 2.5 times that size
_LOSS_SHARE = 0.75  # of the shocks; with leverage, the other side can matter too
_MAX_LOG_SHOCK = {"float32": 20.0, "float64": 230.0}
_SPREAD_RANGE = 1e3  # times the series' own, either way, for an emission that states no variance
_SMALLEST_GROWTH = 1e-6  # of a price in one step, whose simple return cannot be below -100%


class Design(NamedTuple):
    """The numbers that define one simulation. Changing them compiles nothing.

    Attributes:
        last_y: the last observation.
        covariates: None, or a row for each step ahead; further rows are not read.
        sign: 1 if a loss is a fall, and -1 if it is a rise.
        shift: of the second proposal, in standard deviations.
        shock_size: the scale of g, likewise.
        spread: the size of a typical return.
        mean: what was subtracted from the returns for the fit.
        per_fraction: the return that doubles a price, if returns are simple.
    """

    last_y: Any
    covariates: Any
    sign: Any
    shift: Any
    shock_size: Any
    spread: Any
    mean: Any
    per_fraction: Any


class Sums(NamedTuple):
    """Sums over the horizon, each of shape (paths,).

    Attributes:
        y: of the returns.
        mean: of their means given the state.
        variance: of their variances given the state. If the emission states none, both are those
            of a normal with the same density at its centre.
        log_growth: of log(1 + return), with the fit's mean, in the returns' unit. It is zero
            unless they are simple returns.
    """

    y: Any
    mean: Any
    variance: Any
    log_growth: Any


@jit(static_argnames=("weighted", "has_variance", "simple"))
def simulate_sums(
    model: Model,
    states: State,
    key: jax.Array,
    horizon: Any,
    design: Design,
    weighted: bool,
    has_variance: bool,
    simple: bool,
) -> tuple[Sums, jax.Array]:
    """Simulate one weighted path from each of many draws of the last state.

    Args:
        model: its observation is the return, or a vector that begins with it.
        states: the draws, on the first axis. Their number is a multiple of 4.
        key: a Philox key.
        horizon: the number of steps.
        design: the rest of the settings.
        weighted: use the three proposals, which needs a vector's entries to be independent given
            the state. If not, every path follows the model.
        has_variance: the emission states a finite mean and variance.
        simple: find `Sums.log_growth` too.

    Returns:
        The sums, and each path's weight. Every fourth path, from the first, follows the model. Any
        other that overflows has a weight of zero or NaN.
    """
    size = len(jax.tree.leaves(states)[0])
    shape = size, *design.last_y.shape
    shock_key, steps_key = jax.random.split(key)
    uniforms, proposal = jax.random.uniform(shock_key, (2, size)), jnp.arange(size) % 4
    shifted_quarters = 2 if has_variance else 0
    is_shifted = proposal >= 4 - shifted_quarters
    shock_step = jnp.minimum(jnp.floor(uniforms[1] * horizon), horizon - 1)
    shock_step = jnp.where((proposal > 0) & ~is_shifted, shock_step, -1)
    shift, toward_loss = design.sign * design.shift, -design.sign * design.shock_size
    shock = toward_loss * _shock_quantile(uniforms[0])

    def advance(step: jax.Array, carry: Any) -> Any:
        x, last_y, felt_y, sums, log_shift_ratio, shock_ratio = carry
        row = jax.tree.map(lambda rows: rows[step], design.covariates)
        keys = jax.random.split(jax.random.fold_in(steps_key, step))

        def transition(given: Any) -> Any:
            return model.transition(given[0], Past(given[1], row))

        def emission(given: Any) -> Any:
            return model.emission(given[0], Past(given[1], row))

        def log_density(y: jax.Array) -> jax.Array:
            return jax.vmap(lambda given, y: _log_density(emission(given), y))((x, last_y), y)

        def with_return(y: jax.Array) -> jax.Array:
            return y if drawn.ndim == 1 else drawn.reshape(size, -1).at[:, 0].set(y).reshape(shape)

        x = sample_particles(transition, (x, felt_y), keys[0], size)
        drawn = sample_particles(emission, (x, last_y), keys[1], size).astype(last_y.dtype)
        y = drawn.reshape(size, -1)[:, 0]
        centre, spread = jax.vmap(
            lambda given: _centre_and_spread(emission(given), design.spread, has_variance, weighted)
        )((x, last_y))
        if weighted:
            y = jnp.where(is_shifted, y - shift * spread, y)
            y = jnp.where(shock_step == step, centre + shock * spread, y)
            log_p = log_density(y)
            if shifted_quarters:
                log_shift_ratio += log_density(y + shift * spread) - log_p
            unit = toward_loss * spread
            shock_ratio += _shock_density((y - centre) / unit) / jnp.abs(unit) * jnp.exp(-log_p)
        terms = Sums(y, centre, spread**2 if has_variance or weighted else 0.0, 0.0)
        if simple:
            fraction = jnp.maximum((y + design.mean) / design.per_fraction, _SMALLEST_GROWTH - 1)
            terms = terms._replace(log_growth=design.per_fraction * jnp.log1p(fraction))
        felt = jnp.clip(y, centre - MAX_FEEDBACK * spread, centre + MAX_FEEDBACK * spread)
        sums = jax.tree.map(jnp.add, sums, terms)
        return x, with_return(y), with_return(felt), sums, log_shift_ratio, shock_ratio

    zeros, last_y = jnp.zeros(size), jnp.broadcast_to(design.last_y, shape)
    start = states, last_y, last_y, Sums(zeros, zeros, zeros, zeros), zeros, zeros
    *_, sums, log_shift_ratio, shock_ratio = jax.lax.fori_loop(0, horizon, advance, start)
    if not weighted:
        return sums, jnp.ones(size)
    shifted = shifted_quarters * jnp.exp(log_shift_ratio)
    return sums, 4 / (1 + shifted + (3 - shifted_quarters) * shock_ratio / horizon)


@jit
def states_a_variance(model: Model, x: State, past: Past) -> jax.Array:
    """Return whether the emission at this one state has a finite `mean` and `variance`."""
    try:
        return jnp.isfinite(sum(_moments(model.emission(x, past))))
    except NotImplementedError:
        return jnp.array(False)


def _moments(emission: Any) -> tuple[jax.Array, jax.Array]:
    """The mean and the standard deviation of the first entry."""
    mean, variance = (jnp.ravel(m)[0].astype(float) for m in (emission.mean, emission.variance))
    return mean, jnp.sqrt(variance)


def _log_density(emission: Any, y: jax.Array) -> jax.Array:
    """That of the first entry."""
    marginal = marginal_distributions(emission)
    return jnp.ravel(log_prob(marginal, jnp.full(marginal.batch_shape, y)))[0]


def _centre_and_spread(
    emission: Any, typical_spread: Any, has_variance: bool, weighted: bool
) -> tuple[Any, Any]:
    """The mean and standard deviation, or those of a normal with the same density at the centre."""
    if has_variance:
        return _moments(emission)
    centre = jnp.asarray(emission.shift if isinstance(emission, Shifted) else 0.0, float)
    if not weighted:
        return centre, jnp.inf
    spread = jnp.exp(-_log_density(emission, centre)) / np.sqrt(2 * np.pi).item()
    return centre, jnp.clip(spread, typical_spread / _SPREAD_RANGE, typical_spread * _SPREAD_RANGE)


def _shock_quantile(uniform: jax.Array) -> jax.Array:
    """The quantile function of g, at a scale of one and with a loss positive."""
    from_zero = uniform - (1 - _LOSS_SHARE)
    inside = from_zero / jnp.where(from_zero < 0, _LOSS_SHARE - 1, _LOSS_SHARE)
    log_size = _LOMAX_SCALE * (jax.lax.rsqrt(1 - inside * _lomax_mass(uniform.dtype)) - 1)
    return jnp.sign(from_zero) * jnp.expm1(log_size)


def _shock_density(z: jax.Array) -> jax.Array:
    """Its density. That is not cut off, since the model has no mass that counts so far out."""
    lomax = 2 / _LOMAX_SCALE / (1 + jnp.log1p(jnp.abs(z)) / _LOMAX_SCALE) ** 3
    share = jnp.where(z < 0, 1 - _LOSS_SHARE, _LOSS_SHARE)
    return share * lomax / ((1 + jnp.abs(z)) * _lomax_mass(z.dtype))


def _lomax_mass(dtype: Any) -> float:
    """The probability that is left after the cut."""
    return 1 - (1 + _MAX_LOG_SHOCK[dtype.name] / _LOMAX_SCALE) ** -2
