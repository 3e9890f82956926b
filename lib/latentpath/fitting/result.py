"""The one result type of every method."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from latentpath import rqi
from latentpath.archive import write_whole
from latentpath.core.contract import Model
from latentpath.core.free_parameters import entries
from latentpath.core.observations import Observations
from latentpath.draws import Draws
from latentpath.errors import InputError, check_between, check_choice, check_count
from latentpath.fitting import forecasts, storage
from latentpath.fitting.outcome import about_a_maximum, density_error, has_quadrature
from latentpath.fitting.paths import approximate_band, particle_paths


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
    _data: Observations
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

        They are exact at the estimate if the state is one number, and otherwise come from
        particles, for its last named part or its first entry. `ums` and `gengibbs` give the
        moments of their own draws, which allow for the uncertainty in the parameters.
        """
        if self._states is not None:
            return self._states
        if self._paths is not None:
            moments = {"mean": self._paths.mean(axis=1), "sd": self._paths.std(axis=1)}
            return pd.DataFrame(moments, self._data.index)
        smoothed = rqi.smooth(self.model, self._data)
        return pd.DataFrame({"mean": smoothed.mean, "sd": smoothed.sd})

    def band(
        self, level: float = 0.95, *, parameter_uncertainty: bool = False, **settings: Any
    ) -> pd.DataFrame:
        """`lower` and `upper` by date: a band that holds the whole path with this probability.

        It is exact where quadrature applies, and otherwise approximate.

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
        elif not self._dense or self._paths is not None:
            return approximate_band(self.states, self._paths, level)
        else:
            if level not in self._bands:
                self._bands[level] = self.band(level, kind="simultaneous")
            return self._bands[level].copy()
        return pd.DataFrame({"lower": found.lower, "upper": found.upper})

    def forecast(
        self, horizon: int = 10, level: float = 0.95, *, covariates: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """The next dates, by simulating up to 200,000 futures at the estimate.

        The columns are the `state_mean` and `state_sd`, and the observation's `mean`, `sd`,
        `lower`, `median` and `upper`. Returns also get their `volatility`, and their
        `value_at_risk`: the loss that is exceeded with probability 1 - level. Stable noise has no
        `mean` or `sd`, and its volatility is half the width of the central 68%.

        Args:
            covariates: a row for each date ahead, if the fit had covariates.
        """
        check_count("horizon", horizon)
        check_between("level", level, 0, 1)
        cloud: Any = self._one_step[0] if self._dense else None
        if not isinstance(cloud, dict) and np.ndim(cloud) < 2 and self._paths is None:
            # Particles can lag behind a last, huge observation. The exact moments do not.
            mean, sd = self.states.iloc[-1]
            shape = norm.ppf((np.arange(2000) + 0.5) / 2000)
            if cloud is not None and abs(cloud.mean() - mean) < 0.3 * sd < cloud.std():
                shape = (cloud - cloud.mean()) / cloud.std()
            cloud = mean + sd * shape
        return forecasts.forecast(self.model, self._data, cloud, horizon, level, covariates, seed)

    @property
    def residuals(self) -> pd.DataFrame:
        """By date, the `probability` of a lower observation given the past, by a particle filter,
        and its normal score, the `residual`. Both are NaN at a gap."""
        if not self._dense:
            raise InputError("Residuals need the model's densities, and it has none.")
        return self._one_step[1].copy()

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
        return {
            "model": type(self.model).__name__,
            "method": self.method,
            "n": self.n,
            "loglik": self.loglik,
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

    @functools.cached_property
    def _dense(self) -> bool:
        return density_error(self.model, self._data, of_state=False) is None

    @functools.cached_property
    def _paths(self) -> np.ndarray | None:
        if not self._dense or has_quadrature(self.model, self._data):
            return None
        return particle_paths(self.model, self._data)

    @functools.cached_property
    def _one_step(self) -> tuple[Any, pd.DataFrame]:
        return forecasts.one_step(self.model, self._data)
