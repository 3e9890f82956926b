"""Where to start a search on a long series: at the maximum for a sample of its dates."""

import dataclasses

import numpy as np

from latentpath.core.model import Model, initial_value_names
from latentpath.core.observations import Observations
from latentpath.errors import NumericalError
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.sizing import search_tolerance
from latentpath.exact.optimise.objectives import GridSurface, centred_transform
from latentpath.exact.optimise.trust_region import climb, newton_step
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.time_steps import take_rows

PIECE = 256  # time steps in each segment of a subsample
_SHARE = 1 / 16
_MOST_PIECES = 64
_TOLERANCE, _ROUNDS, _ROOM = 1.0, 3, 0.03
_DONE, _ENOUGH = 0.05, 0.3  # gains; the sample's own luck costs over one


def head_start(
    model: Model, data: Observations, free: tuple[str, ...], max_nodes: int | None
) -> tuple[Model, Grid | None, np.ndarray | None]:
    """The model there, a grid to try and a guess at the curvature; or the model as it is.

    Only a sharp maximum is taken, since near the edge of a range the whole search could stall.
    """
    sample = subsample(model, data, min(int(_SHARE * len(data.y) / PIECE), _MOST_PIECES))
    space = centred_transform(model, free, sample)
    surface = GridSurface(space, BlockedSeries(sample), _TOLERANCE, max_nodes)
    try:
        start = surface.place(np.zeros(surface.space.size))
        summit = climb(surface, start, _ROUNDS, _DONE, enough=_ENOUGH)
    except NumericalError:
        return model, None, None
    if summit.gain > 1 or np.linalg.eigvalsh(summit.curvature)[0] < 1:
        return model, None, None
    share = len(sample.y) / len(data.y)
    grid = surface.suggestion(search_tolerance(model, data) * share, None)
    if not grid.finite:  # over more dates the state goes further
        room = _ROOM * (grid.upper - grid.lower)
        grid = dataclasses.replace(grid, lower=grid.lower - room, upper=grid.upper + room)
    return surface.model_at(summit.place.at + newton_step(summit)), grid, summit.curvature / share


def subsample(model: Model, data: Observations, pieces: int, including: int = 0) -> Observations:
    """Segments of `PIECE` time steps, spread evenly over the series.

    A model whose initial distribution describes only the first step gets the series' beginning.

    Args:
        including: a row that one of the segments is moved to cover.
    """
    if initial_value_names(model):
        return data.head(pieces * PIECE)
    firsts = np.linspace(0, len(data.y) - PIECE, pieces).astype(int)
    nearest = np.abs(firsts + PIECE // 2 - including).argmin()
    firsts[nearest] = np.clip(including - PIECE // 2, 0, len(data.y) - PIECE)
    rows = (firsts[:, None] + np.arange(PIECE)).ravel()
    names = "y", "covariates", "starts", "states"
    parts = take_rows({name: getattr(data, name) for name in names}, rows)
    opens = np.arange(len(rows)) % PIECE == 0
    parts["starts"] = opens | (data.starts is not None and parts["starts"])
    return dataclasses.replace(data, index=data.index[rows], **parts)
