"""How fast the buffering error decays, and so how long a buffer must be."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import log_emission, past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.observations import prepare
from latentpath.distributions.gaussian import gaussian_moments, is_gaussian
from latentpath.errors import InputError
from latentpath.filters.kalman import is_linear_gaussian
from latentpath.filters.kalman_recursions import linearise
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_between

# Where the theorem's conditions are tested, in standard deviations of the initial distribution.
_TEST_STATES = np.array([-5.0, -2.1, -0.6, 0.3, 1.7, 4.4])
_TIME_STEPS_CHECKED = 256
_ROUNDING = 1e-9


def lipschitz_bound(model: Model, y: Any, *, covariates: Any = None) -> float:
    """A bound L on the smoothing kernels' Lipschitz constant: Theorem 3 of Aicher et al.

    The error that a buffer of B time steps leaves is of order L^B, their equation (8). For a linear
    Gaussian model with no gaps, L comes from the filtered kernels in (22). For a scalar state that
    is abs(phi) tau^2 / (sigma^2 + tau^2), their (A.28). For any other stationary Gaussian
    autoregression with a log-concave emission it comes from the prior kernels, and is abs(phi).

    The paper derives these by hand. We find them by differentiating the model, and test the
    theorem's conditions at only a few states, on the first 256 time steps.

    Args:
        model: holds the parameter values.
        y: the series.
        covariates: a row for each time step, if the model reads any.

    Returns:
        L. It says nothing unless it is below one.

    Raises:
        InputError: the model does not meet the conditions.

    Examples:
        >>> from latentpath.models import LinearGaussian
        >>> round(lipschitz_bound(LinearGaussian(phi=0.9, sigma=1.0, tau=2.0), [0.1, 0.4]), 6)
        0.72
    """
    model, data = prepare(model, y, covariates)
    with jax.enable_x64(True):
        inputs = data.head(_TIME_STEPS_CHECKED).inputs(model, np.float64)
        filtered = bool(is_linear_gaussian(*inputs)) and len(data.complete) == len(data.y)
        bound = float(_kernel_bound(*inputs, filtered=filtered))
    if not np.isfinite(bound):
        raise InputError(
            f"{type(model).__name__} is not a Gaussian autoregression with a log-concave emission, "
            "so the theorem gives no bound. Compare `gradients` at several buffers instead."
        )
    return bound


def buffer_for(model: Model, y: Any, tolerance: float = 0.01, *, covariates: Any = None) -> int:
    """The shortest buffer B for which L^B is at most `tolerance`, with L from `lipschitz_bound`.

    The bound ignores much of what the data say about the state, so this is often generous.

    Args:
        model: holds the parameter values.
        y: the series.
        tolerance: the buffering error allowed, as a share of that with no buffer.
        covariates: a row for each time step, if the model reads any.

    Returns:
        B, in time steps on each side of a subsequence.

    Raises:
        InputError: there is no bound below one.
    """
    check_between("tolerance", tolerance, 0, 1)
    bound = lipschitz_bound(model, y, covariates=covariates)
    if bound >= 1:
        raise InputError(
            f"The bound is {bound:.3g}, so it promises nothing; choose a buffer by trial."
        )
    return int(np.ceil(np.log(tolerance) / np.log(bound))) if bound > 0 else 1


@jit(static_argnames="filtered")
def _kernel_bound(model: Model, y: jax.Array, covariates: Any, filtered: bool) -> Any:
    """Return the right side of (25), or NaN if the model fails the conditions.

    A Gaussian kernel N(A x + b, Q) has Lipschitz constant ||A||. Conditioning it on an observation
    with information J about the state turns A into (I + Q J)^-1 A.
    """
    initial: Any = model.initial()
    if not is_gaussian(initial):
        return jnp.nan
    mean, stationary = gaussian_moments(initial)
    size, sd = len(mean), jnp.sqrt(jnp.diag(stationary))
    states = (mean + _TEST_STATES[:, None] * sd).reshape(-1, *initial.shape())

    def bound_at(y_t: jax.Array, past: Past) -> Any:
        if not is_gaussian(model.transition(states[0], past)):
            return jnp.nan
        _, matrices, noises = jax.vmap(lambda x: linearise(model.transition, x, past))(states)
        forward, noise = matrices[0], noises[0]
        is_linear = jnp.allclose(matrices, forward, _ROUNDING, 0)
        has_constant_noise = jnp.allclose(noises, noise, _ROUNDING, 0)
        hessians = jax.vmap(jax.hessian(lambda x: -log_emission(model, x, y_t, past)))(states)
        hessians = hessians.reshape(-1, size, size)
        is_log_concave = jnp.linalg.eigvalsh(hessians).min() > -_ROUNDING

        # The backward kernel p(x_t | x_{t+1}) of the stationary process.
        backward = stationary @ forward.T @ jnp.linalg.inv(forward @ stationary @ forward.T + noise)
        kernels = [(forward, noise), (backward, stationary - backward @ forward @ stationary)]
        information = hessians[0] if filtered else jnp.zeros((size, size))
        maps = [jnp.linalg.solve(jnp.eye(size) + q @ information, a) for a, q in kernels]
        bound = jnp.linalg.norm(jnp.stack(maps), ord=2, axis=(1, 2)).max()
        return jnp.where(is_linear & has_constant_noise & is_log_concave, bound, jnp.nan)

    return jnp.max(jax.vmap(bound_at)(y, past_by_step(y, covariates)))
