"""One model's part in a comparison: a fit on the training rows, and one-step forecasts of all."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.fitting.estimation import fit


class Task(NamedTuple):
    """What every model in a comparison is given.

    Attributes:
        y: the screened series.
        covariates: a row for each time step, or None.
        training_length: the rows from which parameters are estimated. The rest are held out.
        seed: for a Monte Carlo method.
    """

    y: pd.Series
    covariates: Any
    training_length: int
    seed: int


class Evaluation(NamedTuple):
    """What a comparison keeps of one model.

    Attributes:
        fit: its `Fit` on the training rows; None for a model from `arch`.
        params: for each parameter, its `estimate`, and its `sd` or None.
        parameter_count: of those that were estimated.
        loglik: of the training rows.
        logliks: log p(y_t | y_1..t-1) at the estimate, for every row of the series.
        residuals: likewise, each row's `probability` and `residual`.
        warnings: those that this model raised.
        conditions_on_first: the first observation has no term, as after a diffuse start.
        discrete: the likelihood is a probability, and not a density.
    """

    fit: Any
    params: dict[str, dict[str, float | None]]
    parameter_count: int
    loglik: float
    logliks: np.ndarray
    residuals: pd.DataFrame
    warnings: tuple[str, ...] = ()
    conditions_on_first: bool = False
    discrete: bool = False


def evaluate(model: Model, task: Task) -> Evaluation:
    """Fit the `model` to the task's training rows, and filter the whole series at the estimate."""
    y, covariates, length, seed = task
    earlier = None if covariates is None else getattr(covariates, "iloc", covariates)[:length]
    trained = whole = fit(model, y.iloc[:length], covariates=earlier, seed=seed)
    trained._require_densities("Comparisons")
    if length < len(y):
        centred, every_parameter = y - trained._centring.by_fit, list(trained.model.params)
        whole = fit(trained.model, centred, fixed=every_parameter, covariates=covariates, seed=seed)
    skipped = len(y) - len(whole._data.y)  # the gaps before a diffuse start
    assert trained.loglik is not None
    return Evaluation(
        trained,
        trained._estimates,
        trained._parameter_count,
        trained.loglik,
        logliks=np.r_[np.zeros(skipped), whole._inference.logliks.mean(axis=1)],
        residuals=whole.residuals.set_axis(range(skipped, len(y))).reindex(range(len(y))),
        conditions_on_first=trained._data.first_observation is not None,
        discrete=trained._data.signature.discrete,
    )
