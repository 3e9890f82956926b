"""Benchmarks with no hidden state, from the `arch` package, on the same observations as ours."""

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpath.core.covariate_tables import column_names, without_state_covariates
from latentpath.core.covariates import as_numbers
from latentpath.errors import InputError, NumericalError
from latentpath.fitting.comparing.evaluation import Evaluation
from latentpath.fitting.comparing.forecasts import Forecasts, join_forecasts
from latentpath.fitting.comparing.task import Sample, Task
from latentpath.fitting.preparation.centring import significant_mean
from latentpath.fitting.preparation.regression import covariate_centres
from latentpath.fitting.states.residuals import SMALLEST_TAIL
from latentpath.parallel import stop_if_interrupted

DEFAULT_NAMES = ["garch", "gjr-garch-t", "gjr-garch-skew-t"]
NAMES = (*DEFAULT_NAMES, "constant-variance")
_MIN_OBSERVATIONS = 20
_VARIANCE_BOUNDS = (1e-12, 1e12)  # for a series of variance one; arch's own read all of it


def is_installed() -> bool:
    """Whether the optional package `arch` can be imported."""
    return importlib.util.find_spec("arch") is not None


def evaluate(
    name: str, task: Task, levels: tuple[float, ...], advance: Callable[[], Any]
) -> Evaluation:
    """Fit the benchmark `name` at each origin. The arguments are as in `evaluation.evaluate`."""
    if not is_installed():
        raise InputError(f"{name} needs the arch package: pip install arch.")
    fits: list[_GarchFit] = []
    forecasts = []
    for origin in task.origins:
        stop_if_interrupted()
        with task.naming(origin):
            fits.append(_GarchFit(name, task.training(origin), fits[-1] if fits else None))
        forecasts += [fits[-1].forecast(*part, levels) for part in task.forecast_periods(origin)]
        advance()
    first, training = fits[0], task.training(task.training_length)
    logliks = first.forecast(training, len(training.y), ()).logliks
    held_out = join_forecasts(forecasts, levels)
    return Evaluation(
        fit=None,
        params=first.params,
        parameter_count=len(first.params),
        loglik=float(logliks.sum()),
        logliks=np.r_[logliks, held_out.logliks],
        residuals=first.residuals(training),
        risk=held_out.risk,
        estimates=[{label: row["estimate"] for label, row in f.params.items()} for f in fits],
    )


