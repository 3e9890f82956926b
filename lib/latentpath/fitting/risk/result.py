"""`Risk`, the result of `Fit.risk`."""

import dataclasses
import functools
import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.fitting.comparing.backtest import backtest
from latentpath.fitting.states.residuals import first_entry
from latentpath.models.registry import name_of

if TYPE_CHECKING:
    from latentpath.fitting.result import Fit


class Money(NamedTuple):
    """A position's risk, in its own currency. The volatility is the position times the return's."""

    volatility: float
    value_at_risk: float
    expected_shortfall: float


class Breaches(NamedTuple):
    """How often the one-step value at risk was exceeded in the fitted series.

    Attributes:
        steps: the number of time steps with a return.
        breaches: how many of their losses exceeded it.
        due: how many would on average, if it were right.
        in_sample: whether the parameters were estimated from any of those steps.
        kupiec_p: the p-value of the count.
        christoffersen_p: that of the count and of the breaches' independence together.
    """

    steps: int
    breaches: int
    due: float
    in_sample: bool
    kupiec_p: float
    christoffersen_p: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Risk:
    """The risk of the return summed over the next time steps. A loss is positive.

    Attributes:
        horizon: the number of steps in the sum.
        level: the probability that the loss stays below the value at risk.
        volatility: the sum's standard deviation; if it has none, half the width of its central 68%.
        value_at_risk: the loss that is exceeded with probability 1 - level.
        expected_shortfall: the mean of the losses beyond that; None if they have no mean.
        unit: "percent"; or None if the returns' unit is unknown, and the figures are in it.
        position: the amount held, negative if it is short; or None.
        money: the position's `volatility`, `value_at_risk` and `expected_shortfall`; or None.
        simple_returns: whether `money` compounds the returns as simple ones.
        parameter_uncertainty: whether the figures average over it.
        monte_carlo_error: the largest relative standard error of any figure; 0 if all are exact.
        paths: the number that were simulated.
        fit: the fit that they come from.
    """

    horizon: int
    level: float
    volatility: float
    value_at_risk: float
    expected_shortfall: float | None
    unit: str | None
    position: float | None
    money: Money | None
    simple_returns: bool
    parameter_uncertainty: bool
    monte_carlo_error: float
    paths: int
    fit: "Fit"

    def __getitem__(self, name: str) -> Any:
        """Return an attribute by its name, as a row of `Fit.forecast` would."""
        return vars(self)[name]

    @property
    def short(self) -> bool:
        """Whether a loss is a rise in the price."""
        return self.position is not None and self.position < 0

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        """Each past step's `loss`, its `value_at_risk` and `expected_shortfall`, and `breached`.

        They are for one step, whatever the horizon, and in the same unit as the other figures. Each
        is at the estimate, and given only the returns before it.
        """
        fit, sign = self.fit, -1.0 if self.short else 1.0
        fit._require_densities("Past values at risk")
        table = fit._inference.one_step_risk(self.level, self.short)
        table.insert(0, "loss", -sign * first_entry(fit._data))
        table = (table - sign * fit.mean) * (fit._unit.to_percent or 1.0)
        return table.assign(breached=table["loss"] > table["value_at_risk"])

    @functools.cached_property
    def backtest(self) -> Breaches:
        """The `breaches` in `history` beside the number `due`, with the tests' p-values."""
        breached = self.history["breached"].to_numpy()[np.isfinite(self.history["loss"])]
        tests = backtest(breached, 1 - self.level)
        return Breaches(
            steps=len(breached),
            breaches=tests.breaches,
            due=round(len(breached) * (1 - self.level), 9),
            in_sample=bool(self.fit._free),
            kupiec_p=float(tests.kupiec_p),
            christoffersen_p=float(tests.christoffersen_p),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data, in the form that `latentpath risk --json` prints."""
        fit, names = self.fit, [field.name for field in dataclasses.fields(self)]
        plain = {"model": name_of(fit.model) or type(fit.model).__name__}
        plain |= {name: self[name] for name in names if name != "fit"}
        can_test = fit._inference.has_emission_density
        return plain | {
            "money": self.money and self.money._asdict(),
            "backtest": self.backtest._asdict() if can_test else None,
            "method": fit.method,
            "n": fit.n,
            "params": fit._estimates,
            "warnings": list(fit.warnings),
        }

    # Display. `report` is the layer above this one, so these methods import it on first use.

    def summary(self) -> str:
        """Return the figures, what they mean, and the record of past breaches, as text."""
        from latentpath.report.risk_summary import summary_of

        return summary_of(self)

    def __repr__(self) -> str:
        return self.summary()

    def report(self, folder: str | os.PathLike[str], title: str = "Risk") -> None:
        """Write `history` as `risk.csv`, and `report.html`. No file of the user's is replaced.

        Args:
            folder: where they go. It is created if need be.
            title: the page's heading.
        """
        from latentpath.report.risk_report import write_risk_report

        write_risk_report(self, folder, title)
