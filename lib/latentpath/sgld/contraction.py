"""How fast smoothing forgets, and so how long a buffer must be."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import log_emission, past_by_step
from latentpath.core.model import Model
from latentpath.core.observations import prepare
from latentpath.distributions.gaussian import gaussian_moments, is_gaussian
from latentpath.errors import InputError
from latentpath.filters.kalman import is_linear_gaussian
from latentpath.filters.kalman_recursions import linearise
from latentpath.runtime.validation import check_between

_PROBES = np.array([-5.0, -2.1, -0.6, 0.3, 1.7, 4.4])  # in deviations of the initial law
_DATES = 256


def lipschitz_bound(model: Model, y: Any, *, covariates: Any = None) -> float:
    """Theorem 3 of Aicher et al.: each date of buffer multiplies its error by at most this.

    For a linear Gaussian model it is that of the filtered kernels, which for a scalar state is
    abs(phi) tau^2 / (sigma^2 + tau^2), their (A.28). For any other stationary Gaussian
    autoregression with a log-concave emission it is abs(phi). The conditions are tested at a few
    states, on the first dates of `y`.

    >>> from latentpath.models import LinearGaussian
    >>> round(lipschitz_bound(LinearGaussian(phi=0.9, sigma=1.0, tau=2.0), [0.1, 0.4]), 6)
    0.72
    """
    model, data = prepare(model, y, covariates)
    with jax.enable_x64(True):
        inputs = data.head(_DATES).inputs(model, np.float64)
        filtered = bool(is_linear_gaussian(*inputs)) and len(data.complete) == len(data.y)
        bound = float(_bound(*inputs, filtered=filtered))
    if not np.isfinite(bound):
        raise InputError(
            f"{type(model).__name__} is not a Gaussian autoregression with a log-concave emission, "
            "so the theorem gives no bound. Compare `gradients` at several buffers instead."
        )
    return bound


def buffer_for(model: Model, y: Any, tolerance: float = 0.01, *, covariates: Any = None) -> int:
    """The shortest buffer whose error is at most `tolerance` of an unbuffered one's, by the bound.

    The bound ignores much of what the data say about the state, so this is often generous.
    """
    check_between("tolerance", tolerance, 0, 1)
    bound = lipschitz_bound(model, y, covariates=covariates)
    if bound >= 1:
        raise InputError(
            f"The bound is {bound:.3g}, so it promises nothing; choose a buffer by trial."
        )
    return int(np.ceil(np.log(tolerance) / np.log(bound))) if bound > 0 else 1


@jax.jit(static_argnames="filtered")
def _bound(model: Model, y: jax.Array, covariates: Any, filtered: bool) -> Any:
    initial: Any = model.initial()
    if not is_gaussian(initial):
        return jnp.nan
    centre, stationary = gaussian_moments(initial)
    probes = (centre + _PROBES[:, None] * jnp.sqrt(jnp.diag(stationary))).reshape(
        -1, *initial.shape()
    )

    def on_date(y_t: jax.Array, past: Any) -> Any:
        if not is_gaussian(model.transition(probes[0], past)):
            return jnp.nan
        _, slopes, noises = jax.vmap(lambda x: linearise(model.transition, x, past))(probes)
        slope, noise, size = slopes[0], noises[0], len(centre)
        linear = jnp.allclose(slopes, slope, 1e-9, 0) & jnp.allclose(noises, noise, 1e-9, 0)
        bends = jax.vmap(jax.hessian(lambda x: -log_emission(model, x, y_t, past)))(probes)
        bends = bends.reshape(-1, size, size)
        concave = jnp.linalg.eigvalsh(bends).min() > -1e-9
        back = stationary @ slope.T @ jnp.linalg.inv(slope @ stationary @ slope.T + noise)
        kernels = [(slope, noise), (back, stationary - back @ slope @ stationary)]
        pull = bends[0] if filtered else jnp.zeros((size, size))
        maps = [jnp.linalg.solve(jnp.eye(size) + spread @ pull, gain) for gain, spread in kernels]
        return jnp.where(
            linear & concave, jnp.linalg.norm(jnp.stack(maps), 2, (1, 2)).max(), jnp.nan
        )

    return jnp.max(jax.vmap(on_date)(y, past_by_step(y, covariates)))
