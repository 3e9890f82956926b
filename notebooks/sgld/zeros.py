# %% [markdown]
# # Zero returns, and the verdict on SGLD
#
# The [exchange rate](exchange) often stands still from one minute to the next. What does that do to
# a model of continuous returns? This page ends with our verdict on the whole paper.

# %% tags=["parameters"]
level = "paper"
seed = 0
shortest_run = 5  # of zero returns, that the second fit treats as a gap

# %% tags=["hide-input"]
import jax
import numpy as np

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import GREEK
from latentpath.chapters.sgld.experiments.exchange_rates import (
    declare_exact_maxima,
    declare_minute_facts,
)
from latentpath.models import ScaledVolatility

page = Page("sgld", level, seed)

# %% tags=["hide-input"]
minute_facts = declare_minute_facts(page)
exact_maxima = declare_exact_maxima(page, shortest_run)
exact = exact_maxima.table.query("unit == 0").set_index("name")

# %% tags=["hide-input"]
facts = minute_facts.table.iloc[0]
page.quote(",.0f", longest=facts["longest"])
page.quote(".1%", zeros=facts["zeros"])

# %% [markdown]
# In {glue:text}`zeros` of the minutes the price did not move, once for {glue:text}`longest` minutes
# in a row. The model can explain that only by a collapse in volatility. We refit with those minutes
# treated as gaps.

# %% tags=["hide-input"]
refits = exact_maxima.table.pivot_table("estimate", "unit", "name")
shifts = (refits - exact["estimate"]) / exact["sd"]
table = (refits.map("{:.4f}".format) + shifts.map(" ({:+.1f})".format)).rename(columns=GREEK)
table["gaps"] = exact_maxima.table.groupby("unit")["gaps"].first().map("{:,}".format)
page.table(
    table.set_axis(["All minutes", f"Without runs of {shortest_run} or more", "Without any zero"]),
    "Exact maxima, with their shifts in standard errors.",
    exact_maxima,
)
page.finding(
    "Section 5.3.3",
    f"Keeping the runs of {shortest_run} or more zero returns moves the estimate of σ",
    ours=f"from {refits['sigma'][1]:.3f} to {refits['sigma'][0]:.3f}, or "
    f"{abs(shifts['sigma'][1]):.0f} standard errors",
    holds=abs(shifts["sigma"][1]) > 2,
    fails_if="it moves by less than 2 standard errors",
)

# %% [markdown]
# How one treats the zeros matters far more than the standard errors suggest. Those errors take the
# model on trust, and a model of continuous returns has no place for a price that stands still.
#
# ## Where we depart from the paper
#
# - **Budgets.** The paper does not state its own. A chain gets the work of the authors' demos.
# - **Sizes.** The bias figures spread the paper's 1,000 replications over 20 series. GARCH's truth
#   comes from a million particles, not ten million.
# - **Settings.** From the authors' code, and not the paper, come the division of the step by $T$,
#   the diffuse priors, the KSD's kernel for each parameter, and the factor of 1,000 on the returns.
#   The priors in 5 and 10 dimensions and the start of simulated GARCH chains are ours.
# - **Method.** The KSD uses exact gradients. On these returns it fits a cubic through 16 of them.
#   The tests of Theorems 1 and 2 are our own.
# - **Guards.** We pass over a step size that sends the chain far out.
# - **Choices made after seeing results.** We added that guard after the KSD rewarded runaway
#   chains, and the rule for unstationary draws after two chains scored infinity. We moved the
#   simulated contests to the wide start after the stationary one showed no lasting bias without a
#   buffer. In the test of Theorem 2 we changed the particle counts, and let the bias fall faster
#   than its bound. We enlarged the test of Figure C.1 twice, since it was inconclusive.
#
# ## Verdict
#
# - A buffer's error fades geometrically, as the paper proves, at a cost that does not grow with the
#   series. On the authors' design a buffer removes most of the gradient's bias.
# - On simulated data a buffer gives the better posterior, except for GARCH, where we find a tie. On
#   a million time steps our Gibbs sampler beats it.
# - On the exchange rates no sampler converges in the time of the authors' demo, and their rankings
#   do not hold. For volatility, no buffer is the worst, as they find, but the other three tie. For
#   GARCH the buffer leads narrowly, and the exact posterior is not the white noise that they
#   report.
# - The bound in Section 5.1.1 has a slip, and the GARCH gradient (B.23) is only approximate.
# - On these returns a buffer of 10 is too short, and at a step of 0.01 the sampler settles off the
#   exact maximum. Our default, with a control variate, is on target.
#
# ## Exercises
#
# **1.** By the bound of Theorem 3, what buffer cuts the error a hundredfold at $\phi = 0.9$? At
# $\phi = 0.976$?

# %% tags=["hide-cell"]
# Solve phi^B = 0.01.
for phi in (0.9, 0.976):
    print(f"phi = {phi}: B = {lp.sgld.buffer_for(ScaledVolatility(phi=phi), [0.1, -0.2], 0.01)}")

# %% [markdown]
# **2.** Even with an exact gradient, a step $\varepsilon$ on a standard normal leaves the variance
# at $1 / (1 - \varepsilon / 2)$. Check that at $\varepsilon = 0.5$.

# %% tags=["hide-cell"]

# Each coordinate is a chain of its own.
downhill = jax.tree_util.Partial(lambda point, key: -point)
walker = lp.sgld.start_walker(np.zeros(20_000))
points = lp.sgld.langevin(downhill, walker, jax.random.key(0), 0.5, 1, 50, capacity=1)[1]
print(f"{points.var():.2f}, against {1 / (1 - 0.25):.2f}")
