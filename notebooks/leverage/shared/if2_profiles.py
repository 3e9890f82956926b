import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.models import StochasticLeverage

NAMES = list(StochasticLeverage().params)
starts = exact[NAMES].round(2)
ROOTS = [np.linspace(0, 0.18, 12), np.r_[0, np.linspace(0.06, 0.2, 11)]]


@page.experiment(
    data=DATA,
    units=24,
    particles=2000,
    iterations=60,
    quick={"units": (0, 1, 6, 7, 23), "particles": 20, "iterations": 1},
    noise={"loglik": 8},
)
def profiles(
    returns: pd.Series, prices: pd.Series, unit: int, seed: int, particles: int, iterations: int
) -> pd.DataFrame:
    period, value = PERIODS[unit % 2], ROOTS[unit % 2][unit // 2] ** 2
    y = series(period, returns, prices)
    start = StochasticLeverage(**starts.loc[period])
    effort = {"particles": particles, "iterations": iterations, "cooling": 0.1, "replicates": 5}
    found = lp.if2.profile(start, y, "sigma_nu", [value], starts=2, seed=seed, **effort)
    best = start.replace(**found.loc[found["loglik"].idxmax(), NAMES])
    runs = lp.filters.particle_filter(best, y, particles=5 * particles, replicates=10, seed=seed)
    loglik, se = runs.estimate
    return pd.DataFrame([{"period": period, **best.params, "loglik": loglik, "se": se}])
