"""Which models the mixture sampler can serve, found by evaluating them at a few states."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.protocols import HasAugmentation, HasExpExpKernel
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import ParameterTransform
from latentpath.distributions.gaussian import is_gaussian
from latentpath.filters.kalman_recursions import linearise
from latentpath.runtime.devices import jit
from latentpath.ums.target import Target

_TRIAL_OFFSETS = np.array([-2.3, -0.4, 0.7, 1.9])  # from the initial mean; arbitrary
_CHECKED_STEPS = 64
_TOLERANCE = 1e-7


def reason_unsupported(model: Model, data: Observations, needs_kernel: bool = True) -> str | None:
    """Return why the mixture sampler cannot serve the model, or None if it can.

    Args:
        model: its state must be a scalar Gaussian autoregression.
        data: the series, whose first steps are used in the check.
        needs_kernel: also require an `exp_exp` method that agrees with the emission.
    """
    name = type(model).__name__
    if needs_kernel and not isinstance(model, HasExpExpKernel):
        return f"The mixture sampler needs a method exp_exp(self, y, past), which {name} lacks."
    is_autoregression, kernel_agrees = False, False
    if data.signature.has_scalar_state and data.y.ndim == 1:
        inputs = data.head(_CHECKED_STEPS).inputs(model, np.float64)
        target = Target(*inputs, ParameterTransform(()), priors=None)
        with jax.enable_x64(True):
            is_autoregression, kernel_agrees = _run_checks(target, seeded_key(0), needs_kernel)
    if not is_autoregression:
        return (
            f"The mixture sampler needs a scalar Gaussian autoregression for a state, and {name} "
            "has another."
        )
    if not kernel_agrees:
        return (
            f"{name}.exp_exp disagrees with its emission. It must return (a, b, c) such that "
            "p(y | x) is proportional to exp(a x / 2 - (b / 2) exp(c x)) as a function of x."
        )
    return None


@jit(static_argnames="needs_kernel")
def _run_checks(target: Target, key: jax.Array, needs_kernel: bool) -> tuple[Any, Any]:
    """Whether the state is a Gaussian autoregression, and whether the kernel is right."""
    model, past = target.model, target.past
    initial, first_past = model.initial(), jax.tree.map(lambda rows: rows[0], past)
    if not (is_gaussian(initial) and is_gaussian(model.transition(initial.mean, first_past))):
        return False, False
    states = initial.mean + _TRIAL_OFFSETS

    def linearised_about(x: jax.Array) -> Any:
        return jax.vmap(lambda step: linearise(model.transition, x, step))(past)

    # A linear transition has the same offset, coefficient and variance about every state.
    parts = jax.vmap(linearised_about)(states)
    is_linear = jnp.stack([_rows_agree(part, jnp.abs(part)) for part in parts]).all()
    if not needs_kernel or isinstance(model, HasAugmentation):
        return is_linear, True
    kappa, log_b, c = target.exp_exp_kernels(model, jnp.zeros(len(target.y)), key)

    # The log emission and the log kernel may differ only by a term that is free of the state.
    x = states[:, None] + jnp.zeros(len(target.y))
    log_emissions = jax.vmap(lambda path: target.log_emissions(model, path))(x)
    log_kernels = (kappa + 0.5) * c * x - jnp.exp(c * x + log_b) / 2
    differences = log_emissions - jnp.where(jnp.isnan(target.y), 0.0, log_kernels)
    return is_linear, _rows_agree(differences, jnp.abs(log_emissions).max(axis=0))


def _rows_agree(rows: jax.Array, magnitude: jax.Array) -> jax.Array:
    """Whether no row differs from the first by more than rounding. NaN counts as agreeing."""
    return ~jnp.any(jnp.abs(rows - rows[0]) > _TOLERANCE * (1 + magnitude))
