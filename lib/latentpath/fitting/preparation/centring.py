"""The mean that is subtracted from returns before a fit, and added back to its forecasts."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from latentpath.core.model import Model, is_built_in
from latentpath.core.observations import Data, Observations
from latentpath.core.regression import Regression
from latentpath.distributions.stable import Stable
from latentpath.exact.recursions.time_steps import example_past
from latentpath.fitting.screening import attrs_of
from latentpath.reading.checks.reference_values import linear_change
from latentpath.reading.checks.return_units import recorded_unit

_SIGNIFICANT_MEAN = 3.5  # standard errors; a mean of zero exceeds it once in 2,000 series
_PERCENT = 100.0


class Centring(NamedTuple):
    """How a fit's series relates to the raw returns and prices. Saved fits use these field names.

    Attributes:
        mean: the total that was subtracted from the returns, in the series' own unit.
        by_fit: the part of it that `fit` subtracted. The reader subtracted the rest.
        last_price: the price that ends the series, if it is known.
        per_log: the return when the log price rises by one, if the series came from prices.
    """

    mean: float = 0.0
    by_fit: float = 0.0
    last_price: float | None = None
    per_log: float | None = None


def centring_by_reader(y: Any) -> Centring:
    """Return what the reader subtracted from `y`, allowing for any later slice, scale or shift."""
    attrs, y = attrs_of(y), y.y if isinstance(y, Data) else y
    series = y.squeeze(axis=1) if isinstance(y, pd.DataFrame) else y
    if "anchors" not in attrs or not isinstance(series, pd.Series):
        return Centring()
    values = series.to_numpy(float)
    # The anchors are a few of the reader's own values, which reveal y = factor * original + shift.
    if (change := linear_change(series, attrs["anchors"])) is None:
        if (unit := recorded_unit(values, attrs)) is None:
            return Centring()
        change = (1.0 if unit == "percent" else 1 / _PERCENT), 0.0
    factor, shift = (float(f"{number:.10g}") for number in np.round(change, 12))
    readers_last = factor * attrs["anchors"]["values"][-1] + shift
    same_end = np.isclose(values[~np.isnan(values)][-1], readers_last)
    last_price = attrs["last_price"] if same_end and np.isfinite(attrs["last_price"]) else None
    return Centring(factor * attrs["mean"] - shift, 0.0, last_price, _PERCENT * factor)


def significant_mean(y: np.ndarray) -> float:
    """Return the mean of the returns `y`, or zero if it is within sampling error of zero."""
    y = y[~np.isnan(y)]
    is_significant = abs(y.mean()) * np.sqrt(len(y)) > _SIGNIFICANT_MEAN * y.std()
    return float(y.mean()) if is_significant else 0.0


def remove_mean(model: Model, data: Observations) -> tuple[Model, Observations, float]:
    """Subtract a significant mean from returns, if the model would mistake it for volatility.

    Args:
        model: the user's, with any slopes that `fit` gave it.
        data: the screened series.

    Returns:
        The model and the series, with any covariates centred too, and the mean subtracted.
    """
    unchanged = model, data, 0.0
    if not data.signature.returns or data.y.ndim > 1 or not (mean := significant_mean(data.y)):
        return unchanged
    base: Any = model.without_covariates if isinstance(model, Regression) else model
    emission = _emission_if_centred(base, data)
    if emission is None and not is_built_in(model):
        return unchanged
    if isinstance(emission, Stable):  # skew moves its mean far from its centre, so use the median
        lower, mean, upper = np.nanquantile(data.y, [0.25, 0.5, 0.75]).tolist()
        if abs(mean) < (upper - lower) / 2:
            return unchanged
    if isinstance(model, Regression) and data.covariates is not None and "mean" in model.roles:
        own, in_mean = data.covariates[:, : len(model.columns)], model.has_role("mean")
        table = own[data.present][:, in_mean]
        if np.linalg.matrix_rank(np.c_[table, np.ones(len(table))]) == np.linalg.matrix_rank(table):
            return unchanged  # the covariates include an intercept
        centres = np.where(in_mean, own[data.present].mean(axis=0), 0.0)
        # A row holds this step's covariates and then the previous step's.
        data = dataclasses.replace(data, covariates=data.covariates - np.tile(centres, 2))
        model = model.replace(origins=model.origins + centres)  # type: ignore[attr-defined]
    return model, dataclasses.replace(data, y=data.y - mean), mean


def _emission_if_centred(model: Model, data: Observations) -> Any:
    """Return the emission at an arbitrary state if it is centred on zero, and otherwise None."""
    state = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), data.signature.state)
    # A parameter or a state that happens to be zero would hide its effect on the mean.
    model, state, past = jax.tree.map(_away_from_zero, (model, state, example_past(data)))
    emission = model.emission(state, past)
    if isinstance(emission, Stable):  # which has no location
        return emission
    try:
        centre = emission.mean
    except NotImplementedError:
        return None
    return None if np.any(centre) else emission


def _away_from_zero(leaf: Any) -> Any:
    values = np.asarray(leaf)
    return np.where(values == 0, 0.1, np.nan_to_num(values)) if values.dtype.kind == "f" else leaf
