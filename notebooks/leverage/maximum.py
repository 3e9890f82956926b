# %% [markdown]
# # IF2 against the exact maximum
#
# We now fit [the model](model) with the one-day lag of its equations, at the lecture's highest
# effort for each search: 2,000 particles, 200 passes and 20 filters to evaluate the result. Then we
# grade IF2 against an exact answer, and compare models.

# %% tags=["parameters"]
level = "paper"
seed = 0
particles = 2000
iterations = 200  # passes through the series
searches = 20  # local ones, and as many global ones

# %% tags=["hide-input"]
import numpy as np
import pandas as pd
import seaborn as sns
from arch import arch_model

import latentpath as lp
from latentpath.book import Page
from latentpath.book.facets import Facets, as_figure
from latentpath.book.style import BLACK, pairs_plot
from latentpath.chapters.leverage.experiments.lecture_code import BOX, LABELS
from latentpath.models import StochasticLeverage, StochasticVolatility

page = Page("leverage", level, seed)
RETURNS = {"returns": "sp500-returns"}
NAMES = list(LABELS)[1:]

# %% [markdown]
# ## The exact maximum
#
# Quadrature can maximise this model exactly. We begin with the special case $\sigma_\nu = 0$, fixed
# leverage, where the state is one number and a fit takes seconds.


# %% tags=["hide-input"]
@page.experiment(
    data=RETURNS,
    days=None,
    iterations=60,
    quick={"days": 400, "iterations": 1},
    noise={"loglik": 1e-4},
)
def exact_fits(returns: pd.Series, days: int | None, iterations: int) -> pd.DataFrame:
    y, how = returns[:days], {"method": "rqi", "iterations": iterations}
    fits = {
        "Basic SV": lp.fit(StochasticVolatility(), y, **how),
        "Fixed leverage": lp.fit(StochasticLeverage(G_0=-1.0), y, fixed={"sigma_nu": 0}, **how),
    }
    return pd.concat(
        {name: fit.params.assign(loglik=fit.loglik) for name, fit in fits.items()},
        names=["model", "parameter"],
    )


# %% tags=["hide-input"]
exact = exact_fits.table.set_index(["model", "parameter"])
exact_loglik = exact.groupby("model")["loglik"].first()
fixed_loglik, fixed_leverage = exact_loglik["Fixed leverage"], exact.loc["Fixed leverage"]
page.table(
    fixed_leverage[["estimate", "sd"]].set_axis(["estimate", "standard error"], axis="columns"),
    "The exact maximum with fixed leverage.",
    exact_fits,
    digits=4,
)
page.quote(
    ".2f", fixed_loglik=fixed_loglik, correlation=np.tanh(fixed_leverage.loc["G_0", "estimate"])
)

# %% [markdown]
# The log-likelihood there is {glue:text}`fixed_loglik`, and the leverage $\tanh G_0$ is
# {glue:text}`correlation`: yesterday's return accounts for much of today's shock to volatility.
#
# Now we free $\sigma_\nu$, and search from the lecture's test values, where there is no leverage at
# all. The grid then has two dimensions.

# %%
test_model = StochasticLeverage(
    sigma_nu=np.exp(-4.5), mu_h=-0.25, phi=np.exp(4) / (1 + np.exp(4)), sigma_eta=np.exp(-0.07)
)


# %% tags=["hide-input"]
@page.experiment(
    data=RETURNS,
    days=None,
    iterations=60,
    tolerance=1e-3,
    quick={"days": 60, "iterations": 0, "tolerance": 1.0},
    noise={"loglik": 1e-3},
)
def true_maximum(returns: pd.Series, days: int | None, **how: float) -> pd.DataFrame:
    found = lp.rqi.maximise(test_model, returns[:days], **how)
    return pd.DataFrame([{**found.model.params, "loglik": found.loglik}])


# %% tags=["hide-input"]
drifting = true_maximum.table.iloc[0]
page.quote(".3f", drifting=drifting["loglik"], fixed_peak=fixed_loglik)
page.quote(".1g", peak_drift=drifting["sigma_nu"])
page.finding(
    "Global search",
    "On the lecture's returns, the model's true maximum has no drift",
    ours=f"the exact search ends at {drifting['loglik']:.3f}, and fixed leverage gives "
    f"{fixed_loglik:.3f}",
    holds=abs(drifting["loglik"] - fixed_loglik) < 0.02,
    fails_if="the two differ by more than 0.02",
)

# %% [markdown]
# The search drives $\sigma_\nu$ down to {glue:text}`peak_drift`, and ends at {glue:text}`drifting`
# against {glue:text}`fixed_peak` without drift. So the fixed-leverage fit *is* the maximum of the
# lecture's model, and a search that ends well below it has not finished.
#
# ## Local search
#
# Each IF2 search starts at those same test values.

# %% tags=["hide-input"]
FULL = {"particles": particles, "iterations": iterations, "replicates": 20}
SMALL = {"particles": 50, "iterations": 2, "replicates": 2, "units": 4}


