"""The check of a series before it is fitted, for faults that would give a confident wrong answer.

A series that is not of the kind that the model describes is refused. Artefacts are left out with a
warning that names their dates, or refused if they may be real. A "hole" is a long stretch of
calendar time for which the series has no rows at all.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.core.observations import Data, Observations, check_series
from latentpath.core.regression import Regression
from latentpath.errors import InputError, warn
from latentpath.reading.checks import levels, stale_prices
from latentpath.reading.checks.artefacts import Cleaning, closed_days_note, listed
from latentpath.reading.checks.return_units import PER_FRACTION, recorded_unit
from latentpath.reading.dates.timeline import check_order, days_of, long_holes

# With these as its `attrs`, a series or any slice of it is fitted as it stands.
ALREADY_SCREENED = {"stated_as_returns": True, "skip_jumps": False, "skip_unchanged": False}

_MAX_ROWS_IN_HOLE = 1000
_STEPS_BESIDE_HOLE = 20  # on each side, from which the usual length of a step is taken
_MILLISECONDS_A_DAY = 86_400e3


def attrs_of(y: Any) -> Mapping[Any, Any]:
    """Return the pandas `attrs` of `y`, where the reader records what it did; or an empty dict."""
    return getattr(y.y if isinstance(y, Data) else y, "attrs", {})


def stated_skips(choices: Mapping[Any, Any]) -> dict[str, bool]:
    """Return whichever of `skip_jumps` and `skip_unchanged` are set among the `choices`."""
    names = [name for name in ("skip_jumps", "skip_unchanged") if choices.get(name) is not None]
    for name in names:
        if not isinstance(choices[name], bool):
            raise InputError(f"{name} must be True, False or None, not {choices[name]!r}.")
    return {name: choices[name] for name in names}


def screen(
    model: Model,
    y: Any,
    covariates: Any = None,
    *,
    kind: str | None = None,
    unit: str | None = None,
    skip_jumps: bool | None = None,
    skip_unchanged: bool | None = None,
) -> Observations:
    """Check a user's series and leave out its artefacts. The arguments are those of `fit`.

    Returns:
        The observations to fit, whose rows may differ from those of `y`. Returns lose the days
        when the market was closed, and other series gain empty rows in a hole.
    """
    skips = stated_skips({"skip_jumps": skip_jumps, "skip_unchanged": skip_unchanged})
    if kind not in (None, "returns"):
        raise InputError(
            f"kind can only be 'returns' here, not {kind!r}. Convert the series first, or let "
            "read_series do it."
        )
    attrs = {**attrs_of(y), **skips}
    if unit is not None:
        attrs["unit"] = unit
    if kind is not None:
        attrs["stated_as_returns"] = True
    data = check_series(model, y, covariates, warn_of_prices=False)
    check_order(data.index, data.starts)
    if not _are_returns(model, attrs):
        return _with_holes_filled(screened(model, data, attrs))
    if model.observes == "returns" and not attrs.get("stated_as_returns"):
        _check_returns(data, attrs)
    if attrs.get("skip_unchanged") is not False:
        data = _without_closed_days(model, data)
    return screened(model, data, attrs)


def screened(
    model: Model, data: Observations, attrs: Mapping[Any, Any], since: int = 0
) -> Observations:
    """Replace each artefact by a gap, and refuse any doubtful value that may be real.

    Args:
        model: the one to be fitted.
        data: the series.
        attrs: the reader's, with any "unit", "skip_jumps" and "skip_unchanged" that were stated.
        since: the first row to judge. Earlier ones were fitted before, and are only evidence.

    Returns:
        The series, with the same rows.
    """
    for message in attrs.get("warnings", ()):
        warn(message)
    check_order(data.index, data.starts)
    returns, days = _are_returns(model, attrs), days_of(data.index)
    skips = attrs.get("skip_jumps"), attrs.get("skip_unchanged")
    cleaning = Cleaning(
        days, data.describe_row, warn, *skips, since, data.signature.infinite_variance
    )
    columns = data.y.reshape(len(data.y), -1).copy()
    if data.first_observation is not None:
        columns[0] = data.first_observation
    if returns and len(rows := _rows_after_holes(data, days, since)):
        columns[rows] = np.nan
        warn(f"{_describe_holes(data, rows)} The return that follows may span it, and is left out.")
    for column in columns.T:
        if "kind" not in attrs:  # otherwise the reader has dealt with codes for missing data
            column[:] = cleaning.clean_codes(column, unusual=not returns)
        if returns:
            unit = attrs.get("unit") or recorded_unit(column, attrs)
            from_prices = attrs.get("kind") == "prices"
            column[:] = cleaning.clean_returns(column, PER_FRACTION.get(unit or ""), from_prices)
        elif not data.signature.discrete:
            column[:] = cleaning.clean_levels(column)
    cleaned = dataclasses.replace(data, y=columns.reshape(data.y.shape))
    return cleaned if data.first_observation is None else cleaned.conditioned_on_first()


def _are_returns(model: Model, attrs: Mapping[Any, Any]) -> bool:
    return model.observes == "returns" or attrs.get("kind") == "prices"


def _check_returns(data: Observations, attrs: Mapping[Any, Any]) -> None:
    """Refuse prices, other levels and gross returns."""
    from_reader = "kind" in attrs
    rows = ~np.isnan(data.y).reshape(len(data.y), -1).any(axis=1)
    for y in data.y[rows].reshape(rows.sum(), data.y[0].size).T:
        if attrs.get("kind") == "prices" and recorded_unit(y, attrs):  # the reader's own returns
            continue
        if not from_reader and levels.are_gross_returns(y):
            raise InputError(
                "The values scatter about 1, like gross returns. Pass y - 1, or kind='returns' to "
                "fit them as they are."
            )
        residuals = y
        if data.covariates is not None:
            design = np.c_[np.ones(len(y)), data.covariates[rows].reshape(len(y), -1)]
            residuals = y - design @ np.linalg.lstsq(design, y)[0]
        if (
            levels.is_persistent(y) and levels.is_persistent(residuals)
        ) or levels.are_signed_prices(y):
            symptom = (
                "Each value is close to the last, like prices, a spread or a cumulative return"
            )
        elif levels.are_never_negative(y) and attrs.get("kind") != "returns":
            symptom = "No value is negative, like prices"
        else:
            continue
        remedy = (
            "Pass --kind prices, --kind changes to fit the differences, or --kind returns if they "
            "are returns (kind= of read_series), or choose a model of levels such as local-level."
            if from_reader
            else "Pass 100 * np.diff(np.log(y)) for prices or np.diff(y) for another level, or "
            "kind='returns' if they are returns."
        )
        raise InputError(f"{symptom}, but the model describes returns. {remedy}")


def _without_closed_days(model: Model, data: Observations) -> Observations:
    """Drop the rows of days on which the market was closed and the price was carried forward."""
    if data.y.ndim > 1 or data.states is not None or data.first_observation is not None:
        return data
    closed = stale_prices.on_closed_days(stale_prices.unchanged(data.y), days_of(data.index))
    if data.starts is not None:
        closed = closed & ~data.starts
    if not closed.any():
        return data
    warn(closed_days_note(closed, data.describe_row))
    data = data.take(~closed)
    if isinstance(model, Regression) and data.covariates is not None:
        return dataclasses.replace(data, covariates=model.with_previous_rows(data.covariates))
    return data


def _rows_after_holes(data: Observations, days: np.ndarray | None, since: int = 0) -> np.ndarray:
    """Return the rows, from `since` on, that follow a hole and do not start a segment."""
    rows = np.empty(0, int) if days is None else long_holes(days)
    rows = rows[rows >= since]
    return rows if data.starts is None else rows[~data.starts[rows]]


def _describe_holes(data: Observations, rows: np.ndarray) -> str:
    spans = [f"from {data.describe_row(row - 1)} to {data.describe_row(row)}" for row in rows]
    return f"The dates have a hole {listed(spans, len(rows))}."


def _with_holes_filled(data: Observations) -> Observations:
    """Add an empty row for each step of a hole, so that the state does not cross it in one."""
    days = days_of(data.index)
    if days is None or np.isnan(days).any() or not len(holes := _rows_after_holes(data, days)):
        return data
    # The row before each hole is repeated once for each step, and the repeats are then emptied.
    steps, repeats = np.diff(days), np.ones(len(days), int)
    for row in holes:
        nearby = np.delete(steps, holes - 1)[max(row - _STEPS_BESIDE_HOLE, 0) :]
        usual = np.mean(nearby[: 2 * _STEPS_BESIDE_HOLE]) if len(nearby) else np.median(steps)
        repeats[row - 1] = np.clip(np.round(steps[row - 1] / usual), 1, _MAX_ROWS_IN_HOLE)
    source_rows = np.repeat(np.arange(len(days)), repeats)
    added = np.r_[False, np.diff(source_rows) == 0]
    filled = data.take(source_rows)
    for values, empty in ((filled.y, np.nan), (filled.states, np.nan), (filled.starts, False)):
        if values is not None:
            values[added] = empty
    times = np.interp(np.arange(len(source_rows)), np.flatnonzero(~added), days)
    if not (days % 1).any():
        times = times.round()
    instants = (times * _MILLISECONDS_A_DAY).round().astype("M8[ms]")
    index = pd.DatetimeIndex(instants, name=data.index.name)
    if zone := getattr(data.index, "tz", None):
        index = index.tz_localize("UTC").tz_convert(zone)
    count = added.sum()
    warn(f"{_describe_holes(data, holes)} {count:,} empty rows are added for the missing steps.")
    return dataclasses.replace(filled, index=index)
