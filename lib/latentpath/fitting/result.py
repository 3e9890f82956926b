"""The one result type of every method."""

import dataclasses
import functools
import os
from typing import Any

import numpy as np
import pandas as pd

from latentpath import rqi
from latentpath.core.covariate_tables import as_table
from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Data, Observations
from latentpath.errors import InputError
from latentpath.exact.grids.solution import Solution
from latentpath.fitting import criteria, forecasts, meaning, storage, updating
from latentpath.fitting.averaging import members_of, mixed_band
from latentpath.fitting.centring import Centring
from latentpath.fitting.later_returns import from_prices, from_returns
from latentpath.fitting.outcome import about_a_maximum
from latentpath.fitting.parameter_draws import (
    LONG_ENOUGH,
    ParameterDraws,
    from_chains,
    near_a_maximum,
)
from latentpath.fitting.paths import approximate_band
from latentpath.fitting.residuals import diagnose
from latentpath.fitting.sanity import check_volatility
from latentpath.fitting.screening import stated_skips
from latentpath.fitting.units_of_returns import UNITS, Calendar, Unit, calendar_of, unit_of
from latentpath.fitting.workings import Workings
from latentpath.reading.checks.return_units import PER_FRACTION
from latentpath.report.folder import write_report
from latentpath.report.summary import as_dict, estimates_of, summary_of
from latentpath.runtime.validation import check_between, check_choice, check_count

