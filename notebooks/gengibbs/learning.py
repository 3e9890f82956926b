# %% [markdown]
# # Gen-Gibbs against the exact posterior, and the verdict
#
# In its plain form, Gen-Gibbs takes turns between the path and the parameters. It draws the path
# from the learned filter and a backward network, and each parameter from a network that reads
# summaries of that path. But one path pins the parameters tightly, so the chain moves in small
# steps. A small error in a network then pushes the same way at every sweep, and builds up. The
# [next page](ablation) measures this.
#
# This page and the next use *amortised* networks, which are trained once on the whole prior and
# then serve every series. By default `lp.fit` goes further, and
# [trains in rounds](../../book/manual/methods.md#how-gen-gibbs-checks-itself) for one series.
#
# To stop that build-up we [*collapse* the path](method): the networks read averages over all paths,
# and not one of them. A sweep has two steps.
#
# 1. Perturb the parameters by normal noise. Run the learned filter there, and smooth
#    its means and variances backward. Average the state's moves and the residuals' sizes over them.
# 2. Draw each parameter from its network, given the perturbed ones, those averages and the
#    parameters already drawn.
#
# The score at the perturbed parameters is made of such averages, so near there they lose little of
# what the data say. The noise is about twice the posterior's standard deviation, so the chain takes
# long steps. The paths are drawn last, given the parameters.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 1000  # time steps in a data set
data_sets = 100  # of each model
draws = 300  # of each chain

# %% tags=["hide-input"]
import functools
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.dates import YearLocator
from numpyro.distributions import LogNormal, Normal
from scipy import stats

import latentpath as lp
from latentpath.book import Page
from latentpath.book.facets import Facets, as_figure
from latentpath.book.style import BLACK, BLUE, GREEK, GREY, ORANGE, RED
from latentpath.models import LinearGaussian, StableVolatility, StochasticVolatility
from latentpath.models.priors import persistence_prior

page = Page("gengibbs", level, seed, brief=True)

# %% [markdown]
# ## Three models
#
# Each model's networks are trained once, and then serve every data set. A data set has 1,000 time
# steps, and parameters drawn from the prior. None of these data sets played a part in tuning the
# method. The exact reference is `rqi.sample`, with the same prior and the exact likelihood.

# %% tags=["hide-input"]
LINEAR = {
    "phi": persistence_prior(18.0, 2.0),
    "sigma": LogNormal(-0.5, 0.3),
    "tau": LogNormal(0.0, 0.3),
}
MODELS = {
    "Stable SV": (StableVolatility(), {"mu": Normal(1.0, 0.75)}),
    "Gaussian SV": (StochasticVolatility(), {"mu": Normal(0.0, 0.75)}),
    "Linear Gaussian": (LinearGaussian(), {"mu": Normal(0.0, 0.75), **LINEAR}),
}
# Another processor's rounding grows along a chain, and these columns jump with it.
JUMPY = dict.fromkeys(["rank", "ess", "r_hat", "exact_ess", "lower", "below", "opinion"], np.inf)
FULL_SIZE = level == "paper"
T, EFFORT = (length, {}) if FULL_SIZE else (100, {"steps": 5, "series": 512})


def priors(name: str) -> dict:
    model, own = MODELS[name]
    return own if name == "Linear Gaussian" else model.training_prior().parts | own


@functools.cache
def trained(name: str) -> lp.gengibbs.Networks:
    return lp.gengibbs.train(MODELS[name][0], T, priors=priors(name), without="rounds", **EFFORT)


def against_exact(name: str, y: pd.Series, found: Any, draws: int) -> pd.DataFrame:
    """Each posterior's moments, then its quantiles and the first of the draws."""
    exact = lp.rqi.sample(MODELS[name][0], y, priors=priors(name), draws=draws).draws
    table = found.draws.summary().assign(r_hat=found.draws.split_r_hat())
    table = table.assign(opinion=found.second_opinion).rename_axis("name")
    table = table.join(exact.summary()[["mean", "sd", "ess"]].add_prefix("exact_"))
    levels, details = (np.arange(200) + 0.5) / 200, []
    for parameter, values in found.draws.values.items():
        curves = {
            "quantile": np.quantile(values, levels),
            "exact_quantile": np.quantile(exact[parameter], levels),
            "trace": values[0, :200],
        }
        details.append(pd.DataFrame(curves).round(4).assign(name=parameter))
    return pd.concat([table.reset_index(), *details], ignore_index=True)


