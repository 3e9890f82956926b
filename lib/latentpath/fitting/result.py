"""`Fit`, the result of every method. It holds the estimate, and delegates the computing."""

import dataclasses
import functools
import os
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.covariate_tables import as_table, join_covariates
from latentpath.core.draws import Draws
from latentpath.core.free_parameters import flatten_parameters
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.errors import InputError
from latentpath.exact.grids.solution import Solution
from latentpath.fitting import criteria
from latentpath.fitting.diagnostics import basic_tests
from latentpath.fitting.forecasting import forecasts, future_paths, updating
from latentpath.fitting.preparation.centring import Centring
from latentpath.fitting.risk import figures
from latentpath.fitting.risk.result import Risk
from latentpath.fitting.states.half_life import half_life
from latentpath.fitting.states.inference import StateInference
from latentpath.fitting.states.residuals import first_entry
from latentpath.fitting.storage import fit_file
from latentpath.fitting.uncertainty import approximate_posterior, ensemble
from latentpath.fitting.uncertainty.parameter_draws import ParameterDraws, from_chains
from latentpath.fitting.units_of_returns import Calendar, Unit, calendar_of, unit_of
from latentpath.runtime.validation import check_between, check_choice, check_count


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit:
    """A fitted model. Tables with a row for each time step keep the series' index.

    Attributes:
        model: the model at the estimate.
        method: the name of the method.
        n: the number of time steps with an observation.
        loglik: the log-likelihood at the estimate.
        loglik_se: its Monte Carlo standard error; None if it is exact.
        sd: standard errors by name; None where the method gives none.
        fixed: the names of the parameters that were held.
        warnings: the text of every warning raised while fitting.
        details: the method's own result, such as `rqi.Maximum` or `if2.Search`.
        draws: from a Bayesian method. The estimate and `sd` are their mean and standard
            deviation.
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
    # Names with an underscore are hidden from users. `fitting` and `report` share them.
    _data: Observations
    _known: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # see StateInference
    _estimated_on: int  # the number of rows at estimation; an update adds more
    _centring: Centring = dataclasses.field(default_factory=Centring)
    _skips: dict[str, bool] = dataclasses.field(default_factory=dict)  # as the user stated them
    _solution: Solution | None = None  # this and the next two are as in Estimate
    _states: pd.DataFrame | None
    _covariance: np.ndarray | None

    @property
    def params(self) -> pd.DataFrame:
        """Each parameter's `estimate` and `sd`, which is NaN if there is none."""
        return pd.DataFrame.from_dict(self._estimates, orient="index").astype(float)

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the parameters.

        They are posterior quantiles, under a weak prior if the fit is by maximum likelihood, and
        always contain the estimate. On a short series their coverage is far better than that of
        the estimate +- 1.96 `sd`.

        Args:
            level: the probability of each interval.

        Returns:
            Each parameter's `lower` and `upper` bound, which are NaN if it has no interval.
        """
        check_between("level", level, 0, 1)
        estimate = self.params["estimate"]
        if (draws := self._parameter_draws) is None:
            return pd.DataFrame(np.nan, estimate.index, ["lower", "upper"])
        ends = draws.intervals(level).reindex(estimate.index)
        lower, upper = np.minimum(ends["lower"], estimate), np.maximum(ends["upper"], estimate)
        return pd.DataFrame({"lower": lower, "upper": upper})

    @property
    def mean(self) -> float:
        """What was subtracted from the returns before the fit. Every forecast adds it back."""
        return self._centring.mean

    @property
    def aic(self) -> float | None:
        """2 k - 2 loglik, with k the number of free parameters. Lower is better."""
        return criteria.aic(self.loglik, self._parameter_count)

    @property
    def bic(self) -> float | None:
        """k log(n) - 2 loglik, which penalises each parameter more than `aic` does."""
        return criteria.bic(self.loglik, self._parameter_count, self.n)

    @functools.cached_property
    def half_life(self) -> float | None:
        """The time steps in which a shock to the state halves. None if it has no single rate."""
        return half_life(self.model, self._data)

    @functools.cached_property
    def states(self) -> pd.DataFrame:
        """The smoothed state's `mean` and `sd` at each time step.

        For a state of several numbers they are those of its last named part, or its first entry,
        and every entry follows by name, as in `G_mean` and `G_sd`. The moments are exact at the
        estimate wherever `rqi` applies, and otherwise come from particles. The `mean` and `sd` of
        `rqi-bayes`, `ums` and `gengibbs` allow for the uncertainty in the parameters.
        """
        primary = self._inference.smoothed if self._states is None else self._states
        if not self._inference.has_emission_density:
            return primary
        return primary.assign(**self._inference.smoothed_entries)

    @functools.cached_property
    def filtered(self) -> pd.DataFrame:
        """As `states`, but given only the observations up to each time step.

        They are at the estimate, and exact wherever `rqi` applies.
        """
        self._require_densities("Filtered moments")
        return self._inference.filtered.assign(**self._inference.filtered_entries)

    @functools.cached_property
    def in_units(self) -> pd.DataFrame:
        """`states` and the 95% `band`, on the scale of the observation.

        Returns get their `volatility` in percent, and `annualised_volatility` if the dates allow.
        Volatility is the standard deviation of the return, as in `forecast`.
        Other series get their `expected` value. The band's edges end in `_lower` and `_upper`.
        """
        states = self.states.assign(**self.band())
        table = ensemble.averaged_on_observation_scale(self, self._inference, states)
        if "volatility" in table:
            table[table.filter(like="volatility").columns] *= self._unit.to_percent or 1.0
            if per_year := self._calendar.per_year:
                table["annualised_volatility"] = table["volatility"] * per_year**0.5
        return table

    def band(
        self, level: float = 0.95, *, parameter_uncertainty: bool | None = None, **settings: Any
    ) -> pd.DataFrame:
        """A simultaneous band for the hidden path.

        Args:
            level: the probability that the band holds the whole path.
            parameter_uncertainty: by default the band averages over the parameters' uncertainty.
                False gives the plug-in band at the estimate, which is too narrow on a short series.
                That band is exact for a continuous scalar state, conservative for a finite one, and
                otherwise approximate. True gives the more conservative `rqi.band_union`.
            settings: further keywords of `rqi.band` or `rqi.band_union`.

        Returns:
            `lower` and `upper` at each time step.
        """
        check_between("level", level, 0, 1)
        return ensemble.band_of(self, level, parameter_uncertainty, settings)

    def forecast(
        self,
        horizon: int = 10,
        level: float = 0.95,
        *,
        parameter_uncertainty: bool = True,
        covariates: Any = None,
        state_covariates: Any = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Forecast the state and the observation, with any subtracted `mean` added back.

        Each row is of one time step alone. Row ten is the tenth day's return, whose value at risk
        is about a third of the ten-day figure. For the return summed over a horizon, use `risk`.

        Returns also get their `volatility`; their `value_at_risk`, the loss that is exceeded with
        probability 1 - level; and their `expected_shortfall`, the mean of such losses, if there is
        one. Stable noise has no `mean` or `sd`, and its volatility is half the width of the central
        68%. For a vector observation the columns are those of its first entry, and every entry
        follows by name.

        Args:
            horizon: the number of time steps ahead.
            level: of the prediction interval, and of the value at risk.
            parameter_uncertainty: average over it where it matters: with fewer than 1,000
                observations, or than 100 for each step ahead. False forecasts at the estimate.
            covariates: a row for each step ahead, if the fit had covariates.
            state_covariates: likewise, if it had state covariates.
            seed: for any rows that are not exact, which come from up to 200,000 simulated paths.

        Returns:
            A row for each step ahead, with the `state_mean` and `state_sd`, and the observation's
            `mean`, `sd`, `lower`, `median` and `upper`, all in the series' own unit. Its
            `attrs["exact_dates"]` says how many rows are exact.
        """
        check_count("horizon", horizon)
        check_between("level", level, 0, 1)
        self._data.require_hidden_state("A forecast")
        covariates = join_covariates(covariates, state_covariates)
        return forecasts.forecast(self, horizon, level, parameter_uncertainty, covariates, seed)

    def risk(
        self,
        horizon: int = 10,
        level: float = 0.99,
        *,
        position: float | None = None,
        simple_returns: bool = False,
        parameter_uncertainty: bool = True,
        covariates: Any = None,
        state_covariates: Any = None,
        seed: int = 0,
    ) -> Risk:
        """Volatility, value at risk and expected shortfall of the return summed over a horizon.

        Any subtracted `mean` is added back at each step. Figures that are not exact are simulated
        until their standard errors are at most 0.2% of their size. In a vector observation, the
        return is the first entry.

        Args:
            horizon: the number of time steps in the sum, up to 1,000.
            level: the probability that the loss stays below the value at risk; above 0.5.
            position: an amount of money, for the figures in it too. If it is negative the position
                is short, and every figure is of a rise.
            simple_returns: the series holds simple returns, which an amount of money compounds. By
                default they are taken for log returns, as those made from prices are.
            parameter_uncertainty: as in `forecast`.
            covariates: a row for each step ahead, if the fit had covariates.
            state_covariates: likewise, if it had state covariates.
            seed: the same seed gives the same figures.

        Returns:
            The figures, in percent if the returns' unit is known, and the record of past breaches.
        """
        covariates = join_covariates(covariates, state_covariates)
        settings = position, simple_returns, parameter_uncertainty, covariates, seed
        return figures.risk(self, horizon, level, *settings)

    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        *,
        parameter_uncertainty: bool = True,
        covariates: Any = None,
        state_covariates: Any = None,
        seed: int = 0,
    ) -> future_paths.FuturePaths:
        """Draw paths of the state and the observation that continue the series.

        Args:
            horizon: the number of time steps ahead.
            paths: their number. All of them together can hold at most 100 million numbers.
            parameter_uncertainty: as in `forecast`. A path keeps one set of parameters throughout.
            covariates: a row for each step ahead, if the fit had covariates.
            state_covariates: likewise, if it had state covariates.
            seed: the same seed gives the same paths.

        Returns:
            The `states` and `y`, with the rows of `forecast` and a column for each path.
        """
        covariates = join_covariates(covariates, state_covariates)
        return future_paths.simulate(self, horizon, paths, parameter_uncertainty, covariates, seed)

    def update(
        self,
        later_observations: Any = None,
        *,
        prices: Any = None,
        unit: str | None = None,
        covariates: Any = None,
        state_covariates: Any = None,
        skip_jumps: bool | None = None,
        skip_unchanged: bool | None = None,
    ) -> "Fit":
        """Add later observations, at the same parameters.

        The new likelihood, filtered states, residuals and forecasts equal those of a full pass, but
        need only the last few hundred time steps. The smoothed states run that pass on first use.

        Args:
            later_observations: a number, a list or a Series, like the series that was fitted:
                in its unit, and less the mean if `read_series` subtracted that. Without dates they
                take the next ones, as `forecast` does.
            prices: later prices instead, for a fit that was made from prices. Any other fit of
                returns takes a dated Series that includes the price on its own last date.
            unit: "percent" or "fraction", if the later returns are in another unit than the
                fit's, or could be taken for prices.
            covariates: a row for each new time step, if the fit had covariates.
            state_covariates: likewise, if it had state covariates.
            skip_jumps: as in `fit`, and by default as this fit had it.
            skip_unchanged: likewise.

        Returns:
            A fit on the longer series. This one is left as it is.
        """
        self._require_densities("Updates")
        skips = {"skip_jumps": skip_jumps, "skip_unchanged": skip_unchanged}
        covariates = join_covariates(covariates, state_covariates)
        return updating.update(self, later_observations, prices, unit, covariates, skips)

    @property
    def residuals(self) -> pd.DataFrame:
        """The `probability` of a lower observation given the past, and its normal quantile.

        That quantile is the `residual`. Both are NaN at a gap. They are exact wherever `rqi`
        applies and the emission has a `cdf` or is discrete, and otherwise come from particles.
        """
        self._require_densities("Residuals")
        self._data.require_hidden_state("A forecast")
        return self._inference.residuals.copy()

    def diagnostics(self) -> pd.DataFrame:
        """Test whether the residuals are independent and standard normal, as they should be.

        Returns:
            The `statistic` and `p` of a Kolmogorov-Smirnov test, and of Ljung-Box tests on the
            residuals and on their squares.
        """
        return basic_tests(self.residuals["residual"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its series to the file `path`, without pickles or `details`."""
        fit_file.save_fit(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: Model | None = None) -> "Fit":
        """Return the fit that `save` wrote to `path`. Pass `model` if it is not a built-in one."""
        return cls(**fit_file.load_fields(path, model))

    def to_arviz(self) -> Any:
        """Return the posterior draws as ArviZ's `InferenceData`.

        A maximum with standard errors gives draws from its normal approximation, and one without
        gives itself as the only draw. The posterior's `attrs["source"]` says which.
        """
        draws, source = self.draws, "posterior draws"
        if draws is None or not draws.values:
            draws, source = approximate_posterior.chains_near_maximum(
                self.model, self.sd, self._covariance
            )
        converted = draws.to_arviz()
        converted.posterior.attrs["source"] = source
        return converted

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain data, in the form that `latentpath fit --json` prints."""
        plain: dict[str, Any] = {"model": type(self.model).__name__, "method": self.method}
        plain |= {"n": self.n, "loglik": self.loglik}
        if self.log_marginal_likelihood is not None:
            plain["log_marginal_likelihood"] = self.log_marginal_likelihood
        if self.log_marginal_likelihood_se is not None:
            plain["log_marginal_likelihood_se"] = self.log_marginal_likelihood_se
        plain["params"] = self._estimates
        if intervals := {name: list(ends) for name, ends in self.intervals().dropna().T.items()}:
            plain["intervals"] = intervals
        if self.mean:
            plain["mean"] = self.mean
        return plain | {"warnings": list(self.warnings)}

    # Display. `report` is the layer above this one, so these methods import it on first use.

    def summary(self) -> str:
        """Return the estimates, the latest state, the next step's forecast and advice, as text."""
        return self._summary

    def __repr__(self) -> str:
        return self.summary()

    @functools.cached_property
    def _summary(self) -> str:
        from latentpath.report.fit_summary import summary_of

        return summary_of(self)

    def plot(self, what: str = "states") -> Any:
        """Draw the fit.

        Args:
            what: "states" for the data with `in_units`, "hidden" for the data with the state
                itself, or "residuals".

        Returns:
            A Matplotlib figure.
        """
        from latentpath.report.fit_plots import plot_fit

        check_choice("plot", what, ("states", "hidden", "residuals"))
        return plot_fit(self, what)

    def report(
        self,
        folder: str | os.PathLike[str],
        title: str = "Fit",
        *,
        covariates: Any = None,
        state_covariates: Any = None,
    ) -> None:
        """Write `states.csv` and `report.html`. A failure leaves earlier ones as they were.

        Args:
            folder: where they go. It is created if need be.
            title: the page's heading.
            covariates: a row for each time step to forecast, if the fit had covariates.
            state_covariates: likewise, if it had state covariates.
        """
        from latentpath.report.fit_report import write_fit_report

        write_fit_report(
            self, folder, title, as_table(join_covariates(covariates, state_covariates))
        )

    def _require_densities(self, what: str) -> None:
        if not self._inference.has_emission_density:
            raise InputError(f"{what} need the model's densities, and it has none.")

    @property
    def _free(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.params if name not in self.fixed)

    @property
    def _parameter_count(self) -> int:
        return criteria.count_parameters(self.model, self._free)

    @property
    def _sample_size(self) -> int:
        """The number of observations from which the parameters were estimated."""
        return int(self._data.present[: self._estimated_on].sum())

    @property
    def _estimates(self) -> dict[str, dict[str, float | None]]:
        """For each entry of each parameter, its `estimate`, and its `sd` or None."""
        values = flatten_parameters(self.model.params)
        return {
            name: {"estimate": value, "sd": self.sd.get(name)} for name, value in values.items()
        }

    @property
    def _series(self) -> pd.Series:
        """The first entry of the observations, with the value that a diffuse start set aside."""
        y = first_entry(self._data)
        if self._data.first_observation is not None:
            y = np.r_[self._data.first_observation, y[1:]]
        return pd.Series(y, self._data.index)

    @functools.cached_property
    def _inference(self) -> StateInference:
        """At the estimate."""
        return StateInference(self.model, self._data, self._solution, known=dict(self._known))

    @functools.cached_property
    def _recent_inference(self) -> StateInference:
        """At the estimate, on enough of the series for its last time step and for forecasts."""
        is_updated = self._estimated_on < len(self._data.y)
        return updating.recent_window(self._inference, 1) if is_updated else self._inference

    @functools.cached_property
    def _parameter_draws(self) -> ParameterDraws | None:
        if self.draws is not None and self.draws.values:
            return from_chains(self.draws)
        if not self._free:
            return None
        return approximate_posterior.draws_near_maximum(
            self.model, self._data.head(self._estimated_on), self._free, self.sd, self._covariance
        )

    @functools.cached_property
    def _ensemble(self) -> list[StateInference]:
        return ensemble.build_ensemble(self)

    @functools.cached_property
    def _calendar(self) -> Calendar:
        return calendar_of(self._data.index)

    @functools.cached_property
    def _unit(self) -> Unit:
        if not self._data.signature.returns:
            return Unit()
        return unit_of(self._series + self.mean, self.unit, self._calendar)