@page.experiment(data=RETURNS, units=searches, **FULL, quick=SMALL, noise={"final": 50})
def local_search(returns: pd.Series, seed: int, **effort: int) -> pd.DataFrame:
    found = lp.if2.search(test_model, returns, seed=seed, **effort)
    return found.traces.loc[0].assign(final=found.estimates.loc[0, "loglik"])


# %% tags=["hide-input"]
traces = local_search.table
panels = {"loglik": "Perturbed log-lik.", "min_ess": "Smallest ESS"} | {n: LABELS[n] for n in NAMES}
lines = traces.melt(["unit", "iteration"], list(panels))
grid = Facets(lines, col="variable", col_wrap=2, sharey=False)
look = {"units": "unit", "estimator": None, "linewidth": 0.4, "alpha": 0.5}
grid.map_dataframe(sns.lineplot, x="iteration", y="value", **look).set_titles("").set_xlabels(
    "Pass"
)
for name, panel in grid.axes_dict.items():
    panel.set_yscale("log" if name in ("sigma_nu", "min_ess") else "linear")
    panel.set_ylabel(panels[name], visible=True)
    if target := fixed_loglik if name == "loglik" else fixed_leverage["estimate"].get(name):
        panel.axhline(target, color=BLACK, linestyle="--")
figure = as_figure(grid, 7.2)
page.figure(
    figure,
    "IF2 diagnostics, one line for each search. Dashes mark the exact maximum. ESS "
    "is the effective sample size, on the worst day of the pass.",
    local_search,
    alt="Eight panels of traces. The parameters settle near the dashed lines, and sigma nu falls.",
    item="MIF diagnostic plots",
)
settled = traces.groupby("unit").last().median() - fixed_leverage["estimate"]
gaps = (settled / fixed_leverage["sd"])[["mu_h", "phi", "sigma_eta"]].abs()
page.finding(
    "MIF diagnostic plots",
    "The searches' traces gather at the exact peak in mu_h, phi and sigma_eta",
    ours=f"their medians end within {gaps.max():.1f} standard errors of it"
    if gaps.notna().all()
    else "the exact search stopped short, and has no standard errors",
    holds=(gaps < 1).all(),
    fails_if="a median ends more than one standard error away",
)

# %% [markdown]
# Most searches gather around the exact values as the perturbations cool. Their $\sigma_\nu$ ends
# anywhere from about 0.01 down to almost nothing, which is how a maximum at zero looks on a log
# scale. $H_0$ stays scattered, because only the first few weeks of data say anything about it. One
# search runs off to a huge $\sigma_\nu$, a trap that we meet again below.
#
# ## Global search
#
# Now we start at random in [the lecture's box](lecture.ipynb#the-local-and-the-global-search). Its
# highest level asks for 100 starts; we run 20.


# %% tags=["hide-input"]
@page.experiment(data=RETURNS, units=searches, **FULL, quick=SMALL, noise={"loglik": 50})
def global_search(returns: pd.Series, seed: int, **effort: int) -> pd.DataFrame:
    start = lp.if2.draw_starts(BOX, 1, seed)
    found = lp.if2.search(test_model, returns, starts=start, seed=seed, **effort)
    return found.estimates.assign(G_0_start=start["G_0"])


# %% tags=["hide-input"]
local = traces.groupby("unit").last().drop(columns="loglik").rename(columns={"final": "loglik"})
remote = global_search.table
ends = pd.concat([local, remote], ignore_index=True)[list(LABELS)]
peak = pd.DataFrame([{**fixed_leverage["estimate"], "loglik": fixed_loglik}])
page.figure(
    pairs_plot(
        {"Local searches": local, "Global searches": remote, "Exact maximum": peak},
        LABELS,
        marks="o^*",
        logs=["sigma_nu"],
    ),
    "Where the searches end. The exact point has no drift, so the log scale leaves it out.",
    local_search,
    global_search,
    alt="A matrix of scatter plots. Most searches end next to the exact maximum.",
    item="Global search",
)
trapped = remote["sigma_nu"] > 1
page.quote(
    close_starts=int((remote["loglik"] > fixed_loglik - 5).sum()),
    all_starts=len(remote),
    trapped_starts=int(trapped.sum()),
)

# %% [markdown]
# Of the {glue:text}`all_starts` global searches, {glue:text}`close_starts` end within 5 of the
# exact value. Another {glue:text}`trapped_starts` fall into the trap, all from starts with positive
# leverage. A huge $\sigma_\nu$ is the quickest escape from a wrong $G_0$, but it pins $R_t$ at
# $\pm 1$. There the likelihood is flat in $\sigma_\nu$, so nothing pulls the search back. A single
# run of IF2 is never enough.
#
# ## IF2 against the exact answer
#
# The best of many noisy evaluations flatters itself. So we take the search that scored best, and
# compute its likelihood exactly.

# %%
best_model = test_model.replace(**ends.loc[ends["loglik"].idxmax(), NAMES])


# %% tags=["hide-input"]
@page.experiment(
    data=RETURNS,
    days=None,
    tolerance=1e-3,
    quick={"days": 60, "tolerance": 1.0},
    noise={"loglik": 1e-3},
)
def best_again(returns: pd.Series, days: int | None, tolerance: float) -> pd.DataFrame:
    return pd.DataFrame(
        [{"loglik": lp.rqi.loglik(best_model, returns[:days], tolerance=tolerance)}]
    )


