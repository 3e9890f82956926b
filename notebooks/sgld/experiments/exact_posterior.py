"""The exact posterior, in the coordinates in which a Langevin chain moves."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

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

_DIFFERENCE_STEP = 1e-6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ExactPosterior:
    """A posterior with an exact likelihood. Make one with `of`.

    A point is a vector of the free parameters, like a row of `Chains.points`.

    Attributes:
        model: holds the fixed parameters, and where the search for the mode starts.
        loglik: a pytree that maps a model to its log-likelihood.
        transform: between a point and a model.
        priors: the prior of each free parameter.
    """

    model: Model
    loglik: Any
    transform: ParameterTransform
    priors: Any

    @classmethod
    def of(
        cls, model: Model, loglik: Any, priors: Priors, coordinates: Mapping[str, str], fixed: Fixed
    ) -> Self:
        """Return the posterior for `loglik`. The other arguments are as for `lp.sgld.sample`."""
        model, free = hold_fixed(model, fixed)
        fixed_names = [name for name in model.params if name not in free]
        prior_tree = priors_as_pytree(model, priors, fixed_names)
        with jax.enable_x64(True):
            transform = parameter_transform(model, free, coordinates)
            posterior = cls(
                cast(model, np.float64), loglik, transform, cast(prior_tree, np.float64)
            )
            return jax.device_put(posterior)

    def log_density(self, point: jax.Array) -> jax.Array:
        """Return log-likelihood + log prior + log Jacobian at `point`. JAX can trace it."""
        model, log_jacobian = self.transform.model_at(self.model, point)
        fixed = [name for name in model.params if name not in self.transform.names]
        return self.loglik(model) + log_prior(model, self.priors, fixed) + log_jacobian

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return `log_density` and its gradient at `point`, in float64."""
        with jax.enable_x64(True):
            return jax.device_get(_value_and_gradient(self, point))

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """Return the gradient of `log_density` at each row of `points`."""
        return np.array([self.value_and_gradient(point)[1] for point in points])

    def sample(self, draws: int, warmup: int, seed: int) -> np.ndarray:
        """Return points of shape (draws, coordinates), by NUTS after `warmup` steps.

        The chain starts at the mode, and moves in coordinates that the Hessian there has whitened.
        """

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.value_and_gradient(point)
            return (-value, -gradient) if np.isfinite(value) else (np.inf, gradient)

        start = self.transform.vector(self.model)
        covariance = laplace_covariance(self.value_and_gradient, start)
        options = {"hess_inv0": covariance / 2 + covariance.T / 2}  # SciPy wants exact symmetry
        mode = minimize(objective, start, jac=True, method="BFGS", options=options).x
        factor = np.linalg.cholesky(laplace_covariance(self.value_and_gradient, mode))
        with jax.enable_x64(True):
            key = seeded_key(seed, generator=THREEFRY)
            whitened = _nuts(self, mode, factor, key, draws, warmup)
            return mode + np.asarray(whitened) @ factor.T


def laplace_covariance(
    value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]], point: np.ndarray
) -> np.ndarray:
    """Return (-H)^-1, where H is a log density's Hessian at `point`, by differences of gradients.

    It takes the eigenvalues' absolute values, so it is positive definite away from the mode too.
    """
    neighbours = point + _DIFFERENCE_STEP * np.eye(len(point))
    gradients = np.array([value_and_gradient(neighbour)[1] for neighbour in neighbours])
    precision = (value_and_gradient(point)[1] - gradients) / _DIFFERENCE_STEP
    eigenvalues, eigenvectors = np.linalg.eigh(precision + precision.T)
    return 2 * eigenvectors / np.abs(eigenvalues) @ eigenvectors.T


@jax.jit
def _value_and_gradient(posterior: ExactPosterior, point: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(posterior.log_density)(point)


@jax.jit(static_argnames=("draws", "warmup"))
def _nuts(
    posterior: ExactPosterior, mode: Any, factor: Any, key: Any, draws: int, warmup: int
) -> jax.Array:
    """Return draws of z, where the point is mode + factor z."""
    initialise, advance = hmc(lambda z: -posterior.log_density(mode + factor @ z), algo="NUTS")
    first_state = initialise(
        0 * mode, warmup, rng_key=key, step_size=0.3, adapt_mass_matrix=False, max_tree_depth=7
    )

    def step(state: Any, _: None) -> tuple[Any, jax.Array]:
        state = advance(state)
        return state, state.z

    _, chain = jax.lax.scan(step, first_state, length=warmup + draws)
    return chain[warmup:]
