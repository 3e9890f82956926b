"""Users' series, checked against a model and turned into arrays that keep their index."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import constraints

from latentpath.core.covariates import as_numbers, check_covariates, names_read_by
from latentpath.core.densities import Context
from latentpath.core.diffuse import is_diffuse, starting_from
from latentpath.core.inspection import Signature, inspect_model
from latentpath.core.model import Model, describe_constraint
from latentpath.core.named_covariates import with_names
from latentpath.core.state_components import split_entries
from latentpath.errors import InputError, NumericalError, warn
from latentpath.reading.checks.levels import are_never_negative
from latentpath.reading.dates.timeline import check_order, name_row
from latentpath.runtime.kernels import release_compiled_code


@dataclasses.dataclass(frozen=True)
class Data:
    """A series with segments or observed states. Pass it wherever `y` is asked for.

    Attributes:
        y: one row per time step; NaN is a gap.
        states: the state at the steps when it was observed, and NaN at the others. The model's
            `chance_seen`, if it has one, says why. Only exact methods can use them.
        segments: a label for each step. Where it changes, the state starts anew from `initial`,
            independently of all before.
    """

    y: Any
    states: Any = dataclasses.field(default=None, kw_only=True)
    segments: Any = dataclasses.field(default=None, kw_only=True)


@dataclasses.dataclass(frozen=True)
class Observations:
    """A checked series, as every method receives it. Arrays have time on their first axis.

    Attributes:
        y: the observations in float64, with NaN for a gap.
        covariates: each step's `past.covariates`, or None.
        index: the user's labels for the steps.
        signature: that of the model against which the series was checked.
        starts: whether a segment starts at each step, or None if there are no segments.
        states: the state where it was observed and NaN elsewhere, or None.
        first_observation: where a diffuse model starts from; `y` then has a gap in its place.
        columns: the names of a vector observation's entries.
        covariate_names: those of the covariates, if the model reads them by name.
    """

    y: np.ndarray
    covariates: np.ndarray | None
    index: pd.Index
    signature: Signature
    starts: np.ndarray | None = None
    states: np.ndarray | None = None
    first_observation: float | None = None
    columns: tuple[str, ...] = ()
    covariate_names: tuple[str, ...] | None = None

    @property
    def present(self) -> np.ndarray:
        """Whether anything was observed, by time step."""
        seen = ~np.isnan(self.y).reshape(len(self.y), -1).all(axis=1)
        return seen if self.states is None else seen | ~np.isnan(self.states)

    @property
    def complete(self) -> np.ndarray:
        """The rows of `y` that have no missing entry."""
        return self.y[~np.isnan(self.y).reshape(len(self.y), -1).any(axis=1)]

    @property
    def context(self) -> Any:
        """What a pure function takes as `covariates`: their array, or a `Context` if need be."""
        if self.starts is None and self.states is None:
            return self.covariates
        return Context(self.covariates, self.starts, self.states)

    def inputs(self, model: Model, dtype: Any) -> tuple[Model, Any, Any]:
        """Return the model, `y` and `context` in one dtype, so that new values never recompile."""
        return cast((model, self.y, self.context), dtype)

    def adapt_model(self, model: Model) -> Model:
        """Return the model, told this series' covariate names and any diffuse start."""
        model = with_names(model, self.covariate_names)
        if self.first_observation is None:
            return model
        row = None if self.covariates is None else self.covariates[0]
        return starting_from(model, self.first_observation, row)

    def take(self, rows: slice | np.ndarray) -> Self:
        """Return the rows that a slice, a mask or an array of positions picks."""
        arrays = {name: getattr(self, name) for name in ("y", "covariates", "starts", "states")}
        picked = jax.tree.map(lambda array: array[rows], arrays)
        return dataclasses.replace(self, index=self.index[rows], **picked)

    def head(self, steps: int) -> Self:
        """Return the first `steps` rows."""
        return self.take(slice(steps))

    def tail(self, steps: int) -> Self:
        """Return the last `steps` rows, as a series of their own."""
        if steps >= len(self.y):
            return self
        last = self.take(slice(-steps, None))
        return last if self.first_observation is None else last.conditioned_on_first()

    def conditioned_on_first(self) -> Self:
        """Return the series for a diffuse model, with its first value in `first_observation`."""
        rest = self.take(slice(int(self.present.argmax()), None))
        y = np.r_[np.nan, rest.y[1:]]
        return dataclasses.replace(rest, y=y, first_observation=float(rest.y[0]))

    def describe_row(self, row: int) -> str:
        """Return a row's name for a message, such as "2020-03-16 (row 52)"."""
        return name_row(self.index, row)

    def label(self, values: Any) -> pd.Series | pd.DataFrame:
        """Return results that have a row for each step, with the series' index."""
        return with_index(values, self.index)

    def require_noisy_state(self, method: str) -> None:
        """Refuse a state with a deterministic part, which the named method cannot serve."""
        if parts := self.signature.deterministic_parts:
            raise InputError(
                f"{method} needs noise in every part of the state, and {parts[0]} has none. Use "
                "a method that follows each particle's own ancestors."
            )

    def require_hidden_state(self, method: str) -> None:
        """Refuse observed states, which the named method cannot use."""
        if self.states is not None:
            raise InputError(f"{method} cannot use observed states. Use quadrature (rqi).")


