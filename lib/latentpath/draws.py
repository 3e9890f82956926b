"""Posterior draws from several chains, and whether they can be trusted."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpyro.diagnostics import autocorrelation, effective_sample_size, split_gelman_rubin

from latentpath import convergence

_HIGHEST_R_HAT = 1.05
_FEWEST_EFFECTIVE = 100
_SHORTEST_CHAIN = 4


@dataclasses.dataclass(frozen=True, repr=False)
class Draws:
    """Draws of the free parameters.

    Attributes:
        values: arrays by name, whose first axes are (chain, draw).
    """

    values: dict[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def after(self, draws: int) -> "Draws":
        """Without the first `draws` of each chain."""
        return Draws({name: values[:, draws:] for name, values in self.values.items()})

    def mean(self) -> dict[str, Any]:
        return {name: values.mean(axis=(0, 1)) for name, values in self.values.items()}

    def frame(self) -> pd.DataFrame:
        """A row for each chain and draw, and a column for each number."""
        columns = self._entries()
        shape = next(iter(columns.values())).shape if columns else (0, 0)
        index = pd.MultiIndex.from_product(list(map(range, shape)), names=["chain", "draw"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def summary(self) -> pd.DataFrame:
        """`mean`, `sd`, the central 95% interval, the mean's `ess`, and rank-normalised `r_hat`."""
        rows = {
            name: [
                values.mean(),
                values.std(),
                *np.quantile(values, [0.025, 0.975]),
                _of_mixing(effective_sample_size, values),
                _of_mixing(convergence.r_hat, values),
            ]
            for name, values in self._entries().items()
        }
        return pd.DataFrame(rows, ["mean", "sd", "lower", "upper", "ess", "r_hat"]).T

    def diagnostics(self) -> pd.DataFrame:
        """By parameter, `ess_bulk`, `ess_tail` and the rank-normalised, folded split `r_hat`.

        They are those of Vehtari et al. (2021), and NaN for a constant or very short chain.
        """
        measures = (convergence.ess_bulk, convergence.ess_tail, convergence.r_hat)
        rows = {
            name: [_of_mixing(measure, values) for measure in measures]
            for name, values in self._entries().items()
        }
        return pd.DataFrame(rows, ["ess_bulk", "ess_tail", "r_hat"], dtype=float).T

    def split_r_hat(self) -> pd.Series:
        """The classical split R-hat, which papers report. It misses chains of unequal widths."""
        entries = self._entries().items()
        return pd.Series({name: _of_mixing(split_gelman_rubin, values) for name, values in entries})

    def inefficiency(self, lags: int | None = None) -> pd.Series:
        """Draws for each effective one: 1 + 2 times the autocorrelations under a Parzen window.

        The window spans `lags`, by default a tenth of a chain, and chains are averaged.
        """
        factors = {}
        for name, values in self._entries().items():
            span = min(lags or values.shape[1] // 10, values.shape[1] - 1)
            z = np.arange(1, span + 1) / max(span, 1)
            window = np.where(z < 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * (1 - z) ** 3)
            correlations = autocorrelation(values, axis=1).mean(axis=0)[1 : span + 1]
            factors[name] = 1 + 2 * window @ correlations
        return pd.Series(factors)

    def doubts(self) -> str | None:
        """A warning's text if the chains disagree or are too short, and otherwise None."""
        # A triangular matrix has entries that are always zero.
        table = self.diagnostics().loc[[n for n, draws in self._entries().items() if draws.any()]]
        table["ess"] = np.minimum(table["ess_bulk"], table["ess_tail"])
        poor = table[~((table["r_hat"] < _HIGHEST_R_HAT) & (table["ess"] > _FEWEST_EFFECTIVE))]
        if poor.empty:
            return None
        details = (
            f"{n} (R-hat {r['r_hat']:.2f}, {r['ess']:.0f} effective)" for n, r in poor.iterrows()
        )
        return (
            f"The chains have not mixed for {', '.join(details)}. Run them longer, or use a "
            "tighter prior if the data say little about it."
        )

    def to_arviz(self) -> Any:
        """The draws as the `posterior` group of ArviZ's container."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming release
            import arviz  # slow to import

        return arviz.from_dict(posterior=self.values)

    def _entries(self) -> dict[str, np.ndarray]:
        return {
            name + (f"[{','.join(map(str, at))}]" if at else ""): values[(..., *at)]
            for name, values in self.values.items()
            for at in np.ndindex(values.shape[2:])
        }

    def __repr__(self) -> str:
        return repr(self.summary()[["mean", "sd", "lower", "upper"]].join(self.diagnostics()))


def _of_mixing(measure: Callable[[np.ndarray], Any], values: np.ndarray) -> float:
    if values.shape[1] < _SHORTEST_CHAIN or not np.ptp(values) > 0:
        return np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(measure(values))
