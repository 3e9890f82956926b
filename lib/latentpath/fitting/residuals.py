"""Each observation's place in its one-step forecast, and tests of those places."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import chdtrc, kolmogorov, ndtr, ndtri

from latentpath.core.model import Model, State
from latentpath.core.observations import Observations
from latentpath.core.randomness import seeded_key
from latentpath.errors import InputError, NumericalError
from latentpath.filters.execution import choose_precision
from latentpath.filters.prediction import predictive_ranks
from latentpath.runtime.kernels import jit_kernel

CHECKS = {
    "shape": "standard normal (Kolmogorov-Smirnov)",
    "correlation": "uncorrelated (Ljung-Box)",
    "clustering": "uncorrelated squares (Ljung-Box)",
    "tails": "no heavy tails (Anscombe-Glynn)",
    "leverage": "sizes unrelated to earlier signs",
}
_WORK = 2e7  # particles times dates
_LAGS, _FEWEST_FOR_MOMENTS = 10, 20
_ROUNDING = 1e-16  # of a probability near one


def particle_one_step(model: Model, data: Observations) -> tuple[State, pd.DataFrame]:
    """The last filtered cloud, and each observation's place in its forecast."""
    particles = 200 * int(np.clip(_WORK / len(data.y), 1000, 20_000) // 200)
    dtype = choose_precision(None, model, data)
    with jax.enable_x64(dtype == np.float64):
        kernel = jit_kernel(predictive_ranks, ("particles",))
        cloud, shares = jax.device_get(kernel(*data.inputs(model, dtype), seeded_key(0), particles))
    seen = ~np.isnan(data.y.reshape(len(data.y), -1)[:, 0])
    below, above = np.asarray(shares, float).reshape(len(seen), 2, -1)[..., 0].T
    if (bad := seen & np.isnan(below)).any():
        raise NumericalError(
            f"No particle explains {data.describe_row(int(bad.argmax()))}; check it."
        )
    return cloud, residual_table(data, below, above, 0.25 / particles)


def residual_table(
    data: Observations, below: Any, above: Any, least: float = _ROUNDING
) -> pd.DataFrame:
    """`least` stands for a tail that came out as zero."""
    seen = ~np.isnan(data.y.reshape(len(data.y), -1)[:, 0])
    # A count ties with its forecasts, and takes a random place among them.
    ties, place = (1 - below - above).clip(0), np.random.default_rng(0).random(len(seen))
    ties *= ties > (1e-4 if least > _ROUNDING else 1e-9)
    below, above = below + place * ties, above + (1 - place) * ties
    tail = np.minimum(below, above)
    residual = np.sign(above - below) * ndtri(np.where(tail > 0, tail, least))
    table = pd.DataFrame({"probability": below, "residual": residual}, data.index)
    return table.where(np.c_[seen, seen])


def diagnose(residuals: pd.Series) -> pd.DataFrame:
    z = residuals.dropna().to_numpy()
    if len(z) < 5:
        raise InputError("Diagnostics need at least five observations.")
    lags, count = np.arange(1, min(_LAGS, len(z) // 3) + 1), len(z)

    def ljung_box(values: np.ndarray) -> tuple[float, float]:
        values = values - values.mean()
        links = np.array([values[lag:] @ values[:-lag] for lag in lags]) / (values @ values)
        total = count * (count + 2) * np.sum(links**2 / (count - lags))
        return total, chdtrc(len(lags), total)

    rows = {
        CHECKS["shape"]: _kolmogorov_smirnov(z),
        CHECKS["correlation"]: ljung_box(z),
        CHECKS["clustering"]: ljung_box(z**2),
    }
    return pd.DataFrame(rows, ["statistic", "p"]).T


def all_checks(residuals: pd.Series, returns: bool) -> pd.DataFrame:
    """`diagnose`, and two checks that point to a model. Their statistics are about N(0, 1)."""
    table, z = diagnose(residuals), residuals.dropna().to_numpy()
    if len(z) < _FEWEST_FOR_MOMENTS:
        return table
    z = (z - z.mean()) / z.std()
    heavy = _kurtosis_score(z)
    table.loc[CHECKS["tails"]] = heavy, ndtr(-heavy)
    if returns:
        earlier = np.convolve(z, np.ones(_LAGS))[: len(z) - 1]
        sizes = np.abs(z[1:]) - np.abs(z[1:]).mean()
        lean = earlier @ sizes / np.sqrt(earlier**2 @ sizes**2)
        table.loc[CHECKS["leverage"]] = lean, 2 * ndtr(-abs(lean))
    return table


def _kurtosis_score(z: np.ndarray) -> float:
    """Anscombe and Glynn's (1983), as in scipy.stats.kurtosistest, which is slow to import."""
    n = float(len(z))
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    excess = (np.mean(z**4) - 3 * (n - 1) / (n + 1)) / variance**0.5
    skew = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    freedom = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    ratio = (1 - 2 / freedom) / max(1 + excess * np.sqrt(2 / (freedom - 4)), 1e-9)
    return float((1 - 2 / (9 * freedom) - np.cbrt(ratio)) / np.sqrt(2 / (9 * freedom)))


def _kolmogorov_smirnov(z: np.ndarray) -> tuple[float, float]:
    """With Vrbik's (2018) correction for the count, which leaves p within 0.04 / count of exact.

    Importing scipy.stats for this would take a tenth of a whole `latentpath fit`.
    """
    count = len(z)
    lags = np.arange(1, count + 1) / count - ndtr(np.sort(z))
    distance = max(lags.max(), 1 / count - lags.min())
    scaled = distance * count**0.5
    return distance, kolmogorov(scaled + 1 / (6 * count**0.5) + (scaled - 1) / (4 * count))
