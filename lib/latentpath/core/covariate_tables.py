"""The forms in which users pass covariates: arrays, Series, DataFrames and dicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from latentpath.errors import InputError


def as_table(covariates: Any) -> Any:
    """Return a dict of columns, or of one step's values, as a DataFrame, and all else as it is."""
    if not isinstance(covariates, dict):
        return covariates
    columns = {name: np.atleast_1d(values) for name, values in covariates.items()}
    if len({column.shape for column in columns.values()}) > 1:
        raise InputError("The covariates differ in length; give each one value per time step.")
    return pd.DataFrame(columns)


def column_names(covariates: Any) -> tuple[str, ...]:
    """Return the columns' names, or a list of names as it is. An array's are "1", "2" and so on."""
    if isinstance(covariates := as_table(covariates), pd.Series):
        covariates = covariates.to_frame(1 if covariates.name is None else covariates.name)
    if isinstance(covariates, pd.DataFrame):
        names = tuple(map(str, covariates.columns))
    elif isinstance(covariates, Sequence) and all(isinstance(name, str) for name in covariates):
        names = (covariates,) if isinstance(covariates, str) else tuple(covariates)
    else:
        names = tuple(str(k + 1) for k in range(np.prod(np.shape(covariates)[1:], dtype=int)))
    if not names or len(set(names)) < len(names):
        raise InputError(f"Give one or more covariates, each with a name of its own, not {names}.")
    return names
