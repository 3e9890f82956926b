# %% [markdown]
# # SGLD on equal time: linear models
#
# A cheap gradient is noisy, and an exact one is slow. Given the same time, which draws the better
# posterior? We run the paper's contests on simulated data.
#
# The paper does not say how long its samplers ran. The authors' public demos give a chain about
# 10,000 buffered steps. So in each contest we give every method the time that 10,000 buffered steps
# take, and grade its draws against the exact posterior.

# %% tags=["parameters"]
level = "paper"
seed = 0
particles = 1000  # N, in each gradient
subsequence = 40  # S
buffer = 10  # B

# %% tags=["hide-input"]
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.chapters.sgld.experiments.samplers import Setup
from latentpath.chapters.sgld.experiments.simulated_data import (
    ALL_METHODS,
    chosen_chains,
    declare_contests,
    declare_exact_posteriors,
    declare_step_costs,
    time_budgets,
)
from latentpath.chapters.sgld.experiments.simulated_report import ContestReport

page = Page("sgld", level, seed, brief=True)

# %% [markdown]
# ## The contests
#
# Each contest has a true model and a length. A method is a window and a way to compute its
# gradient: by 1,000 particles (PF) or, for the linear model, by the Kalman filter (KF). Windows
# start from the wide distribution of the authors' code, [which matters](averaging). GARCH's
# gradient is the paper's (B.23).
#
# We measure the cost of a step once, and turn each budget into a number of steps. A rerun then
# repeats exactly, however busy the machine is. A full pass over a million time steps is priced as a
# thousand passes over a thousand.


# %% tags=["hide-input"]
setup = Setup.of(page, particles, subsequence, buffer)
step_costs = declare_step_costs(page, setup)
costs = step_costs.table.set_index(["contest", "method"])
vectors = 1000 * costs.loc[["5 dimensions", "10 dimensions"], ["seconds", "general"]]
vectors = vectors.query("method.str.startswith('Buffer')").eval("ratio = general / seconds")
page.table(
    vectors.set_axis(["milliseconds", "by the general code", "ratio"], axis=1),
    "The processor time of a step with a vector state. The library sees that the matrices are the "
    f"same at every time step, and factors them once. On {step_costs.about['hardware']}.",
    step_costs,
    digits={"ratio": 1},
)

# %% [markdown]
# ## The kernel Stein discrepancy
#
# The *kernel Stein discrepancy* (KSD) measures how far a set of draws is from a posterior, using
# only the posterior's gradient at each draw. Lower is better. Unlike an effective sample size, it
# notices a chain that mixes well around the wrong answer.
#
# The paper estimates those gradients with particles. Ours are exact: by the Kalman filter for the
# linear models, and by quadrature for the other two. With them, the No-U-Turn sampler (NUTS) draws
# the exact posterior.
#
# Even perfect draws have a KSD, because there are only so many. We grade 400 draws of each chain,
# so the *floor* is the KSD of 400 exact ones.
#
# A matrix $\phi$ can stray to where the model is not stationary and has no exact gradient. We leave
# such draws out. If they are over a tenth of a chain's, its KSD is infinite.


# %% tags=["hide-input"]
exact_posteriors = declare_exact_posteriors(page)

# %% [markdown]
# One chain tries each of the paper's four step sizes. The size with the lowest KSD then gets four
# more. We drop the first third of each chain. A method that cannot finish two steps in its budget
# is judged at its starting point.


# %% tags=["hide-input"]
contests = declare_contests(page, setup, step_costs, exact_posteriors)
results = chosen_chains(contests)
report = ContestReport(page, results, time_budgets(step_costs), contests, exact_posteriors)

# %% [markdown]
# ## How to read the results
#
# - Two samplers *tie* if their mean scores differ by less than the spread over their chains.
# - The figures measure from the true value, as the paper's do. But the exact posterior mean is
#   itself some way from that, so a biased method can look good by luck. Our tests measure from the
#   exact mean.
# - Under each table of discrepancies is one of ours. A *gap* is the distance from a chain's mean to
#   the exact one, in exact standard deviations. A *width* is the ratio of the two standard
#   deviations, and should be one. Both are medians over the chains, in the coordinates in which
#   they move.
# - A chain has converged (●) if its two halves agree, with a split $\hat R$ under 1.1 in every
#   coordinate. It may still have converged to the wrong distribution.
#
# ## The linear model, short and long

# %% tags=["hide-input"]
LENGTHS = ["T = 1,000", "T = 1,000,000"]
report.show_errors("Figure 5", LENGTHS, ["phi"])
report.check_bias("Figure 5", LENGTHS, ["phi"])
page.table(
    pd.DataFrame({contest: report.ksd_table(contest)["total"] for contest in LENGTHS}),
    "Table 2. Total log₁₀ KSD: our mean (standard deviation) over chains [published mean].",
    contests,
    exact_posteriors,
)
buffered = [method for method in ALL_METHODS if method.startswith("Buffer")]
others = [method for method in ALL_METHODS if method not in buffered]
claim = "the buffered samplers have a lower kernel Stein discrepancy (KSD) than every other"
report.check_ranking("Table 2", LENGTHS[1], claim, buffered, others)

# %% [markdown]
# Without a buffer most chains converge, but to the wrong distribution. That matters most on the
# long series, whose posterior is narrow. With a buffer they centre on the right one. On a million
# time steps they are still far above the floor: the noise in a window's gradient makes the draws
# several times too wide, and the particle chains have not converged. Gibbs sampling, which needs a
# linear model, has the lowest KSD at both lengths, though on the long series its chains have not
# converged either.
#
# The paper's own tables show a bias in $\sigma$ and $\tau$ only on the long series, so we test
# Figure C.3 there.

# %% tags=["hide-input"]
report.show_errors("Figure C.3", LENGTHS, ["sigma", "tau"])
report.check_bias("Figure C.3", LENGTHS[1:], ["sigma", "tau"])
report.show_tables("Table C.1", LENGTHS[0])
report.show_tables("Table C.2", LENGTHS[1])

# %% [markdown]
# ## More dimensions
#
# Now $\phi$ is a full matrix, and $\sigma$ and $\tau$ are triangular ones. Each KSD sums over a
# matrix's entries, and each gap is their root mean square. The paper gives no prior here, so the
# prior is ours.

# %% tags=["hide-input"]
SIZES = ["5 dimensions", "10 dimensions"]
report.show_errors("Figure C.4", SIZES, ["phi"])
report.check_bias("Figure C.4", SIZES, ["phi"])
report.show_tables("Table C.3", SIZES[0])
report.show_tables("Table C.3", SIZES[1])

# %% [markdown]
# The buffer helps, and so does the Kalman filter, as the paper says. No chain has converged in
# every coordinate. Most of the paper's discrepancies in $\phi$ lie below our floor, which depends
# on the number of draws and on how entries are summed. So compare the rankings, and not the levels.
#
# The [next page](nonlinear) has the contests for volatility and GARCH.

# %% [markdown]
# ## Exercises
#
# **1.** For a standard normal posterior the gradient at $u$ is $-u$. Compute the KSD of 400 exact
# draws, of the same draws shifted by a half, and of them doubled.

# %% tags=["hide-cell"]
# It sees both a wrong centre and a wrong spread, and is above zero even for exact draws.
draws = np.random.default_rng(0).normal(size=(400, 1))
for name, points in {"exact": draws, "shifted": draws + 0.5, "doubled": 2 * draws}.items():
    print(f"{name}: {lp.sgld.stein_discrepancy(points, -points).sum():.2f}")
