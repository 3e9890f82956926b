"""The mean that is taken out of returns before a fit, and goes back into its forecasts."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from latentpath.core.model import Model, is_built_in
from latentpath.core.observations import Data, Observations
from latentpath.core.regression import MeanRegression
from latentpath.distributions.stable import Stable
from latentpath.exact.recursions.time_steps import example_past
from latentpath.fitting.screening import attrs_of
from latentpath.reading.checks.reference_values import linear_change
from latentpath.reading.checks.return_units import recorded_unit

_CLEAR_MEAN = 3.5  # standard errors; a mean of zero passes it once in 2,000 series
_PERCENT = 100.0


class Centring(NamedTuple):
    """How a fit's series relates to the returns and prices behind it, in the series' own unit.

    Attributes:
        mean: all that was taken out of the returns.
        by_fit: the part of it that `fit` took out. The rest was gone before.
        last_price: the price that ends the series, if it is known.
        per_log: the return when the log price rises by one, if the series came from prices.
    """

    mean: float = 0.0
    by_fit: float = 0.0
    last_price: float | None = None
    per_log: float | None = None


def as_read(y: Any) -> Centring:
    """What the reader took out, allowing for any slicing, rescaling or shift since."""
    attrs, y = attrs_of(y), y.y if isinstance(y, Data) else y
    series = y.squeeze(axis=1) if isinstance(y, pd.DataFrame) else y
    if "anchors" not in attrs or not isinstance(series, pd.Series):
        return Centring()
    values = series.to_numpy(float)
    if (change := linear_change(series, attrs["anchors"])) is None:
        if (unit := recorded_unit(values, attrs)) is None:
            return Centring()
        change = (1.0 if unit == "percent" else 1 / _PERCENT), 0.0
    factor, shift = (float(f"{number:.10g}") for number in np.round(change, 12))
    last = factor * attrs["anchors"]["values"][-1] + shift
    ends_alike = np.isclose(values[~np.isnan(values)][-1], last)
    last_price = attrs["last_price"] if ends_alike and np.isfinite(attrs["last_price"]) else None
    return Centring(factor * attrs["mean"] - shift, 0.0, last_price, _PERCENT * factor)


def clear_mean(y: np.ndarray) -> float:
    """The mean of some returns, or zero if chance could account for it."""
    y = y[~np.isnan(y)]
    return float(y.mean()) if abs(y.mean()) * np.sqrt(len(y)) > _CLEAR_MEAN * y.std() else 0.0


def centred(model: Model, data: Observations) -> tuple[Model, Observations, float]:
    """Take a clear mean out of returns, if the model would mistake it for volatility.

    Args:
        model: as the caller gave it, or with the slopes that `fit` gave it.

    Returns:
        The model, the series, and the mean that was taken out.
    """
    if not data.signature.returns or data.y.ndim > 1 or not (mean := clear_mean(data.y)):
        return model, data, 0.0
    plain: Any = model.without_covariates if isinstance(model, MeanRegression) else model
    if (law := _law_about_zero(plain, data)) is None and not is_built_in(model):
        return model, data, 0.0
    if isinstance(law, Stable):  # whose skew moves its mean far from its centre
        lower, mean, upper = np.nanquantile(data.y, [0.25, 0.5, 0.75]).tolist()
        if abs(mean) < (upper - lower) / 2:
            return model, data, 0.0
    if isinstance(model, MeanRegression) and data.covariates is not None:
        table = data.covariates[data.present, : len(model.columns)]
        if np.linalg.matrix_rank(np.c_[table, np.ones(len(table))]) == np.linalg.matrix_rank(table):
            return model, data, 0.0  # it has an intercept
        centres = table.mean(axis=0)
        data = dataclasses.replace(data, covariates=data.covariates - np.tile(centres, 2))
        model = model.replace(origins=model.origins + centres)  # type: ignore[attr-defined]
    return model, dataclasses.replace(data, y=data.y - mean), mean


def _law_about_zero(model: Model, data: Observations) -> Any:
    """The emission at one state, if it is centred on zero whatever the parameters and the past."""
    state = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), data.signature.state)
    past = example_past(data)
    # A parameter or a state that happens to be zero would hide its part in the mean.
    model, state, past = jax.tree.map(_nudged, (model, state, past))
    law = model.emission(state, past)
    try:
        return None if np.any(law.loc if isinstance(law, Stable) else law.mean) else law
    except NotImplementedError:
        return None


def _nudged(leaf: Any) -> Any:
    values = np.asarray(leaf)
    return np.where(values == 0, 0.1, np.nan_to_num(values)) if values.dtype.kind == "f" else leaf
