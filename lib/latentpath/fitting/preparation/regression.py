"""Regression on covariates that a model does not read itself: adding slopes, and starting them."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpyro.distributions import constraints

from latentpath.core.covariate_tables import is_state_label
from latentpath.core.covariates import as_numbers, check_covariates
from latentpath.core.diffuse import is_diffuse
from latentpath.core.free_parameters import Fixed
from latentpath.core.inspection import describes_returns
from latentpath.core.model import Model, is_built_in, with_values
from latentpath.core.observations import Data, Observations
from latentpath.core.regression import Regression, slope_role, with_covariates
from latentpath.errors import InputError
from latentpath.fitting.screening import attrs_of

_DEMEANED = 1e-5  # standard deviations; a sample mean this small has been subtracted
_FAR_FROM_ZERO = 5.0  # standard deviations; a column with such a mean is nearly an intercept
_RANK_TOLERANCE = 1e-7  # for columns scaled to a largest value of one
_SQUARE_FLOOR = 0.01  # of the median squared return; added to each, so that zero has a logarithm


def with_slopes(model: Model, y: Any, covariates: Any, fixed: Fixed) -> Model:
    """Give the model a slope for each covariate, unless it reads the covariates itself.

    The arguments are those of `fit`, with any state covariates joined to the others.

    Returns:
        The model, with each covariate measured from an origin that keeps its slope well determined.
    """
    if covariates is None or isinstance(model, Regression):
        return model
    if slope_role(model) is None and not _has_state_covariates(covariates):
        if is_built_in(model):
            raise InputError(
                f"This {type(model).__name__} has no place for covariates. Leave them out, or "
                "write a model that reads past.covariates."
            )
        return model
    regression: Any = with_covariates(model, covariates)
    table: Any = check_covariates(regression, covariates, len(y.y if isinstance(y, Data) else y))
    columns, origins = table[:, : len(regression.columns)], np.zeros(len(regression.columns))
    fixed = [fixed] if isinstance(fixed, str) else fixed
    free = [name for name in regression.params if name not in fixed]
    for group, has_intercept in _groups(regression, free):
        if has_intercept:
            origins[group] = [_round_origin(column) for column in columns.T[group]]
        elif regression.has_role("mean")[group].all() and model.observes == "returns":
            origins[group] = covariate_centres(y, columns[:, group])
    return regression.replace(origins=origins)


def covariate_centres(y: Any, table: np.ndarray) -> np.ndarray:
    """Return the column means of `table` if `y` has been demeaned, and otherwise zeros.

    A demeaned series has lost its intercept, so its covariates must be demeaned too.
    """
    values = as_numbers("y", y.y if isinstance(y, Data) else y).ravel()
    seen = ~np.isnan(values)
    if len(values) == len(table) and seen.any() and np.ptp(table, axis=0).all():
        demeaned = abs(values[seen].mean()) < _DEMEANED * values[seen].std()
        if demeaned or attrs_of(y).get("kind") == "prices":
            return table[seen].mean(axis=0)
    return np.zeros(table.shape[1])


def check_slopes(model: Model, data: Observations, free: tuple[str, ...]) -> None:
    """Refuse a covariate with a `free` slope that is collinear with the intercept or the others."""
    if not isinstance(model, Regression) or data.covariates is None:
        return
    table = data.covariates[data.present]
    tolerance = _RANK_TOLERANCE * len(table) ** 0.5
    for group, has_intercept in _groups(model, free):
        design = [np.ones(len(table))] if has_intercept else []
        for k in np.flatnonzero(group & np.isin(model.slopes, free)):
            design.append(table[:, k] / (np.abs(table[:, k]).max() or 1.0))
            if np.linalg.matrix_rank(np.transpose(design), tol=tolerance) < len(design):
                cause = "is constant" if not np.ptp(table[:, k]) else "follows from the others"
                raise InputError(
                    f"The covariate {model.columns[k]!r} {cause}, so its slope is not identified. "
                    "Leave it out."
                )


def guess_with_slopes(model: Model, data: Observations, free: tuple[str, ...]) -> dict[str, Any]:
    """Return starting values: any `free` slopes by least squares, and `model.guess` on the rest.

    Slopes on the mean are fitted to the series. Those on the log-variance of returns are then
    fitted to the logs of the squared residuals.
    """
    if not isinstance(model, Regression) or data.covariates is None:
        return model.guess(data.complete)
    table, y = data.covariates[data.present, : len(model.slopes)], data.complete
    values = np.array([model.params[name] for name in model.slopes], float)
    is_free, guessed = np.isin(model.slopes, free), np.zeros(len(values), bool)

    def regress(response: np.ndarray, group: np.ndarray, has_intercept: bool) -> np.ndarray:
        """Fit the free slopes of one group, and return the whole group's effect."""
        held, fitted = group & ~is_free, group & is_free
        design, response = table[:, fitted], response - table[:, held] @ values[held]
        if is_diffuse(model):
            design, response = np.diff(design, axis=0), np.diff(response)
        elif has_intercept:
            design, response = design - design.mean(axis=0), response - response.mean()
        norms = np.linalg.norm(design, axis=0).clip(1e-300)
        values[fitted], guessed[group] = np.linalg.lstsq(design / norms, response)[0] / norms, True
        return table[:, group] @ values[group]

    for group, has_intercept in _groups(model, free):
        if data.signature.returns and not model.has_role("mean")[group].any():
            if floor := _SQUARE_FLOOR * np.median(y**2):
                y = y * np.exp(-regress(np.log(y**2 + floor), group, True) / 2)
        elif data.signature.support is constraints.real:
            y = y - regress(y, group, has_intercept)
    slopes = {model.slopes[k]: values[k] for k in np.flatnonzero(guessed)}
    return with_values(model, slopes).guess(y) | slopes


def _groups(model: Any, free: Collection[str]) -> list[tuple[np.ndarray, bool]]:
    """Return a mask for each set of columns whose effects add up, the mean's first.

    Each comes with whether a constant among them would duplicate a diffuse level or a free one.
    """
    base, in_mean = model.without_covariates, model.has_role("mean")
    mean_is_free = is_diffuse(model) or ("mu" in free and model.observes != "returns")
    if in_mean.all() or not describes_returns(base):
        return [(np.ones_like(in_mean), mean_is_free)]
    # Some built-in models give the variance its level through other parameters than mu.
    level_is_free = "mu" in free or (is_built_in(model) and set(base.params) <= set(free))
    groups = [(in_mean, mean_is_free), (~in_mean, level_is_free)]
    return [group for group in groups if group[0].any()]


def _has_state_covariates(covariates: Any) -> bool:
    is_named = isinstance(covariates, dict | pd.DataFrame)
    return is_named and any(is_state_label(str(name)) for name in covariates)


def _round_origin(column: np.ndarray) -> float:
    """Return zero, or a round number near the mean of a column far from zero, such as years."""
    if not np.ptp(column) or abs(column.mean()) < _FAR_FROM_ZERO * column.std():
        return 0.0
    return float(np.round(column.mean(), -int(np.floor(np.log10(column.std())))))
