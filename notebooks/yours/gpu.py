# %% [markdown]
# # Your own GPU
#
# The library is plain JAX, so it runs on a GPU with no change. **We have not tried one.** This page
# checks that yours gives the right answers, and times it beside your processor. Install the `cuda`
# extra and run the page [in JupyterLab](../../book/manual/notebooks), or choose a GPU on Colab.

# %% tags=["parameters"]
level = "paper"
seed = 0
dates = 1000
particles = 2000  # a GPU needs many more before it pays

# %% tags=["hide-input"]
import jax
import numpy as np
import pandas as pd
from scipy import linalg, stats

import latentpath as lp
from latentpath.book import Page
from latentpath.book.measuring import timed

page = Page("yours", level, seed)

# %% [markdown]
# ## The right answers
#
# A linear model's observations are one long normal vector, so SciPy has their likelihood with no
# filter at all. For volatility, the exact reference is quadrature on the processor.

# %%
linear = lp.models.LinearGaussian(mu=0.0, phi=0.9, sigma=0.5, tau=1.0)
levels = lp.models.simulate(linear, 300, seed=seed).y
covariance = linalg.toeplitz(0.9 ** np.arange(300)) * 0.5**2 / (1 - 0.9**2) + np.eye(300)
by_scipy = stats.multivariate_normal(cov=covariance).logpdf(levels)

volatile = lp.models.StochasticVolatility(mu=0.0, phi=0.98, sigma=0.15)
returns = lp.models.simulate(volatile, dates, seed=seed).y
jax.config.update("jax_default_device", "cpu")
exact = lp.rqi.loglik(volatile, returns)

# %% [markdown]
# ## Each device in turn
#
# An exact answer must be within 0.00001, and a particle filter's within five of its standard
# errors. The page stops if one is not.


# %% tags=["hide-input"]
def by_particles() -> tuple[float, float]:
    how = {"particles": particles, "replicates": 20, "seed": seed}
    value, se = lp.filters.particle_filter(volatile, returns, **how).estimate
    return value - exact, 5 * se


TASKS = {  # each gives its gap to the right answer, and the most that is allowed
    "Kalman filter": lambda: (lp.filters.kalman_loglik(linear, levels) - by_scipy, 1e-5),
    "Quadrature, linear": lambda: (lp.rqi.loglik(linear, levels) - by_scipy, 1e-5),
    "Quadrature, volatility": lambda: (lp.rqi.loglik(volatile, returns) - exact, 1e-5),
    "Particle filter": by_particles,
}
platforms, rows = dict.fromkeys(["cpu", jax.devices()[0].platform]), {}
for platform in platforms:
    jax.config.update("jax_default_device", platform)  # unlike the context, this reaches threads
    for name, task in TASKS.items():
        runs = [timed(task) for _ in range(4)]  # the first compiles
        (gap, allowed), seconds = runs[-1].result, np.median([run.running for run in runs[1:]])
        rows[f"{platform.upper()}: {name}"] = [f"{abs(gap):.1g}", f"{allowed:.1g}", 1000 * seconds]
        assert abs(gap) <= allowed, f"{name} is {gap:.2g} off on the {platform}. Please report it."
jax.config.update("jax_default_device", None)
page.table(
    pd.DataFrame.from_dict(rows, "index", columns=["gap", "allowed", "milliseconds"]),
    "The gap in log-likelihood, and the median time of three runs once compiled. "
    + "JAX found no GPU here, so this is the processor alone." * (len(platforms) == 1),
    digits=1,
)

# %% [markdown]
# Quadrature works in float64, which a gaming card does slowly. Expect a gain only with many
# particles, or on a long series. The [manual](../../book/manual/scaling) has more.
