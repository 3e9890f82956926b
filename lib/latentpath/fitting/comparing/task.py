"""The rows that each fit and each forecast of a comparison may see.

An *origin* is the first row that a fit forecasts. The fit gets a window of the rows before it.
Everything that a model is given comes from here, so this is where look-ahead is ruled out.
"""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.covariate_tables import as_table
from latentpath.core.covariates import as_numbers, check_covariates
from latentpath.core.model import Model
from latentpath.core.observations import Data, Observations
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.fitting.comparing.vintages import Vintage, vintages_of
from latentpath.fitting.preparation.centring import Centring, centring_by_reader
from latentpath.fitting.screening import ALREADY_SCREENED, attrs_of, screen, stated_skips
from latentpath.models import LinearGaussian, StochasticVolatility
from latentpath.reading.checks import stale_prices
from latentpath.reading.checks.reference_values import undo_corrections
from latentpath.reading.dates.timeline import days_of

_MIN_TRAINING_OBSERVATIONS = 10
_PERCENT = 100.0
_LOG_RETURN_DECIMALS = 11  # far below any tick, and far above rounding error


class Sample(NamedTuple):
    """Consecutive rows of a series.

    Attributes:
        y: the observations, less `mean`.
        covariates: their rows of the table, or None.
        mean: for returns that were made from prices, that of the fit's window; otherwise zero.
    """

    y: pd.Series
    covariates: Any
    mean: float


@dataclasses.dataclass(frozen=True)
class Task:
    """What every model in a comparison is given.

    Attributes:
        y: the screened series, from the start of the first window. Forecasts are scored on it.
        covariates: a row for each time step, or None.
        vintages: what was known of it on each day.
        origins: that of each fit. With no holdout the only one is the series' length.
        window: the rows that a fit gets, or None for all earlier ones.
    """

    y: pd.Series
    covariates: Any
    vintages: list[Vintage]
    origins: range
    window: int | None

    @property
    def training_length(self) -> int:
        """The number of rows before the holdout."""
        return self.origins.start

    def training(self, origin: int) -> Sample:
        """Return the window of the fit that forecasts from `origin`."""
        values = next(v.values for v in reversed(self.vintages) if v.first_row <= origin)
        rows = slice(origin - (self.window or origin), origin)
        # The reader subtracts the mean of the whole file, which has the holdout in it.
        from_prices = self.training_length < len(self.y) and self.y.attrs.get("kind") == "prices"
        return self._sample(values, rows, float(np.nanmean(values[rows])) if from_prices else 0.0)

    def forecast_periods(self, origin: int) -> Iterator[tuple[Sample, int]]:
        """Yield the rows that this `origin`'s fit forecasts, in a part for each vintage.

        Yields:
            A sample from the start of the window, and how many of its last rows to forecast.
        """
        training, next_origin = self.training(origin), origin + self.origins.step
        ends = [*(vintage.first_row for vintage in self.vintages[1:]), len(self.y)]
        for (first_row, values), end in zip(self.vintages, ends, strict=True):
            first, stop = max(first_row, origin), min(end, next_origin)
            if first < stop:
                # No forecast here depends on the last row, which may be an artefact.
                known = np.r_[values[: stop - 1], self.y.iloc[stop - 1]]
                rows = slice(origin - len(training.y), stop)
                yield self._sample(known, rows, training.mean), stop - first

    @contextmanager
    def naming(self, origin: int) -> Iterator[None]:
        """Make an error say which refit it came from."""
        try:
            yield
        except LatentpathError as error:
            if origin == self.training_length:
                raise
            raise type(error)(f"In the refit for {self.describe(origin)}: {error}") from None

    def describe(self, row: int) -> str:
        """Return the label of a `row`, for a message."""
        return str(self.y.index[row]).removesuffix(" 00:00:00")

    def _sample(self, values: np.ndarray, rows: slice, mean: float) -> Sample:
        y = pd.Series(values[rows] - mean, self.y.index[rows])
        y.attrs = self.y.attrs
        return Sample(y, _take(self.covariates, rows), mean)


