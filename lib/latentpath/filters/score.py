"""Estimates of the score by Fisher's identity, with a weight on each date's term.

Each estimator is a pytree, called as `estimator(model, window, key)`. It returns, in the shape of
the model, the sum over dates of weight_t E[grad log p(x_t, y_t | x_{t-1}) | the window's y].
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import log_emission, log_transition, past_by_step
from latentpath.core.model import Model, State
from latentpath.core.randomness import philox_key
from latentpath.distributions.gaussian import cholesky, total_log_prob, whiten
from latentpath.distributions.joint import Joint
from latentpath.filters.kalman_recursions import run_kalman, smooth
from latentpath.filters.particle_recursion import (
    TimeStep,
    propose_first,
    propose_next,
    run_particle_filter,
)
from latentpath.filters.resampling import ancestors
from latentpath.filters.smoother import metropolis_parents
from latentpath.filters.weights import Weights, moments, normalise_weights, select_particles
from latentpath.runtime.validation import check_choice, check_count

SMOOTHERS = ("genealogy", "quadratic", "paris")
_WIDE_MODEL = 16  # numbers; beyond this, a sum for each particle costs more than keeping the paths
_MOST_KEPT = 20_000_000  # particles times dates


class Window(NamedTuple):
    """A stretch of a series. Rows from `count` on are padding, with NaN for y and no weight."""

    y: jax.Array
    covariates: Any
    weights: jax.Array
    count: Any


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class KalmanScore:
    """The exact weighted score of a linear Gaussian model, as from infinitely many particles."""

    def __call__(self, model: Model, window: Window, key: Any = None) -> Model:
        mean, covariance, lagged = smooth(run_kalman(model, window.y, window.covariates))
        size, shape = mean.shape[1], model.initial().shape()  # type: ignore[union-attr]
        # Each term is quadratic in two neighbouring states, so these points average it exactly.
        points = np.sqrt(2 * size) * np.r_[np.eye(2 * size), -np.eye(2 * size)]
        own, other = points[:, :size], points[:, size:]
        factors = jax.vmap(cholesky)(covariance)
        links = jax.vmap(whiten)(factors[1:], lagged.mT)
        rest = jax.vmap(cholesky)(covariance[:-1] - links.mT @ links)
        new = (mean[:, None] + own @ factors.mT).reshape(len(mean), len(points), *shape)
        old = (mean[:-1, None] + own @ links + other @ rest.mT).reshape(new[1:].shape)
        return _score_of_pairs(model, window, old, new, jnp.full(len(points), 1 / len(points)))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class ParticleScore:
    """The weighted score by a particle filter that resamples systematically at every date.

    Attributes:
        smoother: how each particle's running sum is carried on. "genealogy" takes its parent's:
            Algorithm 1 of Aicher et al. "quadratic" averages over every possible parent
            (Poyiadjis et al. 2011). "paris" averages over two (Olsson and Westerborn 2017),
            drawn by Metropolis steps, which need no bound on the transition's density.
        guided: draw from the model's `proposal`.
        pathwise: follow the parameters through parts of the state that move without noise, as
            the exact score does. False treats their last value as given, as (B.23) does.
    """

    particles: int = 1000
    smoother: str = "genealogy"
    guided: bool = False
    pathwise: bool = True

    def __post_init__(self) -> None:
        check_count("particles", self.particles)
        check_choice("smoother", self.smoother, SMOOTHERS)

    def __call__(self, model: Model, window: Window, key: jax.Array) -> Model:
        wide = sum(jnp.size(leaf) for leaf in jax.tree.leaves(model)) > _WIDE_MODEL
        fits = len(window.y) * self.particles <= _MOST_KEPT
        if (
            self.smoother == "genealogy"
            and wide
            and fits
            and not isinstance(model.initial(), Joint)
        ):
            return self._by_paths(model, window, key)
        return self._by_sums(model, window, key)

    def _by_paths(self, model: Model, window: Window, key: jax.Array) -> Model:
        size = {"particles": self.particles, "guided": self.guided}
        sweep = run_particle_filter(model, window.y, key, window.covariates, **size, history=True)
        clouds, weights, parents = sweep.history

        def trace(chosen: jax.Array, earlier: Any) -> tuple[jax.Array, State]:
            chosen = earlier[1][chosen]
            return chosen, select_particles(earlier[0], chosen)

        everyone = jnp.arange(self.particles, dtype=parents.dtype)
        old = jax.lax.scan(trace, everyone, (clouds[:-1], parents[:-1]), reverse=True)[1]
        weights = jnp.where(jnp.isfinite(sweep.loglik_by_date).all(), weights[-1], jnp.nan)
        return _score_of_pairs(model, window, old, jnp.concatenate([old, clouds[-1:]]), weights)

    def _by_sums(self, model: Model, window: Window, key: jax.Array) -> Model:
        size, length = self.particles, len(window.y)
        keys = jax.random.split(philox_key(key), (length, 4 if self.smoother == "paris" else 2))
        dates = TimeStep(jnp.asarray(window.y), past_by_step(window.y, window.covariates), keys)

        def assimilate(x: State, correction: Any, sums: Any, drift: Any, date: TimeStep) -> _Cloud:
            logs = jax.vmap(lambda one: log_emission(model, one, date.y, date.past))(x)
            weights = normalise_weights(logs + correction)
            parents = ancestors(date.keys[0], weights.relative, weights.total, "systematic")
            return _Cloud(x, sums, weights, parents, select_particles((x, sums, drift), parents))

        def step(row: jax.Array, carry: tuple[_Cloud, jax.Array]) -> tuple[_Cloud, jax.Array]:
            (last, loglik), date = carry, jax.tree.map(lambda rows: rows[row], dates)
            weight, (old, sums, drift) = window.weights[row], last.resampled
            x, correction = propose_next(model, old, date, size, self.guided)

            def extend(old: State, sums: Any, drift: Any, new: State) -> tuple[Any, Any]:
                term, drift = self._term(model, old, drift, new, date)
                return jax.tree.map(lambda a, b: a + weight * b, sums, term), drift

            if self.smoother == "genealogy":
                sums, drift = jax.vmap(extend)(old, sums, drift, x)
            elif self.smoother == "paris":
                sums = _over_two_parents(model, extend, last, x, date)
            else:
                sums = _over_all_parents(model, extend, last, x, date)
            cloud = assimilate(x, correction, sums, drift, date)
            return cloud, loglik + cloud.weights.log_mean

        date = jax.tree.map(lambda rows: rows[0], dates)
        x, correction = propose_first(model, date, size, self.guided)
        terms, drift = jax.vmap(lambda new: self._term(model, None, {}, new, date))(x)
        sums = jax.tree.map(lambda term: window.weights[0] * term, terms)
        first = assimilate(x, correction, sums, drift, date)
        end, loglik = jax.lax.fori_loop(1, window.count, step, (first, first.weights.log_mean))
        score = moments(end.sums, end.weights)[0]
        return jax.tree.map(lambda part: jnp.where(jnp.isfinite(loglik), part, jnp.nan), score)

    def _term(self, model: Model, old: State, drift: Any, new: State, date: TimeStep) -> Any:
        """One date's gradient, and `drift`: that of each part of the state that has no noise."""

        def density(at: Model) -> tuple[jax.Array, dict[str, Any]]:
            moved = old
            if drift:
                change = jax.tree.leaves(jax.tree.map(jnp.subtract, at, model))
                moved = old | {name: old[name] + _along(drift[name], change) for name in drift}
            total, determined = _retrace(at.initial(), new)
            if old is not None:
                onward = _retrace(at.transition(moved, date.past), new)
                fresh = False if date.past.fresh is None else date.past.fresh
                choose = (lambda a, b: b) if fresh is False else lambda a, b: jnp.where(fresh, a, b)
                total, determined = jax.tree.map(choose, (total, determined), onward)
            state = new | determined if determined else new
            return total + log_emission(at, state, date.y, date.past), determined

        term = jax.grad(lambda at: density(at)[0])(model)
        return term, jax.jacfwd(lambda at: density(at)[1])(model) if self.pathwise else {}


