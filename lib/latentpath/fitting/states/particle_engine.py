"""The engine of `StateInference` for a model that has no exact answer: particle methods."""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath import filters
from latentpath.core.model import Model, State
from latentpath.core.observations import Observations, cast
from latentpath.core.protocols import HasProposal
from latentpath.core.randomness import seeded_key
from latentpath.core.state_components import component_names, named_components
from latentpath.distributions.joint import Joint
from latentpath.errors import InputError, NumericalError
from latentpath.filters.execution import check_loglik, choose_precision
from latentpath.filters.prediction import predictive_tail_probabilities
from latentpath.fitting.densities import has_densities
from latentpath.fitting.states.bands import band_from_paths
from latentpath.fitting.states.particle_tails import filter_with_tails
from latentpath.fitting.states.residuals import first_entry, residual_table
from latentpath.runtime.kernels import jit_kernel

_PARTICLE_BUDGET = 2e7  # particles times time steps
_FILTER_PARTICLES = (1000, 20_000)  # the fewest and the most
_SMOOTHER_PARTICLES = (100, 2000)
_PARTICLE_MULTIPLE = 200
_MAX_PATHS = 400
_SMOOTHING_LAG = 25  # time steps
_LOGLIK_REPLICATES = 10
_TAIL_PARTICLES = 200  # wanted beyond a value at risk, which is then good to about 2%
_MAX_RISK_PARTICLES = 200_000
_MIN_TAIL_PARTICLES = 20


