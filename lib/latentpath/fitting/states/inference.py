"""Filtering and smoothing at given parameter values, with each result computed on first use."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.state_components import component_names
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.solution import Solution
from latentpath.fitting.densities import density_failure
from latentpath.fitting.states.exact_engines import GridEngine, KalmanEngine, exact_engine
from latentpath.fitting.states.particle_engine import ParticleEngine
from latentpath.fitting.states.residuals import residual_table


@dataclasses.dataclass(eq=False)
class StateInference:
    """The state's distribution: exact by the Kalman filter or a grid, or else from particles.

    Attributes:
        model: at the parameter values of interest.
        data: the series.
        solution: the quadrature solution at those values, if a search left one.
        nearby_grid: a grid that suited a similar series, from which to start sizing.
        known: exact results with a row for each time step, which a saved or updated fit carries
            over. Its keys name three of the properties below: `filtered`, `filtered_entries` and
            `tails`.
    """

    model: Model
    data: Observations
    solution: Solution | None = None
    nearby_grid: Any = None
    known: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    _bands: dict[float, pd.DataFrame] = dataclasses.field(default_factory=dict, init=False)

    @functools.cached_property
    def exact(self) -> KalmanEngine | GridEngine | None:
        """The exact engine, or None if none applies. First use runs it over the whole series."""
        return exact_engine(self.model, self.data, self.solution, self.nearby_grid)

    @functools.cached_property
    def _particles(self) -> ParticleEngine:
        return ParticleEngine(self.model, self.data)

    @property
    def engine(self) -> KalmanEngine | GridEngine | ParticleEngine:
        """The best engine that applies."""
        return self.exact or self._particles

    @functools.cached_property
    def has_emission_density(self) -> bool:
        """Whether p(y_t | x_t) can be evaluated. Without it, no engine applies."""
        return density_failure(self.model, self.data, of_state=False) is None

    @property
    def grid(self) -> Any:
        """The best grid that is known without further work, or None."""
        engine = vars(self).get("exact")
        solution = self.solution or (engine.solution if isinstance(engine, GridEngine) else None)
        return self.nearby_grid if solution is None else solution.grid

    @property
    def has_finite_grid(self) -> bool:
        """Whether `grid` lists every value of a finite state."""
        return isinstance(self.grid, Grid) and self.grid.finite

    @functools.cached_property
    def names(self) -> tuple[list[str], str]:
        """The names of the state's entries, and that of the primary one."""
        return component_names(self.model, self.data.signature.state)

    @functools.cached_property
    def smoothed(self) -> pd.DataFrame:
        """The primary entry's `mean` and `sd`, given the whole series."""
        return self._moments(filtered=False, entries=False)

    @functools.cached_property
    def smoothed_entries(self) -> pd.DataFrame:
        """The same for each entry, as in `G_mean` and `G_sd`. No columns for a scalar state."""
        return self._moments(filtered=False, entries=True)

    @functools.cached_property
    def filtered(self) -> pd.DataFrame:
        """As `smoothed`, given the observations up to each time step."""
        return self._moments(filtered=True, entries=False)

    @functools.cached_property
    def filtered_entries(self) -> pd.DataFrame:
        """As `smoothed_entries`, given the observations up to each time step."""
        return self._moments(filtered=True, entries=True)

    @functools.cached_property
    def tails(self) -> np.ndarray | None:
        """P(Y_t < y_t) and P(Y_t > y_t) given the past, of shape (T, 2); None if not exact."""
        if "tails" not in self.known and self.exact and (tails := self.exact.tails()) is not None:
            self.known["tails"] = tails.T
        return self.known.get("tails")

    @functools.cached_property
    def residuals(self) -> pd.DataFrame:
        """The `probability` and `residual` of each observation, as `residual_table` gives them."""
        if self.tails is None:
            return self._particles.residuals()
        return residual_table(self.data, *self.tails.T)

    @functools.cached_property
    def logliks(self) -> np.ndarray:
        """log p(y_t | y_1..t-1), of shape (T, replicates). An exact engine has one replicate."""
        if self.solution is not None:
            return self.solution.loglik_by_date[:, None]
        return self.engine.logliks()

    def one_step_risk(
        self, level: float | Sequence[float], short: bool = False, since: int = 0
    ) -> pd.DataFrame:
        """Compute the risk of each time step's return, given only the observations before it.

        In a vector observation, the return is the first entry.

        Args:
            level: the probability that the loss stays below the value at risk, or several.
            short: the loss is y_t, and not -y_t.
            since: the first row that is wanted.

        Returns:
            The `value_at_risk` and `expected_shortfall` at each step, gaps included, and under
            each level if there are several. They are in the unit of `data.y`, with no mean added
            back. The second is NaN if it does not exist.
        """
        self.data.require_hidden_state("A value at risk")
        levels, sign = np.atleast_1d(level), -1.0 if short else 1.0
        rows = self.exact.one_step_risk(levels, sign, since) if self.exact else None
        if rows is None:
            rows = self._particles.one_step_risk(levels, sign, since)
        names = ["value_at_risk", "expected_shortfall"]
        columns = pd.MultiIndex.from_product([levels.tolist(), names]) if np.ndim(level) else names
        return pd.DataFrame(rows.reshape(len(rows), -1), self.data.index[since:], columns)

    def band(self, level: float) -> pd.DataFrame:
        """Return a `lower` and `upper` that hold the primary path with probability `level`."""
        if level not in self._bands:
            self._bands[level] = self.engine.band(level)
        return self._bands[level].copy()

    def results_so_far(self) -> dict[str, np.ndarray]:
        """Return a copy of `known`, with the filtered moments if they need no further pass."""
        if vars(self).get("exact") or (self.solution and self.solution.moments is not None):
            self.compute("filtered", "filtered_entries")
        return dict(self.known)

    def compute(self, *names: str) -> None:
        """Evaluate the properties with these `names`, which puts exact results in `known`."""
        for name in names:
            getattr(self, name)

    def _moments(self, filtered: bool, entries: bool) -> pd.DataFrame:
        columns, key = ["mean", "sd"], "filtered"
        if entries:
            names = self.names[0]
            if len(names) == 1:
                return pd.DataFrame(index=self.data.index)
            columns, key = (
                [f"{n}_{moment}" for n in names for moment in columns],
                "filtered_entries",
            )
        if filtered and key in self.known:
            rows = self.known[key]
        else:
            mean, sd = self.engine.moments(filtered, entries)
            rows = np.stack([mean, sd], axis=-1).reshape(len(mean), -1)
            if filtered and self.exact is not None:
                self.known[key] = rows
        return pd.DataFrame(rows, self.data.index, columns, copy=True)
