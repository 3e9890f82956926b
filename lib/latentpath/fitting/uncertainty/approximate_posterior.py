"""Draws of the parameters for a maximum-likelihood fit.

They come from the posterior under a weak prior, by importance sampling on the exact likelihood. On
a long series that determines every parameter well, they come from the normal approximation on the
unconstrained scale instead.
"""

import contextlib
from typing import Any

import numpy as np
from numpyro.distributions.constraints import simplex
from scipy.special import ndtri

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import flatten_parameters, unconstrain
from latentpath.core.model import Model, bounds
from latentpath.core.observations import Observations
from latentpath.core.transform import (
    CentredTransform,
    delta_method,
    parameter_transform,
    parameter_values,
)
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.exact.optimise.objectives import centred_transform, jacobian_at, models_at
from latentpath.exact.posterior.importance_sampling import importance_sample
from latentpath.fitting.likelihood import has_fast_likelihood
from latentpath.fitting.preparation.starting_point import default_values, starting_point
from latentpath.fitting.uncertainty.parameter_draws import ParameterDraws

LONG_SERIES = 1000  # observations, from which the normal approximation may be used
VERY_LONG_SERIES = 20_000  # observations, beyond which it always is
_WELL_DETERMINED_SE = 0.6  # on the unconstrained scale
_MAX_NORMAL_SD = 1.0  # of a bounded parameter in the normal approximation, on that scale
_NORMAL_DRAWS = 4096
_ARVIZ_SHAPE = (4, 1000)  # chains and draws

# The weak prior is logistic on the unconstrained scale. These are its scales.
_BOUNDED_SCALE = 2.0  # 1 is the uniform prior, and 2 is close to the arcsine
_POSITIVE_SCALE = 1.0  # flat near zero, with the tail of a half-Cauchy
_POSITIVE_MEDIAN = 3.0  # times the model's default value, in the data's units
_REAL_SCALE = 2.0  # in the data's units
_REAL_SCALE_IN_ERRORS = 5.0  # or in standard errors, if that is more


def draws_near_maximum(
    model: Model, data: Observations, free: tuple[str, ...], sd: dict[str, Any], covariance: Any
) -> ParameterDraws | None:
    """Approximate the posterior about a maximum-likelihood estimate.

    Args:
        model: at the estimate.
        data: the series from which it was estimated.
        free: the estimated parameters.
        sd: by entry, its standard error or None.
        covariance: of the entries that have a standard error, or None.

    Returns:
        The draws; None if there are no standard errors, and no fast exact likelihood either.
    """
    try:
        transform = centred_transform(model, free, data)
    except InputError:  # the estimate is on the edge of its range
        return None
    covariance = _unconstrained_covariance(transform, free, sd, covariance)
    errors, count = np.sqrt(np.diag(covariance)), data.present.sum()
    bounded = _bound_counts(model, transform) > 0
    poorly_determined = bool(((errors == 0) | (bounded & (errors > _WELL_DETERMINED_SE))).any())
    needs_sampling = count < LONG_SERIES or (poorly_determined and count <= VERY_LONG_SERIES)
    if needs_sampling and has_fast_likelihood(model, data):
        with contextlib.suppress(LatentpathError), heard_warnings(repeat=False):
            return _weak_prior_posterior(model, data, free, transform, errors)
    if not errors.any():
        return None
    shrinkage = np.where(bounded, _MAX_NORMAL_SD / np.maximum(errors, _MAX_NORMAL_SD), 1.0)
    draws = _normal_approximation(transform, free, covariance * np.outer(shrinkage, shrinkage))
    return draws._replace(poorly_determined=poorly_determined)


def chains_near_maximum(model: Model, sd: dict[str, Any], covariance: Any) -> tuple[Draws, str]:
    """Return chains for ArviZ, and their source. The arguments are as in `draws_near_maximum`."""
    names = [name for name, value in sd.items() if value is not None]
    if covariance is None or not names or not set(names) <= set(model.params):
        estimate = {name: np.asarray(value)[None, None] for name, value in model.params.items()}
        return Draws(estimate), "the estimate alone"
    mean, covariance = delta_method(model, names, covariance)
    points = np.random.default_rng(0).multivariate_normal(mean, covariance, _ARVIZ_SHAPE)
    values = parameter_values(model, parameter_transform(model, names), points)
    return Draws(values), "normal approximation"


