"""The uncertainty in a fit's parameters, as weighted draws.

A Bayesian fit has its own draws. A maximum-likelihood fit gets those of the posterior under a weak
prior, by importance sampling on the exact likelihood. On a long series that determines every
parameter well, the normal approximation on the unconstrained scale serves instead.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution, Logistic, TransformedDistribution
from numpyro.distributions.transforms import biject_to
from scipy.special import ndtri

from latentpath.core.contract import Model, bounds
from latentpath.core.free_parameters import Coordinates, entries, unconstrain
from latentpath.core.observations import Observations
from latentpath.draws import Draws
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.exact.log_posterior import LogPosterior
from latentpath.exact.sampling import importance_sample
from latentpath.exact.surfaces import coordinates_about, jacobian_at, models_at
from latentpath.fitting.outcome import has_quick_likelihood
from latentpath.fitting.starts import starting_point

LONG_ENOUGH = 1000  # observations, from which the normal approximation may serve
VERY_LONG = 20_000  # observations, beyond which nothing is sampled
_WELL_DETERMINED = 0.6  # a standard error on the unconstrained scale
_WIDEST = 1.0  # the most that the normal approximation spreads a bounded parameter, on that scale
_SAMPLED_DRAWS = 512
_NORMAL_DRAWS = 4096

# The weak prior is logistic on the unconstrained scale. These are its scales.
_BOUNDED_SCALE = 1.5  # 1 is the uniform prior, and 2 is close to the arcsine
_POSITIVE_SCALE = 1.0  # flat near zero, with the tail of a half-Cauchy
_POSITIVE_MEDIAN = 3.0  # times the model's default value, in the data's units
_REAL_SCALE = 2.0  # in the data's units
_REAL_SCALE_IN_ERRORS = 5.0  # or in standard errors, if that is more


class ParameterDraws(NamedTuple):
    """`values` has a row of each free parameter for each of the `weights`, which sum to one.

    Attributes:
        source: "posterior", "weak prior" or "normal approximation".
        vague: whether the series is known to leave a parameter poorly determined.
    """

    values: dict[str, np.ndarray]
    weights: np.ndarray
    source: str
    vague: bool = False

    def intervals(self, level: float) -> pd.DataFrame:
        """The `lower` and `upper` quantiles of each entry of each parameter."""
        names = entries({name: rows[0] for name, rows in self.values.items()})
        tails = [(1 - level) / 2, (1 + level) / 2]
        ends = np.quantile(self._table, tails, axis=0, weights=self.weights, method="inverted_cdf")
        return pd.DataFrame(ends.T, list(names), ["lower", "upper"])

    def representatives(self, model: Model, count: int) -> list[Model]:
        """A few draws whose means and covariances match those of all. The first is central.

        They are picked one at a time, by herding (Welling 2009) on the draws' normal scores.
        """
        order = self._table.argsort(axis=0)
        ranks = np.cumsum(self.weights[order], axis=0) - self.weights[order] / 2
        scores = ndtri(np.take_along_axis(ranks, order.argsort(axis=0), 0).clip(1e-9, 1 - 1e-9))
        scores = scores[:, np.ptp(self._table, axis=0) > 0]
        first, second = np.triu_indices(scores.shape[1])
        features = np.c_[scores, scores[:, first] * scores[:, second] / 2]
        features -= self.weights @ features
        picked = [int(np.argmin(np.where(self.weights > 0, (scores**2).sum(axis=1), np.inf)))]
        while len(picked) < count:
            errors = ((features + features[picked].sum(axis=0)) ** 2).sum(axis=1)
            errors[picked] = np.inf
            picked.append(int(np.argmin(np.where(self.weights > 0, errors, np.inf))))
        return [m for row in picked if (m := _if_valid(model, self.values, row)) is not None]

    @property
    def _table(self) -> np.ndarray:
        return np.hstack([rows.reshape(len(rows), -1) for rows in self.values.values()])


def from_chains(draws: Draws) -> ParameterDraws:
    """Those of a Bayesian method, with its chains joined."""
    values = {name: np.concatenate(chains) for name, chains in draws.values.items()}
    count = len(next(iter(values.values())))
    return ParameterDraws(values, np.full(count, 1 / count), "posterior")


def near_a_maximum(
    model: Model, data: Observations, free: tuple[str, ...], sd: dict[str, Any], covariance: Any
) -> ParameterDraws | None:
    """None if there are no standard errors, and no quick exact likelihood either.

    Args:
        covariance: of the entries that have a standard error in `sd`.
    """
    try:
        space = coordinates_about(model, free, data)
    except InputError:  # the estimate is on the edge of its range
        return None
    spread, count = _unconstrained_covariance(space, free, sd, covariance), data.present.sum()
    errors = np.sqrt(np.diag(spread))
    bounded = np.array([bounds(model.constraints()[n]) != (None, None) for n in space.names])
    vague = (errors == 0) | (bounded & (errors > _WELL_DETERMINED))
    wanted = count < LONG_ENOUGH or (vague.any() and count <= VERY_LONG)
    if wanted and has_quick_likelihood(model, data):
        try:
            with heard_warnings(repeat=False):
                return _weak_posterior(model, data, free, space, errors)
        except LatentpathError:
            pass
    if not errors.any():
        return None
    shrink = np.where(bounded, _WIDEST / np.maximum(errors, _WIDEST), 1.0)
    found = _normal_approximation(space, free, spread * np.outer(shrink, shrink))
    return found._replace(vague=bool(vague.any()))


def _unconstrained_covariance(
    space: Coordinates, free: tuple[str, ...], sd: dict[str, Any], covariance: Any
) -> np.ndarray:
    """By the delta method. Its rows are zero for a parameter without a standard error."""
    spread = np.zeros((space.size, space.size))
    known = [sd.get(name) is not None for name in entries({n: space.model.params[n] for n in free})]
    if covariance is not None and any(known):
        jacobian = jacobian_at(space, np.zeros(space.size), free)[known]
        moving = jacobian.any(axis=0)
        sizes = np.abs(jacobian).max(axis=1, keepdims=True)
        inverse = np.linalg.pinv(jacobian[:, moving] / sizes) / sizes.T
        spread[np.ix_(moving, moving)] = inverse @ covariance @ inverse.T
    return spread


def _normal_approximation(
    space: Coordinates, free: tuple[str, ...], spread: np.ndarray
) -> ParameterDraws:
    """Each normal margin is stratified, so that its quantiles have next to no sampling error."""
    sizes, axes = np.linalg.eigh(spread)
    normals = np.random.default_rng(0).standard_normal((_NORMAL_DRAWS, space.size))
    ranks = (normals @ (axes * np.sqrt(sizes.clip(0))).T).argsort(axis=0).argsort(axis=0)
    points = ndtri((ranks + 0.5) / _NORMAL_DRAWS) * np.sqrt(np.diag(spread))
    params = models_at(space, points).params
    moving = {n for n, variance in zip(space.names, np.diag(spread), strict=True) if variance}
    values = {name: params[name] for name in free if name in moving}
    return ParameterDraws(values, np.full(len(points), 1 / len(points)), "normal approximation")


def _weak_posterior(
    model: Model,
    data: Observations,
    free: tuple[str, ...],
    space: Coordinates,
    errors: np.ndarray,
) -> ParameterDraws:
    usual, names = _usual_values(model, data, free), np.array(space.names)
    priors = {n: _weak_prior(space, usual, n, errors[names == n].max()) for n in free}
    # An estimate on the edge of its range is a poor place from which to look for the mode.
    start = model.replace(**{n: usual.params[n] for n in names[errors == 0]})
    target = LogPosterior(start, data, free, priors, lambda _: None)
    points, weights = importance_sample(target, np.random.default_rng(0), _SAMPLED_DRAWS)
    params = target.models(points)[0].params
    return ParameterDraws({name: params[name] for name in free}, weights, "weak prior")


def _usual_values(model: Model, data: Observations, free: tuple[str, ...]) -> Model:
    """The model at its class's default values, moved to the data's units."""
    defaults = {
        field.name: field.default_factory()
        for field in dataclasses.fields(model)
        if field.name in free and callable(field.default_factory)
    }
    alike = {n: v for n, v in defaults.items() if np.shape(v) == np.shape(model.params[n])}
    try:
        usual = model.replace(**alike)
        unconstrain(usual, free)
    except InputError:
        return model
    return starting_point(usual, data, free, trial=False)


def _weak_prior(space: Coordinates, usual: Model, name: str, error: float) -> Distribution:
    constraint, estimate = usual.constraints()[name], space.origin[name]
    match bounds(constraint).count(None):
        case 0:
            centre, scale = np.zeros_like(estimate), _BOUNDED_SCALE
        case 1:
            centre = unconstrain(usual, [name])[name] + np.log(_POSITIVE_MEDIAN)
            scale = _POSITIVE_SCALE
        case _:
            centre = estimate
            scale = space.units[name] * max(_REAL_SCALE, _REAL_SCALE_IN_ERRORS * error)
    with jax.enable_x64(True):
        return TransformedDistribution(
            Logistic(centre, scale).to_event(estimate.ndim), biject_to(constraint)
        )


def _if_valid(model: Model, values: dict[str, np.ndarray], row: int) -> Model | None:
    try:
        return model.replace(**{name: rows[row] for name, rows in values.items()})
    except InputError:  # by a check of the model's own, such as that a matrix is stable
        return None
