"""Exact filtering, smoothing and likelihoods for linear Gaussian models."""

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
from latentpath.runtime.devices import jit

# States at which linearity is tested, in standard deviations of the initial distribution. Both
# signs and two sizes catch kinks as well as curves.
_TEST_POINTS = (-5.3, -0.7, 0.4, 6.1)
_LINEARITY_TOLERANCE = 1e-9  # relative


@dataclasses.dataclass(frozen=True)
class KalmanResult:
    """The filtered or the smoothed distribution of a d-dimensional state, at T time steps.

    Attributes:
        loglik: the exact log-likelihood.
        loglik_by_date: log p(y_t | y_1..t-1).
        mean: the state's mean: a Series for a scalar state, and otherwise a DataFrame.
        sd: its standard deviation, in the same form.
        predicted_mean: E(x_t | y_1..t-1), in the same form.
        covariance: the state's covariance, of shape (T, d, d).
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
    """Compute p(x_t | y_1..t) exactly, in float64. `run_kalman` gives the recursion.

    Args:
        model: any whose distributions are Gaussian, with means that are linear in the state and
            covariances that do not depend on it. Any other raises `InputError`.
        y: one row per time step; NaN is a missing observation.
        covariates: one row per time step, which the model reads as `past.covariates`.

    Returns:
        The filtered distributions and the log-likelihood.
    """
    data, filtered = _filter(model, y, covariates)
    return _result(data, filtered, filtered.mean, filtered.covariance, None)


def kalman_smoother(model: Model, y: Any, *, covariates: Any = None) -> KalmanResult:
    """Compute p(x_t | y_1..T) exactly, by the Rauch-Tung-Striebel smoother.

    In the notation of `run_kalman`, start from s_T = m_T and V_T = P_T, and go backwards::

        G_t = P_t F' inv(R_{t+1})
        s_t = m_t + G_t (s_{t+1} - a_{t+1})
        V_t = P_t + G_t (V_{t+1} - R_{t+1}) G_t'

    Then x_t has mean s_t and covariance V_t, and Cov(x_t, x_{t+1}) = G_t V_{t+1}.

    Args:
        model: a linear Gaussian model, as for `kalman_filter`.
        y: one row per time step; NaN is a missing observation.
        covariates: one row per time step, which the model reads as `past.covariates`.

    Returns:
        The smoothed distributions and the log-likelihood.
    """
    data, filtered = _filter(model, y, covariates)
    with jax.enable_x64(True):
        return _result(data, filtered, *jax.device_get(smooth(filtered)))


def kalman_loglik(model: Model, y: Any, *, covariates: Any = None) -> float:
    """Compute the exact log-likelihood of a linear Gaussian model.

    Args:
        model: a linear Gaussian model, as for `kalman_filter`.
        y: one row per time step; NaN is a missing observation.
        covariates: one row per time step, which the model reads as `past.covariates`.

    Returns:
        log p(y_1..T).

    >>> from latentpath.models import LinearGaussian
    >>> round(kalman_loglik(LinearGaussian(phi=0.0, sigma=0.6, tau=0.8), [0.0]), 4)
    -0.9189
    """
    return float(_filter(model, y, covariates)[1].loglik_by_date.sum())


def takes_observed_states(model: Model, data: Observations) -> bool:
    """Whether the Kalman filter can use observed states: scalar ones, observed at random."""
    is_scalar = jax.tree.leaves(data.signature.state)[0].size == 1
    return is_scalar and not isinstance(model, HasChanceSeen)


@jit
def is_linear_gaussian(model: Model, y: jax.Array, covariates: Any) -> Any:
    """Whether the model is linear Gaussian at its parameters, at every time step of `y`.

    The transition and the emission are linearised at zero. At a few other states, each must have
    the mean and covariance that its linearisation predicts.
    """
    initial: Any = model.initial()
    if not is_gaussian(initial):
        return False
    centre, covariance = gaussian_moments(initial)
    # The entries move by unequal amounts, so that a term such as (x_0 - x_1)^2 does not vanish.
    direction = jnp.sqrt(jnp.diag(covariance)) * jnp.cos(jnp.arange(len(centre)))
    states = (centre + jnp.array(_TEST_POINTS)[:, None] * direction).reshape(-1, *initial.shape())

    def is_affine(method: Any, past: Past) -> Any:
        origin = jnp.zeros(initial.shape())
        if not is_gaussian(method(origin, past)):
            return False
        offset, slope, noise = linearise(method, origin, past)
        means, noises = jax.vmap(lambda x: gaussian_moments(method(x, past)))(states)
        predicted = offset + states.reshape(len(states), -1) @ slope.T
        scale = jnp.abs(offset) + jnp.abs(predicted) + jnp.sqrt(jnp.diag(noise))
        # A NaN passes both tests, so that the filter can name its time step.
        mean_differs = jnp.any(jnp.abs(means - predicted) > _LINEARITY_TOLERANCE * scale)
        noise_differs = jnp.any(jnp.abs(noises - noise) > _LINEARITY_TOLERANCE * jnp.abs(noise))
        return ~mean_differs & ~noise_differs

    def at_step(past: Past) -> Any:
        return is_affine(model.transition, past) & is_affine(model.emission, past)

    return jnp.all(jax.vmap(at_step)(past_by_step(y, covariates)))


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


def _result(
    data: Observations, filtered: Filtered, mean: Any, covariance: Any, lag_covariance: Any
) -> KalmanResult:
    def label(values: Any) -> pd.Series | pd.DataFrame:
        return data.label(values.reshape(len(values), *data.signature.state.shape))

    return KalmanResult(
        loglik=float(filtered.loglik_by_date.sum()),
        loglik_by_date=data.label(filtered.loglik_by_date),
        mean=label(mean),
        sd=label(np.sqrt(np.einsum("tii->ti", covariance).clip(0))),
        predicted_mean=label(filtered.predicted_mean),
        covariance=covariance,
        lag_covariance=lag_covariance,
    )
