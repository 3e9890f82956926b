# %% [markdown]
# # SGLD on equal time: volatility and GARCH
#
# Does a buffer still win when the model is not linear? These are the paper's last two contests on
# simulated data. The [last page](sampling) has the rules, and says how to read the tables.

# %% tags=["parameters"]
level = "paper"
seed = 0
particles = 1000  # N, in each gradient
subsequence = 40  # S
buffer = 10  # B

# %% tags=["hide-input"]
import functools

import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.chapters.sgld.experiments.diagnostics import run_at_best_step_size
from latentpath.chapters.sgld.experiments.ksd_tables import total_ksd_by_chain
from latentpath.chapters.sgld.experiments.samplers import Setup
from latentpath.chapters.sgld.experiments.simulated_data import (
    BUFFERED,
    UNBUFFERED,
    chosen_chains,
    declare_contests,
    declare_exact_posteriors,
    declare_step_costs,
    evaluate_chain,
    step_counts,
    time_budgets,
)
from latentpath.chapters.sgld.experiments.simulated_report import ContestReport

page = Page("sgld", level, seed, brief=True)

# %% tags=["hide-input"]
setup = Setup.of(page, particles, subsequence, buffer)
step_costs = declare_step_costs(page, setup)
exact_posteriors = declare_exact_posteriors(page)
contests = declare_contests(page, setup, step_costs, exact_posteriors)
results = chosen_chains(contests)

# %% [markdown]
# For GARCH the rule of the lowest KSD picks chains that have run away, as the last section shows.
# So we judge its two windowed samplers at $\varepsilon = 0.1$, the best size that does not. We also
# run them on a twentieth of their budget.


