"""SGLD with the best gradient that a model allows, and settings chosen for it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from latentpath import rqi, sgld
from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.protocols import HasProposal
from latentpath.errors import InputError, NumericalError, warn
from latentpath.exact.grids.applicability import state_dimension
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.sizing_1d import check_grid
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.filters.kalman import is_linear_gaussian
from latentpath.fitting.outcome import Outcome, from_posterior, has_quadrature, with_default_priors
from latentpath.sgld.tuning import tune

_TOLERANCE, _MOST_NODES = 1e-2, 384
_TRUSTED_ERROR = 0.5  # in the log-likelihood, against a coarser grid
_WARM_UP = 0.05


def by_sgld(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    free = [name for name in model.params if name not in held]
    if not free:
        return from_posterior(model, data, Draws({}), None)
    settings = with_default_priors(settings, model, data, held)
    if "step" not in settings:
        for name in ("subsequence", "buffer", "coordinates", "precondition", "control_variate"):
            if name in settings:
                raise InputError(f"{name} is tuned together with step, so pass step too.")
        own = settings.get("estimator")
        choose = functools.partial(_estimator, data) if own is None else lambda _: own
        model, tuned = tune(model, data, free, settings.get("priors") or {}, choose, seed)
        thin = {"thin": max(settings["steps"] // 1000, 1)} if "steps" in settings else {}
        settings = tuned | thin | settings
    chains = sgld.sample(model, data, fixed=held, seed=seed, **settings)
    if chains.diverged.all():
        raise NumericalError("Every chain diverged. Pass a smaller step, or tighter priors.")
    sound = {name: values[~chains.diverged] for name, values in chains.draws.values.items()}
    draws = Draws(sound).after(int(_WARM_UP * chains.points.shape[1]))
    if isinstance(estimator := settings.get("estimator"), rqi.QuadratureScore):
        _check_grid(model, data, draws, estimator.grid)
    return from_posterior(model, data, draws, chains)


def _estimator(data: Observations, models: Sequence[Model]) -> Any:
    """The first model is the centre. The others are outliers, and may be out of a grid's reach."""
    with jax.enable_x64(True):
        if is_linear_gaussian(*data.head(256).inputs(models[0], np.float64)):
            return sgld.KalmanScore()
    grids = []
    on_a_line = has_quadrature(models[0], data) and state_dimension(models[0], data) == 1
    for model in models if on_a_line else ():
        try:
            grids.append(solve(model, data, _TOLERANCE, _MOST_NODES, fewest_nodes=64).grid)
        except NumericalError:
            if not grids:
                break
    if not grids:
        return sgld.ParticleScore(guided=isinstance(models[0], HasProposal))
    if grids[0].finite:
        return rqi.QuadratureScore(grids[0])
    lower, upper = min(grid.lower for grid in grids), max(grid.upper for grid in grids)
    needed = (upper - lower) / min(grid.spacing for grid in grids) + 1
    nodes = min(32 * int(np.ceil(needed / 32 - 1e-6)), _MOST_NODES)
    return rqi.QuadratureScore(dataclasses.replace(grids[0], lower=lower, upper=upper, nodes=nodes))


def _check_grid(model: Model, data: Observations, draws: Draws, grid: rqi.Grid) -> None:
    """Try the grid where each parameter is nearly at its most extreme."""
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.values.items()}
    table = draws.frame()
    if (table.std() < 0.03 * table.mean().abs().clip(lower=1)).all():
        return  # no draw is far from where the grid was sized
    rows = np.argsort(table.to_numpy(), axis=0)[[len(table) // 50, -1 - len(table) // 50]]
    series = BlockedSeries(data)
    for row in set(rows.ravel()):
        at = model.replace(**{name: values[row] for name, values in flat.items()})
        if not check_grid(at, series, grid, _TRUSTED_ERROR)[1]:
            warn(
                "The posterior is too wide for one grid, so its tails may be off. On a series "
                "this short, prefer ums or rqi-bayes, or pass tighter priors."
            )
            return
