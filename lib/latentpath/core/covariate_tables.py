"""The forms in which users pass covariates: arrays, Series, DataFrames and dicts.

State covariates travel as further columns of the same table, each with a label before its name. So
whatever slices or passes on a table of covariates serves both kinds.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from latentpath.errors import InputError
from latentpath.reading.job import STATE_LABEL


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


def join_covariates(covariates: Any, state_covariates: Any) -> Any:
    """Return one table that holds both, with a `state_label` on each state covariate.

    Either may be None. The table keeps their index, and is a dict if neither has one.
    """
    if state_covariates is None:
        return covariates
    columns, indexes = dict[Any, Any](), []
    for given, label in (covariates, str), (state_covariates, state_label):
        if given is None:
            continue
        if isinstance(given, pd.Series | pd.DataFrame):
            indexes.append(given.index)
        table = _as_frame(given)
        columns |= {label(name): table.iloc[:, k].array for k, name in enumerate(table)}
    if len(set(map(len, columns.values()))) > 1:
        raise InputError("covariates and state_covariates differ in length; align them first.")
    if indexes and not indexes[0].equals(indexes[-1]):
        raise InputError("covariates and state_covariates have different indexes; align them.")
    return pd.DataFrame(columns, indexes[0]) if indexes else columns


def without_state_covariates(covariates: Any) -> Any:
    """Return the ordinary covariates in a table from `join_covariates`, or None if it has none."""
    if not isinstance(table := as_table(covariates), pd.DataFrame):
        return covariates
    ordinary = [name for name in table if not is_state_label(str(name))]
    return table[ordinary] if ordinary else None


def state_label(name: str) -> str:
    """Return the label of the state covariate with this `name`."""
    return STATE_LABEL + unlabelled(name)


def is_state_label(label: str) -> bool:
    """Whether the column with this `label` is a state covariate."""
    return label.startswith(STATE_LABEL)


def unlabelled(label: str) -> str:
    """Return the name that the user gave to the column with this `label`."""
    return label.removeprefix(STATE_LABEL)


def _as_frame(covariates: Any) -> pd.DataFrame:
    """Return any form of covariates as a DataFrame whose columns are its `column_names`."""
    table = as_table(covariates)
    if not isinstance(table, pd.Series | pd.DataFrame):
        try:
            table = np.ma.atleast_1d(table)
        except ValueError:
            raise InputError("The covariates' rows differ in length; make them agree.") from None
        if table.dtype.kind in "SU" or table.ndim > 2 or not table.size:
            raise InputError("Pass the covariates' values, with one row for each time step.")
    return pd.DataFrame(table).set_axis(column_names(table), axis=1)