def check_series(
    model: Model, y: Any, covariates: Any = None, warn_of_prices: bool = True
) -> Observations:
    """Check a user's series against a model, and raise `InputError` if they do not suit.

    Args:
        model: checked too, by a dry run.
        y: a list, an array, a pandas object or `Data`. `Observations` pass through.
        covariates: a row for each time step, or None.
        warn_of_prices: warn if a model of returns is given values that look like prices.

    Returns:
        The series as arrays.
    """
    release_compiled_code()
    if isinstance(y, Observations):
        return y
    given = y if isinstance(y, Data) else Data(y)
    y = given.y
    values = as_numbers("y", y)
    values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, which warns when it is cast
    if values.ndim not in (1, 2) or len(values) == 0:
        raise InputError(
            f"y must have one row per time step and at least one, not shape {values.shape}."
        )
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(len(values))
    covariate_names = names_read_by(model, covariates, values[0].squeeze())
    model = with_names(model, covariate_names)
    table = check_covariates(model, covariates, len(values), getattr(y, "index", None))
    if values.ndim == 1 or values.shape[1] == 1:
        # One column serves a scalar observation and a vector of length one alike.
        is_vector = inspect_model(model, None, table).observation != ()
        values = values.reshape(-1, 1) if is_vector else values.ravel()
    signature = inspect_model(model, values.shape[1:], table)
    starts = None if given.segments is None else _segment_starts(given.segments, y)
    check_order(index, starts, sample_only=True)
    states = None if given.states is None else _observed_states(given.states, y)
    columns = _column_names(y, values[0].size)
    data = Observations(
        values, table, index, signature, starts, states, None, columns, covariate_names
    )
    check_values(model, data)
    if model.observes == "returns" and warn_of_prices and are_never_negative(values):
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
    return data.conditioned_on_first()


def prepare(model: Model, y: Any, covariates: Any = None) -> tuple[Model, Observations]:
    """Return the model adapted to the series, and `check_series`. Public functions start here."""
    data = check_series(model, y, covariates)
    return data.adapt_model(model), data


def check_fittable(data: Observations, free: tuple[str, ...], fewest: int = 0) -> None:
    """Refuse a series that is constant, or too short for the `free` parameters or for `fewest`."""
    count, needed = int(data.present.sum()), max(len(free) + 1, fewest)
    if free and count > 2 and data.states is None and np.nanmin(data.y) == np.nanmax(data.y):
        raise InputError("The series is constant, so there is nothing to fit; check the column.")
    if free and count < needed:
        raise InputError(
            f"The series is too short: {count} observations are too few to estimate {len(free)} "
            f"parameters. Pass at least {needed}, or hold the parameters fixed."
        )


class _ImpossibleValue(InputError, NumericalError):
    """Both, since a filter finds the same fault where the support depends on the state."""


