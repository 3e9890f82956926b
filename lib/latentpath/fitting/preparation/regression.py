"""Regression on covariates that a model does not read itself: adding slopes, and starting them."""

from collections.abc import Collection
from typing import Any

import numpy as np

from latentpath.core.covariate_tables import column_names
from latentpath.core.covariates import as_numbers, check_covariates
from latentpath.core.diffuse import is_diffuse
from latentpath.core.free_parameters import Fixed
from latentpath.core.model import Model, is_built_in, with_values
from latentpath.core.observations import Data, Observations
from latentpath.core.regression import (
    LinkRegression,
    MeanRegression,
    Regression,
    regression_kind,
    with_covariates,
)
from latentpath.errors import InputError
from latentpath.fitting.screening import attrs_of

_DEMEANED = 1e-5  # standard deviations; a sample mean this small has been subtracted
_FAR_FROM_ZERO = 5.0  # standard deviations; a column with such a mean is nearly an intercept
_RANK_TOLERANCE = 1e-7  # for columns scaled to a largest value of one


def with_slopes(model: Model, y: Any, covariates: Any, fixed: Fixed) -> Model:
    """Give the model a slope for each covariate, unless it reads the covariates itself.

    The arguments are those of `fit`.

    Returns:
        The model, with each covariate measured from an origin that keeps its slope well determined.
    """
    if covariates is None or isinstance(model, Regression):
        return model
    if regression_kind(model) is None:
        if is_built_in(model):
            raise InputError(
                f"This {type(model).__name__} has no place for covariates. Leave them out, or "
                "write a model that reads past.covariates."
            )
        return model
    regression = with_covariates(model, covariates)
    table: Any = check_covariates(regression, covariates, len(y.y if isinstance(y, Data) else y))
    columns = table[:, : len(column_names(covariates))]
    fixed = [fixed] if isinstance(fixed, str) else fixed
    if _has_free_intercept(regression, [name for name in model.params if name not in fixed]):
        return regression.replace(origins=[_round_origin(column) for column in columns.T])
    if isinstance(regression, MeanRegression) and model.observes == "returns":
        return regression.replace(origins=covariate_centres(y, columns))
    return regression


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
    has_intercept = _has_free_intercept(model, free)
    if not isinstance(model, Regression) or data.covariates is None:
        return
    table = data.covariates[data.present]
    design = [np.ones(len(table))] if has_intercept else []
    tolerance = _RANK_TOLERANCE * len(table) ** 0.5
    for column, slope, values in zip(model.columns, model.slopes, table.T, strict=False):
        if slope not in free:
            continue
        design.append(values / (np.abs(values).max() or 1.0))
        if np.linalg.matrix_rank(np.transpose(design), tol=tolerance) < len(design):
            cause = "is constant" if not np.ptp(values) else "follows from the others"
            raise InputError(
                f"The covariate {column!r} {cause}, so its slope is not identified. Leave it out."
            )


def guess_with_slopes(model: Model, data: Observations, free: tuple[str, ...]) -> dict[str, Any]:
    """Return starting values: any `free` slopes by least squares, and `model.guess` on the rest."""
    if not isinstance(model, MeanRegression) or data.covariates is None:
        return model.guess(data.complete)
    table, y = data.covariates[data.present, : len(model.slopes)], data.complete
    values = np.array([model.params[name] for name in model.slopes], float)
    is_free = np.array([name in free for name in model.slopes])
    design, response = table[:, is_free], y - table[:, ~is_free] @ values[~is_free]
    if is_diffuse(model):
        design, response = np.diff(design, axis=0), np.diff(response)
    elif _has_free_intercept(model, free):
        design, response = design - design.mean(axis=0), response - response.mean()
    norms = np.linalg.norm(design, axis=0).clip(1e-300)
    values[is_free] = np.linalg.lstsq(design / norms, response)[0] / norms
    slopes = dict(zip(model.slopes, values, strict=True))
    return with_values(model, slopes).guess(y - table @ values) | slopes


def _has_free_intercept(model: Model, free: Collection[str]) -> bool:
    """Whether a constant covariate would duplicate a diffuse level or a free parameter `mu`."""
    mu_is_intercept = isinstance(model, LinkRegression) or model.observes != "returns"
    return is_diffuse(model) or (mu_is_intercept and "mu" in free)


def _round_origin(column: np.ndarray) -> float:
    """Return zero, or a round number near the mean of a column far from zero, such as years."""
    if not np.ptp(column) or abs(column.mean()) < _FAR_FROM_ZERO * column.std():
        return 0.0
    return float(np.round(column.mean(), -int(np.floor(np.log10(column.std())))))
