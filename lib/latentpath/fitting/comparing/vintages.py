"""The series as its screening stood on each held-out day.

Screening uses hindsight: a typing slip shows only when the next price undoes it, and a zero is
stale only among many others. So a forecast cannot use the series as it is finally screened. It
uses a *vintage*, which was screened on the earlier rows alone. Most series have only one.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.errors import InputError, heard_warnings
from latentpath.fitting.screening import screened
from latentpath.reading.checks.stale_prices import unchanged

# Between refits, screening runs again only after a row that it might object to.
_LARGE_MOVE = 9.0  # times the recent median, which is 6 standard deviations; screening starts at 7
_RECENT_MOVES = 26
_DAYS_TO_SETTLE = 3  # after a revision; turmoil within them shows that a move was real
_EVIDENCE_ROWS = 1000  # that such a review reads
_REVISED_ROWS = 25  # that it may change; a run of unchanged prices is judged within 20


class Vintage(NamedTuple):
    """The `values` of the whole series, which forecasts use from `first_row` until the next."""

    first_row: int
    values: np.ndarray


def vintages_of(
    model: Model, raw: Observations, attrs: Mapping[Any, Any], origins: range
) -> list[Vintage]:
    """Screen a series day by day.

    Args:
        model: says whether it is of returns.
        raw: the series, with its artefacts.
        attrs: as for `screened`.
        origins: the first row that each fit forecasts.

    Returns:
        The vintages in order. The first begins at the first origin.
    """

    def revised(values: np.ndarray, stop: int) -> np.ndarray:
        whole = stop in origins
        evidence = raw.take(slice(0 if whole else max(stop - _EVIDENCE_ROWS, 0), stop))
        latest = _screened_without_refusing(model, evidence, attrs)[
            0 if whole else -_REVISED_ROWS :
        ]
        return np.r_[values[: stop - len(latest)], latest, raw.y[stop:]]

    returns = model.observes == "returns"
    is_large = _are_large(raw.y if returns else np.diff(raw.y, prepend=np.nan))
    is_stale = _may_be_stale(raw.y, origins.start) & returns
    vintages, settled = [Vintage(origins.start, revised(raw.y, origins.start))], 0
    for row in range(origins.start, len(raw.y) - 1):
        if not (is_large[row] or is_stale[row] or row < settled or row + 1 in origins):
            continue
        old = vintages[-1].values
        new = revised(old, row + 1)
        changed = np.flatnonzero((new != old) & ~(np.isnan(new) & np.isnan(old)))
        if changed.tolist() == [row] and not is_large[row]:  # no forecast so far has used it
            old[row] = new[row]
        elif len(changed):
            vintages.append(Vintage(row + 1, new))
            settled = row + 1 + _DAYS_TO_SETTLE
    return vintages


def _screened_without_refusing(
    model: Model, data: Observations, attrs: Mapping[Any, Any]
) -> np.ndarray:
    """Leave out a doubtful move, and keep doubtful zeros. Later rows may settle either."""
    attrs = {**attrs, "skip_jumps": attrs.get("skip_jumps") is not False}
    data = dataclasses.replace(data, covariates=None)
    with heard_warnings(repeat=False):  # the whole series' screening gives the warnings
        try:
            return screened(model, data, attrs).y
        except InputError:
            return screened(model, data, attrs | {"skip_unchanged": False}).y


def _are_large(moves: np.ndarray) -> np.ndarray:
    sizes = pd.Series(np.abs(moves))
    sizes = sizes[sizes > 0]
    usual = sizes.rolling(_RECENT_MOVES, min_periods=1).median()
    return np.isin(np.arange(len(moves)), sizes.index[sizes > _LARGE_MOVE * usual])


def _may_be_stale(returns: np.ndarray, known: int) -> np.ndarray:
    """Whether each return may be of an unchanged price, or follows one, by the `known` rows."""
    zeros = returns[:known][unchanged(returns[:known])]
    still = np.isin(returns, [0.0, *zeros[:1]]) | (np.diff(returns, prepend=np.nan) == 0)
    return still | np.r_[False, still[:-1]]
