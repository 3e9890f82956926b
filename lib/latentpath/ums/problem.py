"""A model and a series, in the terms that the sampler works with."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import log_emission, past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.observations import Observations
from latentpath.core.priors import log_prior
from latentpath.core.protocols import HasAugmentation, HasExpExpKernel
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import ParameterTransform
from latentpath.distributions.gaussian import is_gaussian
from latentpath.errors import InputError
from latentpath.filters.kalman_recursions import linearise
from latentpath.ums.tridiagonal import Band, earlier, later

_PROBES, _CHECKED_DATES = np.array([-2.3, -0.4, 0.7, 1.9]), 64


class Steps(NamedTuple):
    """x_t ~ N(offset_t + slope_t x_{t-1}, variance_t), with no slope where a series starts."""

    offset: jax.Array
    slope: jax.Array
    variance: jax.Array
    log_variances: jax.Array  # their sum

    def band(self) -> Band:
        pull, precision = self.offset / self.variance, 1 / self.variance
        diagonal, beside = (
            precision + later(self.slope**2 * precision),
            -later(self.slope * precision),
        )
        return Band(diagonal, beside, pull - later(self.slope * pull))


class Problem(NamedTuple):
    model: Any
    y: jax.Array
    covariates: Any
    transform: ParameterTransform
    priors: Any

    def at(self, point: jax.Array) -> tuple[Model, jax.Array]:
        """The model, and the log prior density of the point."""
        model, log_jacobian = self.transform.model_at(self.model, point)
        fixed = [name for name in model.params if name not in self.transform.names]
        return model, log_prior(model, self.priors, fixed) + log_jacobian

    def steps(self, model: Any) -> Steps:
        past, first = past_by_step(self.y, self.covariates), model.initial()

        def on_date(past: Past) -> Any:
            offset, slope, noise = linearise(model.transition, jnp.zeros(()), past)
            return offset[0], slope[0, 0], noise[0, 0], jnp.log(noise[0, 0])

        fresh = jnp.arange(len(self.y)) == 0 if past.fresh is None else past.fresh
        starts = first.mean, 0.0, first.variance, jnp.log(first.variance)
        *rows, logs = jax.tree.map(
            lambda a, b: jnp.where(fresh, a, b), starts, jax.vmap(on_date)(past)
        )
        return Steps(rows[0], rows[1], rows[2], jnp.sum(logs))

    def log_emissions(self, model: Model, x: jax.Array) -> jax.Array:
        return jax.vmap(lambda *date: log_emission(model, *date))(
            x, self.y, past_by_step(self.y, self.covariates)
        )

    def log_joint(self, model: Model, steps: Steps, x: jax.Array) -> jax.Array:
        surprise = (x - steps.offset - steps.slope * earlier(x)) ** 2 / steps.variance
        return jnp.sum(self.log_emissions(model, x) - surprise / 2) - steps.log_variances / 2

    def sites(self, model: Model, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The precision and pull of the Gaussian that touches each date's likelihood at x."""
        ones = jnp.ones_like(x)

        def slopes(x: jax.Array) -> jax.Array:
            return jax.jvp(lambda x: self.log_emissions(model, x), (x,), (ones,))[1]

        slope, bend = jax.jvp(slopes, (x,), (ones,))
        precision = jnp.maximum(-bend, 0.0)
        return precision, slope + precision * x

    def kernels(self, model: Any, x: jax.Array, key: jax.Array) -> tuple[jax.Array, ...]:
        """kappa, log b and c by date, after any augmentation. A gap has log b = -inf."""

        def on_date(x: jax.Array, y: jax.Array, past: Past, key: jax.Array) -> Any:
            extra = (model.augment(x, y, past, key),) if isinstance(model, HasAugmentation) else ()
            a, b, c = (jnp.asarray(value, x.dtype) for value in model.exp_exp(y, past, *extra))
            found = a / (2 * c) - 0.5, jnp.log(b), c
            return jax.tree.map(
                lambda v, gap: jnp.where(jnp.isnan(y), gap, v), found, (0.0, -jnp.inf, 1.0)
            )

        keys = jax.random.split(key, len(x))
        return jax.vmap(on_date)(x, self.y, past_by_step(self.y, self.covariates), keys)


def reason_unsupported(model: Model, data: Observations, needs_kernel: bool = True) -> str | None:
    """Why the mixture sampler cannot serve the model, or None if it can."""
    name = type(model).__name__
    if needs_kernel and not isinstance(model, HasExpExpKernel):
        return f"The mixture sampler needs a method exp_exp(self, y, past), which {name} lacks."
    linear, faithful = False, False
    if getattr(data.signature.state, "shape", None) == () and data.y.ndim == 1:
        head = data.head(_CHECKED_DATES).inputs(model, np.float64)
        with jax.enable_x64(True):
            linear, faithful = map(bool, _checks(*head, seeded_key(0), needs_kernel))
    if not linear:
        return (
            f"The mixture sampler needs a scalar Gaussian autoregression for a state, and {name} "
            "has another."
        )
    if not faithful:
        return (
            f"{name}.exp_exp disagrees with its emission. It must return (a, b, c) such that "
            "p(y | x) is proportional to exp(a x / 2 - (b / 2) exp(c x)) as a function of x."
        )
    return None


def check_model(model: Model, data: Observations, needs_kernel: bool) -> None:
    data.require_hidden_state("The mixture sampler")
    if reason := reason_unsupported(model, data, needs_kernel):
        raise InputError(f"{reason} Use if2 or sgld, or rqi if its state is one number.")


@jax.jit(static_argnames="needs_kernel")
def _checks(model: Any, y: jax.Array, covariates: Any, key: jax.Array, needs_kernel: bool) -> Any:
    past, first = past_by_step(y, covariates), model.initial()
    if not (
        is_gaussian(first)
        and is_gaussian(model.transition(first.mean, jax.tree.map(lambda a: a[0], past)))
    ):
        return False, False
    probes, problem = (
        first.mean + _PROBES,
        Problem(model, y, covariates, ParameterTransform(()), None),
    )

    def same(rows: jax.Array) -> jax.Array:
        return ~jnp.any(jnp.abs(rows - rows[0]) > 1e-7 * (1 + jnp.abs(rows)))

    lines = jax.vmap(lambda x: jax.vmap(lambda p: linearise(model.transition, x, p))(past))(probes)
    linear = same(lines.offset) & same(lines.slope) & same(lines.noise)
    if not needs_kernel or isinstance(model, HasAugmentation):
        return linear, True
    kappa, log_b, c = problem.kernels(model, jnp.zeros(len(y)), key)

    def mismatch(x: jax.Array) -> jax.Array:
        kernel = jnp.where(jnp.isnan(y), 0.0, (kappa + 0.5) * c * x - jnp.exp(c * x + log_b) / 2)
        emission = problem.log_emissions(model, jnp.full(len(y), x))
        return jnp.stack([emission - kernel, jnp.abs(emission)])

    gaps, sizes = jax.vmap(mismatch, out_axes=1)(probes)
    return linear, ~jnp.any(jnp.abs(gaps - gaps[0]) > 1e-7 * (1 + sizes.max(axis=0)))