@page.experiment(
    units=3,
    data_sets=data_sets,
    draws=draws,
    exact_draws=200,
    quick={"data_sets": 1, "draws": 200, "exact_draws": 16},
    noise={"rank": 0.2},
    witness_slack=JUMPY | dict.fromkeys(MODELS, 0.05),
)
def held_out(unit: int, seed: int, data_sets: int, draws: int, exact_draws: int) -> pd.DataFrame:
    name, tables = list(MODELS)[unit], []
    for number in range(data_sets):
        key = jax.random.key(seed + number)
        truth = lp.models.sample_prior(MODELS[name][0], key, priors(name)).replace()
        y = lp.models.simulate(truth, T, seed=seed + number).y
        with lp.errors.heard_warnings(repeat=False):
            found = lp.gengibbs.sample(trained(name), y, draws=draws, warmup=25, seed=number)
        table = against_exact(name, y, found, exact_draws)
        ranks = {p: (found.draws[p] < value).mean() for p, value in truth.params.items()}
        table = table.assign(rank=table["name"].map(ranks), number=number)
        tables.append(table if number == 0 else table.dropna(subset="mean"))
    return pd.concat(tables, ignore_index=True).assign(model=name)


# %% tags=["hide-input"]
def show_posteriors(table: pd.DataFrame, caption: str, source: Any) -> None:
    curves = table.dropna(subset="trace").groupby("name", sort=False)
    figure, axes = plt.subplots(2, len(curves), figsize=(7.2, 3.4))
    for (top, bottom), (name, rows) in zip(axes.T, curves, strict=True):
        top.plot(rows["trace"].to_numpy(), color=BLUE, linewidth=0.5)
        sns.kdeplot(x=rows["exact_quantile"], ax=bottom, color=BLACK, linewidth=2, label="Exact")
        sns.kdeplot(x=rows["quantile"], ax=bottom, color=ORANGE, linestyle="--", label="Gen-Gibbs")
        top.set(title=GREEK[name], xlabel="Sweep")
        bottom.set(xlabel="", ylabel="", yticks=[])
        bottom.locator_params("x", nbins=3)
        bottom.tick_params("x", labelrotation=45 * (len(curves) > 4))
        for panel in (top, bottom):
            panel.tick_params(labelsize=8)
    axes[0, 0].set_ylabel("Draw")
    axes[1, 0].set_ylabel("Density")
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    alt = "Traces above. Below, each learned posterior density beside the exact one."
    page.figure(figure, caption, source, alt=alt)


for name, table in reversed(list(held_out.table.groupby("model", sort=False))):
    show_posteriors(table[table["number"] == 0], f"{name}: the first data set.", held_out)

# %% [markdown]
# ## A hundred data sets each
#
# A mean *misses* if it is over half an exact standard deviation from the exact one. We ask that no
# parameter misses in more than 5 of the 100 data sets.

