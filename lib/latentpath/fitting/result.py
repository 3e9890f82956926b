"""The one result type of every method."""

import dataclasses
import functools
from typing import Any

import pandas as pd

from latentpath import rqi
from latentpath.draws import Draws
from latentpath.errors import InputError
from latentpath.models.base import Model
from latentpath.models.observations import Observations
from latentpath.models.space import entries


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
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
    _data: Observations
    _states: pd.DataFrame | None

    @functools.cached_property
    def states(self) -> pd.DataFrame:
        """The smoothed state's `mean` and `sd` by date, exact at the estimate.

        Like `band`, it needs a one-dimensional state. A method that draws paths gives their
        moments instead, which allow for the uncertainty in the parameters.
        """
        if self._states is not None:
            return self._states
        smoothed = rqi.smooth(self.model, self._data)
        return pd.DataFrame({"mean": smoothed.mean, "sd": smoothed.sd})

    def band(
        self, level: float = 0.95, *, parameter_uncertainty: bool = False, **settings: Any
    ) -> pd.DataFrame:
        """`lower` and `upper` by date: a band that holds the whole path with this probability.

        Args:
            parameter_uncertainty: allow for the error in the estimate, by `rqi.band_union`.
                Without it the band takes the estimate for the truth, and is too narrow on a
                short series.
            settings: further keywords of `rqi.band` or `rqi.band_union`.
        """
        found: rqi.Band | rqi.BandUnion
        if parameter_uncertainty and set(self.fixed) != set(self.model.params):
            found = rqi.band_union(self.model, self._data, level, fixed=self.fixed, **settings)
        else:
            found = rqi.band(self.model, self._data, level, **settings)
        return pd.DataFrame({"lower": found.lower, "upper": found.upper})

    @property
    def params(self) -> pd.DataFrame:
        """A row for each parameter: its `estimate` and `sd`, which is NaN if there is none."""
        return pd.DataFrame.from_dict(self.to_dict()["params"], orient="index").astype(float)

    def to_arviz(self) -> Any:
        """The posterior draws, for ArviZ."""
        if self.draws is None:
            raise InputError(f"{self.method} gives no posterior draws; fit with a Bayesian method.")
        return self.draws.to_arviz()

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
