"""The uncertainty in a fit's parameters, as weighted draws.

A Bayesian fit has its own draws. A maximum-likelihood fit gets those of the posterior under a weak
prior, by importance sampling on the exact likelihood. On a long series that determines every
parameter well, the normal approximation on the unconstrained scale serves instead.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import flatten_parameters, unconstrain
from latentpath.core.model import Model, bounds
from latentpath.core.observations import Observations
from latentpath.core.transform import CentredTransform
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.exact.optimise.objectives import centred_transform, jacobian_at, models_at
from latentpath.exact.posterior.importance_sampling import importance_sample
from latentpath.fitting.outcome import has_quick_likelihood
from latentpath.fitting.starts import starting_point

LONG_ENOUGH = 1000  # observations, from which the normal approximation may serve
VERY_LONG = 20_000  # observations, beyond which nothing is sampled
_WELL_DETERMINED = 0.6  # a standard error on the unconstrained scale
_WIDEST = 1.0  # the most that the normal approximation spreads a bounded parameter, on that scale
_NORMAL_DRAWS = 4096

# The weak prior is logistic on the unconstrained scale. These are its scales.
_BOUNDED_SCALE = 2.0  # 1 is the uniform prior, and 2 is close to the arcsine
_POSITIVE_SCALE = 1.0  # flat near zero, with the tail of a half-Cauchy
_POSITIVE_MEDIAN = 3.0  # times the model's default value, in the data's units
_REAL_SCALE = 2.0  # in the data's units
_REAL_SCALE_IN_ERRORS = 5.0  # or in standard errors, if that is more


class ParameterDraws(NamedTuple):
    """`values` has a row of each free parameter for each of the `weights`, which sum to one.

    Attributes:
        source: "posterior", "weak prior" or "normal approximation".
        vague: whether the series is known to leave a parameter poorly determined.
        other_weights: of the same rows under other priors, which an interval allows for too.
    """

    values: dict[str, np.ndarray]
    weights: np.ndarray
    source: str
    vague: bool = False
    other_weights: tuple[np.ndarray, ...] = ()

    def intervals(self, level: float) -> pd.DataFrame:
        """The `lower` and `upper` quantiles of each entry of each parameter."""
        names = flatten_parameters({name: rows[0] for name, rows in self.values.items()})
        tails = [(1 - level) / 2, (1 + level) / 2]
        ends = np.array(
            [
                np.quantile(self._table, tails, axis=0, weights=weights, method="inverted_cdf")
                for weights in (self.weights, *self.other_weights)
            ]
        )
        return pd.DataFrame({"lower": ends[:, 0].min(0), "upper": ends[:, 1].max(0)}, list(names))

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
        space = centred_transform(model, free, data)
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
    space: CentredTransform, free: tuple[str, ...], sd: dict[str, Any], covariance: Any
) -> np.ndarray:
    """By the delta method. Its rows are zero for a parameter without a standard error."""
    spread = np.zeros((space.size, space.size))
    known = [
        sd.get(name) is not None
        for name in flatten_parameters({n: space.model.params[n] for n in free})
    ]
    if covariance is not None and any(known):
        jacobian = jacobian_at(space, np.zeros(space.size), free)[known]
        moving = jacobian.any(axis=0)
        sizes = np.abs(jacobian).max(axis=1, keepdims=True)
        inverse = np.linalg.pinv(jacobian[:, moving] / sizes) / sizes.T
        spread[np.ix_(moving, moving)] = inverse @ covariance @ inverse.T
    return spread


def _normal_approximation(
    space: CentredTransform, free: tuple[str, ...], spread: np.ndarray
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
    space: CentredTransform,
    errors: np.ndarray,
) -> ParameterDraws:
    usual, names = _usual_values(model, data, free), np.array(space.names)
    sides = np.array([2 - bounds(model.constraints()[name]).count(None) for name in names])
    units, origin = space.scales, space.origin
    default = origin + units * space.vector(usual)
    real_scale = units * np.maximum(_REAL_SCALE, _REAL_SCALE_IN_ERRORS * errors)
    scale = np.choose(sides, [real_scale, _POSITIVE_SCALE, _BOUNDED_SCALE])
    # An estimate on the edge of its range is a poor place from which to look for the mode.
    restart = {n: usual.params[n] for n in names[(errors == 0) & (sides > 0)]}
    start = centred_transform(model.replace(**restart), free, data)

    def log_prior(at: np.ndarray, share: float = 0.5) -> tuple[Any, Any]:
        """A bounded parameter's is centred `share` of the way from mid-range to its default."""
        centre = np.choose(sides, [origin, default + np.log(_POSITIVE_MEDIAN), share * default])
        z = (start.origin + start.scales * at - centre) / scale
        return -2 * np.logaddexp(z / 2, -z / 2).sum(axis=-1), -np.tanh(z / 2) * units / scale

    points, models, weights = importance_sample(start, data, log_prior)
    # A short series cannot rule out high persistence, on which the level's interval depends.
    others = [weights * np.exp(log_prior(points, s)[0] - log_prior(points)[0]) for s in (0.0, 1.0)]
    values = {name: models.params[name] for name in free}
    return ParameterDraws(values, weights, "weak prior", other_weights=tuple(others))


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


def _if_valid(model: Model, values: dict[str, np.ndarray], row: int) -> Model | None:
    try:
        return model.replace(**{name: rows[row] for name, rows in values.items()})
    except InputError:  # by a check of the model's own, such as that a matrix is stable
        return None