class _GarchFit:
    """A fit to one window, from which the mean, the scales and the first variance all come.

    `arch` takes no gaps, so its variance steps over them. It is given the series and covariates
    divided by their root mean squares, and its results are converted back.

    Args:
        name: of the benchmark.
        sample: the window.
        last: the previous fit. The search starts there if it fails from `arch`'s own start.

    Attributes:
        params: for each parameter, its `estimate`, and its `sd` or None.
    """

    def __init__(self, name: str, sample: Sample, last: "_GarchFit | None") -> None:
        seen = sample.y.notna().to_numpy()
        if seen.sum() < _MIN_OBSERVATIONS:
            raise InputError(
                f"The series is too short: pass at least {_MIN_OBSERVATIONS} observations."
            )
        self._mean = significant_mean(sample.y.to_numpy())
        y, table = sample.y.dropna() - self._mean, _table(sample)[seen]
        self._centres = covariate_centres(y, table)
        table = table - self._centres
        self._scale = np.sqrt(np.mean(y**2))
        if not self._scale:
            raise InputError("The series is constant, so there is nothing to fit.")
        column_scales = np.sqrt(np.mean(table**2, axis=0)).clip(1e-300)
        model = _arch_model(name, y.to_numpy() / self._scale, table / column_scales)
        how = {"disp": "off", "cov_type": "classic", "show_warning": False}
        result = model.fit(**how)
        if result.convergence_flag and last is not None:
            result = model.fit(starting_values=last._values, **how)
        if result.convergence_flag:
            raise NumericalError(f"arch's search failed: {result.optimization_result.message}.")

        # arch's order is the slopes, the variance's parameters from its constant on, the noise's.
        self._process, self._noise = model.volatility, model.distribution
        self._values: np.ndarray = result.params.to_numpy()
        count = table.shape[1]
        units = np.ones(len(self._values))
        units[: count + 1] = *(self._scale / column_scales), self._scale**2
        self._slopes = (self._values * units)[:count]
        self._own, self._shape = np.split(self._values[count:], [self._process.num_params])
        self._backcast = self._process.backcast(model.resids(model.starting_values()))
        names = list(result.params.index)
        if count:
            columns = column_names(without_state_covariates(sample.covariates))
            names[:count] = [f"slope_{column}" for column in columns]
        # Only the first fit's standard errors are shown.
        variances = np.diag(result.param_cov) if last is None else np.zeros(len(names))
        sds = np.sqrt(np.where(variances > 0, variances, np.nan)) * units
        self.params: dict[str, dict[str, Any]] = {
            label: {"estimate": float(value), "sd": float(sd) if np.isfinite(sd) else None}
            for label, value, sd in zip(names, self._values * units, sds, strict=True)
        }

    def forecast(self, sample: Sample, count: int, levels: tuple[float, ...]) -> Forecasts:
        """Forecast each of the last `count` rows of a `sample` that starts with the window.

        For noise z with quantile q at 1 - level, the value at risk is -(mean + sd q), and the
        expected shortfall has E[z | z < q] in the place of q.
        """
        mean, sd = (values[-count:] for values in self._means_and_sds(sample))
        errors = sample.y.to_numpy()[-count:] - mean
        seen, errors = ~np.isnan(errors), np.nan_to_num(errors)
        logliks = self._noise.loglikelihood(self._shape, errors, sd**2, individual=True)
        tails = np.zeros((len(levels), 2))
        for row, level in enumerate(levels):
            quantile = self._noise.ppf(1 - level, self._shape)
            tails[row] = (
                quantile,
                self._noise.partial_moment(1, quantile, self._shape) / (1 - level),
            )
        risk = -(sample.mean + mean)[:, None, None] - sd[:, None, None] * tails
        return Forecasts(np.where(seen, logliks, 0.0), risk)

    def residuals(self, sample: Sample) -> pd.Series:
        """Return the normal quantile of each observation's probability given the earlier ones."""
        mean, sd = self._means_and_sds(sample)
        below = self._noise.cdf(((sample.y - mean) / sd).dropna().to_numpy(), self._shape)
        return pd.Series(ndtri(np.clip(below, SMALLEST_TAIL, 1 - SMALLEST_TAIL)))

    def _means_and_sds(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Those of each row given the earlier ones, gaps included."""
        mean = self._mean + (_table(sample) - self._centres) @ self._slopes
        seen = sample.y.notna().to_numpy()
        errors = np.r_[(sample.y.to_numpy() - mean)[seen] / self._scale, 0.0]
        variances, bounds = np.zeros(len(errors)), np.tile(_VARIANCE_BOUNDS, (len(errors), 1))
        self._process.compute_variance(self._own, errors, variances, self._backcast, bounds)
        return mean, self._scale * np.sqrt(variances[np.cumsum(seen) - seen])


def _table(sample: Sample) -> np.ndarray:
    """The covariates of the mean, of shape (rows, columns). `arch` takes none in the variance."""
    if (covariates := without_state_covariates(sample.covariates)) is None:
        return np.zeros((len(sample.y), 0))
    return as_numbers("covariates", covariates).reshape(len(sample.y), -1)


def _arch_model(name: str, y: np.ndarray, table: np.ndarray) -> Any:
    from arch import univariate as arch  # slow to import

    volatility, noise = {
        "garch": (arch.GARCH(1, 0, 1), arch.Normal()),
        "gjr-garch-t": (arch.GARCH(1, 1, 1), arch.StudentsT()),
        "gjr-garch-skew-t": (arch.GARCH(1, 1, 1), arch.SkewStudent()),
        "constant-variance": (arch.ConstantVariance(), arch.Normal()),
    }[name]
    parts: dict[str, Any] = {"volatility": volatility, "distribution": noise, "rescale": False}
    return arch.LS(y, table, constant=False, **parts) if table.size else arch.ZeroMean(y, **parts)
