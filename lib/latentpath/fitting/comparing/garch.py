"""Models with no hidden state, from the `arch` package, on the same observations and scale."""

import importlib.util
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath.core.covariate_tables import column_names
from latentpath.core.covariates import as_numbers
from latentpath.errors import InputError, NumericalError
from latentpath.fitting.centring import clear_mean
from latentpath.fitting.comparing.entries import Entry, Task
from latentpath.fitting.slopes import centres_for

NAMES = ("garch", "gjr-garch-t", "constant-variance")
_FEWEST, _ROUNDING = 20, 1e-16


def is_installed() -> bool:
    return importlib.util.find_spec("arch") is not None


def enter_garch(name: str, task: Task) -> Entry:
    """`arch` takes no gaps, so its variance steps over them. It is fitted at a scale of one."""
    if not is_installed():
        raise InputError(f"{name} needs the arch package: pip install arch.")
    seen = task.y.notna().to_numpy()
    y, fitted = task.y.to_numpy(float)[seen], int(seen[: task.fitted].sum())
    if fitted < _FEWEST:
        raise InputError(f"The series is too short: pass at least {_FEWEST} observations.")
    y = y - (mean := clear_mean(y[:fitted]))
    scale, table = np.sqrt(np.mean(y[:fitted] ** 2)), np.zeros((len(y), 0))
    if task.covariates is not None:
        table = as_numbers("covariates", task.covariates).reshape(len(seen), -1)[seen]
        table -= centres_for(task.y.dropna().iloc[:fitted] - mean, table[:fitted])
    sizes = np.sqrt(np.mean(table[:fitted] ** 2, axis=0)).clip(1e-300)
    model = _model(name, y / scale, table / sizes)
    found = model.fit(last_obs=fitted, disp="off", cov_type="classic", show_warning=False)
    if found.convergence_flag:
        raise NumericalError(f"arch's search failed: {found.optimization_result.message}.")
    values, slopes = found.params.to_numpy(), table.shape[1]
    errors = (y / scale) - (table / sizes) @ values[:slopes]
    variances, shape = _variances(model, values[slopes:], errors, fitted)
    logliks, below = np.zeros(len(seen)), np.full(len(seen), np.nan)
    logliks[seen] = model.distribution.loglikelihood(shape, errors, variances, True) - np.log(scale)
    z = errors / np.sqrt(variances)
    below[seen], residual = model.distribution.cdf(z, shape), np.full(len(seen), np.nan)
    tail = model.distribution.cdf(-np.abs(z), shape)
    residual[seen] = -np.sign(z) * ndtri(np.maximum(tail, _ROUNDING))
    names = list(found.params.index)
    if slopes:
        names[:slopes] = [f"slope_{column}" for column in column_names(task.covariates)]
    units = np.r_[scale / sizes, scale**2, np.ones(len(values) - slopes - 1)]
    spreads = np.sqrt(np.where((own := np.diag(found.param_cov)) > 0, own, np.nan)) * units
    params = {
        name: {"estimate": float(value), "sd": float(sd) if np.isfinite(sd) else None}
        for name, value, sd in zip(names, values * units, spreads, strict=True)
    }
    residuals = pd.DataFrame({"probability": below, "residual": residual})
    loglik = float(logliks[: task.fitted].sum())
    return Entry(None, params, len(values), loglik, logliks, residuals)


def _model(name: str, y: np.ndarray, table: np.ndarray) -> Any:
    from arch import univariate as arch  # slow to import

    volatility = {
        "garch": arch.GARCH(1, 0, 1),
        "gjr-garch-t": arch.GARCH(1, 1, 1),
        "constant-variance": arch.ConstantVariance(),
    }[name]
    noise = arch.StudentsT() if name.endswith("-t") else arch.Normal()
    how: dict[str, Any] = {"volatility": volatility, "distribution": noise, "rescale": False}
    return arch.LS(y, table, constant=False, **how) if table.size else arch.ZeroMean(y, **how)


def _variances(model: Any, values: np.ndarray, errors: np.ndarray, fitted: int) -> tuple[Any, Any]:
    """By date, from a start that the later dates play no part in; and the noise's parameters."""
    process, variances = model.volatility, np.zeros(len(errors))
    own, shape = values[: process.num_params], values[process.num_params :]
    start = process.backcast(model.resids(model.starting_values())[:fitted])
    process.compute_variance(own, errors, variances, start, process.variance_bounds(errors))
    return variances, shape
