"""What a fit works out at its estimate, each part when it is first asked for."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.state_components import component_names
from latentpath.exact.grids.solution import Solution
from latentpath.filters import particle_filter
from latentpath.fitting import residuals
from latentpath.fitting.densities import density_failure
from latentpath.fitting.exact_laws import ByGrid, ByKalman, exact_laws
from latentpath.fitting.paths import approximate_band, particle_filtered, particle_paths

_REPLICATES = 10  # of the particle filter


@dataclasses.dataclass(eq=False)
class Workings:
    """Exact where the Kalman filter or a grid serves, and otherwise from particles.

    Attributes:
        solution: the grid's at this model, if the search left one.
        near: a grid that served a like series.
        known: results that came from a file or an earlier fit, with a row for each date. They are
            the `filtered` mean and deviation, those of `filtered_entries`, and the two `tails` of
            each one-step forecast.
    """

    model: Model
    data: Observations
    solution: Solution | None = None
    near: Any = None
    known: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    _bands: dict[float, pd.DataFrame] = dataclasses.field(default_factory=dict, init=False)

    @functools.cached_property
    def exact(self) -> ByKalman | ByGrid | None:
        return exact_laws(self.model, self.data, self.solution, self.near)

    @functools.cached_property
    def dense(self) -> bool:
        """Whether the observation has a density."""
        return density_failure(self.model, self.data, of_state=False) is None

    @property
    def grid(self) -> Any:
        """The best that is known without any work."""
        found = self.solution or getattr(vars(self).get("exact"), "solution", None)
        return self.near if found is None else found.grid

    def in_hand(self) -> dict[str, np.ndarray]:
        """`known`, with what costs nothing more."""
        if vars(self).get("exact") or (self.solution and self.solution.moments is not None):
            self.work_out("filtered", "filtered_entries")
        return dict(self.known)

    def work_out(self, *names: str) -> None:
        """Put each of these in `known`, if it is exact."""
        for name in names:
            getattr(self, name)

    @functools.cached_property
    def smoothed(self) -> pd.DataFrame:
        """The `mean` and `sd` of the state's headline."""
        if self.exact is not None:
            mean, sd = self.exact.moments[:2]
        else:
            mean, sd = self._headline_paths.mean(axis=1), self._headline_paths.std(axis=1)
        return pd.DataFrame({"mean": mean, "sd": sd}, self.data.index)

    @functools.cached_property
    def smoothed_entries(self) -> pd.DataFrame:
        """Columns such as `G_mean` and `G_sd`, if the state has several entries."""
        if not self._entry_columns:
            return pd.DataFrame(index=self.data.index)
        if self.exact is not None:
            mean, sd = self.exact.entry_moments()[:2]
        else:
            paths = np.stack(list(self._paths.values()), axis=1)
            mean, sd = paths.mean(axis=2), paths.std(axis=2)
        return pd.DataFrame(_interleaved(mean, sd), self.data.index, self._entry_columns)

    @functools.cached_property
    def filtered(self) -> pd.DataFrame:
        if "filtered" not in self.known and self.exact is not None:
            self.known["filtered"] = np.transpose(self.exact.moments[2:])
        if (rows := self.known.get("filtered")) is None:
            column = self.names[0].index(self.names[1])
            rows = np.transpose([moment[:, column] for moment in self._particle_filtered])
        return pd.DataFrame(rows, self.data.index, ["mean", "sd"], copy=True)

    @functools.cached_property
    def filtered_entries(self) -> pd.DataFrame:
        if not self._entry_columns:
            return pd.DataFrame(index=self.data.index)
        if "filtered_entries" not in self.known and self.exact is not None:
            self.known["filtered_entries"] = _interleaved(*self.exact.entry_moments()[2:])
        if (rows := self.known.get("filtered_entries")) is None:
            rows = _interleaved(*self._particle_filtered)
        return pd.DataFrame(rows, self.data.index, self._entry_columns, copy=True)

    @functools.cached_property
    def names(self) -> tuple[list[str], str]:
        """Of the state's entries, and of its headline."""
        return component_names(self.model, self.data.signature.state)

    def band(self, level: float) -> pd.DataFrame:
        """For the headline's whole path."""
        if level not in self._bands:
            self._bands[level] = (
                approximate_band(self.smoothed, self._headline_paths, level)
                if self.exact is None
                else self.exact.band(level)
            )
        return self._bands[level].copy()

    @functools.cached_property
    def tails(self) -> np.ndarray | None:
        """None if they must be simulated."""
        if "tails" not in self.known and self.exact and (found := self.exact.tails()) is not None:
            self.known["tails"] = found.T
        return self.known.get("tails")

    @functools.cached_property
    def residuals(self) -> pd.DataFrame:
        if self.tails is None:
            return self._one_step[1]
        return residuals.residual_table(self.data, *self.tails.T)

    @functools.cached_property
    def logliks(self) -> np.ndarray:
        """log p(y_t | y_1..t-1), with a column for each particle filter, or one if it is exact."""
        if self.solution is not None:
            return self.solution.loglik_by_date[:, None]
        if self.exact is not None:
            return self.exact.loglik_by_date()[:, None]
        found = particle_filter(self.model, self.data, replicates=_REPLICATES)
        return found.loglik_by_date.to_numpy()

    def last_cloud(self, otherwise: Any, size: int) -> Any:
        """States from the last filtered law. With no densities, `otherwise()` gives its moments."""
        if self.exact is not None:
            return self.exact.cloud(size)
        if self.dense:
            return self._one_step[0]
        mean, sd = otherwise()
        return mean + sd * ndtri((np.arange(2000) + 0.5) / 2000)

    @functools.cached_property
    def _one_step(self) -> tuple[Any, pd.DataFrame]:
        return residuals.particle_one_step(self.model, self.data)

    @functools.cached_property
    def _paths(self) -> dict[str, np.ndarray]:
        return particle_paths(self.model, self.data)

    @property
    def _headline_paths(self) -> np.ndarray:
        return self._paths[self.names[1]]

    @functools.cached_property
    def _particle_filtered(self) -> tuple[np.ndarray, np.ndarray]:
        return particle_filtered(self.model, self.data)

    @property
    def _entry_columns(self) -> list[str]:
        names = self.names[0] if len(self.names[0]) > 1 else []
        return [f"{name}_{moment}" for name in names for moment in ("mean", "sd")]


def _interleaved(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return np.stack([mean, sd], axis=2).reshape(len(mean), -1)