# %% tags=["hide-input"]
fits = held_out.table.dropna(subset="mean").replace({"name": GREEK})
fits["gap"] = (fits["mean"] - fits["exact_mean"]).abs() / fits["exact_sd"]
fits["ratio"], fits["missed"] = fits["sd"] / fits["exact_sd"], fits["gap"] > 0.5
groups = fits.groupby(["model", "name"], sort=False)
grades = pd.DataFrame(
    {
        "median gap": groups["gap"].median(),
        "95% gap": groups["gap"].quantile(0.95),
        "worst gap": groups["gap"].max(),
        "misses": groups["missed"].sum(),
        "median ratio": groups["ratio"].median(),
        "lowest": groups["ratio"].min(),
        "highest": groups["ratio"].max(),
        "calibration p": groups["rank"].agg(lambda ranks: stats.kstest(ranks, "uniform").pvalue),
    }
)
page.table(
    grades,
    "The gap to the exact posterior mean, in exact standard deviations, and the ratio of the "
    "standard deviations. The last column tests whether the ranks of the next figure are uniform.",
    held_out,
    digits=dict.fromkeys(grades, 2) | {"misses": 0},
    item="Abstract, claim 3",
)
for name, rows in fits.groupby("model", sort=False):
    misses, sets = grades.loc[name, "misses"], rows["number"].nunique()
    stable = name == "Stable SV"
    page.check(
        "Abstract, claim 3" if stable else "Abstract, claim 2",
        f"{name}: collapsed Gen-Gibbs finds the posterior means",
        published="it estimates stable volatility" if stable else "it learns parameters in general",
        ours=f"{misses.idxmax()} misses most, in {misses.max()} of {sets} data sets; the median "
        f"gap is {rows['gap'].median():.2f} standard deviations and the largest "
        f"{rows['gap'].max():.1f}",
        holds=misses.max() <= 0.05 * sets,
        fails_if="any parameter misses by over half a standard deviation in more than 5% of these "
        "data sets",
        why="The networks are ours, and they err.",
        main="Gen-Gibbs estimates stable volatility"
        if stable
        else "Gen-Gibbs samples hierarchical models",
        stand_in=True,
    )
page.quote(".1f", largest=fits["gap"].max())
page.quote(".2f", typical=fits["gap"].median(), usual_worst=grades["95% gap"].max())
page.quote(".2f", chance=np.sqrt(1 / fits["ess"] + 1 / fits["exact_ess"]).median())
by_set = fits.assign(opinion=fits["opinion"].abs()).groupby(["model", "number"])
by_set = by_set[["gap", "opinion"]].max()
near, far = by_set[by_set["gap"] < 0.5], by_set[by_set["gap"] > 1]
page.quote(".0f", near=len(near), false_alarms=(near["opinion"] > 1).sum())
page.quote(".0f", far=len(far), caught=(far["opinion"] > 1).sum())

# %% [markdown]
# The median gap is {glue:text}`typical` standard deviations, and chance alone would make it about
# two thirds of {glue:text}`chance`. For every parameter, 95% of the gaps are within
# {glue:text}`usual_worst`. The worst is {glue:text}`largest`.
#
# Each fit also takes a [second opinion](ablation) from new simulations, and warns if that differs
# by a standard deviation. It warned of {glue:text}`false_alarms` of the {glue:text}`near` fits with
# no miss, and of {glue:text}`caught` of the {glue:text}`far` that were over a standard deviation
# off.
#
# Without an exact answer one can still test *calibration*. If the posteriors are right, the true
# value ranks anywhere among the draws with equal chance. Posteriors that are too narrow pile the
# ranks up at both ends.

# %% tags=["hide-input"]
grid = Facets(fits, col="model", sharey=False)
grid.map(sns.histplot, "rank", bins=8, binrange=(0, 1), element="step", fill=False)
for name, panel in grid.axes_dict.items():
    ranks = (fits["model"] == name).sum()
    panel.axhspan(*stats.binom.interval(0.95, ranks, 1 / 8), color=GREY, alpha=0.25, lw=0)
    panel.set_ylim(bottom=0)
figure = as_figure(grid.set_titles("{col_name}").set_xlabels("Rank of the true value"), 2.5)
page.figure(
    figure,
    f"Simulation-based calibration over {held_out.settings['data_sets']} data sets, with all "
    "parameters pooled. Each bar should fall in the grey 95% of the time.",
    held_out,
    alt="Three roughly flat histograms.",
)

# %% [markdown]
# ## A fund that lost four fifths in a day
#
# SVXY bets against volatility. On 6 February 2018 it lost 83% of its value. We take its daily
# returns from March 2014 to April 2018, and reuse the stable model's networks with no more
# training. We centred their prior for $\mu$ with daily moves of a few percent in mind.
#
# To check the model, we simulate series from the posterior and ask whether the real one would stand
# out among them. Gaussian volatility, fitted by the [mixture sampler](../ums/mixture), gets the
# same test.

