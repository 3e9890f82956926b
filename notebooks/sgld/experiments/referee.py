"""The exact posterior, in the coordinates in which a Langevin chain moves."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from numpyro.infer.hmc import hmc
from scipy.optimize import minimize

from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import cast
from latentpath.core.priors import Priors, log_prior, priors_as_pytree
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import ParameterTransform, parameter_transform
from latentpath.distributions.operations import THREEFRY

_NUDGE = 1e-6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Referee:
    """Points are as in `Chains.points`. Make one with `of`."""

    model: Model
    loglik: Any
    transform: ParameterTransform
    priors: Any

    @classmethod
    def of(
        cls, model: Model, loglik: Any, priors: Priors, coordinates: Mapping[str, str], fixed: Fixed
    ) -> "Referee":
        """`loglik` is from `cheap_likelihoods`, and the rest as for `lp.sgld.sample`."""
        model, free = hold_fixed(model, fixed)
        laws = priors_as_pytree(model, priors, [name for name in model.params if name not in free])
        with jax.enable_x64(True):
            parts = cast(model, np.float64), loglik, parameter_transform(model, free, coordinates)
            return jax.device_put(cls(*parts, cast(laws, np.float64)))

    def log_density(self, point: jax.Array) -> jax.Array:
        model, log_jacobian = self.transform.model_at(self.model, point)
        fixed = [name for name in model.params if name not in self.transform.names]
        return self.loglik(model) + log_prior(model, self.priors, fixed) + log_jacobian

    def gradients(self, points: np.ndarray) -> np.ndarray:
        return np.array([self.at(point)[1] for point in points])

    def draws(self, count: int, warmup: int, seed: int) -> np.ndarray:
        """By NUTS from the peak, on the scale where the posterior is nearly standard normal."""

        def downhill(point: np.ndarray) -> tuple[float, np.ndarray]:
            height, slope = self.at(point)
            return (-height, -slope) if np.isfinite(height) else (np.inf, slope)

        start = self.transform.vector(self.model)
        first_guess = {"hess_inv0": (rough := covariance_at(self.at, start)) / 2 + rough.T / 2}
        peak = minimize(downhill, start, jac=True, method="BFGS", options=first_guess).x
        factor = np.linalg.cholesky(covariance_at(self.at, peak))
        with jax.enable_x64(True):
            key = seeded_key(seed, generator=THREEFRY)
            return peak + np.asarray(_nuts(self, peak, factor, key, count, warmup)) @ factor.T

    def at(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        with jax.enable_x64(True):
            return jax.device_get(_value_and_gradient(self, point))


def covariance_at(measure: Callable[[np.ndarray], Any], point: np.ndarray) -> np.ndarray:
    """From the curvature of a log density, whose height and slope `measure` gives."""
    nudged = np.array([measure(near)[1] for near in point + _NUDGE * np.eye(len(point))])
    bend = (measure(point)[1] - nudged) / _NUDGE
    sizes, axes = np.linalg.eigh(bend + bend.T)
    return 2 * axes / np.abs(sizes) @ axes.T


@jax.jit
def _value_and_gradient(referee: Referee, point: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(referee.log_density)(point)


@jax.jit(static_argnames=("count", "warmup"))
def _nuts(referee: Referee, peak: Any, factor: Any, key: Any, count: int, warmup: int) -> jax.Array:
    begin, advance = hmc(lambda z: -referee.log_density(peak + factor @ z), algo="NUTS")
    how = {"step_size": 0.3, "adapt_mass_matrix": False, "max_tree_depth": 7}
    state = begin(0 * peak, warmup, rng_key=key, **how)
    moves = jax.lax.scan(lambda s, _: (new := advance(s), new.z), state, length=warmup + count)
    return moves[1][warmup:]
