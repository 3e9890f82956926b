"""Posterior draws from several chains, and whether they can be trusted."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpyro.diagnostics import autocorrelation, effective_sample_size, split_gelman_rubin

from latentpath.core import convergence
from latentpath.core.state_components import split_entries

_MAX_R_HAT = 1.05
_MIN_EFFECTIVE_DRAWS = 100  # a mean is then known to a tenth of a standard deviation
_MIN_CHAIN_LENGTH = 4  # so that each half has a variance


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
        """Return the chains without the first `draws` of each."""
        return Draws({name: values[:, draws:] for name, values in self.values.items()})

    def mean(self) -> dict[str, Any]:
        """Return the posterior mean of each parameter, by name."""
        return {name: values.mean(axis=(0, 1)) for name, values in self.values.items()}

    def frame(self) -> pd.DataFrame:
        """Return a table with a row for each chain and draw, and a column for each number."""
        columns = self._entries()
        shape = next(iter(columns.values())).shape if columns else (0, 0)
        index = pd.MultiIndex.from_product(list(map(range, shape)), names=["chain", "draw"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def summary(self) -> pd.DataFrame:
        """Summarise the posterior.

        Returns:
            By parameter, the `mean` and `sd`, the central 95% interval from `lower` to `upper`,
            the mean's effective sample size `ess`, and the rank-normalised `r_hat`.
        """
        rows = {
            name: [
                values.mean(),
                values.std(),
                *np.quantile(values, [0.025, 0.975]),
                _diagnostic(effective_sample_size, values),
                _diagnostic(convergence.r_hat, values),
            ]
            for name, values in self._entries().items()
        }
        return pd.DataFrame(rows, ["mean", "sd", "lower", "upper", "ess", "r_hat"]).T

    def diagnostics(self) -> pd.DataFrame:
        """Return by parameter `ess_bulk`, `ess_tail` and the rank-normalised, folded split `r_hat`.

        They are those of Vehtari et al. (2021), and NaN for a constant or very short chain.
        """
        measures = (convergence.ess_bulk, convergence.ess_tail, convergence.r_hat)
        rows = {
            name: [_diagnostic(measure, values) for measure in measures]
            for name, values in self._entries().items()
        }
        return pd.DataFrame(rows, ["ess_bulk", "ess_tail", "r_hat"], dtype=float).T

    def split_r_hat(self) -> pd.Series:
        """Return the classical split R-hat by parameter. It misses chains of unequal widths."""
        entries = self._entries().items()
        return pd.Series(
            {name: _diagnostic(split_gelman_rubin, values) for name, values in entries}
        )

    def inefficiency(self, lags: int | None = None) -> pd.Series:
        """The inefficiency factor, 1 + 2 sum_k w_k rho_k: draws for each effective one.

        Args:
            lags: the span of the Parzen window w; by default a tenth of a chain.

        Returns:
            The factor by parameter, from autocorrelations rho that are averaged over the chains.
        """
        factors = {}
        for name, values in self._entries().items():
            span = min(lags or values.shape[1] // 10, values.shape[1] - 1)
            z = np.arange(1, span + 1) / max(span, 1)
            window = np.where(z < 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * (1 - z) ** 3)
            correlations = autocorrelation(values, axis=1).mean(axis=0)[1 : span + 1]
            factors[name] = 1 + 2 * window @ correlations
        return pd.Series(factors)

    def doubts(self, effective: float = _MIN_EFFECTIVE_DRAWS) -> str | None:
        """Check that the chains agree and are long enough.

        Args:
            effective: the fewest effective draws to accept, in the bulk and in the tails.

        Returns:
            A warning's text, or None if all is well.
        """
        # A triangular matrix has entries that are always zero.
        table = self.diagnostics().loc[[n for n, draws in self._entries().items() if draws.any()]]
        table["ess"] = np.minimum(table["ess_bulk"], table["ess_tail"])
        poor = table[~((table["r_hat"] < _MAX_R_HAT) & (table["ess"] > effective))]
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
        """Return the draws as the `posterior` group of ArviZ's container."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming release
            import arviz  # slow to import

        return arviz.from_dict(posterior=self.values)

    def _entries(self) -> dict[str, np.ndarray]:
        return split_entries(self.values, axes=2)

    def __repr__(self) -> str:
        return repr(self.summary()[["mean", "sd", "lower", "upper"]].join(self.diagnostics()))


def _diagnostic(measure: Callable[[np.ndarray], Any], values: np.ndarray) -> float:
    if values.shape[1] < _MIN_CHAIN_LENGTH or not np.ptp(values) > 0:
        return np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(measure(values))
