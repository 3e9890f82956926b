"""A check on a learned posterior that needs no density, and none of the parameters' networks.

Users see it as `Posterior.second_opinion`. It is ours, and is a linear-regression ABC estimate
about the sampler's mean c. Draw shifts u from a normal distribution that is wider than the
posterior, simulate a series from each c + u, and take the `collapsed` summaries s at c. Regressing
u on s gives a normal posterior for u at the real series, with mean f and precision R.

Its prior is the shifts' own distribution, with mean b and precision B. Dividing that out, and
multiplying by a normal with the real prior's mean m and precision P, gives

    precision = R - B + P,    mean of u = precision^-1 (R f - B b + P (m - c)).

That mean should be near zero. The check shares the learned filter with the sampler, so it cannot
see the filter's own errors.
"""

import jax
import numpy as np
import pandas as pd

from latentpath.core.randomness import seeded_key
from latentpath.errors import NumericalError, warn
from latentpath.gengibbs.batches import SERIES_PER_BATCH, Stream, finite_rows
from latentpath.gengibbs.collapsed import simulate_summaries, smoothed_summaries
from latentpath.gengibbs.conditionals import linear_regression
from latentpath.gengibbs.networks import Networks
from latentpath.runtime.devices import jit

_SHIFT_SD = 2.0  # in posterior standard deviations
_MIN_SHIFT_SD = 0.02  # in prior standard deviations
_SIMULATED_STEPS = 3e6  # over all the series, within the next two limits
_MIN_BATCHES = 4
_MAX_BATCHES = 8
_WARNING_THRESHOLD = 1.0  # in standard deviations

_summarise = jit(smoothed_summaries)


def check_by_regression(
    networks: Networks, points: np.ndarray, y: np.ndarray, seed: int
) -> pd.Series:
    """Compare the sampler's mean with the regression's, and warn if they are far apart.

    Args:
        networks: those that made the draws.
        points: the draws, shape (draws, d).
        y: the series, in float32.
        seed: the user's.

    Returns:
        By parameter, the regression's mean less the sampler's, in the regression's standard
        deviations. NaN means that the simulations overflow.
    """
    differences = pd.Series(_differences(networks, points, y, seed), networks.free)
    if differences.isna().any():
        warn("Simulations at this posterior overflow, so it is unchecked. Pass narrower priors.")
    elif len(large := differences[differences.abs() > _WARNING_THRESHOLD]):
        named = ", ".join(f"{name} by {difference:+.1f}" for name, difference in large.items())
        warn(
            f"The learned posterior may be far off. New simulations around it would move {named} "
            "standard deviations. Train with more steps and series, or on a model that suits the "
            "data better; if the model has a density, use rqi-bayes."
        )
    return differences


def _differences(networks: Networks, points: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    learned, centre = networks._filter, points.mean(axis=0)
    prior_mean, prior_sd, _, _ = np.array(learned.simulator.prior, float)
    shift_covariance = _SHIFT_SD**2 * np.atleast_2d(np.cov(points.T, bias=True))
    shift_covariance += np.diag((_MIN_SHIFT_SD * prior_sd) ** 2)
    batches = np.clip(_SIMULATED_STEPS // (SERIES_PER_BATCH * len(y)), _MIN_BATCHES, _MAX_BATCHES)
    stream, shape = Stream.CHECK_SIMULATIONS, (int(batches) * SERIES_PER_BATCH, len(centre))
    noise = np.random.default_rng([seed, stream]).normal(size=shape)
    shifts = noise @ np.linalg.cholesky(shift_covariance).T

    centres = np.broadcast_to(centre, shape)
    simulated = simulate_summaries(learned, centre + shifts, centres, np.isnan(y), seed, stream)
    try:
        simulated, shifts = finite_rows(simulated.astype(float), shifts)
    except NumericalError:
        return np.full(len(centre), np.nan)
    with jax.enable_x64(False):
        key = seeded_key(seed, Stream.CHECK_SIGNS)
        real = np.asarray(_summarise(learned, centre.astype(np.float32), y, key))

    predict = linear_regression(simulated, shifts)
    fit_precision, shift_precision = _precision(shifts - predict(simulated)), _precision(shifts)
    covariance = np.linalg.inv(fit_precision - shift_precision + np.diag(prior_sd**-2))
    from_data = fit_precision @ predict(real) - shift_precision @ shifts.mean(axis=0)
    mean = covariance @ (from_data + (prior_mean - centre) / prior_sd**2)
    return mean / np.sqrt(np.diag(covariance))


def _precision(rows: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.atleast_2d(np.cov(rows.T)))
