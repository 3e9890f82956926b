"""Updates of the path given the parameters.

`mixture_step` replaces each likelihood k_t(x_t) = p(y_t | x_t) by an approximation q_t(x_t): the
ten-component mixture, or one Gaussian factor where that fits better. It draws each component s_t
given x_t, and then a path x* given s from the linear Gaussian model that results.

Those two draws are a Gibbs sweep for the approximate posterior p(x) prod_t q_t(x_t), so the move
from x to x* is reversible with respect to it. As a Metropolis-Hastings proposal for the exact
posterior p(x) prod_t k_t(x_t), it is therefore accepted with probability

    min(1, prod_t w_t(x*_t) / w_t(x_t)),    w_t = k_t / q_t.

The log of that product is a sum of errors over time, so acceptance falls on a long series. Holding
every B-th state fixed makes the blocks between conditionally independent. All are proposed at
once, and each is accepted or rejected on its own product. This derivation is ours.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import log_emission
from latentpath.core.model import Model
from latentpath.ums.mixture import draw_component, log_mixture_error
from latentpath.ums.simulation_smoother import GaussianFactors
from latentpath.ums.target import Target

_SLICE_WIDTH = 6.0  # in standard deviations of the approximate full conditional
_MAX_SHRINKS = 100


class Approximation(NamedTuple):
    """How the likelihood is approximated. It is fixed after the warm-up, so the chain is exact.

    Attributes:
        reference: the path about which the Gaussian factors are expanded, shape (T,).
        uses_mixture: at each time step, whether q_t is the mixture and not the Gaussian factor.
        block_length: B, the distance between held states. Above T, none is held.
        correct: whether to apply the Metropolis-Hastings correction.
    """

    reference: Any
    uses_mixture: Any
    block_length: Any
    correct: Any


def mixture_step(
    target: Target, model: Model, x: jax.Array, approximation: Approximation, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Update the path `x` by the mixture proposal, at the parameters of `model`.

    Returns:
        The new path, and the share of the proposed states that were accepted.
    """
    kernel_key, component_key, block_key, path_key, accept_key = jax.random.split(key, 5)
    length, block_length = len(x), approximation.block_length

    kappa, log_b, c = target.exp_exp_kernels(model, x, kernel_key)
    uses_mixture = approximation.uses_mixture & jnp.isfinite(log_b)
    log_b = jnp.where(uses_mixture, log_b, 0.0)
    uniforms = jax.random.uniform(component_key, x.shape)
    mean, variance, mixture_error = draw_component(c * x + log_b, uniforms)

    # Given its component, q_t is exp(kappa u) N(u; mean, variance) with u = c x + log b.
    gaussian = target.gaussian_factors(model, approximation.reference)
    factors = GaussianFactors(
        jnp.where(uses_mixture, c**2 / variance, gaussian.precision),
        jnp.where(uses_mixture, c * ((mean - log_b) / variance + kappa), gaussian.linear),
    )
    density = target.path_prior(model).density().times(factors)

    # A random shift moves the held states at each sweep.
    shift = jnp.where(block_length > length, 1, jax.random.randint(block_key, (), 0, block_length))
    block, position = jnp.divmod(jnp.arange(length) + shift, block_length)
    held = position == 0
    proposed = density.given(held, x).smoother().path(jax.random.normal(path_key, x.shape))

    def log_weights(x: jax.Array, mixture_error: jax.Array) -> jax.Array:
        gaussian_error = target.log_emissions(model, x) - gaussian.log_values(x)
        return jnp.where(uses_mixture, mixture_error, gaussian_error)

    proposed_weights = log_weights(proposed, log_mixture_error(c * proposed + log_b))
    changes = jnp.where(held, 0.0, proposed_weights - log_weights(x, mixture_error))
    max_blocks = length // 2 + 2
    log_ratios = jax.ops.segment_sum(changes, block, max_blocks, indices_are_sorted=True)
    log_uniforms = jnp.log(jax.random.uniform(accept_key, (max_blocks,), jnp.float32))
    accepted = (log_uniforms < log_ratios) | ~approximation.correct
    moved = accepted[block] & ~held
    return jnp.where(moved, proposed, x), moved.sum() / jnp.maximum((~held).sum(), 1)


def slice_step(
    target: Target, model: Model, x: jax.Array, approximation: Approximation, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Update each state from its exact full conditional, by slice sampling.

    The even states are independent given the odd ones, so each half moves at once. The arguments
    and results are those of `mixture_step`; every state is accepted.
    """
    prior, past = target.path_prior(model).density(), target.past
    gaussian = target.gaussian_factors(model, approximation.reference)
    widths = _SLICE_WIDTH / jnp.sqrt(prior.diagonal + gaussian.precision)

    def update(x: jax.Array, half: slice, key: jax.Array) -> jax.Array:
        conditionals, y, half_past = jax.tree.map(
            lambda rows: rows[half], (prior.full_conditionals(x), target.y, past)
        )

        def log_density(states: jax.Array) -> jax.Array:
            emissions = jax.vmap(lambda *step: log_emission(model, *step))(states, y, half_past)
            return emissions + conditionals.log_values(states)

        return x.at[half].set(_slice_sample(log_density, x[half], widths[half], key))

    for first, half_key in enumerate(jax.random.split(key)):
        x = update(x, slice(first, None, 2), half_key)
    return x, jnp.ones(())


def _slice_sample(log_density: Any, old: jax.Array, width: jax.Array, key: jax.Array) -> jax.Array:
    """Slice sampling with shrinkage (Neal 2003), for independent entries all at once.

    The first interval is wide enough to need no stepping out.
    """
    uniforms = jax.random.uniform(jax.random.fold_in(key, 0), (2, len(old)))
    level = log_density(old) + jnp.log(uniforms[0])
    low = old - width * uniforms[1]

    def is_unfinished(carry: Any) -> jax.Array:
        attempt, *_, pending = carry
        return pending.any() & (attempt < _MAX_SHRINKS)

    def shrink(carry: Any) -> Any:
        attempt, low, high, new, pending = carry
        trial = low + (high - low) * jax.random.uniform(jax.random.fold_in(key, attempt), old.shape)
        accepted = pending & (log_density(trial) > level)
        low, high = jnp.where(trial < old, trial, low), jnp.where(trial < old, high, trial)
        return attempt + 1, low, high, jnp.where(accepted, trial, new), pending & ~accepted

    start = 1, low, low + width, old, jnp.ones(len(old), bool)
    *_, new, _ = jax.lax.while_loop(is_unfinished, shrink, start)
    return new
