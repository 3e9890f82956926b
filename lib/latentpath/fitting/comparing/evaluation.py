"""One model's part in a comparison: a fit at each origin, and one-step forecasts from each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.free_parameters import flatten_parameters
from latentpath.core.model import Model
from latentpath.core.observations import check_fittable, prepare
from latentpath.errors import NumericalError, heard_warnings, warn
from latentpath.exact.optimise.refit import Refit, refit
from latentpath.fitting.comparing.forecasts import Forecasts, forecast, join_forecasts
from latentpath.fitting.comparing.task import Sample, Task
from latentpath.fitting.estimation import fit
from latentpath.fitting.preparation.centring import remove_mean
from latentpath.fitting.preparation.regression import check_slopes, with_slopes
from latentpath.fitting.preparation.starting_point import starting_point
from latentpath.fitting.result import Fit
from latentpath.parallel import parallel_map, stop_if_interrupted


class Evaluation(NamedTuple):
    """What a comparison keeps of one model.

    Attributes:
        fit: its first `Fit`; None for a model from `arch`.
        params: for each parameter of the first fit, its `estimate`, and its `sd` or None.
        parameter_count: of those that were estimated.
        loglik: of the first fit.
        logliks: log p(y_t | y_1..t-1) for every row: by the first fit, and then as forecast.
        residuals: those of the first fit.
        risk: as in `Forecasts`, for the whole holdout.
        estimates: each fit's parameters by name.
        warnings: those that this model raised.
        conditions_on_first: the first observation has no term, as after a diffuse start.
        discrete: the likelihood is a probability, and not a density.
    """

    fit: Any
    params: dict[str, dict[str, float | None]]
    parameter_count: int
    loglik: float
    logliks: np.ndarray
    residuals: pd.Series
    risk: np.ndarray
    estimates: list[dict[str, float]]
    warnings: tuple[str, ...] = ()
    conditions_on_first: bool = False
    discrete: bool = False


class _Estimate(NamedTuple):
    """A fitted model, the mean that its fit subtracted, and whether that was by quadrature."""

    refit: Refit
    mean: float
    on_grid: bool


def evaluate(
    model: Model, task: Task, levels: tuple[float, ...], advance: Callable[[], Any], seed: int
) -> Evaluation:
    """Fit a model at each of the task's origins, and forecast the rows up to the next.

    Args:
        model: as the user gave it.
        task: the series, and how it is cut.
        levels: of the values at risk; none unless the series is of returns.
        advance: is called as the work for each origin is finished.
        seed: for a Monte Carlo method.
    """
    training = task.training(task.training_length)
    first = fit(model, training.y, covariates=training.covariates, seed=seed)
    first._require_densities("Comparisons")
    estimates, concerns = [_estimate_of(first)], list[tuple[int, str]]()

    def refit_at(origin: int) -> None:
        estimates.append(_refit(model, estimates[-1], task.training(origin), seed))

    def forecast_from(origin: int, estimate: _Estimate) -> list[Forecasts]:
        fitted = estimate.refit.model, estimate.mean, estimate.on_grid
        return [forecast(*fitted, *part, levels) for part in task.forecast_periods(origin)]

    def run(job: tuple[Any, ...]) -> Any:
        function, origin, *arguments = job
        with task.naming(origin), heard_warnings(repeat=False) as warnings:
            result = function(origin, *arguments)
        concerns.extend((origin, text) for text in warnings if text not in first.warnings)
        return result

    # Each refit needs only the last estimate, so it runs beside that estimate's forecasts.
    forecasts = []
    for origin in task.origins:
        stop_if_interrupted()
        jobs: list[Any] = [(forecast_from, origin, estimates[-1])]
        if (later := origin + task.origins.step) in task.origins:
            jobs.append((refit_at, later))
        forecasts += parallel_map(run, jobs)[0]
        advance()
    if concerns:
        origin, text = min(concerns)
        count = len({origin for origin, _ in concerns})
        warn(f"{count} of {len(estimates)} periods warned. From {task.describe(origin)}: {text}")

    held_out = join_forecasts(forecasts, levels)
    skipped = len(training.y) - len(first._data.y)  # the gaps before a diffuse start
    assert first.loglik is not None
    return Evaluation(
        first,
        first._estimates,
        first._parameter_count,
        first.loglik,
        logliks=np.r_[np.zeros(skipped), first._inference.logliks.mean(axis=1), held_out.logliks],
        residuals=first.residuals["residual"],
        risk=held_out.risk,
        estimates=[flatten_parameters(estimate.refit.model.params) for estimate in estimates],
        conditions_on_first=first._data.first_observation is not None,
        discrete=first._data.signature.discrete,
    )


def _estimate_of(result: Fit) -> _Estimate:
    return _Estimate(Refit(result.model), result._centring.by_fit, result._solution is not None)


def _refit(model: Model, last: _Estimate, sample: Sample, seed: int) -> _Estimate:
    """Prepare the window as `fit` would, and search from the `last` estimate.

    A model that is not fitted on a grid, or whose search fails, gets an ordinary fit.
    """
    y, covariates, _ = sample
    if not last.on_grid:
        own = {name: last.refit.model.params[name] for name in model.params}
        return _estimate_of(fit(model.replace(**own), y, covariates=covariates, seed=seed))
    fresh, data, mean = remove_mean(*prepare(with_slopes(model, y, covariates, ()), y, covariates))
    free = tuple(fresh.params)
    check_fittable(data, free)
    check_slopes(fresh, data, free)
    try:
        return _Estimate(refit(last.refit, starting_point(fresh, data, free), data), mean, True)
    except NumericalError:
        return _estimate_of(fit(model, y, covariates=covariates, seed=seed))
