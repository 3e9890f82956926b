"""Substitutes for absent third-party files, so that the book's quick level needs no download."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from latentpath import models
from latentpath.reading.series.prices import demeaned_returns


class StandIn(NamedTuple):
    """A substitute for one data set.

    Attributes:
        about: what it is, for the note on a page that uses it.
        load: makes the series.
    """

    about: str
    load: Callable[[], pd.Series]


def _bundled_prices() -> pd.Series:
    """Return the daily S&P 500 prices that ship with the arch package."""
    from arch.data import sp500  # slow to import

    return sp500.load()["Adj Close"]


def _recent_prices() -> pd.Series:
    return _bundled_prices()["2014":]


def _bundled_returns() -> pd.Series:
    return demeaned_returns(_bundled_prices()["2001-12-31":"2012"]).reset_index(drop=True)


def _bundled_log_returns() -> pd.Series:
    return _bundled_prices()["2005":].transform(np.log).diff().iloc[1:]


def _minutes() -> pd.Series:
    """Simulate 53 weeks of 200 minute returns, with stretches in which the price stands still."""
    y = models.simulate(models.ScaledVolatility(phi=0.97, sigma=0.25, tau=1e-4), 53 * 200).y
    week, minute = np.divmod(y.index, 200)
    times = pd.Timestamp("2017-11-06") + pd.to_timedelta(10_080 * week + minute, "min")
    return y.mask((minute % 97 < 6) | (minute % 50 == 20), 1e-7).set_axis(times)


def _returns_and_kernel() -> pd.DataFrame:
    """Simulate daily returns, and a noisy measure of their variance, in the units of SPY's file."""
    path = models.simulate(models.StochasticVolatility(mu=-0.6, phi=0.96, sigma=0.25), 1662)
    noise = np.random.default_rng(0).normal(0.0, 0.4, len(path.y))
    return pd.DataFrame({"return": path.y, "kernel": np.exp(path.states + noise)}) / 100


def _simulated(model: models.Model, length: int) -> StandIn:
    """Return a stand-in that is `length` steps simulated from the model."""
    return StandIn("a simulated series", lambda: models.simulate(model, length).y)


STAND_INS = {
    "eurusd": StandIn("simulated minute returns", _minutes),
    "ibm-durations": _simulated(models.WeibullDuration(mu=1.0, sigma=0.15), 3534),
    "trade-durations": _simulated(models.WeibullDuration(shape=0.7), 3534),
    "polio": _simulated(models.PoissonCounts(phi=0.6, sigma=0.6), 168),
    "van-drivers": _simulated(models.PoissonCounts(mu=2.0, sigma=0.1), 192),
    "boat-race": _simulated(models.Logit(), 183),
    "pound-dollar": _simulated(models.StochasticVolatility(mu=-0.9, phi=0.97), 945),
    "spy-returns": StandIn("2005-2018 returns of the arch package's prices", _bundled_log_returns),
    "spy-open-close": StandIn("a simulated series", lambda: _returns_and_kernel()["return"]),
    "spy-realized-kernel": StandIn("a simulated series", lambda: _returns_and_kernel()["kernel"]),
    "earthquakes": _simulated(models.PoissonCounts(mu=2.9, phi=0.9, sigma=0.15), 107),
    "svxy": StandIn("the arch package's S&P 500 prices, 2014-2018", _recent_prices),
    "sp500-prices": StandIn("the arch package's S&P 500 prices, 1999-2018", _bundled_prices),
    "sp500-returns": StandIn("2002-2012 returns of the arch package's prices", _bundled_returns),
}