# %%
CHECKS = {
    "worst day": np.min,
    "best day": np.max,
    "median size": lambda y: np.median(np.abs(y)),
    "clustering": lambda y: stats.spearmanr(np.abs(y[1:]), np.abs(y[:-1]))[0],
    "leverage": lambda y: stats.spearmanr(np.abs(y[1:]), y[:-1])[0],
}


# %% tags=["hide-input"]
def fund_returns(prices: pd.Series) -> pd.Series:
    returns = 100 * np.log(prices).diff()["2014-03":"2018-04"]
    return returns - returns.mean() if FULL_SIZE else returns[-T:]


@functools.cache
def fund_posterior(values: tuple, draws: int) -> Any:
    return lp.gengibbs.sample(trained("Stable SV"), values, draws=draws, warmup=25)


@page.experiment(
    data={"prices": "svxy"},
    draws=1000,
    exact_draws=500,
    replicas=400,
    quick={"draws": 200, "exact_draws": 16, "replicas": 10},
    noise={"mean": 0.1},
    witness_slack=JUMPY | {"unit 0": 0.02},
)
def fund(prices: pd.Series, seed: int, draws: int, exact_draws: int, replicas: int) -> pd.DataFrame:
    y = fund_returns(prices)
    found = fund_posterior(tuple(y), draws)
    tables = [against_exact("Stable SV", y, found, exact_draws)]
    posteriors = {"Stable SV": found.draws}
    posteriors["Gaussian SV"] = lp.ums.sample(StochasticVolatility(), y, chains=2).draws
    for name, posterior in posteriors.items():
        chosen = posterior.frame().sample(replicas, random_state=seed).to_dict("records")
        models = [MODELS[name][0].replace(**values) for values in chosen]
        fakes = [lp.models.simulate(m, len(y), seed=n).y.to_numpy() for n, m in enumerate(models)]
        for check, measure in CHECKS.items():
            real = measure(y.to_numpy())
            below = np.mean([measure(fake) < real for fake in fakes])
            tables.append(
                pd.DataFrame([{"name": check, "model": name, "real": real, "below": below}])
            )
    return pd.concat(tables, ignore_index=True)


# %% tags=["hide-input"]
@page.experiment(data={"prices": "svxy"}, draws=1000, quick={"draws": 200}, witness_slack=0.005)
def fund_figure(prices: pd.Series, draws: int) -> Any:
    y = fund_returns(prices)
    states = fund_posterior(tuple(y), draws).states.set_axis(y.index)
    figure, (top, bottom) = plt.subplots(2, figsize=(7.2, 4.0), sharex=True)
    top.plot(y, color=GREY, linewidth=0.5)
    top.plot(y.idxmin(), y.min(), "o", color=RED)
    top.set(ylabel="Log return × 100")
    top.set_yscale("symlog", linthresh=10)
    edges = [np.exp((states["mean"] + side * states["sd"]) / 2) for side in (-1.645, 0, 1.645)]
    bottom.fill_between(y.index, edges[0], edges[2], color=BLUE, alpha=0.25, linewidth=0)
    bottom.plot(edges[1], color=BLACK, linewidth=0.8)
    bottom.set(xlabel="Year", ylabel="Scale $e^{x_t/2}$ (%)")
    bottom.xaxis.set_major_locator(YearLocator())
    return figure


page.figure(
    fund_figure,
    "SVXY's returns, on an axis that is logarithmic beyond 10, and their scale with a 90% band.",
    alt="The crash dwarfs every other return, yet the scale rises only as in earlier storms.",
    slow=True,
)
show_posteriors(fund.table, "SVXY: the stable model's posterior.", fund)
checks = fund.table.dropna(subset="below")
table = checks.pivot_table("below", "name", "model", sort=False)
table.insert(0, "real value", checks.groupby("name")["real"].first())
page.table(
    table,
    "Posterior predictive checks: the share of simulated series that fall below the real value. "
    "A share near 0 or 1 is a failure. Clustering and leverage are the rank correlations of a "
    "return's size with the last size, and with the last return.",
    fund,
)
moments = fund.table.dropna(subset="mean").set_index("name")
gaps = (moments["mean"] - moments["exact_mean"]).abs() / moments["exact_sd"]
page.quote(".2f", alpha=moments.loc["alpha", "mean"], beta=moments.loc["beta", "mean"])
page.quote(".1f", fund_gap=gaps.max(), fund_worst=GREEK[gaps.idxmax()])
page.quote(".1f", fund_opinion=moments["opinion"].abs().max())