class ParticleEngine:
    """Monte Carlo counterparts of the methods in `exact_engines`, which documents them."""

    def __init__(self, model: Model, data: Observations) -> None:
        self._model, self._data = model, data
        self._names, self._primary = component_names(model, data.signature.state)

    def moments(self, filtered: bool, entries: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the `filtered` or smoothed mean and sd, of all `entries` or the primary one."""
        if filtered:
            mean, sd = self._filtered_moments
            column = slice(None) if entries else self._names.index(self._primary)
            return mean[:, column], sd[:, column]
        paths = np.stack(list(self._paths.values()), axis=1) if entries else self.primary_paths
        return paths.mean(axis=-1), paths.std(axis=-1)

    def logliks(self) -> np.ndarray:
        """Return log p(y_t | y_1..t-1), with a column for each of several independent filters."""
        run = filters.particle_filter(self._model, self._data, replicates=_LOGLIK_REPLICATES)
        return run.loglik_by_date.to_numpy()

    def residuals(self) -> pd.DataFrame:
        """Return the `residual_table`, from each observation's rank among simulated ones."""
        return self._one_step[1]

    def one_step_risk(self, levels: np.ndarray, sign: float, since: int) -> np.ndarray:
        """Return the value at risk and expected shortfall of simulated losses."""
        wanted = round(_TAIL_PARTICLES / (1 - levels.max()))
        particles = int(np.clip(wanted, _FILTER_PARTICLES[0], _MAX_RISK_PARTICLES))
        counts = np.round(particles * (1 - levels)).astype(int).tolist()
        if min(counts) < _MIN_TAIL_PARTICLES:
            raise InputError(
                "This model's past values at risk come from particles, which cannot reach a level "
                f"above {1 - _MIN_TAIL_PARTICLES / _MAX_RISK_PARTICLES:g}; ask for a lower one."
            )
        losses = self._filter_with_tails(seeded_key(0), particles, max(counts) + 1, sign)[1][since:]
        tails = [(losses[:, n - 1 : n + 1].mean(1), losses[:, :n].mean(1)) for n in counts]
        return np.transpose(tails, (2, 0, 1))

    def independent_particles(self, key: jax.Array, particles: int) -> State:
        """Return the last of so many `particles`, from a filter of their own with this `key`."""
        return self._filter_with_tails(key, particles, 0, 1.0)[0]

    def last_particles(self, size: int) -> State:
        """Return the filter's last particles. Their number is the filter's own, and not `size`."""
        return self._one_step[0]

    def band(self, level: float) -> pd.DataFrame:
        """Return a `lower` and `upper` that hold the share `level` of the sampled primary paths."""
        mean, sd = self.moments(filtered=False, entries=False)
        smoothed = pd.DataFrame({"mean": mean, "sd": sd}, self._data.index)
        return band_from_paths(smoothed, self.primary_paths, level)

    @property
    def primary_paths(self) -> np.ndarray:
        """Smoothed paths of the primary entry, of shape (T, paths)."""
        return self._paths[self._primary]

    def _filter_with_tails(
        self, key: jax.Array, particles: int, count: int, sign: float
    ) -> tuple[State, np.ndarray]:
        model, data = self._model, self._data
        dtype, guided = choose_precision(None, model, data), has_densities(model, data)
        with jax.enable_x64(dtype == np.float64):
            kernel = jit_kernel(filter_with_tails, ("particles", "guided", "count"), barriers=True)
            inputs = *data.inputs(model, dtype), key, sign
            last, logliks, losses = jax.device_get(kernel(*inputs, particles, guided, count))
        check_loglik(np.asarray(logliks, float)[None], data)
        return last, np.asarray(losses, float)

    def _particle_count(self, limits: tuple[int, int]) -> int:
        return int(np.clip(_PARTICLE_BUDGET / len(self._data.y), *limits))

    @functools.cached_property
    def _paths(self) -> dict[str, np.ndarray]:
        """Smoothed paths by entry: by backward sampling if it applies, and else by a fixed lag."""
        model, data = self._model, self._data
        particles, densities = self._particle_count(_SMOOTHER_PARTICLES), has_densities(model, data)
        count, guided = min(particles, _MAX_PATHS), densities and isinstance(model, HasProposal)
        settings: dict[str, Any] = {"particles": particles, "guided": guided}
        if densities and not data.signature.deterministic_parts:
            paths = filters.particle_smoother(model, data, paths=count, **settings).paths
            return named_components(model, cast(paths, float), 2)
        history = filters.particle_filter(model, data, history=True, **settings).history
        assert history is not None
        entries = named_components(model, jax.tree.map(lambda leaf: leaf[0], history.particles), 2)
        chosen = _fixed_lag_ancestors(history.ancestors[0], particles, count)
        return {
            name: np.take_along_axis(values, chosen, 1).astype(float)
            for name, values in entries.items()
        }

    @functools.cached_property
    def _filtered_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and standard deviations, each of shape (T, entries)."""
        particles = self._particle_count(_FILTER_PARTICLES)
        run = filters.particle_filter(self._model, self._data, particles=particles)
        tables: list[Any] = [run.mean, run.sd]
        if isinstance(self._model.initial(), Joint):
            tables = [table[self._names] for table in tables]
        mean, sd = (np.reshape(table.to_numpy(), (len(table), -1)) for table in tables)
        return mean, sd

    @functools.cached_property
    def _one_step(self) -> tuple[State, pd.DataFrame]:
        """The last particles and the residuals, which one pass gives together."""
        model, data = self._model, self._data
        particles = self._particle_count(_FILTER_PARTICLES)
        particles -= particles % _PARTICLE_MULTIPLE
        dtype = choose_precision(None, model, data)
        with jax.enable_x64(dtype == np.float64):
            kernel = jit_kernel(predictive_tail_probabilities, ("particles",))
            inputs = data.inputs(model, dtype)
            last, tails = jax.device_get(kernel(*inputs, seeded_key(0), particles))
        below, above = np.asarray(tails, float).reshape(len(data.y), 2, -1)[..., 0].T
        if (failed := ~np.isnan(first_entry(data)) & np.isnan(below)).any():
            row = data.describe_row(int(failed.argmax()))
            raise NumericalError(f"No particle explains {row}; check it.")
        return last, residual_table(data, below, above, particles)


def _fixed_lag_ancestors(ancestors: np.ndarray, particles: int, count: int) -> np.ndarray:
    """Pick particles for fixed-lag smoothing, by tracing each step's back from a later step.

    Args:
        ancestors: each particle's parent, of shape (T, particles).
        particles: how many the filter had.
        count: how many to pick at each step.

    Returns:
        Their indices, of shape (T, count), shuffled within each time step.
    """
    length = len(ancestors)
    chosen = np.tile(np.linspace(0, particles - 1, count).astype(int), (length, 1))
    for lag in range(_SMOOTHING_LAG, -1, -1):
        rows = np.arange(max(length - lag, 0))
        chosen[rows] = np.take_along_axis(ancestors[rows + lag], chosen[rows], axis=1)
    return np.random.default_rng(0).permuted(chosen, axis=1)
