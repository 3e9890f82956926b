"""Estimators of the score, the gradient of the log-likelihood, on a window of a series.

By Fisher's identity, (2) of Aicher et al., the score is the sum over t of E(h_t | y), where

    h_t = grad log p(x_t, y_t | x_{t-1}).

An estimator here multiplies each term by a weight, and conditions only on the window's
observations, which gives the buffered gradient (7). It is a pytree, called as
`estimator(model, window, key)`, and it returns the gradient in the shape of the model.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import log_emission, log_transition, past_by_step
from latentpath.core.model import Model, Past, State
from latentpath.core.randomness import philox_key
from latentpath.distributions.gaussian import cholesky, total_log_prob, whiten
from latentpath.distributions.joint import Joint
from latentpath.filters.backward_sampling import backward_log_weights, metropolis_ancestors
from latentpath.filters.kalman_recursions import run_kalman, smooth
from latentpath.filters.particle_recursion import (
    TimeStep,
    log_emissions,
    propose_first,
    propose_next,
    run_particle_filter,
    time_steps,
)
from latentpath.filters.weights import Weights, moments, normalise_weights, select_particles
from latentpath.runtime.validation import check_choice, check_count

_SMOOTHERS = ("genealogy", "quadratic", "paris")
# With more numbers than this in a model, a sum for each particle costs more than storing the paths.
_MAX_MODEL_SIZE_FOR_SUMS = 16
_MAX_STORED_PARTICLES = 20_000_000  # over all time steps


class Window(NamedTuple):
    """A stretch of a series, padded to a fixed length.

    Attributes:
        y: the observations, one row per time step. The padding is NaN.
        covariates: their rows of the covariates, a `Context` or None.
        weights: the weight of each step's term in the score: zero in the buffers and the padding.
        count: the number of rows before the padding.
    """

    y: jax.Array
    covariates: Any
    weights: jax.Array
    count: Any


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class KalmanScore:
    """The exact weighted score of a linear Gaussian model, as from infinitely many particles.

    Each term of Fisher's identity is quadratic in the pair (x_{t-1}, x_t), whose Gaussian
    distribution the Kalman smoother gives. So the term's expectation is exactly its average over
    the pair's 4d sigma points, for a state of dimension d.
    """

    def __call__(self, model: Model, window: Window, key: Any = None) -> Model:
        """Return the weighted score of `model` on the `window`. The `key` is not used."""
        mean, covariance, lag_covariance = smooth(run_kalman(model, window.y, window.covariates))
        initial: Any = model.initial()
        d = mean.shape[1]
        # Sigma points of N(0, I) in 2d dimensions: half the coordinates for x_t, half for x_{t-1}.
        points = np.sqrt(2 * d) * np.r_[np.eye(2 * d), -np.eye(2 * d)]
        z_new, z_old = points[:, :d], points[:, d:]
        # The three blocks of the Cholesky factor of the covariance of (x_t, x_{t-1}).
        new_factor = jax.vmap(cholesky)(covariance)
        cross = jax.vmap(whiten)(new_factor[1:], lag_covariance.mT)
        old_factor = jax.vmap(cholesky)(covariance[:-1] - cross.mT @ cross)
        new = mean[:, None] + z_new @ new_factor.mT
        new = new.reshape(len(mean), len(points), *initial.shape())
        old = (mean[:-1, None] + z_new @ cross + z_old @ old_factor.mT).reshape(new[1:].shape)
        return _score_from_pairs(model, window, old, new, jnp.full(len(points), 1 / len(points)))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class ParticleScore:
    """The weighted score by a particle filter that resamples systematically at every step.

    Let h_t be the gradient of log p(x_t, y_t | x_{t-1}), times the weight of step t. Each particle
    i carries a running sum H_i of these terms, and the estimate is the weighted mean of the sums
    at the last step. A new particle x extends the sums of the previous step to::

        H = sum over i of  b_i (H_i + h_t(x_i, x))

    The smoothers differ in b:

    - "genealogy", the naive filter, puts all of b on the particle's own ancestor: Algorithm 1 of
      Aicher et al. A step costs O(N), but the variance grows as T^2 / N.
    - "quadratic" (Poyiadjis et al. 2011) makes b_i proportional to w_i p(x | x_i). A step costs
      O(N^2), and the variance grows as T / N.
    - "paris" (Olsson and Westerborn 2017) averages over two draws from those probabilities, for
      that order of variance at O(N). Ours are Metropolis steps from the particle's own ancestor,
      which need no bound on the transition density.

    Attributes:
        particles: their number, N.
        smoother: "genealogy", "quadratic" or "paris".
        guided: draw from the model's `proposal`.
        pathwise: differentiate through parts of the state that move without noise, as the exact
            score does. False treats their last value as given, as (B.23) of Aicher et al. does.
    """

    particles: int = 1000
    smoother: str = "genealogy"
    guided: bool = False
    pathwise: bool = True

    def __post_init__(self) -> None:
        check_count("particles", self.particles)
        check_choice("smoother", self.smoother, _SMOOTHERS)

    def __call__(self, model: Model, window: Window, key: jax.Array) -> Model:
        """Return an estimate of the weighted score on the `window`; NaN if the filter fails."""
        if (
            self.smoother == "genealogy"
            and sum(jnp.size(leaf) for leaf in jax.tree.leaves(model)) > _MAX_MODEL_SIZE_FOR_SUMS
            and len(window.y) * self.particles <= _MAX_STORED_PARTICLES
            and not isinstance(model.initial(), Joint)
        ):
            return self._from_stored_paths(model, window, key)
        return self._from_running_sums(model, window, key)

    def _from_stored_paths(self, model: Model, window: Window, key: jax.Array) -> Model:
        """The genealogy estimate, from one gradient along the last particles' ancestral paths."""
        output = run_particle_filter(
            model,
            window.y,
            key,
            window.covariates,
            particles=self.particles,
            guided=self.guided,
            history=True,
        )
        particles, weights, ancestors = output.history

        def step_back(lineage: jax.Array, row: Any) -> tuple[jax.Array, State]:
            x, parents = row
            lineage = parents[lineage]
            return lineage, select_particles(x, lineage)

        identity = jnp.arange(self.particles, dtype=ancestors.dtype)
        _, old = jax.lax.scan(step_back, identity, (particles[:-1], ancestors[:-1]), reverse=True)
        new = jnp.concatenate([old, particles[-1:]])
        path_weights = jnp.where(jnp.isfinite(output.loglik_by_date).all(), weights[-1], jnp.nan)
        return _score_from_pairs(model, window, old, new, path_weights)

    def _from_running_sums(self, model: Model, window: Window, key: jax.Array) -> Model:
        """The recursion in the class's docstring. It stops at the padding."""
        extra_keys = 2 if self.smoother == "paris" else 0
        steps = time_steps(jnp.asarray(window.y), window.covariates, philox_key(key), extra_keys)

        def update(x: State, log_ratios: Any, sums: Any, tangents: Any, step: TimeStep) -> _Carry:
            weights = normalise_weights(log_emissions(model, x, step) + log_ratios)
            ancestors = weights.resample(step.resampling_key)
            resampled = select_particles((x, sums, tangents), ancestors)
            return _Carry(x, sums, weights, ancestors, resampled)

        def advance(t: jax.Array, carry: tuple[_Carry, jax.Array]) -> tuple[_Carry, jax.Array]:
            last, loglik = carry
            step, weight = jax.tree.map(lambda rows: rows[t], steps), window.weights[t]
            old, sums, tangents = last.resampled
            x, log_ratios = propose_next(model, old, step, self.particles, self.guided)

            def extend(old: State, sums: Any, tangents: Any, new: State) -> tuple[Any, Any]:
                term, tangents = self._term(model, old, tangents, new, step)
                return jax.tree.map(lambda total, h: total + weight * h, sums, term), tangents

            if self.smoother == "genealogy":
                sums, tangents = jax.vmap(extend)(old, sums, tangents, x)
            elif self.smoother == "paris":
                sums = _paris_sums(model, extend, last, x, step)
            else:
                sums = _quadratic_sums(model, extend, last, x, step)
            current = update(x, log_ratios, sums, tangents, step)
            return current, loglik + current.weights.log_mean

        step = jax.tree.map(lambda rows: rows[0], steps)
        x, log_ratios = propose_first(model, step, self.particles, self.guided)
        terms, tangents = jax.vmap(lambda new: self._term(model, None, {}, new, step))(x)
        sums = jax.tree.map(lambda term: window.weights[0] * term, terms)
        first = update(x, log_ratios, sums, tangents, step)
        last, loglik = jax.lax.fori_loop(1, window.count, advance, (first, first.weights.log_mean))
        score, _ = moments(last.sums, last.weights)
        return jax.tree.map(lambda part: jnp.where(jnp.isfinite(loglik), part, jnp.nan), score)

    def _term(
        self, model: Model, old: State, tangents: dict[str, Model], new: State, step: TimeStep
    ) -> tuple[Model, dict[str, Model]]:
        """One particle's term of Fisher's identity, before its weight.

        Args:
            model: the parameters at which to differentiate.
            old: x_{t-1}, or None at the first step.
            tangents: for each part of `old` that moves without noise, such as a GARCH variance,
                its derivative with respect to the parameters.
            new: x_t.
            step: the time step.

        Returns:
            The gradient of log p(x_t, y_t | x_{t-1}), and the tangents of `new`.
        """

        def log_joint(at: Model) -> tuple[jax.Array, dict[str, Any]]:
            previous = old
            if tangents:
                # The change is zero, but differentiating through it applies the chain rule.
                change = jax.tree.map(jnp.subtract, at, model)
                previous = old | {n: old[n] + _apply_tangent(tangents[n], change) for n in tangents}
            log_density, deterministic = _log_state_density(at, previous, new, step.past)
            state = new | deterministic if deterministic else new
            return log_density + log_emission(at, state, step.y, step.past), deterministic

        term = jax.grad(lambda at: log_joint(at)[0])(model)
        new_tangents = jax.jacfwd(lambda at: log_joint(at)[1])(model) if self.pathwise else {}
        return term, new_tangents