def make_task(
    y: Any,
    covariates: Any,
    returns: bool,
    stated: dict[str, Any],
    holdout: int = 0,
    window: int | None = None,
    refit: int | None = None,
) -> Task:
    """Screen a series once, so that all models share its rows, and cut it.

    Args:
        y: the user's series.
        covariates: the user's, with any state covariates joined to them; or None.
        returns: whether any of the models describes returns.
        stated: the `kind`, `skip_jumps` and `skip_unchanged` of `compare`.
        holdout: as in `compare`.
        window: likewise.
        refit: likewise.
    """
    if isinstance(y, Data):
        raise InputError("compare takes one plain series, with no segments or observed states.")
    model = StochasticVolatility() if returns else LinearGaussian()
    data, covariates = _screen_with_covariates(model, y, covariates, stated)
    start, length = _check_sizes(data, holdout, window)
    values, origins = data.y[start:], range(length, length + max(holdout, 1), refit or holdout or 1)
    vintages = [Vintage(length, values)]
    if holdout:
        centring = centring_by_reader(y)
        attrs = {**attrs_of(y), **stated_skips(stated)}
        given = pd.Series(_unscreened(model, y, data) + centring.mean, data.index)
        # The reader's corrections are judged again, unless other rules would now keep them.
        same_rules = stated_skips(attrs) == stated_skips(attrs_of(y))
        if centring.per_log and same_rules and (corrections := attrs.get("corrections")):
            given[:] = undo_corrections(given, corrections, centring.per_log / _PERCENT)
        raw = dataclasses.replace(data, y=_rounded(given.to_numpy(), centring))
        vintages = vintages_of(model, raw.take(slice(start, None)), attrs, origins)
        values = _outcomes(vintages, values + centring.mean)
    series = pd.Series(values, data.index[start:])
    series.attrs = {**attrs_of(y), **ALREADY_SCREENED}
    return Task(series, _take(covariates, slice(start, None)), vintages, origins, window)


def _screen_with_covariates(
    model: Model, y: Any, covariates: Any, stated: dict[str, Any]
) -> tuple[Observations, Any]:
    """Return the rows that a fit would use, and their covariates in the form that they came in."""
    index = None if isinstance(covariates, dict) else getattr(y, "index", None)
    table = as_table(covariates)
    rows = None if table is None else check_covariates(LinearGaussian(), table, len(y), index)
    data = screen(model, y, rows, **stated)
    if isinstance(table, pd.Series):
        return data, pd.Series(data.covariates, data.index, name=table.name)
    if isinstance(table, pd.DataFrame):
        return data, pd.DataFrame(data.covariates, data.index, table.columns)
    return data, data.covariates


def _check_sizes(data: Observations, holdout: int, window: int | None) -> tuple[int, int]:
    """Return the first window's first row, and its length."""
    origin = max(len(data.y) - holdout, 0)
    start = max(origin - (window or origin), 0)
    training, held_out = data.present[start:origin].sum(), data.present[origin:].sum()
    if holdout and (training < _MIN_TRAINING_OBSERVATIONS or not held_out):
        with_window = f", with a window of {window:,}," if window else ""
        raise InputError(
            f"A holdout of {holdout:,} steps{with_window} leaves {training:,} observations to fit "
            f"and {held_out:,} to forecast. Leave at least {_MIN_TRAINING_OBSERVATIONS} and 1."
        )
    if window and window > origin:
        raise InputError(
            f"A window of {window:,} steps needs as many before the holdout, and there are "
            f"{origin:,}. Shorten either, or give no window to fit all the earlier steps."
        )
    return start, origin - start


def _unscreened(model: Model, y: Any, data: Observations) -> np.ndarray:
    """Return the rows of the screened `data` with their artefacts. The calendar is no secret."""
    kind = "returns" if model.observes == "returns" else None
    with heard_warnings(repeat=False):
        raw = screen(model, y, kind=kind, skip_jumps=False, skip_unchanged=False)
    if len(raw.y) == len(data.y):
        return raw.y
    idle = stale_prices.unchanged(as_numbers("y", y).ravel())
    return raw.y[~stale_prices.on_closed_days(idle, days_of(raw.index))]


def _rounded(returns: np.ndarray, centring: Centring) -> np.ndarray:
    """Drop the rounding error that the reader's mean left, since it depends on the whole file."""
    if (per_log := centring.per_log) is None:
        return returns
    return per_log * np.round(returns / per_log, _LOG_RETURN_DECIMALS)


def _outcomes(vintages: list[Vintage], final: np.ndarray) -> np.ndarray:
    """Return each row as it stood on its own day, or NaN if it is an artefact in the `final`."""
    origin, values = vintages[0].first_row, vintages[0].values.copy()
    both = np.abs(values[:origin] * final[:origin]) > 0
    if both.any() and not np.isclose(np.median(final[:origin][both] / values[:origin][both]), 1):
        raise InputError(
            "The series changes its unit within the holdout, which no forecast could have known. "
            "Put it all in one unit first."
        )
    for first_row, later in vintages[1:]:
        values[first_row:] = later[first_row:]
    values[origin:][np.isnan(final[origin:])] = np.nan
    return values


def _take(covariates: Any, rows: slice) -> Any:
    return None if covariates is None else getattr(covariates, "iloc", covariates)[rows]
