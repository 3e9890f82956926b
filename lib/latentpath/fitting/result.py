"""The one result type of every method."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath import rqi
from latentpath.archive import write_whole
from latentpath.core.contract import Model
from latentpath.core.free_parameters import entries
from latentpath.core.observations import Observations
from latentpath.draws import Draws
from latentpath.errors import InputError, check_between, check_choice, check_count
from latentpath.exact.solution import Solution
from latentpath.fitting import forecasts, storage
from latentpath.fitting.densities import density_failure
from latentpath.fitting.exact_laws import ByGrid, ByKalman, exact_laws
from latentpath.fitting.outcome import about_a_maximum
from latentpath.fitting.paths import approximate_band, particle_filtered, particle_paths

_CLOUD = 200_000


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
    _data: Observations
    _solution: Solution | None = None
    _states: pd.DataFrame | None
    _covariance: np.ndarray | None
    _bands: dict[float, pd.DataFrame] = dataclasses.field(default_factory=dict, init=False)

    @property
    def params(self) -> pd.DataFrame:
        """Each parameter's `estimate` and `sd`, which is NaN if there is none."""
        return pd.DataFrame.from_dict(self.to_dict()["params"], orient="index").astype(float)

    @functools.cached_property
    def states(self) -> pd.DataFrame:
        """The smoothed state's `mean` and `sd` by date.

        A state of several numbers is shown by its last named part, or its first entry. The moments
        are exact at the estimate wherever `rqi` applies, and otherwise come from particles.
        Those of `rqi-bayes`, `ums` and `gengibbs` allow for the uncertainty in the parameters.
        """
        if self._states is not None:
            return self._states
        if self._exact is not None:
            mean, sd = self._exact.moments[:2]
        else:
            mean, sd = self._paths.mean(axis=1), self._paths.std(axis=1)
        return pd.DataFrame({"mean": mean, "sd": sd}, self._data.index)

    @functools.cached_property
    def filtered(self) -> pd.DataFrame:
        """The state's `mean` and `sd` by date, given the observations up to that date alone.

        They are at the estimate, and exact wherever `rqi` applies.
        """
        if self._exact is None:
            self._need_densities("Filtered moments")
            return particle_filtered(self.model, self._data)
        mean, sd = self._exact.moments[2:]
        return pd.DataFrame({"mean": mean, "sd": sd}, self._data.index)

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
        elif self._exact is None:
            return approximate_band(self.states, self._paths if self._dense else None, level)
        else:
            if level not in self._bands:
                self._bands[level] = self._exact.band(level)
            return self._bands[level].copy()
        return pd.DataFrame({"lower": found.lower, "upper": found.upper})

    def forecast(
        self, horizon: int = 10, level: float = 0.95, *, covariates: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """The next dates, at the estimate.

        The columns are the `state_mean` and `state_sd`, and the observation's `mean`, `sd`,
        `lower`, `median` and `upper`. Returns also get their `volatility`, and their
        `value_at_risk`: the loss that is exceeded with probability 1 - level. Stable noise has no
        `mean` or `sd`, and its volatility is half the width of the central 68%.

        `attrs["exact_dates"]` says how many rows are exact. Any others come from up to 200,000
        simulated futures, for which `seed` is.

        Args:
            covariates: a row for each date ahead, if the fit had covariates.
        """
        check_count("horizon", horizon)
        check_between("level", level, 0, 1)
        self._data.refuse_states("A forecast")
        how = horizon, level, covariates, seed
        return forecasts.forecast(self.model, self._data, self._exact, self._last_cloud, *how)

    @property
    def residuals(self) -> pd.DataFrame:
        """By date, the `probability` of a lower observation given the past, and its normal score,
        the `residual`. Both are NaN at a gap. They are exact wherever `rqi` applies and the
        observation's law has a `cdf` or is discrete, and otherwise come from particles."""
        self._need_densities("Residuals")
        self._data.refuse_states("A forecast")
        return self._residuals.copy()

    def diagnostics(self) -> pd.DataFrame:
        """Tests of whether the residuals are independent and standard normal, as they should be."""
        return forecasts.diagnose(self.residuals["residual"])

    def plot(self, what: str = "states") -> Any:
        """A Matplotlib figure of the "states" under the data, or of the "residuals"."""
        from matplotlib import pyplot  # slow to import

        from latentpath.fitting import plots

        check_choice("plot", what, ("states", "residuals"))
        shown: tuple[Any, ...] = (
            (self.residuals["residual"],)
            if what == "residuals"
            else (self._series, pd.concat([self.states, self.band()], axis=1))
        )
        figure = pyplot.figure(
            figsize=(7.2, 2.8 if what == "residuals" else 4.4), layout="constrained"
        )
        return (plots.draw_residuals if what == "residuals" else plots.draw_path)(figure, *shown)

    def report(self, folder: str | os.PathLike[str], title: str = "Fit") -> None:
        """Write `states.csv` and `report.html`. A failure leaves earlier ones as they were."""
        write_whole({Path(folder, name): payload for name, payload in self._files(title).items()})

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
        marginal = ("log_marginal_likelihood", "log_marginal_likelihood_se")
        return {
            "model": type(self.model).__name__,
            "method": self.method,
            "n": self.n,
            "loglik": self.loglik,
            **{name: getattr(self, name) for name in marginal if getattr(self, name) is not None},
            "params": {
                name: {"estimate": estimate, "sd": self.sd.get(name)}
                for name, estimate in entries(self.model.params).items()
            },
            "warnings": list(self.warnings),
        }

    def summary(self) -> str:
        lines = [f"{type(self.model).__name__} by {self.method}, {self.n:,} observations"]
        if self.loglik is not None:
            noise = "" if self.loglik_se is None else f" (Monte Carlo error {self.loglik_se:.2f})"
            lines.append(f"log-likelihood {self.loglik:.3f}{noise}")
        if self.log_marginal_likelihood is not None:
            noise = f" (Monte Carlo error {self.log_marginal_likelihood_se:.3f})"
            lines.append(f"log marginal likelihood {self.log_marginal_likelihood:.3f}{noise}")
        estimates = entries(self.model.params)
        width = max(map(len, estimates), default=0)
        lines.append(f"{'':{width}} {'estimate':>12} {'sd':>10}")
        for name, estimate in estimates.items():
            sd = self.sd.get(name)
            held = name.partition("[")[0] in self.fixed
            spread = "fixed" if held else "-" if sd is None else f"{sd:.3g}"
            lines.append(f"{name:{width}} {estimate:12.5g} {spread:>10}")
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    def __repr__(self) -> str:
        return self.summary()

    def _files(self, title: str) -> dict[str, bytes]:
        from latentpath.fitting.report import report_files  # Matplotlib is slow to import

        return report_files(self, title)

    @property
    def _series(self) -> pd.Series:
        return pd.Series(self._data.y.reshape(len(self._data.y), -1)[:, 0], self._data.index)

    @property
    def _dense(self) -> bool:
        return density_failure(self.model, self._data, of_state=False) is None

    def _need_densities(self, what: str) -> None:
        if not self._dense:
            raise InputError(f"{what} need the model's densities, and it has none.")

    @functools.cached_property
    def _exact(self) -> ByKalman | ByGrid | None:
        return exact_laws(self.model, self._data, self._solution)

    @functools.cached_property
    def _paths(self) -> np.ndarray:
        return particle_paths(self.model, self._data)

    @functools.cached_property
    def _residuals(self) -> pd.DataFrame:
        tails = None if self._exact is None else self._exact.tails()
        return self._one_step[1] if tails is None else forecasts.residual_table(self._data, *tails)

    @functools.cached_property
    def _one_step(self) -> tuple[Any, pd.DataFrame]:
        return forecasts.particle_one_step(self.model, self._data)

    def _last_cloud(self) -> Any:
        if self._exact is not None:
            return self._exact.cloud(_CLOUD)
        if self._dense:
            return self._one_step[0]
        mean, sd = self.states.iloc[-1]
        return mean + sd * ndtri((np.arange(2000) + 0.5) / 2000)