class _Carry(NamedTuple):
    """The particles of one step. `resampled` holds the ancestors' states, sums and tangents."""

    x: State
    sums: Any
    weights: Weights
    ancestors: jax.Array
    resampled: tuple[State, Any, Any]


def _log_state_density(model: Model, old: State, new: State, past: Past) -> Any:
    """Return log p(new | old), and the parts of `new` that have no noise, recomputed from `old`.

    A part that has noise only at the start, or only after it, is returned at every step.
    """
    parts: dict[str, Any] = {}
    for distribution in (model.initial(), model.transition(new, past)):
        if isinstance(distribution, Joint):
            parts |= {name: new[name] for name in distribution.retrace(new)[1]}

    def evaluate(distribution: Any) -> tuple[jax.Array, dict[str, Any]]:
        if not isinstance(distribution, Joint):
            return total_log_prob(distribution, new), {}
        log_density, deterministic = distribution.retrace(new)
        return log_density, parts | deterministic

    if old is None:
        return evaluate(model.initial())
    if past.fresh is None:
        return evaluate(model.transition(old, past))
    restarted, moved = evaluate(model.initial()), evaluate(model.transition(old, past))
    return jax.tree.map(lambda a, b: jnp.where(past.fresh, a, b), restarted, moved)


def _apply_tangent(tangent: Model, change: Model) -> Any:
    """Return the first-order effect on a part of the state of a `change` in the parameters."""
    pairs = zip(jax.tree.leaves(tangent), jax.tree.leaves(change), strict=True)
    return sum(jnp.tensordot(derivative, delta, delta.ndim) for derivative, delta in pairs)