# %% tags=["hide-input"]
best = best_again.table.loc[0, "loglik"]
comparison = pd.DataFrame(
    [
        {**best_model.params, "log-likelihood": best},
        {**fixed_leverage["estimate"], "log-likelihood": fixed_loglik},
    ],
    index=["Best IF2 search", "Exact maximum"],
)
page.table(
    comparison,
    f"Both log-likelihoods are exact. The search's own filters gave it {ends['loglik'].max():.2f}.",
    best_again,
    exact_fits,
    digits={"sigma_nu": 4, "phi": 4, "mu_h": 3, "sigma_eta": 3, "G_0": 3},
)
page.finding(
    "Global search",
    "The best of 40 long searches comes close to the exact maximum",
    ours=f"a log-likelihood of {best:.2f} against {fixed_loglik:.2f}",
    holds=best > fixed_loglik - 1,
    fails_if="it ends more than 1 below",
)

# %% [markdown]
# ## Which model?
#
# The lecture urges its readers to try the strongest benchmark that they can think of. Plain GARCH
# is an easy one, so we add a harder: GJR-GARCH, which lets falls raise the variance more than
# rises, with Student-t errors for the heavy tails.


# %% tags=["hide-input"]
@page.experiment(data=RETURNS, noise={"loglik": 1e-3})
def garch_benchmarks(returns: pd.Series) -> pd.DataFrame:
    variants = {"GARCH(1,1)": {}, "Asymmetric Student-t GARCH": {"o": 1, "dist": "t"}}
    rows = []
    for name, options in variants.items():
        fit = arch_model(returns, mean="Zero", rescale=False, **options).fit(disp="off")
        rows.append({"model": name, "parameters": fit.num_params, "loglik": fit.loglikelihood})
    return pd.DataFrame(rows)


# %% tags=["hide-input"]
models = garch_benchmarks.table.set_index("model")[["parameters", "loglik"]]
for name, loglik in exact_loglik.items():
    models.loc[name] = exact.loc[name].drop("sigma_nu", errors="ignore").shape[0], loglik
models.loc["Stochastic leverage"] = len(NAMES), drifting["loglik"]
models["parameters"] = models["parameters"].astype(int)
models["AIC"] = aic = 2 * models["parameters"] - 2 * models["loglik"]
page.table(
    models.sort_values("AIC").rename(columns={"loglik": "log-likelihood"}),
    "The models, best first. The lecture prints an AIC of 7959.4 for stochastic leverage.",
    garch_benchmarks,
    exact_fits,
    true_maximum,
    item="Benchmark likelihoods",
    digits=1,
)
margin = aic["GARCH(1,1)"] - aic["Stochastic leverage"]
page.check(
    "Benchmark likelihoods",
    "Stochastic leverage has a lower AIC than GARCH(1,1)",
    published="by 87.6 (7959.4 against 8047.0)",
    ours=f"by {margin:.1f}, with the model as written",
    holds=margin > 0,
    fails_if="its AIC is the higher",
    main="Stochastic leverage beats GARCH(1,1)",
)
page.finding(
    "Benchmark likelihoods",
    "An asymmetric GARCH with heavy tails has the lowest AIC of five models",
    ours="; ".join(f"{name} {value:.1f}" for name, value in aic.sort_values().items()),
    holds=aic.idxmin() == "Asymmetric Student-t GARCH",
    fails_if="another model has a lower one",
)
page.quote(".1f", garch_lead=aic["Fixed leverage"] - aic["Asymmetric Student-t GARCH"])

# %% [markdown]
# Leverage is what matters. The two models that lack it are far behind, and letting it drift
# adds a parameter and no likelihood.
#
# The stronger benchmark wins, by {glue:text}`garch_lead` in AIC over fixed leverage. It has heavy
# tails built in, while our model must explain every large return by its volatility. That suggests
# where to improve the model, which is the use that the lecture proposes for a benchmark.

# %% [markdown]
# ## Exercises
#
# **1.** The trap has $\sigma_\nu$ above one. Why is the likelihood flat there? Simulate $G_t$ for
# 2,769 days, and see how often $|R_t|$ exceeds 0.99.

# %% tags=["hide-cell"]
# Once sigma_nu is large, leverage is pinned at one end nearly all the time, so more changes little.
walk = np.random.default_rng(0).normal(size=(200, 2769)).cumsum(axis=1)
for sigma_nu in (0.01, 1.0, 10.0):
    print(f"sigma_nu = {sigma_nu}: {(np.abs(np.tanh(sigma_nu * walk)) > 0.99).mean():.0%}")

# %% [markdown]
# **2.** From the table of exact estimates, give a 95% interval for the leverage $\tanh G_0$.

# %% tags=["hide-cell"]
# Make the interval for G_0, which has no bounds, and then transform its ends.
estimate, error = fixed_leverage.loc["G_0", ["estimate", "sd"]]
print(np.tanh(estimate + np.array([-1.96, 1.96]) * error).round(2))
