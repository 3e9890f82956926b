"""Benchmarks with no hidden state, from the `arch` package, on the same observations as ours."""

import importlib.util
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath.core.covariate_tables import column_names
from latentpath.core.covariates import as_numbers
from latentpath.errors import InputError, NumericalError
from latentpath.fitting.comparing.evaluation import Evaluation, Task
from latentpath.fitting.preparation.centring import significant_mean
from latentpath.fitting.preparation.regression import covariate_centres
from latentpath.fitting.states.residuals import SMALLEST_TAIL

DEFAULT_NAMES = ["garch", "gjr-garch-t"]
NAMES = (*DEFAULT_NAMES, "constant-variance")
_MIN_OBSERVATIONS = 20


def is_installed() -> bool:
    """Whether the optional package `arch` can be imported."""
    return importlib.util.find_spec("arch") is not None


def evaluate(name: str, task: Task) -> Evaluation:
    """Fit the benchmark `name` to the task's training rows, and filter the whole series.

    `arch` takes no gaps, so its variance steps over them. It is given the series and covariates
    divided by their root mean squares, and its results are converted back.
    """
    if not is_installed():
        raise InputError(f"{name} needs the arch package: pip install arch.")
    seen = task.y.notna().to_numpy()
    y, length = task.y.to_numpy(float)[seen], int(seen[: task.training_length].sum())
    if length < _MIN_OBSERVATIONS:
        raise InputError(
            f"The series is too short: pass at least {_MIN_OBSERVATIONS} observations."
        )
    y = y - (mean := significant_mean(y[:length]))
    table = np.zeros((len(y), 0))
    if task.covariates is not None:
        table = as_numbers("covariates", task.covariates).reshape(len(seen), -1)[seen]
        table -= covariate_centres(task.y.dropna().iloc[:length] - mean, table[:length])
    scale = np.sqrt(np.mean(y[:length] ** 2))
    column_scales = np.sqrt(np.mean(table[:length] ** 2, axis=0)).clip(1e-300)
    y, table = y / scale, table / column_scales
    model = _arch_model(name, y, table)
    result = model.fit(last_obs=length, disp="off", cov_type="classic", show_warning=False)
    if result.convergence_flag:
        raise NumericalError(f"arch's search failed: {result.optimization_result.message}.")

    # arch orders its parameters: the slopes, the variance's from its constant on, and the noise's.
    values, slope_count = result.params.to_numpy(), table.shape[1]
    errors = y - table @ values[:slope_count]
    one_step = _one_step(model, values[slope_count:], errors, length)
    one_step["loglik"] -= np.log(scale)
    one_step = one_step.set_axis(np.flatnonzero(seen)).reindex(range(len(seen)))
    logliks = np.where(seen, one_step.pop("loglik"), 0.0)
    names = list(result.params.index)
    if slope_count:
        names[:slope_count] = [f"slope_{column}" for column in column_names(task.covariates)]
    units = np.r_[scale / column_scales, scale**2, np.ones(len(values) - slope_count - 1)]
    variances = np.diag(result.param_cov)
    sds = np.sqrt(np.where(variances > 0, variances, np.nan)) * units
    params = {
        label: {"estimate": float(value), "sd": float(sd) if np.isfinite(sd) else None}
        for label, value, sd in zip(names, values * units, sds, strict=True)
    }
    loglik = float(logliks[: task.training_length].sum())
    return Evaluation(None, params, len(values), loglik, logliks, one_step)


def _arch_model(name: str, y: np.ndarray, table: np.ndarray) -> Any:
    from arch import univariate as arch  # slow to import

    volatility, noise = {
        "garch": (arch.GARCH(1, 0, 1), arch.Normal()),
        "gjr-garch-t": (arch.GARCH(1, 1, 1), arch.StudentsT()),
        "constant-variance": (arch.ConstantVariance(), arch.Normal()),
    }[name]
    parts: dict[str, Any] = {"volatility": volatility, "distribution": noise, "rescale": False}
    return arch.LS(y, table, constant=False, **parts) if table.size else arch.ZeroMean(y, **parts)


def _one_step(model: Any, values: np.ndarray, errors: np.ndarray, length: int) -> pd.DataFrame:
    """Return each error's `loglik`, `probability` and `residual`, given the earlier ones.

    `values` are the variance's parameters and the noise's. The first variance comes from the first
    `length` rows alone, so that the holdout plays no part in it.
    """
    process, noise, variances = model.volatility, model.distribution, np.zeros(len(errors))
    own, shape = values[: process.num_params], values[process.num_params :]
    start = process.backcast(model.resids(model.starting_values())[:length])
    process.compute_variance(own, errors, variances, start, process.variance_bounds(errors))
    z = errors / np.sqrt(variances)
    tail = np.maximum(noise.cdf(-np.abs(z), shape), SMALLEST_TAIL)
    return pd.DataFrame(
        {
            "loglik": noise.loglikelihood(shape, errors, variances, individual=True),
            "probability": noise.cdf(z, shape),
            "residual": -np.sign(z) * ndtri(tail),
        }
    )
