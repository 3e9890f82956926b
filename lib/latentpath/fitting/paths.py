"""The hidden path of a fitted model, from particles."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath import filters
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast
from latentpath.core.protocols import HasProposal
from latentpath.core.state_components import component_names, named_components
from latentpath.distributions.joint import Joint
from latentpath.fitting.densities import has_density

_MOST_KEPT, _LAG, _PATHS = 2e7, 25, 400  # particles times dates; dates; draws


def particle_paths(model: Model, data: Observations) -> dict[str, np.ndarray]:
    """Draws of each of the state's `named_components`, a row for each date."""
    particles = int(np.clip(_MOST_KEPT / len(data.y), 100, 2000))
    dense = has_density(model, data)
    how: dict[str, Any] = {
        "particles": particles,
        "guided": dense and isinstance(model, HasProposal),
    }
    if dense and not data.signature.deterministic_parts:
        found = filters.particle_smoother(model, data, paths=min(particles, _PATHS), **how)
        return named_components(model, cast(found.paths, float), 2)
    # No backward step can leave a particle's own ancestors, so each date is read a little later.
    history = filters.particle_filter(model, data, history=True, **how).history
    assert history is not None
    entries = named_components(model, jax.tree.map(lambda leaf: leaf[0], history.particles), 2)
    parents, dates = history.ancestors[0], np.arange(len(data.y))
    chosen = np.tile(
        np.linspace(0, particles - 1, min(particles, _PATHS)).astype(int), (len(dates), 1)
    )
    for lag in range(_LAG, -1, -1):
        rows = dates[: max(len(dates) - lag, 0)]
        chosen[rows] = np.take_along_axis(parents[rows + lag], chosen[rows], axis=1)
    chosen = np.random.default_rng(0).permuted(chosen, axis=1)
    return {n: np.take_along_axis(values, chosen, 1).astype(float) for n, values in entries.items()}


def particle_filtered(model: Model, data: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The filtered means and standard deviations, with a column for each of `named_components`."""
    particles = int(np.clip(_MOST_KEPT / len(data.y), 1000, 20_000))
    found = filters.particle_filter(model, data, particles=particles)
    tables: list[Any] = [found.mean, found.sd]
    if isinstance(model.initial(), Joint):
        tables = [table[component_names(model, data.signature.state)[0]] for table in tables]
    mean, sd = (np.reshape(table.to_numpy(), (len(table), -1)) for table in tables)
    return mean, sd


def approximate_band(
    states: pd.DataFrame, paths: np.ndarray | None, level: float, own_moments: bool = False
) -> pd.DataFrame:
    """The one-scale band that holds this share of the draws, or Bonferroni's if there are none.

    Args:
        own_moments: take only the scale from the draws, which may be off the exact mean.
    """
    mean, sd = states["mean"], states["sd"]
    scale = -ndtri((1 - level) / (2 * len(states)))
    if paths is not None:
        centre, unit = (paths.mean(axis=1), paths.std(axis=1)) if own_moments else (mean, sd)
        gaps = np.abs(paths.T - np.asarray(centre)) / np.where(unit > 0, unit, np.inf)
        scale = np.quantile(gaps.max(axis=1), level)
    return pd.DataFrame({"lower": mean - scale * sd, "upper": mean + scale * sd})
