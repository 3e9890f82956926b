"""The profile likelihood of sigma_nu, the drift of leverage, on a short and a long sample.

The profile at a value of sigma_nu is the log-likelihood maximised over the other five parameters.
Each `declare_` function declares one experiment on a page, and starts from the result of the last.
"""

import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.book.experiments import Experiment
from latentpath.models import StochasticLeverage

DATA = {"returns": "sp500-returns", "prices": "sp500-prices"}
SHORT = "2002–2012"  # the lecture's sample
LONG = "1988–2012"  # the years of Bretó (2014)
PERIODS = [SHORT, LONG]
PARAMETERS = list(StochasticLeverage().params)
# The gap to a coarser grid that quadrature allows with drift. Its true error is about 0.001.
LOOSE_TOLERANCE = 0.5
# Another grid may move a witness's log-likelihood, of about 100, by a few times that error.
QUADRATURE_SLACK = {"loglik": 1e-4}
# The square roots of the values of sigma_nu at which each period is profiled.
_PROFILE_ROOTS = {SHORT: np.linspace(0, 0.18, 12), LONG: np.r_[0, np.linspace(0.06, 0.2, 11)]}


def returns_in(period: str, returns: pd.Series, prices: pd.Series) -> pd.Series:
    """Return the demeaned percentage returns of `period`: the lecture's, or ours from `prices`."""
    if period == SHORT:
        return returns
    long_returns = 100 * np.log(prices).diff()["1988":"2012"].dropna()
    return long_returns - long_returns.mean()


def quadrature_options(model: StochasticLeverage) -> dict[str, float]:
    """Return keywords for `lp.rqi`: a loose tolerance if drift gives the grid two dimensions."""
    return {"tolerance": LOOSE_TOLERANCE} if model.sigma_nu else {}


def declare_no_drift(page: Page) -> Experiment:
    """Return the exact maximum at sigma_nu = 0, with a row for each period."""

    @page.experiment(
        data=DATA,
        units=2,
        days=None,
        iterations=60,
        quick={"days": 400, "iterations": 1},
        noise={"loglik": 1e-4},
    )
    def no_drift(
        returns: pd.Series, prices: pd.Series, unit: int, days: int | None, iterations: int
    ) -> pd.DataFrame:
        period = PERIODS[unit]
        y = returns_in(period, returns, prices).iloc[:days]
        maximum = lp.rqi.maximise(
            StochasticLeverage(G_0=-0.7), y, fixed={"sigma_nu": 0}, iterations=iterations
        )
        return pd.DataFrame([{"period": period, **maximum.model.params, "loglik": maximum.loglik}])

    return no_drift


def declare_profiles(
    page: Page, no_drift: Experiment, particles: int = 2000, iterations: int = 60
) -> Experiment:
    """Return the profile by IF2, with a row for each period and value of sigma_nu.

    Units alternate between the periods. Each takes the better of two searches from the maximum in
    `no_drift`, and estimates its log-likelihood again with five times the particles.
    """
    starts = no_drift.table.set_index("period")[PARAMETERS].round(2)

    @page.experiment(
        data=DATA,
        units=24,
        particles=particles,
        iterations=iterations,
        quick={"units": (0, 1, 6, 7, 23), "particles": 20, "iterations": 1},
        noise={"loglik": 8},
    )
    def profiles(
        returns: pd.Series, prices: pd.Series, unit: int, seed: int, particles: int, iterations: int
    ) -> pd.DataFrame:
        period = PERIODS[unit % 2]
        sigma_nu = _PROFILE_ROOTS[period][unit // 2] ** 2
        y = returns_in(period, returns, prices)
        start = StochasticLeverage(**starts.loc[period])
        effort = {"particles": particles, "iterations": iterations, "cooling": 0.1, "replicates": 5}
        searches = lp.if2.profile(start, y, "sigma_nu", [sigma_nu], starts=2, seed=seed, **effort)
        best = start.replace(**searches.loc[searches["loglik"].idxmax(), PARAMETERS])
        runs = lp.filters.particle_filter(
            best, y, particles=5 * particles, replicates=10, seed=seed
        )
        loglik, se = runs.estimate
        return pd.DataFrame([{"period": period, **best.params, "loglik": loglik, "se": se}])

    return profiles


def declare_exact_profiles(page: Page, profiles: Experiment) -> Experiment:
    """Return the profile by quadrature, at the first 17 points of IF2's `profiles`.

    Each unit maximises from where the same unit of IF2 ended. The column `if2` has the exact
    log-likelihood at that start, and `loglik` the maximum.
    """
    if2_results = profiles.table.set_index("unit")

    @page.experiment(
        data=DATA,
        units=17,
        days=None,
        iterations=60,
        quick={"units": (0, 1, 6, 7), "days": 60, "iterations": 0},
        noise={"loglik": 0.01},
    )
    def exact_profiles(
        returns: pd.Series, prices: pd.Series, unit: int, days: int | None, iterations: int
    ) -> pd.DataFrame:
        period = if2_results.loc[unit, "period"]
        start = StochasticLeverage(**if2_results.loc[unit, PARAMETERS])
        y = returns_in(period, returns, prices).iloc[:days]
        options = quadrature_options(start)
        maximum = lp.rqi.maximise(start, y, fixed="sigma_nu", iterations=iterations, **options)
        row = {
            "period": period,
            **maximum.model.params,
            "loglik": maximum.loglik,
            "if2": lp.rqi.loglik(start, y, **options),
            "converged": maximum.converged,
        }
        return pd.DataFrame([row])

    return exact_profiles