def check_values(model: Model, data: Observations) -> None:
    """Refuse the first observation that the model cannot explain, and name its row."""
    y, name = data.y.reshape(len(data.y), -1), type(model).__name__
    missing = np.isnan(y)

    def refuse(bad: np.ndarray, problem: str, error: type[InputError] = InputError) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise error(f"y is {y[row, column]:g} at {data.describe_row(row)}, {problem}")

    refuse(np.isinf(y), "which no model can explain; correct it, or use NaN for a gap.")
    if not data.present.any():
        raise InputError("Every value of y is missing; pass at least one observation.")
    if (support := data.signature.support) is not None:
        with jax.enable_x64(True), np.errstate(invalid="ignore"):
            outside = ~np.asarray(support(y)) & ~missing
        if support is constraints.positive and outside.any() and not y[outside].any():
            first_zero = data.describe_row(int(outside.any(axis=1).argmax()))
            raise InputError(
                f"y is 0 at {first_zero}, and has {outside.sum():,} zeros in all, but {name} needs "
                "it to be positive. If these are waits between events that share a time stamp, "
                "merge such events: delete the zeros, as y[y != 0] does. If they are missing, pass "
                "--missing 0 or use NaN."
            )
        problem = f"but {name} needs it to be {describe_constraint(support)}"
        refuse(outside, f"{problem}; correct it or use NaN.", _ImpossibleValue)
    elif data.signature.discrete:
        fractions = ~missing & (y != y.round())
        refuse(fractions, f"but {name} needs a whole number; correct it or use NaN.")
    if not data.signature.can_skip_entries:
        partly = missing & ~missing.all(axis=1, keepdims=True)
        refuse(partly, f"and {name} cannot use part of an observation; set the whole row to NaN.")
    if model.observes == "returns" and not missing.all() and not y[~missing].any():
        raise InputError("Every return is zero, as if prices were constant; check the column.")


def numbered_columns(count: int) -> tuple[str, ...]:
    """Return y[0], y[1] and so on for a vector observation, and no names for a scalar."""
    return tuple(f"y[{k}]" for k in range(count)) if count > 1 else ()


def cast(tree: Any, dtype: Any) -> Any:
    """Return the pytree with each leaf as a NumPy array of this dtype."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype), tree)


def first_bad_row(tree: Any) -> int | None:
    """Return the first time step at which any array in a pytree is NaN or infinite, or None."""
    rows = [np.argwhere(~np.isfinite(leaf))[:1, 0] for leaf in jax.tree.leaves(tree)]
    return min(np.concatenate(rows).tolist(), default=None)


def with_index(values: Any, index: pd.Index) -> pd.Series | pd.DataFrame:
    """Return a Series for a scalar at each step, or else a column for each entry or named part."""
    if isinstance(values, dict):
        return pd.DataFrame(split_entries(cast(values, float), axes=1), index=index)
    array = np.array(values, dtype=float)
    if array.ndim == 1:
        return pd.Series(array, index=index)
    return pd.DataFrame(array.reshape(len(index), -1), index=index)


def _column_names(y: Any, count: int) -> tuple[str, ...]:
    names = tuple(map(str, y.columns)) if isinstance(y, pd.DataFrame) else ()
    return names if len(set(names)) == count > 1 else numbered_columns(count)


def _check_aligned(name: str, values: Any, y: Any) -> None:
    if np.shape(values) != (len(y),):
        raise InputError(f"{name} need one value per time step ({len(y)}), not {np.shape(values)}.")
    both_indexed = isinstance(values, pd.Series) and isinstance(y, pd.Series | pd.DataFrame)
    if both_indexed and not values.index.equals(y.index):
        raise InputError(f"{name} and y have different indexes; align them first.")


def _segment_starts(segments: Any, y: Any) -> np.ndarray:
    _check_aligned("segments", segments, y)
    codes = pd.factorize(pd.Series(segments))[0]
    if (codes < 0).any():
        raise InputError(f"segments has no label at row {int(codes.argmin())}; give it one.")
    return np.r_[True, codes[1:] != codes[:-1]]


def _observed_states(states: Any, y: Any) -> np.ndarray:
    _check_aligned("states", states, y)
    values = as_numbers("states", states)
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise InputError(f"states is infinite at row {row}; correct it, or use NaN.")
    return values
