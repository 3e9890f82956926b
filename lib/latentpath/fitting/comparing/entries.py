"""What a comparison keeps of each model, and how one of ours yields it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from latentpath.core.model import Model
from latentpath.fitting.criteria import free_count
from latentpath.fitting.methods import fit
from latentpath.report.summary import estimates_of


class Task(NamedTuple):
    """The parameters come from the first `fitted` dates."""

    y: pd.Series
    covariates: Any
    fitted: int
    seed: int


class Entry(NamedTuple):
    """`logliks` and `residuals` cover every date, with the parameters of the earlier part.

    Attributes:
        given_first: the first observation has no term, as after a diffuse start.
    """

    fit: Any
    params: dict[str, dict[str, float | None]]
    free: int
    loglik: float
    logliks: np.ndarray
    residuals: pd.DataFrame
    warnings: tuple[str, ...] = ()
    given_first: bool = False
    discrete: bool = False


def enter(model: Model, task: Task) -> Entry:
    y, covariates, fitted, seed = task
    earlier = None if covariates is None else getattr(covariates, "iloc", covariates)[:fitted]
    found = whole = fit(model, y.iloc[:fitted], covariates=earlier, seed=seed)
    found._need_densities("Comparisons")
    if fitted < len(y):
        held = found.model
        whole = fit(
            held,
            y - found._centring.by_fit,
            fixed=list(held.params),
            covariates=covariates,
            seed=seed,
        )
    skipped = len(y) - len(whole._data.y)  # the gaps before a diffuse start
    by_date = np.r_[np.zeros(skipped), whole._workings.logliks.mean(axis=1)]
    residuals = whole.residuals.set_axis(range(skipped, len(y))).reindex(range(len(y)))
    assert found.loglik is not None
    return Entry(
        found,
        estimates_of(found),
        free_count(found.model, found.fixed),
        found.loglik,
        by_date,
        residuals,
        given_first=found._data.first_observation is not None,
        discrete=found._data.signature.discrete,
    )