class _Cloud(NamedTuple):
    x: State
    sums: Any
    weights: Weights
    parents: jax.Array
    resampled: Any


def _retrace(law: Any, new: State) -> tuple[jax.Array, dict[str, Any]]:
    return law.retrace(new) if isinstance(law, Joint) else (total_log_prob(law, new), {})


def _along(slopes: Model, change: list[jax.Array]) -> Any:
    pairs = zip(jax.tree.leaves(slopes), change, strict=True)
    return sum(jnp.tensordot(slope, step, step.ndim) for slope, step in pairs)


def _over_two_parents(model: Model, extend: Any, last: _Cloud, x: State, date: TimeStep) -> Any:
    parents, sums = last.parents, []
    for key in date.keys[2:]:
        cloud = last.x, last.weights.relative
        parents = metropolis_parents(model, key, *cloud, parents, x, date.past)[0]
        sums.append(jax.vmap(extend)(*select_particles((last.x, last.sums), parents), {}, x)[0])
    return jax.tree.map(lambda a, b: (a + b) / 2, *sums)


def _over_all_parents(model: Model, extend: Any, last: _Cloud, x: State, date: TimeStep) -> Any:
    def averaged(new: State) -> Any:
        steps = jax.vmap(lambda old: log_transition(model, old, new, date.past))(last.x)
        sums = jax.vmap(lambda old, sums: extend(old, sums, {}, new)[0])(last.x, last.sums)
        return moments(sums, normalise_weights(jnp.log(last.weights.relative) + steps))[0]

    return jax.vmap(averaged)(x)


def _score_of_pairs(model: Model, window: Window, old: Any, new: Any, shares: jax.Array) -> Model:
    """From weighted points of each (x_{t-1}, x_t), whose first axes are (date, point)."""
    past = past_by_step(window.y, window.covariates)
    later = jax.tree.map(lambda rows: rows[1:], past)

    def expected(at: Model) -> jax.Array:
        def emitted(x: State, y: jax.Array, past: Any) -> jax.Array:
            return jax.vmap(lambda one: log_emission(at, one, y, past))(x) @ shares

        def stepped(before: State, after: State, past: Any) -> jax.Array:
            return jax.vmap(lambda a, b: log_transition(at, a, b, past))(before, after) @ shares

        first = jax.vmap(lambda one: total_log_prob(at.initial(), one))(new[0]) @ shares
        moves = jnp.concatenate([first[None], jax.vmap(stepped)(old, new[1:], later)])
        return window.weights @ (moves + jax.vmap(emitted)(new, window.y, past))

    return jax.grad(expected)(model)
