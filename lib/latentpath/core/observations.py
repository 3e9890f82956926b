"""Users' series, checked against a model and turned into arrays that keep their dates."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import constraints

from latentpath.compilation import make_room
from latentpath.core.contract import Model, describe
from latentpath.core.covariates import as_numbers, check_covariates, names_for
from latentpath.core.densities import Context
from latentpath.core.diffuse import is_diffuse, starting_from
from latentpath.core.inspection import Signature, inspect_model
from latentpath.core.levels import are_never_negative
from latentpath.core.named_covariates import with_names
from latentpath.core.timeline import check_order, name_row
from latentpath.errors import InputError, NumericalError, warn


@dataclasses.dataclass(frozen=True)
class Data:
    """A series with more to it than its values. Pass it wherever `y` is asked for.

    Attributes:
        y: one row per date; NaN is a gap.
        states: the state on the dates when it was seen, and NaN on the others. The model's
            `chance_seen`, if it has one, says why. Only exact methods can use them.
        segments: a label for each date. Where it changes, the state starts anew from `initial`,
            independently of all before.
    """

    y: Any
    states: Any = dataclasses.field(default=None, kw_only=True)
    segments: Any = dataclasses.field(default=None, kw_only=True)


@dataclasses.dataclass(frozen=True)
class Observations:
    y: np.ndarray
    covariates: np.ndarray | None
    index: pd.Index
    signature: Signature
    starts: np.ndarray | None = None
    states: np.ndarray | None = None
    first: float | None = None  # of a diffuse start; `y` then has a gap in its place
    columns: tuple[str, ...] = ()  # the names of a vector observation's entries
    covariate_names: tuple[str, ...] | None = None  # if the model reads them by name

    @property
    def present(self) -> np.ndarray:
        """Whether anything was observed, by date."""
        seen = ~np.isnan(self.y).reshape(len(self.y), -1).all(axis=1)
        return seen if self.states is None else seen | ~np.isnan(self.states)

    @property
    def context(self) -> Any:
        if self.starts is None and self.states is None:
            return self.covariates
        return Context(self.covariates, self.starts, self.states)

    def refuse_determined(self, method: str) -> None:
        if parts := self.signature.determined:
            raise InputError(
                f"{method} needs noise in every part of the state, and {parts[0]} has none. Use "
                "a method that follows each particle's own ancestors."
            )

    def refuse_states(self, method: str) -> None:
        if self.states is not None:
            raise InputError(f"{method} cannot use observed states. Use quadrature (rqi).")

    @property
    def complete(self) -> np.ndarray:
        """The rows of y that have no missing entry."""
        return self.y[~np.isnan(self.y).reshape(len(self.y), -1).any(axis=1)]

    def head(self, dates: int) -> "Observations":
        return self.take(slice(dates))

    def tail(self, dates: int) -> "Observations":
        """The last dates, as a series of their own."""
        if dates >= len(self.y):
            return self
        found = self.take(slice(-dates, None))
        return found if self.first is None else found.given_the_first()

    def given_the_first(self) -> "Observations":
        """For a diffuse start, which can say nothing of the dates before its first observation."""
        found = self.take(slice(int(self.present.argmax()), None))
        return dataclasses.replace(found, y=np.r_[np.nan, found.y[1:]], first=float(found.y[0]))

    def start(self, model: Model) -> Model:
        """The model, with any diffuse start at this series' first observation."""
        model = with_names(model, self.covariate_names)
        if self.first is None:
            return model
        row = None if self.covariates is None else self.covariates[0]
        return starting_from(model, self.first, row)

    def take(self, part: slice | np.ndarray) -> "Observations":
        """The rows that a slice, a mask or an array of positions picks."""
        rows = {name: getattr(self, name) for name in ("y", "covariates", "starts", "states")}
        return dataclasses.replace(
            self, index=self.index[part], **jax.tree.map(lambda a: a[part], rows)
        )

    def where(self, row: int) -> str:
        return name_row(self.index, row)

    def inputs(self, model: Model, dtype: Any) -> tuple[Model, Any, Any]:
        """The model, series and context in one dtype, so that new values never recompile."""
        return cast((model, self.y, self.context), dtype)

    def label(self, values: Any) -> pd.Series | pd.DataFrame:
        return label_by_date(values, self.index)


def observe(model: Model, y: Any, covariates: Any = None, quietly: bool = False) -> Observations:
    """Check a series against a model. One that is already checked passes through.

    Args:
        quietly: give no warning of prices, since the caller judges the kind of series itself.
    """
    make_room()
    if isinstance(y, Observations):
        return y
    given = y if isinstance(y, Data) else Data(y)
    y = given.y
    values = as_numbers("y", y)
    values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, which warns when it is cast
    if values.ndim not in (1, 2) or len(values) == 0:
        raise InputError(
            f"y must have one row per date and at least one, not shape {values.shape}."
        )
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(len(values))
    model = with_names(model, names := names_for(model, covariates, values[0].squeeze()))
    table = check_covariates(model, covariates, len(values), getattr(y, "index", None))
    if values.ndim == 1 or values.shape[1] == 1:
        # One column serves a scalar observation and a vector of length one alike.
        vector = inspect_model(model, None, table).observation != ()
        values = values.reshape(-1, 1) if vector else values.ravel()
    signature = inspect_model(model, values.shape[1:], table)
    starts = None if given.segments is None else _starts(given.segments, y)
    check_order(index, starts, quickly=True)
    states = None if given.states is None else _states(given.states, y)
    labels: Any = {"covariate_names": names, "columns": _column_names(y, values[0].size)}
    data = Observations(values, table, index, signature, starts, states, **labels)
    check_values(model, data)
    if model.observes == "returns" and not quietly and are_never_negative(values):
        warn(
            f"No value is negative, like prices, but {type(model).__name__} describes returns. "
            "Convert with 100 * np.diff(np.log(prices))."
        )
    if not is_diffuse(model):
        return data
    if starts is not None or states is not None or values.ndim > 1:
        raise InputError(
            f"{type(model).__name__} starts from the first observation, so it takes one plain "
            "series, with no segments or observed states. Fit the parts apart."
        )
    return data.given_the_first()