def _bound_counts(model: Model, transform: CentredTransform) -> np.ndarray:
    """Return 0 for each entry that is real, 1 if it is positive, and 2 if it is in an interval.

    A simplex's coordinates are the logits of shares, so they count as in an interval.
    """
    constraints = [model.constraints()[name] for name in transform.names]
    return np.array(
        [2 if each is simplex else 2 - bounds(each).count(None) for each in constraints]
    )


def _unconstrained_covariance(
    transform: CentredTransform, free: tuple[str, ...], sd: dict[str, Any], covariance: Any
) -> np.ndarray:
    """Apply the delta method. A parameter without a standard error gets a row of zeros."""
    result = np.zeros((transform.size, transform.size))
    entries = flatten_parameters({name: transform.model.params[name] for name in free})
    has_error = [sd.get(name) is not None for name in entries]
    if covariance is not None and any(has_error):
        jacobian = jacobian_at(transform, np.zeros(transform.size), free)[has_error]
        used = jacobian.any(axis=0)
        row_sizes = np.abs(jacobian).max(axis=1, keepdims=True)
        inverse = np.linalg.pinv(jacobian[:, used] / row_sizes) / row_sizes.T
        result[np.ix_(used, used)] = inverse @ covariance @ inverse.T
    return result


def _normal_approximation(
    transform: CentredTransform, free: tuple[str, ...], covariance: np.ndarray
) -> ParameterDraws:
    """Draw with stratified margins, so that quantiles have almost no sampling error."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    normals = np.random.default_rng(0).standard_normal((_NORMAL_DRAWS, transform.size))
    correlated = normals @ (eigenvectors * np.sqrt(eigenvalues.clip(0))).T
    ranks, variances = correlated.argsort(axis=0).argsort(axis=0), np.diag(covariance)
    params = models_at(transform, ndtri((ranks + 0.5) / _NORMAL_DRAWS) * np.sqrt(variances)).params
    varying = {name for name, variance in zip(transform.names, variances, strict=True) if variance}
    values = {name: params[name] for name in free if name in varying}
    return ParameterDraws(values, np.full(_NORMAL_DRAWS, 1 / _NORMAL_DRAWS))


def _weak_prior_posterior(
    model: Model,
    data: Observations,
    free: tuple[str, ...],
    transform: CentredTransform,
    errors: np.ndarray,
) -> ParameterDraws:
    """Sample the posterior. `errors` are standard errors in the coordinates of `transform`."""
    default_model, names = _at_default_values(model, data, free), np.array(transform.names)
    bound_counts = _bound_counts(model, transform)
    units, estimate = transform.scales, transform.origin
    default = estimate + units * transform.vector(default_model)
    real_scale = units * np.maximum(_REAL_SCALE, _REAL_SCALE_IN_ERRORS * errors)
    scale = np.choose(bound_counts, [real_scale, _POSITIVE_SCALE, _BOUNDED_SCALE])
    # An estimate on the edge of its range is a poor start for the search for the mode.
    on_edge = names[(errors == 0) & (bound_counts > 0)]
    restart = model.replace(**{name: default_model.params[name] for name in on_edge})
    start = centred_transform(restart, free, data)

    def log_prior(vector: np.ndarray, share: float = 0.5) -> tuple[Any, Any]:
        """Return its value and gradient.

        A bounded parameter's prior is centred `share` of the way from mid-range to its default.
        """
        centres = [estimate, default + np.log(_POSITIVE_MEDIAN), share * default]
        z = (start.origin + start.scales * vector - np.choose(bound_counts, centres)) / scale
        return -2 * np.logaddexp(z / 2, -z / 2).sum(axis=-1), -np.tanh(z / 2) * units / scale

    points, models, weights = importance_sample(start, data, log_prior)
    # A short series cannot rule out high persistence, on which the level's interval depends.
    other_weights = tuple(
        weights * np.exp(log_prior(points, share)[0] - log_prior(points)[0]) for share in (0.0, 1.0)
    )
    values = {name: models.params[name] for name in free}
    return ParameterDraws(values, weights, other_weights=other_weights)


def _at_default_values(model: Model, data: Observations, free: tuple[str, ...]) -> Model:
    """Return the model with the `free` parameters at its class's defaults, in the data's units."""
    defaults = {
        name: value
        for name, value in default_values(model, free).items()
        if np.shape(value) == np.shape(model.params[name])
    }
    try:
        default_model = model.replace(**defaults)
        unconstrain(default_model, free)  # which refuses a value on the edge of its range
    except InputError:
        return model
    return starting_point(default_model, data, free)
