"""The adapter of SGLD: the best gradient estimator that a model allows, and tuned settings."""

import dataclasses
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
from latentpath.exact.grids.sizing import solve
from latentpath.exact.grids.sizing_1d import check_grid
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.filters.kalman import is_linear_gaussian
from latentpath.fitting.likelihood import grid_applies
from latentpath.fitting.methods.interface import (
    Estimate,
    Request,
    posterior_mean,
    settings_with_priors,
)
from latentpath.sgld.tuning import tune

_TUNED_WITH_STEP = ("subsequence", "buffer", "coordinates", "precondition", "control_variate")
_KEPT_DRAWS = 1000  # of each chain, if the user sets its steps
_WARMUP_SHARE = 0.05

_GRID_TOLERANCE = 1e-2  # in the log-likelihood
_MIN_NODES = 64
_MAX_NODES = 384
_NODE_MULTIPLE = 32  # so that grids of similar size share one compilation
_MAX_GRID_ERROR = 0.5  # in the log-likelihood at an extreme draw, against a coarser grid
_NARROW_POSTERIOR = 0.03  # a relative standard deviation, below which the grid is not rechecked


def sample(request: Request) -> Estimate:
    """Return the posterior mean for the `request`, from the chains that did not diverge."""
    if not request.free:
        return posterior_mean(request, Draws({}))
    model, data, settings = request.model, request.data, settings_with_priors(request)
    if "step" not in settings:
        model, settings = _tuned(request, settings)
    chains = sgld.sample(model, data, fixed=request.fixed, seed=request.seed, **settings)
    if chains.diverged.all():
        raise NumericalError("Every chain diverged. Pass a smaller step, or tighter priors.")
    kept = {name: values[~chains.diverged] for name, values in chains.draws.values.items()}
    draws = Draws(kept).after(int(_WARMUP_SHARE * chains.points.shape[1]))
    if isinstance(estimator := settings.get("estimator"), rqi.QuadratureScore):
        _check_grid_in_tails(model, data, draws, estimator.grid)
    return posterior_mean(request._replace(model=model), draws, chains)


def _tuned(request: Request, settings: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Return a starting point near the mode, and the `settings` with the step size and the like."""
    for name in _TUNED_WITH_STEP:
        if name in settings:
            raise InputError(f"{name} is tuned together with step, so pass step too.")

    def choose_estimator(models: Sequence[Model]) -> Any:
        given = settings.get("estimator")
        return _best_estimator(models, request.data) if given is None else given

    free, priors = list(request.free), settings["priors"]
    model, tuned = tune(request.model, request.data, free, priors, choose_estimator, request.seed)
    thin = {"thin": max(settings["steps"] // _KEPT_DRAWS, 1)} if "steps" in settings else {}
    return model, tuned | thin | settings


def _best_estimator(models: Sequence[Model], data: Observations) -> Any:
    """Return the Kalman score, or else quadrature on one grid for all `models`, or else particles.

    The first model is at the posterior's centre. The rest are in its tails, and any for which no
    grid is found is passed over.
    """
    centre = models[0]
    with jax.enable_x64(True):
        if is_linear_gaussian(*data.head(256).inputs(centre, np.float64)):
            return sgld.KalmanScore()
    grids = []
    for model in models if grid_applies(centre, data) else ():
        try:
            solution = solve(model, data, _GRID_TOLERANCE, _MAX_NODES, min_nodes=_MIN_NODES)
            grids.append(solution.grid)
        except NumericalError:
            if not grids:
                break
    if not grids:
        return sgld.ParticleScore(guided=isinstance(centre, HasProposal))
    if grids[0].finite:
        return rqi.QuadratureScore(grids[0])
    lower, upper = min(grid.lower for grid in grids), max(grid.upper for grid in grids)
    needed = (upper - lower) / min(grid.spacing for grid in grids) + 1
    nodes = min(_NODE_MULTIPLE * int(np.ceil(needed / _NODE_MULTIPLE - 1e-6)), _MAX_NODES)
    return rqi.QuadratureScore(dataclasses.replace(grids[0], lower=lower, upper=upper, nodes=nodes))


def _check_grid_in_tails(model: Model, data: Observations, draws: Draws, grid: rqi.Grid) -> None:
    """Warn if the grid is inaccurate at the draws where a parameter is at its 2% or 98% point."""
    table = draws.frame()
    if (table.std() < _NARROW_POSTERIOR * table.mean().abs().clip(lower=1)).all():
        return
    pooled = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.values.items()}
    rank = len(table) // 50
    extreme_rows = np.argsort(table.to_numpy(), axis=0)[[rank, -1 - rank]]
    series = BlockedSeries(data)
    for row in set(extreme_rows.ravel()):
        extreme = model.replace(**{name: values[row] for name, values in pooled.items()})
        is_accurate = check_grid(extreme, series, grid, _MAX_GRID_ERROR)[1]
        if not is_accurate:
            warn(
                "The posterior is too wide for one grid, so its tails may be off. On a series "
                "this short, prefer ums or rqi-bayes, or pass tighter priors."
            )
            return
