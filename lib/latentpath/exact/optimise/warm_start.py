"""Where to start a search on a long series: at the maximum for a subsample of it."""

import dataclasses

import numpy as np

from latentpath.core.model import Model, initial_value_names
from latentpath.core.observations import Observations
from latentpath.errors import NumericalError
from latentpath.exact.grids.grid import Grid, extend, width
from latentpath.exact.grids.sizing import search_tolerance
from latentpath.exact.optimise.objectives import GridObjective, centred_transform
from latentpath.exact.optimise.trust_region import newton_step, trust_region_search
from latentpath.exact.recursions.blocks import BlockedSeries

SEGMENT_LENGTH = 256  # time steps in each segment of a subsample
_SAMPLED_FRACTION = 1 / 16
_MAX_SEGMENTS = 64
_GRID_TOLERANCE = 1.0
_GRID_MARGIN = 0.03  # of the width; over the whole series the state goes further
_ROUNDS = 3
# Loose, since the subsample's own sampling error costs over 1 in log-likelihood.
_TARGET_GAIN = 0.05
_ACCEPTED_GAIN = 0.3


def warm_start(
    model: Model, data: Observations, free: tuple[str, ...], max_nodes: int | None
) -> tuple[Model, Grid | None, np.ndarray | None]:
    """Maximise the likelihood of a subsample roughly. Arguments are those of `grid_maximum`.

    Only a well-determined maximum is used, since a search that starts near the edge of a
    parameter's range could stall.

    Returns:
        The model at that maximum, a grid to try, and an estimate of the whole series'
        information. Failing that, the given model and two Nones.
    """
    segments = min(int(_SAMPLED_FRACTION * len(data.y) / SEGMENT_LENGTH), _MAX_SEGMENTS)
    sample = subsample(model, data, segments)
    transform = centred_transform(model, free, sample)
    objective = GridObjective(transform, BlockedSeries(sample), _GRID_TOLERANCE, max_nodes)
    try:
        search = trust_region_search(
            objective, objective.evaluate(), _ROUNDS, _TARGET_GAIN, accepted_gain=_ACCEPTED_GAIN
        )
    except NumericalError:
        return model, None, None
    if search.gain > 1 or np.linalg.eigvalsh(search.information)[0] < 1:
        return model, None, None
    fraction = len(sample.y) / len(data.y)
    grid = objective.suggest_grid(search_tolerance(model, data) * fraction, None)
    if not grid.finite:
        grid = extend(grid, _GRID_MARGIN * width(grid), _GRID_MARGIN * width(grid))
    estimate = objective.model_at(search.iterate.point + newton_step(search))
    return estimate, grid, search.information / fraction


def subsample(model: Model, data: Observations, segments: int, including: int = 0) -> Observations:
    """Return independent segments of `SEGMENT_LENGTH` time steps, spread evenly over the series.

    Args:
        model: if its initial distribution describes only the first step, it gets the series'
            beginning instead.
        data: the series.
        segments: their number.
        including: a row that one of them is moved to cover.
    """
    if initial_value_names(model):
        return data.head(segments * SEGMENT_LENGTH)
    last_start, half = len(data.y) - SEGMENT_LENGTH, SEGMENT_LENGTH // 2
    first_rows = np.linspace(0, last_start, segments).astype(int)
    nearest = np.abs(first_rows + half - including).argmin()
    first_rows[nearest] = np.clip(including - half, 0, last_start)
    sample = data.take((first_rows[:, None] + np.arange(SEGMENT_LENGTH)).ravel())
    starts = np.arange(len(sample.y)) % SEGMENT_LENGTH == 0
    if sample.starts is not None:
        starts |= sample.starts
    return dataclasses.replace(sample, starts=starts)