_OBSERVATIONS_A_STEP = 100  # of a forecast, from which the parameters' uncertainty hardly shows


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit:
    """A fitted model.

    Attributes:
        model: the model at the estimate.
        method: the name of the method.
        n: the number of dates with an observation.
        loglik: the log-likelihood at the estimate.
        loglik_se: its Monte Carlo standard error; None if it is exact.
        sd: standard errors by name; None where the method gives none.
        fixed: the names of the parameters that were held.
        warnings: the text of every warning raised while fitting.
        details: the method's own result, such as `rqi.Maximum` or `if2.Search`.
        draws: from a Bayesian method, whose estimate is their mean and `sd` their deviation.
        description: what `read_series` said of the series, if it came from there.
        log_marginal_likelihood: from `rqi-bayes`, log p(y) with the parameters integrated out.
        log_marginal_likelihood_se: its Monte Carlo standard error.
        unit: "percent" or "fraction", if that of the returns is known.
    """

    model: Model
    method: str
    n: int
    loglik: float | None
    loglik_se: float | None
    sd: dict[str, float | None]
    fixed: tuple[str, ...]
    warnings: tuple[str, ...]
    details: Any
    draws: Draws | None
    description: str
    log_marginal_likelihood: float | None = None
    log_marginal_likelihood_se: float | None = None
    unit: str | None = None
    _data: Observations
    _known: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    _estimated_on: int  # the first rows; an update adds more
    _centring: Centring = dataclasses.field(default_factory=Centring)
    _skips: dict[str, bool] = dataclasses.field(default_factory=dict)  # as the caller stated them
    _solution: Solution | None = None
    _states: pd.DataFrame | None
    _covariance: np.ndarray | None

    @property
    def params(self) -> pd.DataFrame:
        """Each parameter's `estimate` and `sd`, which is NaN if there is none."""
        return pd.DataFrame.from_dict(estimates_of(self), orient="index").astype(float)

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's `lower` and `upper` bound, which are NaN if it has none.

        They are posterior quantiles, under a weak prior if the fit is a maximum, and always hold
        the estimate. On a short series they cover far better than the estimate +- 1.96 `sd`.
        """
        check_between("level", level, 0, 1)
        estimate = self.params["estimate"]
        if (draws := self._parameter_draws) is None:
            return pd.DataFrame(np.nan, estimate.index, ["lower", "upper"])
        found = draws.intervals(level).reindex(estimate.index)
        lower, upper = np.minimum(found["lower"], estimate), np.maximum(found["upper"], estimate)
        return pd.DataFrame({"lower": lower, "upper": upper})

    @property
    def mean(self) -> float:
        """What was taken out of the returns before the fit. Every forecast has it back."""
        return self._centring.mean

    @property
    def aic(self) -> float | None:
        """2 k - 2 loglik, with k the number of free parameters. Lower is better."""
        return criteria.aic(self.loglik, criteria.free_count(self.model, self.fixed))

    @property
    def bic(self) -> float | None:
        """k log(n) - 2 loglik, which charges more for each parameter than `aic` does."""
        return criteria.bic(self.loglik, criteria.free_count(self.model, self.fixed), self.n)

    @functools.cached_property
    def half_life(self) -> float | None:
        """The dates in which half of a shock to the state fades. None if it has no one rate."""
        return meaning.half_life(self.model, self._data)

    @functools.cached_property
    def in_units(self) -> pd.DataFrame:
        """`states` and the 95% `band`, as what they mean for the observation.

        Returns get their `volatility` in percent, and `annualised_volatility` if the dates allow.
        Volatility is the standard deviation of the return, as in `forecast`.
        Other series get their `expected` value. The band's edges end in `_lower` and `_upper`.
        """
        table = self._meaning(self._workings, self.states.assign(**self.band()), "smoothed")
        if "volatility" in table:
            table[table.filter(like="volatility").columns] *= self._unit.to_percent or 1.0
            if per_year := self._calendar.per_year:
                table["annualised_volatility"] = table["volatility"] * per_year**0.5
        return table

    def update(
        self,
        later_observations: Any = None,
        *,
        prices: Any = None,
        unit: str | None = None,
        covariates: Any = None,
        skip_jumps: bool | None = None,
        skip_unchanged: bool | None = None,
    ) -> "Fit":
        """The fit on the longer series, at the same parameters. This one is left as it is.

        Its likelihood, filtered states, residuals and forecasts are those of a full pass, but
        come from the last few hundred dates. Its smoothed states need that pass, when asked for.

        Args:
            later_observations: a number, a list or a Series, like the series that was fitted:
                in its unit, and less the mean if `read_series` took that out. Without dates they
                take the next ones, as `forecast` does.
            prices: later prices instead, for a fit that was made from prices. Any other fit of
                returns takes a dated Series that includes the price on its own last date.
            unit: "percent" or "fraction", if the later returns are in another unit than the
                fit's, or could be taken for prices.
            covariates: a row for each new date, if the fit had covariates.
            skip_jumps, skip_unchanged: as in `fit`, and by default as this fit had them.
        """
        self._need_densities("Updates")
        if (later_observations is None) == (prices is None):
            raise InputError("Pass either the later observations or prices=, and not both.")
        if isinstance(later_observations, Data):
            raise InputError("An update continues the last segment: pass the observations alone.")
        if unit is not None:
            check_choice("unit", unit, UNITS)
        own_unit = {1.0: "percent", 100.0: "fraction"}.get(self._unit.to_percent or 0.0)
        if prices is None:
            later, last = from_returns(
                later_observations, self._data, self._centring, unit, own_unit
            )
        else:
            per_log = self._centring.per_log or PER_FRACTION.get(own_unit or "")
            later, last = from_prices(prices, self._data, self._centring, per_log)
        skips = {"skip_jumps": skip_jumps, "skip_unchanged": skip_unchanged}
        stated = {"unit": own_unit, **self._skips, **stated_skips(skips)}
        if prices is not None or self._centring.per_log:
            stated["kind"] = "prices"
        centring = self._centring._replace(last_price=last)
        return updating.updated(self, later, covariates, stated, centring)

    @functools.cached_property
    def states(self) -> pd.DataFrame:
        """The smoothed state's `mean` and `sd` by date.

        For a state of several numbers they are those of its last named part, or its first entry,
        and every entry follows by name, as in `G_mean` and `G_sd`. The moments are exact at the
        estimate wherever `rqi` applies, and otherwise come from particles. The `mean` and `sd` of
        `rqi-bayes`, `ums` and `gengibbs` allow for the uncertainty in the parameters.
        """
        workings = self._workings
        headline = workings.smoothed if self._states is None else self._states
        return headline.assign(**workings.smoothed_entries) if workings.dense else headline

    @functools.cached_property
    def filtered(self) -> pd.DataFrame:
        """As `states`, but given the observations up to each date alone.

        They are at the estimate, and exact wherever `rqi` applies.
        """
        self._need_densities("Filtered moments")
        return self._workings.filtered.assign(**self._workings.filtered_entries)

    def band(
        self, level: float = 0.95, *, parameter_uncertainty: bool | None = None, **settings: Any
    ) -> pd.DataFrame:
        """`lower` and `upper` by date: a band that holds the whole path with this probability.

        Args:
            parameter_uncertainty: by default the band averages over the parameters' uncertainty.
                False takes the estimate for the truth, which is too narrow on a short series. That
                band is exact for a state of one continuous number, cautious for a finite one, and
                otherwise approximate. True gives the more cautious `rqi.band_union`.
            settings: further keywords of `rqi.band` or `rqi.band_union`.
        """
        check_between("level", level, 0, 1)
        if parameter_uncertainty and self._free:
            union = rqi.band_union(self.model, self._data, level, fixed=self.fixed, **settings)
            return pd.DataFrame({"lower": union.lower, "upper": union.upper})
        if not (self._workings.dense or settings):
            return approximate_band(self.states, None, level)
        members = self._members if parameter_uncertainty is None else []
        # A short series can put its estimate on the edge of a range, where the path has no spread.
        reference = members[0] if members and self._count < LONG_ENOUGH else self._workings
        if settings:
            found = rqi.band(reference.model, self._data, level, **settings)
            band = pd.DataFrame({"lower": found.lower, "upper": found.upper})
        else:
            band = reference.band(level)
        whole = settings.get("kind", "simultaneous") == "simultaneous"
        return mixed_band(members, reference, band, level, whole) if members else band

    def forecast(
        self,
        horizon: int = 10,
        level: float = 0.95,
        *,
        parameter_uncertainty: bool = True,
        covariates: Any = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The next dates, one in each row, with any `mean` that was taken out put back.

        The columns are the `state_mean` and `state_sd`, and the observation's `mean`, `sd`,
        `lower`, `median` and `upper`, all in the series' own unit. Returns also get their
        `volatility`; their `value_at_risk`, the loss that is exceeded with probability 1 - level;
        and their `expected_shortfall`, the mean of such losses, if there is one. Stable noise has
        no `mean` or `sd`, and its volatility is half the width of the central 68%. For a vector
        observation they are those of its first entry, and every entry follows by name.

        `attrs["exact_dates"]` says how many rows are exact. Any others come from up to 200,000
        simulated futures, for which `seed` is.

        Args:
            parameter_uncertainty: average over it where it matters: with fewer than 1,000
                observations, or than 100 for each date ahead. False takes the estimate for the
                truth.
            covariates: a row for each date ahead, if the fit had covariates.
        """
        check_count("horizon", horizon)
        check_between("level", level, 0, 1)
        self._data.require_hidden_state("A forecast")
        members = self._members_for(horizon) if parameter_uncertainty else []
        found = forecasts.forecast(
            members or [self._ending],
            self._data,
            lambda: self.states[["mean", "sd"]].iloc[-1],
            self.mean,
            horizon,
            level,
            covariates,
            seed,
        )
        found.attrs["parameter_uncertainty"] = bool(members)
        if self._free and "volatility" in found:
            remedy = "Forecast fewer dates." if horizon > 1 else "Try another model."
            check_volatility(found["volatility"], self._data, remedy)
        return found

    @property
    def residuals(self) -> pd.DataFrame:
        """By date, the `probability` of a lower observation given the past, and its normal score,
        the `residual`. Both are NaN at a gap. They are exact wherever `rqi` applies and the
        observation's law has a `cdf` or is discrete, and otherwise come from particles."""
        self._need_densities("Residuals")
        self._data.require_hidden_state("A forecast")
        return self._workings.residuals.copy()

    def diagnostics(self) -> pd.DataFrame:
        """Tests of whether the residuals are independent and standard normal, as they should be."""
        return diagnose(self.residuals["residual"])

    def plot(self, what: str = "states") -> Any:
        """A Matplotlib figure: the data and its "states" as `in_units` has them, the "hidden"
        state itself, or the "residuals"."""
        from latentpath.report.plots import figure_of  # Matplotlib is slow to import

        check_choice("plot", what, ("states", "hidden", "residuals"))
        return figure_of(self, what)

    def report(
        self, folder: str | os.PathLike[str], title: str = "Fit", *, covariates: Any = None
    ) -> None:
        """Write `states.csv` and `report.html`. A failure leaves earlier ones as they were.

        Args:
            covariates: a row for each date to forecast, if the fit had covariates.
        """
        files = self._files(title, as_table(covariates))
        write_report(folder, files)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its series to one file, with no pickles. `details` is left out."""
        storage.save_fit(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: Model | None = None) -> "Fit":
        """Read what `save` wrote. Pass `model` if it is your own and not built in."""
        return cls(**storage.load_fields(path, model))

    def to_arviz(self) -> Any:
        """The posterior draws, for ArviZ.

        A maximum with standard errors gives draws from its normal approximation, and one without
        gives itself as the only draw. The posterior's `attrs["source"]` says which.
        """
        draws, source = self.draws, "posterior draws"
        if draws is None or not draws.values:
            draws, source = about_a_maximum(self.model, self.sd, self._covariance)
        converted = draws.to_arviz()
        converted.posterior.attrs["source"] = source
        return converted

    def to_dict(self) -> dict[str, Any]:
        """The fit in the form that `latentpath fit --json` prints."""
        return as_dict(self)

    def summary(self) -> str:
        """The estimates, and then in words the latest state, the next date and the checks."""
        return self._summary

    def __repr__(self) -> str:
        return self.summary()

    def _files(self, title: str, future: Any = None) -> dict[str, bytes]:
        from latentpath.report.fit_report import report_files  # Matplotlib is slow to import

        return report_files(self, title, future)

    def _need_densities(self, what: str) -> None:
        if not self._workings.dense:
            raise InputError(f"{what} need the model's densities, and it has none.")

    @property
    def _series(self) -> pd.Series:
        y = self._data.y.reshape(len(self._data.y), -1)[:, 0]
        y = (
            y
            if self._data.first_observation is None
            else np.r_[self._data.first_observation, y[1:]]
        )
        return pd.Series(y, self._data.index)

    def _meaning(self, workings: Workings, states: pd.DataFrame, moments: str) -> pd.DataFrame:
        """`meaning.by_date`, with the parameters' uncertainty if a forecast has it too.

        Args:
            moments: which of each member's to use, "smoothed" or "filtered".
        """
        table = meaning.by_date(workings, states)
        members = self._members_for(1) if len(table.columns) and workings.dense else []
        if members:
            each = [meaning.by_date(m, getattr(m, moments).iloc[-len(states) :]) for m in members]
            table = table.assign(**meaning.averaged(each))
        if self._free and "volatility" in table:
            check_volatility(table["volatility"], self._data, "Try another model.")
        return table + self.mean if "expected" in table else table

    def _members_for(self, horizon: int) -> list[Workings]:
        matters = self._count < max(LONG_ENOUGH, _OBSERVATIONS_A_STEP * horizon)
        return self._members if matters else []

    @functools.cached_property
    def _members(self) -> list[Workings]:
        return members_of(self._parameter_draws, self._workings, self._count)

    @functools.cached_property
    def _parameter_draws(self) -> ParameterDraws | None:
        if self.draws is not None and self.draws.values:
            return from_chains(self.draws)
        if not self._free:
            return None
        data = self._data.head(self._estimated_on)
        return near_a_maximum(self.model, data, self._free, self.sd, self._covariance)

    @property
    def _count(self) -> int:
        """Of the observations from which the parameters were estimated."""
        return int(self._data.present[: self._estimated_on].sum())

    @property
    def _free(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.params if name not in self.fixed)

    @functools.cached_property
    def _summary(self) -> str:
        return summary_of(self)

    @functools.cached_property
    def _workings(self) -> Workings:
        return Workings(self.model, self._data, self._solution, known=dict(self._known))

    @functools.cached_property
    def _ending(self) -> Workings:
        """Enough of the series for its last date and its forecasts."""
        updated = self._estimated_on < len(self._data.y)
        return updating.ending(self._workings, 1) if updated else self._workings

    @functools.cached_property
    def _calendar(self) -> Calendar:
        return calendar_of(self._data.index)

    @functools.cached_property
    def _unit(self) -> Unit:
        if not self._data.signature.returns:
            return Unit(None, "")
        return unit_of(self._series + self.mean, self.unit, self._calendar)
