"""The one result type of every method."""

import dataclasses
import functools
import os
from typing import Any

import numpy as np
import pandas as pd

from latentpath import rqi
from latentpath.core.contract import Model
from latentpath.core.observations import Observations
from latentpath.core.regression import tabled
from latentpath.draws import Draws
from latentpath.errors import InputError, check_between, check_choice, check_count
from latentpath.exact.solution import Solution
from latentpath.fitting import criteria, forecasts, meaning, storage, updating
from latentpath.fitting.outcome import about_a_maximum
from latentpath.fitting.paths import approximate_band
from latentpath.fitting.report_folder import write_report
from latentpath.fitting.residuals import diagnose
from latentpath.fitting.summary import as_dict, summary_of
from latentpath.fitting.units_of_returns import Calendar, Unit, calendar_of, unit_of
from latentpath.fitting.workings import Workings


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
    _updated: bool = False
    _solution: Solution | None = None
    _states: pd.DataFrame | None
    _covariance: np.ndarray | None
    _bands: dict[float, pd.DataFrame] = dataclasses.field(default_factory=dict, init=False)

    @property
    def params(self) -> pd.DataFrame:
        """Each parameter's `estimate` and `sd`, which is NaN if there is none."""
        return pd.DataFrame.from_dict(self.to_dict()["params"], orient="index").astype(float)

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
        Other series get their `expected` value. The band's edges end in `_lower` and `_upper`.
        """
        table = meaning.by_date(self._workings, pd.concat([self.states, self.band()], axis=1))
        if "volatility" in table:
            table *= self._unit.to_percent or 1.0
            if per_year := self._calendar.per_year:
                table["annualised_volatility"] = table["volatility"] * per_year**0.5
        return table

    def update(self, later_observations: Any, *, covariates: Any = None) -> "Fit":
        """The fit on the longer series, at the same parameters. This one is left as it is.

        Its likelihood, filtered states, residuals and forecasts are those of a full pass, but
        come from the last few hundred dates. Its smoothed states need that pass, when asked for.

        Args:
            later_observations: a number, a list or a Series, in the units of the fit's series.
                Without dates they take the next ones, as `forecast` does.
            covariates: a row for each new date, if the fit had covariates.
        """
        self._need_densities("Updates")
        return updating.updated(self, later_observations, covariates)

    @functools.cached_property
    def states(self) -> pd.DataFrame:
        """The smoothed state's `mean` and `sd` by date.

        A state of several numbers is shown by its last named part, or its first entry. The moments
        are exact at the estimate wherever `rqi` applies, and otherwise come from particles.
        Those of `rqi-bayes`, `ums` and `gengibbs` allow for the uncertainty in the parameters.
        """
        if self._states is not None:
            return self._states
        if (exact := self._workings.exact) is not None:
            mean, sd = exact.moments[:2]
        else:
            mean, sd = self._workings.paths.mean(axis=1), self._workings.paths.std(axis=1)
        return pd.DataFrame({"mean": mean, "sd": sd}, self._data.index)

    @functools.cached_property
    def filtered(self) -> pd.DataFrame:
        """The state's `mean` and `sd` by date, given the observations up to that date alone.

        They are at the estimate, and exact wherever `rqi` applies.
        """
        self._need_densities("Filtered moments")
        return self._workings.filtered.copy()

    def band(
        self, level: float = 0.95, *, parameter_uncertainty: bool = False, **settings: Any
    ) -> pd.DataFrame:
        """`lower` and `upper` by date: a band that holds the whole path with this probability.

        It is exact for a state of one continuous number, cautious for a finite one, and otherwise
        approximate.

        Args:
            parameter_uncertainty: allow for the error in the estimate, by `rqi.band_union`.
                Without it the band takes the estimate for the truth, and is too narrow on a
                short series.
            settings: further keywords of `rqi.band` or `rqi.band_union`.
        """
        check_between("level", level, 0, 1)
        found: rqi.Band | rqi.BandUnion
        if parameter_uncertainty and set(self.fixed) != set(self.model.params):
            found = rqi.band_union(self.model, self._data, level, fixed=self.fixed, **settings)
        elif settings:
            found = rqi.band(self.model, self._data, level, **settings)
        elif (workings := self._workings).exact is None:
            return approximate_band(self.states, workings.paths if workings.dense else None, level)
        else:
            if level not in self._bands:
                self._bands[level] = workings.exact.band(level)
            return self._bands[level].copy()
        return pd.DataFrame({"lower": found.lower, "upper": found.upper})

    def forecast(
        self, horizon: int = 10, level: float = 0.95, *, covariates: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """The next dates, at the estimate.

        The columns are the `state_mean` and `state_sd`, and the observation's `mean`, `sd`,
        `lower`, `median` and `upper`, all in the series' own unit. Returns also get their
        `volatility`; their `value_at_risk`, the loss that is exceeded with probability 1 - level;
        and their `expected_shortfall`, the mean of such losses, if there is one. Stable noise has
        no `mean` or `sd`, and its volatility is half the width of the central 68%.

        `attrs["exact_dates"]` says how many rows are exact. Any others come from up to 200,000
        simulated futures, for which `seed` is.

        Args:
            covariates: a row for each date ahead, if the fit had covariates.
        """
        check_count("horizon", horizon)
        check_between("level", level, 0, 1)
        self._data.refuse_states("A forecast")
        ending, how = self._ending, (horizon, level, covariates, seed)
        cloud = functools.partial(ending.last_cloud, lambda: self.states.iloc[-1])
        return forecasts.forecast(self.model, self._data, ending.exact, cloud, *how)

    @property
    def residuals(self) -> pd.DataFrame:
        """By date, the `probability` of a lower observation given the past, and its normal score,
        the `residual`. Both are NaN at a gap. They are exact wherever `rqi` applies and the
        observation's law has a `cdf` or is discrete, and otherwise come from particles."""
        self._need_densities("Residuals")
        self._data.refuse_states("A forecast")
        return self._workings.residuals.copy()

    def diagnostics(self) -> pd.DataFrame:
        """Tests of whether the residuals are independent and standard normal, as they should be."""
        return diagnose(self.residuals["residual"])

    def plot(self, what: str = "states") -> Any:
        """A Matplotlib figure: the data and its "states" as `in_units` has them, the "hidden"
        state itself, or the "residuals"."""
        from latentpath.fitting.plots import figure_of  # Matplotlib is slow to import

        check_choice("plot", what, ("states", "hidden", "residuals"))
        return figure_of(self, what)

    def report(
        self, folder: str | os.PathLike[str], title: str = "Fit", *, covariates: Any = None
    ) -> None:
        """Write `states.csv` and `report.html`. A failure leaves earlier ones as they were.

        Args:
            covariates: a row for each date to forecast, if the fit had covariates.
        """
        files = self._files(title, tabled(covariates))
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
        from latentpath.fitting.report import report_files  # Matplotlib is slow to import

        return report_files(self, title, future)

    def _need_densities(self, what: str) -> None:
        if not self._workings.dense:
            raise InputError(f"{what} need the model's densities, and it has none.")

    @property
    def _series(self) -> pd.Series:
        y = self._data.y.reshape(len(self._data.y), -1)[:, 0]
        y = y if self._data.first is None else np.r_[self._data.first, y[1:]]
        return pd.Series(y, self._data.index)

    @functools.cached_property
    def _summary(self) -> str:
        return summary_of(self)

    @functools.cached_property
    def _workings(self) -> Workings:
        return Workings(self.model, self._data, self._solution, known=dict(self._known))

    @functools.cached_property
    def _ending(self) -> Workings:
        """Enough of the series for its last date and its forecasts."""
        return updating.ending(self._workings, 1) if self._updated else self._workings

    @functools.cached_property
    def _calendar(self) -> Calendar:
        return calendar_of(self._data.index)

    @functools.cached_property
    def _unit(self) -> Unit:
        if self.model.observes != "returns":
            return Unit(None, "")
        return unit_of(self._series, self.unit, self._calendar)