# %% tags=["hide-input"]
@page.experiment(
    units=4,
    steps=[count // share for share in (1, 20) for count in step_counts(step_costs)[-2:]],
    chains=5,
    quick={"units": 2, "steps": [10, 10], "chains": 2},
    noise={"ksd": 0.5},
    witness_slack=1e-4,
)
def tamed_garch(unit: int, steps: list, chains: int) -> pd.DataFrame:
    method, count = (UNBUFFERED, BUFFERED)[unit % 2], steps[unit]
    evaluate = functools.partial(evaluate_chain, setup, exact_posteriors, "GARCH", method, count)
    table = run_at_best_step_size(evaluate, [0.1], chains)
    return table.assign(contest="GARCH", method=method, steps=count)


# %% [markdown]
# Five chains left the volatility contest open between the full gradient and the buffer. So each of
# its samplers gets twenty more, at its chosen step size. The test stays the same.


# %% tags=["hide-input"]
chosen = results["Volatility"].groupby("method", sort=False)[["steps", "epsilon"]].first()


@page.experiment(
    units=12,
    entrants=chosen.reset_index().to_numpy().tolist(),
    chains=5,
    quick={"units": 3, "chains": 1},
    noise={"ksd": 0.5},
    witness_slack=1e-4,
)
def more_chains(unit: int, entrants: list, chains: int) -> pd.DataFrame:
    (method, steps, epsilon), first = entrants[unit % 3], 5 + unit // 3 * chains
    evaluate = functools.partial(evaluate_chain, setup, exact_posteriors, "Volatility", method)
    return pd.concat(
        evaluate(steps, epsilon, chain).assign(chain=chain)
        for chain in range(first, first + chains)
    ).assign(contest="Volatility", method=method, steps=steps, epsilon=epsilon)


results["Volatility"] = pd.concat([results["Volatility"], more_chains.table])
by_the_rule = results["GARCH"].query("method != 'Full, PF'")
results["GARCH"] = pd.concat(
    [results["GARCH"].query("method == 'Full, PF'"), tamed_garch.table.query("unit < 2")]
)
report = ContestReport(page, results, time_budgets(step_costs), contests, exact_posteriors)

# %% [markdown]
# ## The results
#
# For GARCH the errors are in $\log\mu$ and the logits of $\phi$ and $\lambda$, where
# $\alpha = \mu(1 - \phi)$, $\beta = \phi\lambda$ and $\gamma = \phi(1 - \lambda)$. The paper sees
# the bias in $\mu$ and $\lambda$, so we test those.

# %% tags=["hide-input"]
report.show_errors("Figure C.5", ["Volatility"], ["phi", "sigma", "tau"])
report.check_bias("Figure C.5", ["Volatility"], ["phi", "sigma", "tau"])
report.show_tables("Table C.4", "Volatility")
scores = total_ksd_by_chain(results["Volatility"])
by_chain = pd.concat(results).groupby(["contest", "method", "chain"])["diverged"].any()
lost = by_chain["Volatility", "Full, PF"]
page.quote(".0f", full_lost=lost.sum(), full_chains=len(lost))
page.quote(".0%", wins=np.less.outer(*scores[[BUFFERED, "Full, PF"]].to_numpy().T).mean())

# %% [markdown]
# The claim about Figure C.5 pools its three parameters. The gaps in the table show which of them
# carry the bias; in $\tau$ alone the two samplers are level.
#
# By our rule the buffer ties with the full gradient, because {glue:text}`full_lost` of the latter's
# {glue:text}`full_chains` chains diverge. More chains would not narrow that spread. The order is
# the paper's all the same: a buffered chain beats a full one in {glue:text}`wins` of all pairs.

# %% tags=["hide-input"]
report.show_errors("Figure C.6", ["GARCH"], ["mu", "phi", "lam"])
report.check_bias("Figure C.6", ["GARCH"], ["mu", "lam"])
report.show_tables("Table C.5", "GARCH")
page.quote(".0f", diverged=by_chain.sum(), chains_run=len(by_chain))

# %% [markdown]
# A step size that suits the first chain can throw another out of the parameters' range. We keep
# such a chain in the tables. It happened to {glue:text}`diverged` of the {glue:text}`chains_run`
# chains on these two pages.
#
# ## A runaway chain fools the KSD
#
# At $\varepsilon = 1$ the noise in a window's gradient throws a GARCH chain far out, to where the
# posterior is almost flat. The KSD sees only gradients, so it rates those draws highly.

# %% tags=["hide-input"]
cases = {
    "ε = 1": by_the_rule,
    "ε = 0.1": tamed_garch.table.query("unit < 2"),
    "ε = 0.1, a twentieth of the steps": tamed_garch.table.query("unit >= 2"),
}
graded = pd.concat(
    {
        case: pd.DataFrame(
            {
                "log₁₀ KSD": total_ksd_by_chain(rows).median(),
                "gap": rows.groupby(["method", "chain"])["gap"].max().groupby("method").median(),
            }
        )
        for case, rows in cases.items()
        if len(rows)
    }
)
page.table(
    graded,
    "GARCH: the median over chains of the total KSD, and of the largest gap to the exact mean. The "
    "paper has 0.77 without a buffer and 0.39 with one.",
    contests,
    tamed_garch,
    digits={"gap": 1},
)
wild, tame = graded.loc["ε = 1", BUFFERED], graded.loc["ε = 0.1", BUFFERED]
page.finding(
    "Table C.5",
    "For GARCH the step size with the lowest KSD is one whose chains run away",
    ours=f"a log KSD of {wild.iloc[0]:.2f} at {wild['gap']:,.0f} standard deviations off, against "
    f"{tame.iloc[0]:.2f} at {tame['gap']:.1f}",
    holds=wild.iloc[0] < tame.iloc[0] and wild["gap"] > 100,
    fails_if="those chains have the higher KSD, or end within 100 standard deviations",
)

# %% [markdown]
# So our GARCH discrepancies are above the paper's because our chains have not mixed, and shorter
# chains score higher still. We reach its level only with chains that have run away. We cannot tell
# whether its own did. Never choose a step size by the KSD alone: look at the draws too.

# %% [markdown]
# ## Exercises
#
# **1.** A Cauchy posterior has the gradient $-2u / (1 + u^2)$, which fades far out. Compute the KSD
# of 400 draws spread thinly about 1,000, and of 400 standard normal draws about 2.

# %% tags=["hide-cell"]
# The draws that are a thousand away score better, since the gradient there is nearly zero.
draws = np.random.default_rng(0).normal(size=(400, 1))
for name, points in {"far": 1000 + 200 * draws, "near": 2 + draws}.items():
    print(f"{name}: {lp.sgld.stein_discrepancy(points, -2 * points / (1 + points**2)).sum():.2f}")
