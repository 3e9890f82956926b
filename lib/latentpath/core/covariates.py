"""Users' covariates, checked and turned into the rows that a model reads."""

from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.covariate_tables import as_table, column_names, is_state_label, unlabelled
from latentpath.core.model import Model
from latentpath.core.named_covariates import ReadsByName, reads_by_name
from latentpath.core.regression import Regression
from latentpath.errors import InputError


def check_covariates(
    model: Model, covariates: Any, length: int, index: Any = None, before: Any = None
) -> np.ndarray | None:
    """Check covariates against a model and a series.

    Args:
        model: if it knows its columns' names, they are matched by name.
        covariates: as the user passed them, or None.
        length: the number of time steps.
        index: the series' index, which a table's own must equal.
        before: the row of the step before the first, if these continue a series.

    Returns:
        An array whose row t is `past.covariates` at step t, or None.
    """
    if covariates is None:
        if isinstance(model, Regression):
            raise InputError(f"The model has slopes, so pass {describe_columns(model.labels)}.")
        return None
    own_index = getattr(covariates, "index", None)
    columns = model.labels if isinstance(model, Regression) else None
    columns = model.covariate_names if isinstance(model, ReadsByName) else columns
    table = as_numbers("covariates", _select(columns, as_table(covariates)))
    if table.shape[:1] != (length,):
        raise InputError(
            f"covariates need one row per time step ({length}), not shape {table.shape}."
        )
    both_indexed = isinstance(own_index, pd.Index) and isinstance(index, pd.Index)
    if both_indexed and not index.equals(own_index):
        raise InputError("covariates and y have different indexes; align them first.")
    if not np.isfinite(table).all():
        row = int(np.argwhere(~np.isfinite(table))[0, 0])
        raise InputError(f"covariates are missing or infinite at row {row}; fill them in.")
    if columns is None:
        return table
    if table.size != length * len(columns):
        raise InputError(
            f"covariates need a column for each of {list(map(unlabelled, columns))}, not shape "
            f"{table.shape}."
        )
    table = table.reshape(length, -1)
    return model.rows(table, before) if isinstance(model, Regression) else table


def names_read_by(model: Model, covariates: Any, y: Any = 0.0) -> tuple[str, ...] | None:
    """Return the covariates' names if the model reads any by name, and otherwise None.

    `y` is one observation, for its shape.
    """
    if covariates is None or isinstance(model, Regression) or not isinstance(model, Model):
        return None
    if isinstance(model, ReadsByName):
        return model.covariate_names
    width = int(np.prod(as_numbers("covariates", as_table(covariates)).shape[1:]))
    return column_names(covariates) if reads_by_name(model, width, np.shape(y)) else None


def as_numbers(name: str, values: Any) -> np.ndarray:
    """Return a float64 copy of the argument called `name`, with NaN for anything missing."""
    is_pandas = isinstance(values, pd.Series | pd.DataFrame)
    try:
        dtypes = pd.DataFrame(values).dtypes if is_pandas else [np.asarray(values).dtype]
        if any(dtype.kind in "mMc" for dtype in dtypes):
            raise TypeError("found dates or complex numbers")
        if is_pandas:
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} must hold real numbers, with NaN for gaps: {cause}.") from None


def describe_columns(labels: tuple[str, ...]) -> str:
    """Name the keywords and columns that a model needs, as in "state_covariates= with ['vix']"."""
    names: dict[str, list[str]] = {}
    for label in labels:
        keyword = "state_covariates" if is_state_label(label) else "covariates"
        names.setdefault(keyword, []).append(unlabelled(label))
    return " and ".join(f"{keyword}= with {columns}" for keyword, columns in names.items())


def _select(labels: tuple[str, ...] | None, covariates: Any) -> Any:
    """Return a DataFrame's columns in the model's order. Any other form is in that order."""
    if labels is None or not isinstance(covariates, pd.DataFrame):
        return covariates
    named = covariates.rename(columns=str)
    # One table may hold both kinds under their own names. A number is a position, and no name.
    found = [
        label if label in named or unlabelled(label).isdigit() else unlabelled(label)
        for label in labels
    ]
    if not (missing := [name for name in found if name not in named]):
        return named[found]
    if all(map(str.isdigit, labels)) or _match_by_position(labels, list(named)):
        return covariates
    raise InputError(
        f"covariates have no column {unlabelled(missing[0])!r}; pass {describe_columns(labels)}."
    )


def _match_by_position(wanted: tuple[str, ...], given: list[str]) -> bool:
    """Whether a joined table has the `wanted` columns, though some came as an unnamed array."""
    if len(wanted) != len(given) or not any(map(is_state_label, given)):
        return False
    return all(
        is_state_label(a) == is_state_label(b)
        and (a == b or unlabelled(a).isdigit() or unlabelled(b).isdigit())
        for a, b in zip(wanted, given, strict=True)
    )
