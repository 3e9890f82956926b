"""The density that the sampler targets, and its Gaussian approximation.

With theta the free parameters on their unconstrained scale, called a point in this package,

    p(theta, x | y) is proportional to p(theta) p(x | theta) prod_t p(y_t | x_t, theta),

where p(x | theta) is a Gaussian AR(1). Paths and all that goes with them have shape (T,).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from latentpath.core.densities import log_emission, past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.priors import log_prior
from latentpath.core.protocols import HasAugmentation
from latentpath.core.transform import ParameterTransform
from latentpath.filters.kalman_recursions import linearise
from latentpath.ums.simulation_smoother import (
    GaussianFactors,
    SimulationSmoother,
    TridiagonalGaussian,
    lag,
    lead,
)


class Autoregression(NamedTuple):
    """The path's prior, x_t ~ N(offset_t + coefficient_t x_{t-1}, variance_t).

    The coefficient is zero at the first step, and wherever a segment starts.
    """

    offset: jax.Array
    coefficient: jax.Array
    variance: jax.Array
    sum_of_log_variances: jax.Array

    def density(self) -> TridiagonalGaussian:
        """Return the joint density of the path, in terms of its precision."""
        linear, precision = self.offset / self.variance, 1 / self.variance
        return TridiagonalGaussian(
            diagonal=precision + lead(self.coefficient**2 * precision),
            off_diagonal=-lead(self.coefficient * precision),
            linear=linear - lead(self.coefficient * linear),
        )


class Target(NamedTuple):
    """A model, a series and a prior, as one pytree for compiled code.

    Most methods take the model at the current parameters, from `model_at`.

    Attributes:
        model: holds the fixed parameters, and the starting values of the others.
        y: the series, with NaN for a gap.
        covariates: their table, a `Context` or None.
        transform: between the free parameters and a point.
        priors: distributions by name.
    """

    model: Any
    y: jax.Array
    covariates: Any
    transform: ParameterTransform
    priors: Any

    @property
    def past(self) -> Past:
        """The `Past` of every time step."""
        return past_by_step(self.y, self.covariates)

    def model_at(self, point: jax.Array) -> tuple[Model, jax.Array]:
        """Return the model at `point`, and the log prior density there, Jacobian included."""
        model, log_jacobian = self.transform.model_at(self.model, point)
        fixed = [name for name in model.params if name not in self.transform.names]
        return model, log_prior(model, self.priors, fixed) + log_jacobian

    def path_prior(self, model: Any) -> Autoregression:
        """Return p(x | theta), read from the `model`'s initial and transition distributions."""
        past, initial = self.past, model.initial()

        def transition(past: Past) -> Any:
            offset, coefficient, variance = linearise(model.transition, jnp.zeros(()), past)
            return offset[0], coefficient[0, 0], variance[0, 0], jnp.log(variance[0, 0])

        is_start = jnp.arange(len(self.y)) == 0 if past.fresh is None else past.fresh
        at_start: Any = initial.mean, 0.0, initial.variance, jnp.log(initial.variance)
        offset, coefficient, variance, log_variance = (
            jnp.where(is_start, first, later)
            for first, later in zip(at_start, jax.vmap(transition)(past), strict=True)
        )
        return Autoregression(offset, coefficient, variance, jnp.sum(log_variance))

    def log_emissions(self, model: Model, x: jax.Array) -> jax.Array:
        """Return log p(y_t | x_t) along the path `x`. It is zero at a gap."""
        return jax.vmap(lambda *step: log_emission(model, *step))(x, self.y, self.past)

    def log_joint(self, model: Model, prior: Autoregression, x: jax.Array) -> jax.Array:
        """Return log p(x, y | theta) up to a constant, where `prior` is `path_prior(model)`."""
        squared_shocks = (x - prior.offset - prior.coefficient * lag(x)) ** 2 / prior.variance
        terms = self.log_emissions(model, x) - squared_shocks / 2
        return jnp.sum(terms) - prior.sum_of_log_variances / 2

    def gaussian_factors(self, model: Model, x: jax.Array) -> GaussianFactors:
        """Return the second-order expansion of each log p(y_t | x_t) about the path `x`.

        Where the log likelihood is convex, the factor keeps only its gradient.
        """
        ones = jnp.ones_like(x)

        def derivatives(x: jax.Array) -> jax.Array:
            return jax.jvp(lambda x: self.log_emissions(model, x), (x,), (ones,))[1]

        first, second = jax.jvp(derivatives, (x,), (ones,))
        precision = jnp.maximum(-second, 0.0)
        return GaussianFactors(precision, first + precision * x)

    def approximate_posterior(
        self, model: Model, prior: Autoregression, x: jax.Array
    ) -> SimulationSmoother:
        """Return the `prior` times the `gaussian_factors` about `x`.

        It approximates p(x | y, theta), and is the Laplace approximation if `x` is the mode.
        """
        return prior.density().times(self.gaussian_factors(model, x)).smoother()

    def exp_exp_kernels(self, model: Any, x: jax.Array, key: jax.Array) -> tuple[jax.Array, ...]:
        """Return kappa, log b and c at each time step, as `mixture` defines them.

        A gap has log b = -inf. The path `x` and the `key` serve only to draw the auxiliary
        variables of a model that has them.
        """

        def kernel(x: jax.Array, y: jax.Array, past: Past, key: jax.Array) -> Any:
            is_augmented = isinstance(model, HasAugmentation)
            auxiliary = (model.augment(x, y, past, key),) if is_augmented else ()
            a, b, c = (jnp.asarray(value, x.dtype) for value in model.exp_exp(y, past, *auxiliary))
            is_gap = jnp.isnan(y)
            return (
                jnp.where(is_gap, 0.0, a / (2 * c) - 0.5),
                jnp.where(is_gap, -jnp.inf, jnp.log(b)),
                jnp.where(is_gap, 1.0, c),
            )

        return jax.vmap(kernel)(x, self.y, self.past, jax.random.split(key, len(x)))