# %% [markdown]
# The tails come out at $\alpha$ = {glue:text}`alpha` and the skew at $\beta$ = {glue:text}`beta`.
# The largest gap to an exact mean is {glue:text}`fund_gap` standard deviations, in
# {glue:text}`fund_worst`. The fit warns all the same, since its second opinion differs by
# {glue:text}`fund_opinion`. That check trusts the model, and these returns are unlike its
# simulations.
#
# The stable model produces a day like the crash now and then, and the Gaussian one never does. Both
# expect larger gains than the fund ever had, and neither has its leverage effect.
#
# ## Where the method loses
#
# - **It is approximate.** Its worst posterior mean above is {glue:text}`largest` standard
#   deviations off. Its own check sees gross errors, and not reliably one of that size.
# - **It is slow to start.** Where a density exists, quadrature or the mixture sampler has finished
#   long before the training has. The [comparison](../compare/contest) has the times.
# - **It knows only its prior.** The prior must be narrow enough to simulate from, and the networks
#   guess outside it. The library warns of parameters and time steps that lie outside.
# - **It knows only its model.** On [real returns](ablation) its errors can be larger.
# - **It sees only its summaries.** Ours suit an autoregressive state. Another model may need its
#   own `summaries`, and then the chain is not collapsed.
#
# ## Where we depart from the paper
#
# We have read only its abstract, so we cannot list what differs. All of this is ours:
#
# - **Method.** The derivation, the networks, their summaries and their training. So is the
#   collapsing, without which the chain [misses more often](ablation).
# - **Settings and data.** The models, the priors, the simulated series and SVXY.
# - **Sizes.** A hundred data sets a model grade the sampler, and six series the sequential filter.
# - **Tests.** The abstract has no numbers. Our only rival is one ABC filter, and we do not test the
#   claim of robustness at all.
# - **Guards.** The library warns of time steps and parameters outside its training, and takes a
#   second opinion.
# - **Choices made after seeing results.** We collapsed the path after the plain chain missed by six
#   standard deviations, and tuned that on 40 other data sets a model. We added [fresh
#   signs](ablation) after a miss on real returns. We added the warning about a crash after the
#   plain chain had [met four in silence](../compare/robustness), and then narrowed its margin from
#   1.2 to 1.05.
#
# ## Verdict
#
# This is a verdict on our version of the method, and not on the paper.
#
# - With no density at all, the learned filters come close to the exact one, and closer than ABC.
# - Collapsed, the learned posterior passes our test on all three models. Its means are typically
#   {glue:text}`typical` standard deviations from the exact ones, and {glue:text}`largest` at worst.
# - The chain that reads drawn paths, which is the nearer to the abstract, is [less
#   reliable](ablation).
#
# ## Exercises
#
# **1.** Show by simulation that the pinball loss at $u = 0.9$ is smallest at the 90% quantile.

# %% tags=["hide-cell"]
draws, guesses = np.random.default_rng(0).normal(size=(20_000, 1)), np.linspace(0, 2, 101)
losses = np.maximum(0.9 * (draws - guesses), -0.1 * (draws - guesses)).mean(axis=0)
print(f"{guesses[losses.argmin()]:.2f}, against {stats.norm.ppf(0.9):.2f}")

# %% [markdown]
# **2.** Why do the summaries of stable noise avoid its variance? Compute that of ever more draws.

# %% tags=["hide-cell"]
# The variance is infinite, so its estimate never settles. A quantile does.
noise = np.asarray(lp.models.Stable(1.5).sample(jax.random.key(0), (1_000_000,)))
for count in (1000, 30_000, 1_000_000):
    part = noise[:count]
    print(f"{count:>9,}: variance {part.var():7.1f}, 90% {np.quantile(part, 0.9):.2f}")
