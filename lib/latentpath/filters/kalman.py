"""Exact answers for linear Gaussian models."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from latentpath.core.densities import past_by_step
from latentpath.core.model import Model, Past
from latentpath.core.observations import Observations, prepare
from latentpath.core.protocols import HasChanceSeen
from latentpath.distributions.gaussian import gaussian_moments, is_gaussian
from latentpath.errors import InputError
from latentpath.filters.execution import check_loglik
from latentpath.filters.kalman_recursions import Filtered, linearise, run_kalman, smooth

# In deviations of the initial law. Both signs and two sizes catch kinks as well as curves.
_PROBES = (-5.3, -0.7, 0.4, 6.1)


@dataclasses.dataclass(frozen=True)
class KalmanResult:
    """The filtered or the smoothed law of the state.

    Attributes:
        loglik: the exact log-likelihood.
        loglik_by_date: log p(y_t | y_1..t-1).
        mean: a Series for a scalar state, else a DataFrame.
        sd: the same for the standard deviation.
        predicted_mean: E(x_t | y_1..t-1).
        covariance: shape (T, d, d).
        lag_covariance: Cov(x_t, x_{t+1} | y), of shape (T - 1, d, d); from the smoother only.
    """

    loglik: float
    loglik_by_date: pd.Series = dataclasses.field(repr=False)
    mean: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    sd: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    predicted_mean: pd.Series | pd.DataFrame = dataclasses.field(repr=False)
    covariance: np.ndarray = dataclasses.field(repr=False)
    lag_covariance: np.ndarray | None = dataclasses.field(repr=False)


def kalman_filter(model: Model, y: Any, *, covariates: Any = None) -> KalmanResult:
    """p(x_t | y_1..t) in float64, for any model whose laws are Gaussian and linear in the state."""
    data, filtered = _filter(model, y, covariates)
    return _result(data, filtered, filtered.mean, filtered.covariance, None)


def kalman_smoother(model: Model, y: Any, *, covariates: Any = None) -> KalmanResult:
    """p(x_t | y_1..T), for the same models as `kalman_filter`."""
    data, filtered = _filter(model, y, covariates)
    with jax.enable_x64(True):
        return _result(data, filtered, *jax.device_get(smooth(filtered)))


def kalman_loglik(model: Model, y: Any, *, covariates: Any = None) -> float:
    """The exact log-likelihood of a linear Gaussian model.

    >>> from latentpath.models import LinearGaussian
    >>> round(kalman_loglik(LinearGaussian(phi=0.0, sigma=0.6, tau=0.8), [0.0]), 4)
    -0.9189
    """
    return float(_filter(model, y, covariates)[1].loglik_by_date.sum())


def takes_observed_states(model: Model, data: Observations) -> bool:
    return (
        not isinstance(model, HasChanceSeen) and jax.tree.leaves(data.signature.state)[0].size == 1
    )


def _filter(model: Model, y: Any, covariates: Any) -> tuple[Observations, Filtered]:
    model, data = prepare(model, y, covariates)
    if not takes_observed_states(model, data):
        data.require_hidden_state("With a vector state or a chance_seen, the Kalman filter")
    with jax.enable_x64(True):
        inputs = data.inputs(model, np.float64)
        if not is_linear_gaussian(*inputs):
            raise InputError(
                f"{type(model).__name__} is not linear Gaussian, so the Kalman filter does not "
                "apply. Use lp.rqi (exact, up to two dimensions) or lp.filters.particle_filter."
            )
        filtered = jax.device_get(run_kalman(*inputs))
    check_loglik(filtered.loglik_by_date, data)
    return data, filtered


@jax.jit
def is_linear_gaussian(model: Model, y: jax.Array, covariates: Any) -> Any:
    initial: Any = model.initial()
    if not is_gaussian(initial):
        return False
    centre, covariance = gaussian_moments(initial)
    # Uneven directions, so that a term such as (x_0 - x_1)^2 does not vanish.
    direction = jnp.sqrt(jnp.diag(covariance)) * jnp.cos(jnp.arange(len(centre)))
    probes = (centre + jnp.array(_PROBES)[:, None] * direction).reshape(-1, *initial.shape())

    def same_everywhere(method: Any, past: Past) -> Any:
        origin = jnp.zeros(initial.shape())
        if not is_gaussian(method(origin, past)):
            return False
        offset, slope, noise = linearise(method, origin, past)
        means, noises = jax.vmap(lambda x: gaussian_moments(method(x, past)))(probes)
        line = offset + probes.reshape(len(probes), -1) @ slope.T
        room = 1e-9 * (jnp.abs(offset) + jnp.abs(line) + jnp.sqrt(jnp.diag(noise)))
        # A NaN passes here, so that the filter can name its date.
        bent = jnp.any(jnp.abs(means - line) > room)
        return ~bent & ~jnp.any(jnp.abs(noises - noise) > 1e-9 * jnp.abs(noise))

    def on_date(past: Past) -> Any:
        return same_everywhere(model.transition, past) & same_everywhere(model.emission, past)

    return jnp.all(jax.vmap(on_date)(past_by_step(y, covariates)))


def _result(
    data: Observations, filtered: Filtered, mean: Any, covariance: Any, lagged: Any
) -> KalmanResult:
    def label(values: Any) -> pd.Series | pd.DataFrame:
        return data.label(values.reshape(len(values), *data.signature.state.shape))

    return KalmanResult(
        float(filtered.loglik_by_date.sum()),
        data.label(filtered.loglik_by_date),
        label(mean),
        label(np.sqrt(np.einsum("tii->ti", covariance).clip(0))),
        label(filtered.predicted_mean),
        covariance,
        lagged,
    )