def _column_names(y: Any, count: int) -> tuple[str, ...]:
    """A table's own, or y[0], y[1] and so on. A single column has none."""
    names = tuple(map(str, getattr(y, "columns", ())))
    names = names if len(set(names)) == count else numbered_columns(count)
    return names if count > 1 else ()


def numbered_columns(count: int) -> tuple[str, ...]:
    return tuple(f"y[{k}]" for k in range(count)) if count > 1 else ()


def prepare(model: Model, y: Any, covariates: Any = None) -> tuple[Model, Observations]:
    """What a front door begins with: the model as it starts on this series, and `observe`."""
    data = observe(model, y, covariates)
    return data.start(model), data


def check_fittable(data: Observations, free: tuple[str, ...], fewest: int = 0) -> None:
    """Refuse a series from which the free parameters cannot be estimated."""
    count, needed = int(data.present.sum()), max(len(free) + 1, fewest)
    if free and count > 2 and data.states is None and np.nanmin(data.y) == np.nanmax(data.y):
        raise InputError("The series is constant, so there is nothing to fit; check the column.")
    if free and count < needed:
        raise InputError(
            f"The series is too short: {count} observations are too few to estimate {len(free)} "
            f"parameters. Pass at least {needed}, or hold the parameters fixed."
        )


def _check_aligned(name: str, values: Any, y: Any) -> None:
    if np.shape(values) != (len(y),):
        raise InputError(f"{name} need one value per date ({len(y)}), not {np.shape(values)}.")
    dated = isinstance(values, pd.Series) and isinstance(y, pd.Series | pd.DataFrame)
    if dated and not values.index.equals(y.index):
        raise InputError(f"{name} and y have different indexes; align them first.")


def _starts(segments: Any, y: Any) -> np.ndarray:
    _check_aligned("segments", segments, y)
    codes = pd.factorize(pd.Series(segments))[0]
    if (codes < 0).any():
        raise InputError(f"segments has no label at row {int(codes.argmin())}; give it one.")
    return np.r_[True, codes[1:] != codes[:-1]]


def _states(states: Any, y: Any) -> np.ndarray:
    _check_aligned("states", states, y)
    values = as_numbers("states", states)
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise InputError(f"states is infinite at row {row}; correct it, or use NaN.")
    return values


def cast(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype), tree)


def first_bad_row(tree: Any) -> int | None:
    """The first date at which any array in a pytree is NaN or infinite."""
    rows = [np.argwhere(~np.isfinite(leaf))[:1, 0] for leaf in jax.tree.leaves(tree)]
    return min(np.concatenate(rows).tolist(), default=None)


def label_by_date(values: Any, index: pd.Index) -> pd.Series | pd.DataFrame:
    """A Series for a scalar at each date; else a column for each entry or named part."""
    if isinstance(values, dict):
        columns = {
            name + ("[" + ",".join(map(str, at)) + "]" if at else ""): part[(slice(None), *at)]
            for name, part in cast(values, float).items()
            for at in np.ndindex(part.shape[1:])
        }
        return pd.DataFrame(columns, index=index)
    array = np.array(values, dtype=float)
    if array.ndim == 1:
        return pd.Series(array, index=index)
    return pd.DataFrame(array.reshape(len(index), -1), index=index)


class _ImpossibleValue(InputError, NumericalError):
    """Both, since a filter finds the same fault where the support moves with the state."""


def check_values(model: Model, data: Observations) -> None:
    y, name = data.y.reshape(len(data.y), -1), type(model).__name__
    missing = np.isnan(y)

    def refuse(bad: np.ndarray, problem: str, error: type[InputError] = InputError) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise error(f"y is {y[row, column]:g} at {data.where(row)}, {problem}")

    refuse(np.isinf(y), "which no model can explain; correct it, or use NaN for a gap.")
    if not data.present.any():
        raise InputError("Every value of y is missing; pass at least one observation.")
    if (support := data.signature.support) is not None:
        with jax.enable_x64(True), np.errstate(invalid="ignore"):
            outside = ~np.asarray(support(y)) & ~missing
        if support is constraints.positive and outside.any() and not y[outside].any():
            raise InputError(
                f"y is 0 at {data.where(int(outside.any(axis=1).argmax()))}, and has "
                f"{outside.sum():,} zeros in all, but {name} needs it to be positive. If these are "
                "waits between events that share a time stamp, merge such events: delete the "
                "zeros, as y[y != 0] does. If they are missing, pass --missing 0 or use NaN."
            )
        problem = f"but {name} needs it to be {describe(support)}; correct it or use NaN."
        refuse(outside, problem, _ImpossibleValue)
    elif data.signature.discrete:
        fractions = ~missing & (y != y.round())
        refuse(fractions, f"but {name} needs a whole number; correct it or use NaN.")
    if not data.signature.can_skip_entries:
        partly = missing & ~missing.all(axis=1, keepdims=True)
        refuse(partly, f"and {name} cannot use part of an observation; set the whole row to NaN.")
    if model.observes == "returns" and not missing.all() and not y[~missing].any():
        raise InputError("Every return is zero, as if prices were constant; check the column.")
