"""`Fit.simulate`: paths that continue a fitted series."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.observations import cast
from latentpath.core.randomness import seeded_key
from latentpath.core.state_components import named_components
from latentpath.errors import InputError, NumericalError
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.filters.prediction import simulate_ahead
from latentpath.fitting.forecasting.forecasts import (
    check_future_covariates,
    future_index,
    in_precision,
    last_particles,
)
from latentpath.fitting.uncertainty.ensemble import ensemble_for
from latentpath.runtime.kernels import release_compiled_code
from latentpath.runtime.validation import check_count

if TYPE_CHECKING:
    from latentpath.fitting.result import Fit

_MAX_NUMBERS = 10**8  # of states and observations together, which is 800 MB
_START_STATES = 2**16  # at least; the paths start from a random choice among them


@dataclasses.dataclass(frozen=True)
class FuturePaths:
    """The result of `Fit.simulate`. A table has a row for each step and a column for each path.

    A state or an observation of several numbers has each one's paths under its name, as in
    `states["H"]`.

    Attributes:
        states: the hidden state.
        y: the observation, in the series' own unit and with any subtracted `mean` added back.
    """

    states: pd.DataFrame
    y: pd.DataFrame


def simulate(
    fit: "Fit", horizon: int, paths: int, parameter_uncertainty: bool, covariates: Any, seed: int
) -> FuturePaths:
    """Return `Fit.simulate`, which documents the arguments."""
    data, (horizon, paths) = fit._data, map(check_count, ("horizon", "paths"), (horizon, paths))
    random = np.random.default_rng(check_count("seed", seed, least=0))
    entries = data.y[0].size + sum(part.size for part in jax.tree.leaves(data.signature.state))
    if (size := horizon * paths * entries) > _MAX_NUMBERS:
        raise InputError(
            f"{paths:,} paths of {horizon:,} steps hold {size:,} numbers, and can hold at most "
            f"{_MAX_NUMBERS:,}. Ask for fewer, and call again with another seed for more."
        )
    data.require_hidden_state("A simulation")
    rows = check_future_covariates(fit.model, data, covariates, horizon)
    release_compiled_code()
    ensemble = ensemble_for(fit, horizon) if parameter_uncertainty else []
    members = ensemble or [fit._recent_inference]
    count, outputs = math.ceil(paths / len(members)), []
    for stream, member in enumerate(members):
        pool = max(count, _START_STATES)
        starts = take_rows(last_particles(fit, member, pool), random.integers(0, pool, count))
        model, last_y, typed_rows = cast((member.model, data.y[-1], rows), np.float64)
        with jax.enable_x64(True):
            inputs = model, in_precision(starts, np.float64), last_y, typed_rows
            outputs.append(
                jax.device_get(simulate_ahead(*inputs, seeded_key(seed, stream), horizon))
            )
    # Shuffled, so that any of the paths are a fair sample of the members too.
    order = random.permutation(count * len(members))[:paths]
    x, y = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, order], *outputs)
    if not all(np.isfinite(part).all() for part in jax.tree.leaves((x, y))):
        raise NumericalError("Some simulated paths overflow; simulate fewer steps.")
    index = future_index(fit.model, data.index, covariates, horizon)
    by_entry = np.moveaxis(y.reshape(horizon, paths, -1) + fit.mean, 2, 0)
    observations = dict(zip(data.columns or range(len(by_entry)), by_entry, strict=True))
    return FuturePaths(
        _table(named_components(fit.model, x, 2), index), _table(observations, index)
    )


def _table(entries: dict[Any, np.ndarray], index: pd.Index) -> pd.DataFrame:
    """Label arrays of shape (horizon, paths), under their names if there are several."""
    tables = {
        name: pd.DataFrame(values, index).rename_axis(columns="path")
        for name, values in entries.items()
    }
    return pd.concat(tables, axis=1) if len(tables) > 1 else tables.popitem()[1]
