"""Weighted draws of a fit's parameters: their intervals, and a few that represent them all."""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import flatten_parameters
from latentpath.core.model import Model
from latentpath.errors import InputError


class ParameterDraws(NamedTuple):
    """A weighted sample from the parameters' posterior, or from an approximation to it.

    Attributes:
        values: by free parameter, an array with a row for each draw.
        weights: of shape (draws,), summing to one.
        poorly_determined: whether the series is known to say little of some parameter.
        other_weights: those of the same draws under other priors, which intervals cover too.
    """

    values: dict[str, np.ndarray]
    weights: np.ndarray
    poorly_determined: bool = False
    other_weights: tuple[np.ndarray, ...] = ()

    def intervals(self, level: float) -> pd.DataFrame:
        """Return `lower` and `upper`, the equal-tailed interval at `level`, for each entry."""
        names = flatten_parameters({name: rows[0] for name, rows in self.values.items()})
        tails = [(1 - level) / 2, (1 + level) / 2]
        by_prior = [
            np.quantile(self._table, tails, axis=0, weights=weights, method="inverted_cdf")
            for weights in (self.weights, *self.other_weights)
        ]
        lower, upper = np.min(by_prior, axis=0)[0], np.max(by_prior, axis=0)[1]
        return pd.DataFrame({"lower": lower, "upper": upper}, list(names))

    def representatives(self, model: Model, count: int) -> list[Model]:
        """Pick a few draws whose means and covariances match those of all.

        They are picked one at a time, by herding (Welling 2009) on the draws' normal scores.

        Args:
            model: gives the fixed parameters.
            count: how many to pick.

        Returns:
            The model at each draw that passes its checks. The first is the most central.
        """
        order = self._table.argsort(axis=0)
        midranks = np.cumsum(self.weights[order], axis=0) - self.weights[order] / 2
        scores = ndtri(np.take_along_axis(midranks, order.argsort(axis=0), 0).clip(1e-9, 1 - 1e-9))
        scores = scores[:, np.ptp(self._table, axis=0) > 0]
        first, second = np.triu_indices(scores.shape[1])
        features = np.c_[scores, scores[:, first] * scores[:, second] / 2]
        features -= self.weights @ features
        picked = [int(np.argmin(np.where(self.weights > 0, (scores**2).sum(axis=1), np.inf)))]
        while len(picked) < count:
            errors = ((features + features[picked].sum(axis=0)) ** 2).sum(axis=1)
            errors[picked] = np.inf
            picked.append(int(np.argmin(np.where(self.weights > 0, errors, np.inf))))
        models = []
        for row in picked:
            with contextlib.suppress(InputError):  # such as a check that a matrix is stable
                models.append(model.replace(**{n: rows[row] for n, rows in self.values.items()}))
        return models

    @property
    def _table(self) -> np.ndarray:
        """Of shape (draws, entries)."""
        return np.hstack([rows.reshape(len(rows), -1) for rows in self.values.values()])


def from_chains(draws: Draws) -> ParameterDraws:
    """Return a Bayesian method's `draws`, with their chains pooled and equal weights."""
    values = {name: np.concatenate(chains) for name, chains in draws.values.items()}
    count = len(next(iter(values.values())))
    return ParameterDraws(values, np.full(count, 1 / count))
