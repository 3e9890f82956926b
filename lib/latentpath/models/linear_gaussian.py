"""An autoregression seen through Gaussian noise, scalar or vector."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, HalfNormal, MultivariateNormal, Normal, constraints

from latentpath.core.model import Model, Past, constant, is_traced, parameter
from latentpath.core.priors import for_unit_scale
from latentpath.distributions.gaussian import cholesky, gaussian_moments, kalman_update
from latentpath.distributions.joint import Joint
from latentpath.errors import InputError
from latentpath.models.priors import persistence_prior

_DOUBLINGS = 40  # so the stationary covariance sums 2^40 terms


class LinearGaussian(Model):
    """x_t = mu + phi (x_{t-1} - mu) + sigma eta_t, stationary, and y_t = x_t + tau e_t.

    A (d, d) matrix `phi` makes the state a vector. Then `mu` is a number or has shape (d,);
    `sigma` and `tau` are each a number, a vector of standard deviations, or the lower Cholesky
    factor of a covariance; and y_t = loading x_t + tau e_t, with `loading` a known (p, d) matrix,
    the identity by default. Only the scalar model has a default prior.
    """

    mu: Any = parameter(0.0)
    phi: Any = parameter(0.9, constraints.interval(-1, 1))
    sigma: Any = parameter(1.0, constraints.positive)
    tau: Any = parameter(1.0, constraints.positive)
    loading: Any = constant(None)

    def initial(self) -> Distribution:
        if self._is_scalar:
            return Normal(self.mu, self.sigma / jnp.sqrt(1 - self.phi**2))
        size = len(self.phi)
        shock = _cholesky_factor(self.sigma, size)

        def double(_: int, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            total, power = carry
            return total + power @ total @ power.T, power @ power

        # The sum of phi^k Q phi'^k, with twice as many terms each round.
        start = shock @ shock.T, jnp.asarray(self.phi, shock.dtype)
        factor = cholesky(jax.lax.fori_loop(0, _DOUBLINGS, double, start)[0])
        return MultivariateNormal(self.mu * jnp.ones(size), scale_tril=factor)

    def transition(self, x: jax.Array, past: Past) -> Distribution:
        return _normal(self.mu + jnp.dot(self.phi, x - self.mu), self.sigma)

    def emission(self, x: jax.Array, past: Past) -> Distribution:
        return _normal(x if self.loading is None else self.loading @ x, self.tau)

    def proposal(self, x: jax.Array, y: jax.Array, past: Past) -> Distribution:
        """Return the optimal proposal, p(x_t | x_{t-1}, y_t)."""
        return self._conditional_on(self.transition(x, past), y)

    def initial_proposal(self, y: jax.Array) -> Distribution:
        return self._conditional_on(self.initial(), y)

    def prior(self) -> Joint:
        if not self._is_scalar:
            return Joint()
        level, scale = for_unit_scale(Normal(0.0, 100.0)), for_unit_scale(HalfNormal(10.0))
        return Joint(mu=level, phi=persistence_prior(1.0, 1.0), sigma=scale, tau=scale)

    def guess(self, y: np.ndarray) -> dict[str, Any]:
        if not self._is_scalar:
            return {}
        return {"mu": y.mean(), "phi": 0.7, "sigma": y.std() / 2, "tau": y.std() / 2}

    def scales(self, y: np.ndarray) -> dict[str, float]:
        return {"mu": float(np.mean(y.std(axis=0))) or 1.0} if len(y) > 1 else {}

    def constraints(self) -> dict[str, constraints.Constraint]:
        declared = super().constraints()
        if not self._is_scalar:
            declared["phi"] = constraints.real
            for name in ("sigma", "tau"):
                if np.ndim(getattr(self, name)) == 2:
                    declared[name] = constraints.lower_cholesky
        return declared

    def __post_init__(self) -> None:
        self._check_shapes()
        super().__post_init__()
        if not self._is_scalar and not is_traced(self.phi):
            radius = np.abs(np.linalg.eigvals(self.phi)).max()
            if radius >= 1:
                raise InputError(
                    f"phi must have every eigenvalue inside the unit circle; its largest has "
                    f"modulus {radius:.4g}."
                )

    @property
    def _is_scalar(self) -> bool:
        return np.ndim(self.phi) == 0

    def _conditional_on(self, distribution: Distribution, y: jax.Array) -> Distribution:
        mean, covariance = gaussian_moments(distribution)
        loading = jnp.eye(len(mean)) if self.loading is None else self.loading
        noise = _cholesky_factor(self.tau, len(loading))
        mean, covariance, _ = kalman_update(
            mean, covariance, jnp.atleast_1d(y), loading @ mean, loading, noise @ noise.T
        )
        if self._is_scalar:
            return Normal(mean[0], jnp.sqrt(covariance[0, 0]))
        return MultivariateNormal(mean, scale_tril=cholesky(covariance))

    def _check_shapes(self) -> None:
        if self._is_scalar:
            allowed: dict[str, list[Any]] = {n: [()] for n in ("mu", "sigma", "tau")}
            if self.loading is not None:
                raise InputError("loading needs a vector state: give phi as a square matrix.")
        else:
            d = len(self.phi)
            p = d if np.ndim(self.loading) == 0 else len(self.loading)
            allowed = {
                "phi": [(d, d)],
                "mu": [(), (d,)],
                "sigma": [(), (d,), (d, d)],
                "tau": [(), (p,), (p, p)],
                "loading": [()] if self.loading is None else [(p, d)],
            }
        for name, shapes in allowed.items():
            if (shape := np.shape(getattr(self, name))) not in shapes:
                raise InputError(
                    f"{name} has shape {shape}; with this phi it must have shape "
                    f"{' or '.join(map(str, shapes))}."
                )


def _cholesky_factor(scale: Any, size: int) -> jax.Array:
    return jnp.asarray(scale) if jnp.ndim(scale) == 2 else jnp.eye(size) * scale


def _normal(mean: jax.Array, scale: Any) -> Distribution:
    if jnp.ndim(scale) == 2:
        return MultivariateNormal(mean, scale_tril=scale)
    return Normal(mean, scale).to_event(jnp.ndim(mean))
