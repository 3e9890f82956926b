"""Covariates that a model does not read: giving it slopes, and finding where they start."""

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

_DEMEANED = 1e-5  # a mean, in deviations, that is too small for chance
_FAR = 5.0  # a column's mean, in its deviations, from which its slope and the level move as one


def with_slopes(model: Model, y: Any, covariates: Any, fixed: Fixed) -> Model:
    """The model itself, if there are no covariates or it reads them already."""
    if covariates is None or isinstance(model, Regression):
        return model
    if regression_kind(model) is None:
        if is_built_in(model):
            raise InputError(
                f"This {type(model).__name__} has no place for covariates. Leave them out, or "
                "write a model that reads past.covariates."
            )
        return model
    sloped = with_covariates(model, covariates)
    table: Any = check_covariates(sloped, covariates, len(y.y if isinstance(y, Data) else y))
    columns = table[:, : len(column_names(covariates))]
    if _has_free_level(sloped, [fixed] if isinstance(fixed, str) else list(fixed)):
        return sloped.replace(origins=[_origin(column) for column in columns.T])
    if isinstance(sloped, MeanRegression) and model.observes == "returns":
        return sloped.replace(origins=centres_for(y, columns))
    return sloped


def centres_for(y: Any, table: np.ndarray) -> np.ndarray:
    """A demeaned series has lost its intercept, so its covariates must lose their means too."""
    values = as_numbers("y", y.y if isinstance(y, Data) else y).ravel()
    seen = ~np.isnan(values)
    if len(values) != len(table) or not seen.any() or not np.ptp(table, axis=0).all():
        return np.zeros(table.shape[1])
    demeaned = abs(values[seen].mean()) < _DEMEANED * values[seen].std()
    return table[seen].mean(axis=0) * (demeaned or attrs_of(y).get("kind") == "prices")


def check_slopes(model: Model, data: Observations, free: tuple[str, ...]) -> None:
    """Refuse a covariate that the level and the other covariates already account for."""
    if not isinstance(model, Regression) or data.covariates is None:
        return
    held = [name for name in model.params if name not in free]  # type: ignore[attr-defined]
    table = data.covariates[data.present]
    kept = [np.ones(len(table))] * _has_free_level(model, held)  # type: ignore[arg-type]
    for column, slope, values in zip(model.columns, model.slopes, table.T, strict=False):
        if slope not in free:
            continue
        kept.append(values / (np.abs(values).max() or 1.0))
        if np.linalg.matrix_rank(np.transpose(kept), tol=1e-7 * len(table) ** 0.5) < len(kept):
            cause = "is constant" if not np.ptp(values) else "follows from the others"
            raise InputError(
                f"The covariate {column!r} {cause}, so the series cannot tell its slope from the "
                "model's other parameters. Leave it out."
            )


def guess_with_slopes(model: Model, data: Observations, free: tuple[str, ...]) -> dict[str, Any]:
    """The model's `guess`, from what least squares leaves of a series whose mean has slopes."""
    if not isinstance(model, MeanRegression) or data.covariates is None:
        return model.guess(data.complete)
    table, y = data.covariates[data.present, : len(model.slopes)], data.complete
    values = np.array([model.params[name] for name in model.slopes], float)
    moving = np.array([name in free for name in model.slopes])
    design, left = table[:, moving], y - table[:, ~moving] @ values[~moving]
    if is_diffuse(model):
        design, left = np.diff(design, axis=0), np.diff(left)
    elif _has_free_level(model, [name for name in model.params if name not in free]):
        design, left = design - design.mean(axis=0), left - left.mean()
    sizes = np.linalg.norm(design, axis=0).clip(1e-300)
    values[moving] = np.linalg.lstsq(design / sizes, left)[0] / sizes
    slopes = dict(zip(model.slopes, values, strict=True))
    return with_values(model, slopes).guess(y - table @ values) | slopes


def _has_free_level(model: Model, held: list[str]) -> bool:
    """Whether a constant covariate would only repeat one of the model's own parameters."""
    if is_diffuse(model):
        return True
    levelled = isinstance(model, LinkRegression) or model.observes != "returns"
    return levelled and "mu" in model.params and "mu" not in held


def _origin(column: np.ndarray) -> float:
    """Zero, or a round number near the middle of a column that is far from zero, as years are."""
    if not np.ptp(column) or abs(column.mean()) < _FAR * column.std():
        return 0.0
    return float(np.round(column.mean(), -int(np.floor(np.log10(column.std())))))
