"""Users' covariates, checked and turned into the rows that a model reads."""

from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.contract import Model
from latentpath.core.named_covariates import ReadsByName, reads_by_name
from latentpath.core.regression import Regression, column_names, tabled
from latentpath.errors import InputError


def check_covariates(
    model: Model, covariates: Any, length: int, index: Any = None, before: Any = None
) -> np.ndarray | None:
    """`before` is the row of the date before the first, if these continue a series."""
    if covariates is None:
        if isinstance(model, Regression):
            raise InputError(f"The model has slopes on {list(model.columns)}: pass covariates=.")
        return None
    own = getattr(covariates, "index", None)
    columns = model.columns if isinstance(model, Regression) else None
    columns = model.covariate_names if isinstance(model, ReadsByName) else columns
    table = as_numbers("covariates", _in_order(columns, tabled(covariates)))
    if table.shape[:1] != (length,):
        raise InputError(f"covariates need one row per date ({length}), not shape {table.shape}.")
    if isinstance(own, pd.Index) and isinstance(index, pd.Index) and not own.equals(index):
        raise InputError("covariates and y have different indexes; align them first.")
    if not np.isfinite(table).all():
        row = int(np.argwhere(~np.isfinite(table))[0, 0])
        raise InputError(f"covariates are missing or infinite at row {row}; fill them in.")
    if columns is None:
        return table
    if table.size != length * len(columns):
        raise InputError(
            f"covariates need a column for each of {list(columns)}, not shape {table.shape}."
        )
    table = table.reshape(length, -1)
    return model.rows(table, before) if isinstance(model, Regression) else table


def names_for(model: Model, covariates: Any, y: Any = 0.0) -> tuple[str, ...] | None:
    """The covariates' names if the model reads any by name, for `with_names`; otherwise None.

    Args:
        y: an observation, for its shape.
    """
    if covariates is None or isinstance(model, Regression) or not isinstance(model, Model):
        return None
    if isinstance(model, ReadsByName):
        return model.covariate_names
    width = int(np.prod(as_numbers("covariates", tabled(covariates)).shape[1:]))
    return column_names(covariates) if reads_by_name(model, width, np.shape(y)) else None


def _in_order(columns: tuple[str, ...] | None, covariates: Any) -> Any:
    if columns is None or not isinstance(covariates, pd.DataFrame):
        return covariates
    named = covariates.rename(columns=str)
    if not (lacking := [name for name in columns if name not in named]):
        return named[list(columns)]
    if all(map(str.isdigit, columns)):  # they came as an array
        return covariates
    raise InputError(f"covariates have no column {lacking[0]!r}; pass {list(columns)}.")


def as_numbers(name: str, values: Any) -> np.ndarray:
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    try:
        dtypes = pd.DataFrame(values).dtypes if labelled else [np.asarray(values).dtype]
        if any(dtype.kind in "mMc" for dtype in dtypes):
            raise TypeError("found dates or complex numbers")
        if labelled:
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=float)  # a copy, since a fit keeps it
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} must hold real numbers, with NaN for gaps: {cause}.") from None