def _paris_sums(
    model: Model, extend: Callable[..., Any], last: _Carry, x: State, step: TimeStep
) -> Any:
    """Return each new particle's sum, averaged over two draws from the backward kernel."""
    ancestors, draws = last.ancestors, []
    for key in step.extra_keys:
        ancestors, _ = metropolis_ancestors(
            model, key, last.x, last.weights.relative, ancestors, x, step.past
        )
        old, sums = select_particles((last.x, last.sums), ancestors)
        draws.append(jax.vmap(extend)(old, sums, {}, x)[0])
    return jax.tree.map(lambda a, b: (a + b) / 2, *draws)


def _quadratic_sums(
    model: Model, extend: Callable[..., Any], last: _Carry, x: State, step: TimeStep
) -> Any:
    """Return each new particle's sum, averaged over the whole backward kernel."""

    def average(new: State) -> Any:
        log_weights = backward_log_weights(model, last.x, last.weights.relative, new, step.past)
        candidates = jax.vmap(lambda old, sums: extend(old, sums, {}, new)[0])(last.x, last.sums)
        return moments(candidates, normalise_weights(log_weights))[0]

    return jax.vmap(average)(x)


def _score_from_pairs(
    model: Model, window: Window, old: jax.Array, new: jax.Array, point_weights: jax.Array
) -> Model:
    """Return the weighted score, from points that stand for each smoothed pair (x_{t-1}, x_t).

    Args:
        model: the parameters at which to differentiate.
        window: the observations, and the weights of the time steps.
        old: x_{t-1} for each step after the first, with first axes (T - 1, point).
        new: x_t, with first axes (T, point).
        point_weights: one for each point, summing to one.
    """
    pasts = past_by_step(window.y, window.covariates)
    later_pasts = jax.tree.map(lambda rows: rows[1:], pasts)

    def expected_log_joint(at: Model) -> jax.Array:
        def emission_term(x: State, y: jax.Array, past: Past) -> jax.Array:
            return jax.vmap(lambda state: log_emission(at, state, y, past))(x) @ point_weights

        def transition_term(before: State, after: State, past: Past) -> jax.Array:
            log_densities = jax.vmap(lambda a, b: log_transition(at, a, b, past))(before, after)
            return log_densities @ point_weights

        initial = jax.vmap(lambda x: total_log_prob(at.initial(), x))(new[0]) @ point_weights
        transitions = jax.vmap(transition_term)(old, new[1:], later_pasts)
        state_terms = jnp.concatenate([initial[None], transitions])
        return window.weights @ (state_terms + jax.vmap(emission_term)(new, window.y, pasts))

    return jax.grad(expected_log_joint)(model)
