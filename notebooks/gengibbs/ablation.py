# %% [markdown]
# # Gen-Gibbs ablations: why a learned chain errs, and how it can tell
#
# The [last page](learning) collapsed the path, which is our addition. Here we take our additions
# out again, to see what each is worth, on simulated series and on real ones. Then we test the
# warning that a fit gives when it is far off.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 1000  # time steps in a data set
training = 1500  # steps, for each network
data_sets = 30  # of each model

# %% tags=["hide-input"]
import functools
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpyro.distributions import LogNormal, Normal

import latentpath as lp
from latentpath.book import Page
from latentpath.book.style import BLUE, GREEK, GREY, ORANGE
from latentpath.chapters.gengibbs.experiments.invariance import one_sweep_moves
from latentpath.models import LinearGaussian, StochasticVolatility
from latentpath.models.priors import persistence_prior

page = Page("gengibbs", level, seed, brief=True)

# %% [markdown]
# The models and priors are those of the last page. Without collapsing, each parameter's network
# reads one drawn path, and two other additions come into play.
#
# - **Learned paths.** The networks train on paths that the learned smoother drew, and not on true
#   ones. They so learn to undo its errors.
# - **Thinning.** The state's parameters see the path only every few time steps, which loosens its
#   grip. The linear model forgets too quickly to be thinned.

# %%
AMORTISED = {"without": ["rounds"]}
VARIANTS = {
    "Collapsed": {},
    "Collapsed, a third of the series": {"series": 30_000},
    "Collapsed, a fortieth": {"series": 2250},
    "Both others": {"series": 30_000, "without": ["collapsing"]},
    "Plain": {"series": 30_000, "without": ["collapsing", "learned paths", "thinning"]},
    "Learned paths alone": {"series": 30_000, "without": ["collapsing", "thinning"]},
    "Thinning alone": {"series": 30_000, "without": ["collapsing", "learned paths"]},
}

# %% tags=["hide-input"]
SHAPE = {"phi": persistence_prior(18.0, 2.0), "sigma": LogNormal(-0.5, 0.3)}
MODELS = {
    "Gaussian SV": (StochasticVolatility(), StochasticVolatility().training_prior().parts),
    "Linear Gaussian": (LinearGaussian(), SHAPE | {"tau": LogNormal(0.0, 0.3)}),
}
ENTRIES = [(name, variant) for variant in list(VARIANTS)[:5] for name in MODELS]
ENTRIES += [("Gaussian SV", variant) for variant in list(VARIANTS)[5:]]
T, STEPS, EFFORT = (length, training, {}) if level == "paper" else (100, 5, {"series": 512})
# Another processor's rounding grows along a chain, and these columns jump with it.
JUMPY = dict.fromkeys(["ess", "r_hat", "lower", "opinion", "push", "predicted", "gap"], np.inf)


def priors(name: str) -> dict:
    return {"mu": Normal(0.0, 0.75)} | MODELS[name][1]


def data_set(name: str, number: int) -> pd.Series:
    truth = lp.models.sample_prior(MODELS[name][0], jax.random.key(number), priors(name))
    return lp.models.simulate(truth.replace(), T, seed=number).y


@functools.cache
def filter_of(name: str) -> lp.gengibbs.Networks:
    return lp.gengibbs.train_filter(MODELS[name][0], priors=priors(name), steps=STEPS)


@functools.cache
def trained(name: str, variant: str) -> lp.gengibbs.Networks:
    how = AMORTISED | VARIANTS[variant] | EFFORT | {"steps": STEPS, "reuse": filter_of(name)}
    return lp.gengibbs.train(MODELS[name][0], T, priors=priors(name), **how)


def sampled(name: str, variant: str, y: pd.Series, draws: int, seed: int) -> Any:
    """A chain that reads paths mixes slowly, so it gets twice the draws."""
    slow = "without" in VARIANTS[variant]
    how = {"draws": draws * (1 + slow), "warmup": draws // (3 if slow else 12), "seed": seed}
    with lp.errors.heard_warnings(repeat=False):
        return lp.gengibbs.sample(trained(name, variant), y, **how)


def exact(name: str, y: pd.Series, draws: int) -> lp.Draws:
    return lp.rqi.sample(MODELS[name][0], y, priors=priors(name), draws=draws).draws


# %% [markdown]
# ## One bad case, taken apart
#
# We picked this linear Gaussian series because the uncollapsed chain did worst on it, out of
# twenty. A right sweep would leave draws from the exact posterior as they are, in distribution. So
# we give thousands of exact draws one sweep each, and see how they move.


# %% tags=["hide-input"]
@page.experiment(
    number=3_947_852_877,
    draws=300,
    starts=2048,
    quick={"draws": 24, "starts": 16},
    noise={"step": 0.1},
    witness_slack=JUMPY | {"Linear Gaussian": 0.1},
)
def bad_case(seed: int, number: int, draws: int, starts: int) -> pd.DataFrame:
    y, tables = data_set(name := "Linear Gaussian", number), []
    right = exact(name, y, starts)
    for variant in ("Both others", "Collapsed"):
        found = sampled(name, variant, y, draws, 1)
        table = one_sweep_moves(trained(name, variant), y, right, found.draws, seed)
        tables.append(table.assign(opinion=found.second_opinion, variant=variant, model=name))
    return pd.concat(tables)


case = bad_case.table.replace({"name": GREEK, "variant": {"Both others": "Not collapsed"}})
case = case.set_index(["variant", "name"])[["push", "step", "predicted", "gap", "opinion"]]
page.table(
    case,
    "In exact standard deviations, on the unconstrained scale: one sweep's mean move (push) and "
    "its standard deviation (step); the gap at which the chain's pull back toward the mean would "
    "balance that push; the gap that the chain reached; and the move that the second opinion, "
    "below, asks for.",
    bad_case,
)
slow, quick = (case.loc[variant].abs() for variant in ("Not collapsed", "Collapsed"))
page.quote(".2f", push=slow["push"].max(), mended=quick["gap"].max())
page.quote(".1f", predicted=slow["predicted"].max(), reached=slow["gap"].max())
page.finding(
    "Abstract, claim 2",
    "A chain that reads drawn paths magnifies its networks' small errors",
    ours=f"a push of {slow['push'].max():.2f} standard deviations a sweep leaves it "
    f"{slow['gap'].max():.1f} off; collapsed, it is {quick['gap'].max():.2f} off",
    holds=slow["predicted"].max() > 10 * slow["push"].max() and quick["gap"].max() < 0.5,
    fails_if="the push is magnified under tenfold, or the collapsed chain misses too",
)

# %% [markdown]
# The networks are not bad: a sweep pushes the draws by only {glue:text}`push` standard deviations.
# But the data hardly tell a rough path with little noise from a smooth one with much, while any one
# path settles the matter. So along that ridge the chain has almost no pull back to the middle. The
# pushes add up to {glue:text}`predicted` standard deviations by a linear reckoning, and the real
# chain slides on to {glue:text}`reached`. The collapsed chain is pushed about as hard, but it
# forgets each sweep at the next, and ends {glue:text}`mended` standard deviations off.
#
# ## What each addition is worth
#
# Every variant fits the same new data sets, with the same filter.


# %% tags=["hide-input"]
@page.experiment(
    units=2,
    data_sets=data_sets,
    draws=250,
    quick={"data_sets": 1, "draws": 16},
    witness_slack=JUMPY,
)
def answers(unit: int, data_sets: int, draws: int) -> pd.DataFrame:
    name, numbers = list(MODELS)[unit], 50_000 + seed + np.arange(data_sets)
    tables = {n: exact(name, data_set(name, int(n)), draws).summary() for n in numbers}
    return pd.concat(tables, names=["number", "name"])[["mean", "sd"]].assign(model=name)


@page.experiment(
    units=len(ENTRIES),
    data_sets=data_sets,
    draws=300,
    quick={"units": (1, 3, 5, 7, 9, 10, 11), "data_sets": 1, "draws": 24},
    noise={"mean": 0.1},
    witness_slack=JUMPY | dict.fromkeys(MODELS, 0.1),
)
def variants(unit: int, data_sets: int, draws: int) -> pd.DataFrame:
    (name, variant), tables = ENTRIES[unit], {}
    for number in range(50_000 + seed, 50_000 + seed + data_sets):
        try:
            found = sampled(name, variant, data_set(name, number), draws, number)
        except lp.NumericalError:  # the chain ran away, and the fit is refused
            continue
        more = {"r_hat": found.draws.split_r_hat(), "opinion": found.second_opinion}
        tables[number] = found.draws.summary().assign(**more)
    table = pd.concat(tables, names=["number", "name"])[["mean", "sd", "ess", "r_hat", "opinion"]]
    return table.assign(model=name, variant=variant)


rows = variants.table.merge(answers.table, on=["model", "number", "name"], suffixes=("", "_exact"))
rows["gap"] = (rows["mean"] - rows["mean_exact"]).abs() / rows["sd_exact"]
rows["opinion"] = rows["opinion"].abs()
fits = rows.groupby(["model", "variant", "number"], sort=False).agg(
    {"gap": "max", "opinion": "max", "r_hat": "max", "ess": "min"}
)
groups = fits.groupby(["model", "variant"], sort=False)
worth = groups["gap"].agg(median="median", worst="max", misses=lambda gap: (gap > 0.5).sum())
worth["refused"] = variants.settings["data_sets"] - groups.size()
worth = worth.assign(effective=groups["ess"].median()).sort_index(level=0, sort_remaining=False)
page.table(
    worth,
    f"Over {variants.settings['data_sets']} data sets, the gap in each one's worst parameter, in "
    "exact standard deviations; how many are over a half; how many chains ran away, so that the "
    "fit was refused; and the median of the fewest effective draws.",
    variants,
    answers,
    digits={"median": 2, "worst": 2, "misses": 0, "refused": 0, "effective": 0},
)
misses = (worth["misses"] + worth["refused"]).groupby("variant").sum()
page.quote(
    ".0f",
    fitted=variants.settings["data_sets"] * len(MODELS),
    plain=misses["Plain"],
    both_others=misses["Both others"],
    third=misses["Collapsed, a third of the series"],
    whole=misses.get("Collapsed", np.nan),
    fortieth=misses.get("Collapsed, a fortieth", np.nan),
)
page.quote(".0f", wildest=worth["worst"].xs("Both others", level="variant").max())

# %% [markdown]
# Of the {glue:text}`fitted` data sets, the plain chain misses in {glue:text}`plain`.
#
# - **Learned paths and thinning** bring that down to {glue:text}`both_others`. Learned paths do
#   most of it, and thinning makes the chain mix faster. But together they have the worst miss of
#   all, at {glue:text}`wildest` standard deviations.
# - **Collapsing matters most.** On the same number of training series it misses in
#   {glue:text}`third`, and it gives many times the effective draws from half the sweeps.
# - **It needs enough simulations.** Full training, on three times as many, misses in
#   {glue:text}`whole`. A fortieth of that misses in {glue:text}`fortieth`, which is worse than the
#   plain chain.
#
# ## Real returns
#
# So far the model has made its own data. Real returns have heavier tails, and a fall raises their
# volatility. The exact posterior of a wrong model is still well defined, but the networks have
# never seen such series, and must guess. We fit the Gaussian model to the S&P 500 since 1928, in
# stretches of 1,000 days.
#
# One more addition serves here. This model takes a return's sign for a coin toss, so its likelihood
# is the same under any signs. The library finds that out from draws, and gives the networks **fresh
# signs** at each sweep. The real ones then cannot mislead them.

# %% tags=["hide-input"]
ON_REAL = {
    "Collapsed": {},
    "Collapsed, signs as they are": {"without": ["fresh signs"]},
    "Not collapsed": VARIANTS["Both others"],
}


@page.experiment(
    data={"prices": "sp500-prices"},
    units=1 + len(ON_REAL),
    stretches=24,
    draws=250,
    quick={"stretches": 1, "draws": 24},
    noise={"mean": 0.1},
    witness_slack=JUMPY | dict.fromkeys(ON_REAL, 0.1),
)
def real_returns(prices: pd.Series, unit: int, stretches: int, draws: int) -> pd.DataFrame:
    name, variant, tables = "Gaussian SV", [*ON_REAL, "Exact"][unit], {}
    if variant != "Exact":
        how = AMORTISED | ON_REAL[variant] | EFFORT | {"steps": STEPS, "reuse": filter_of(name)}
        networks = lp.gengibbs.train(MODELS[name][0], T, priors=priors(name), **how)
    for y in 100 * np.diff(np.log(prices))[-stretches * T :].reshape(-1, T):
        if variant == "Exact":
            table = exact(name, y - y.mean(), draws).summary()
        else:
            slow = variant == "Not collapsed"
            sweeps = {"draws": draws * (1 + slow), "warmup": draws // (3 if slow else 12)}
            with lp.errors.heard_warnings(repeat=False):
                found = lp.gengibbs.sample(networks, y - y.mean(), **sweeps)
            table = found.draws.summary().assign(opinion=found.second_opinion)
        tables[len(tables)] = table.reindex(columns=["mean", "sd", "opinion"])
    return pd.concat(tables, names=["stretch", "name"]).assign(variant=variant)


real = real_returns.table.set_index(["variant", "stretch", "name"])
right, real = real.loc["Exact"], real.drop("Exact", level="variant")
real["gap"] = (real["mean"] - right["mean"]) / right["sd"]
real = real[["gap", "opinion"]].abs().groupby(["variant", "stretch"], sort=False).max()
on_real = real.groupby("variant", sort=False).agg(
    median=("gap", "median"),
    worst=("gap", "max"),
    misses=("gap", lambda gap: (gap > 0.5).sum()),
    warned=("opinion", lambda opinion: (opinion > 1).sum()),
)
page.table(
    on_real.rename_axis(None),
    f"Over {real_returns.settings['stretches']} stretches of real returns, the gap in each one's "
    "worst parameter, in exact standard deviations; how many are over a half; and of how many the "
    "second opinion warned.",
    real_returns,
    digits={"median": 2, "worst": 2, "misses": 0, "warned": 0},
)
page.quote(".0f", real_misses=on_real["misses"].iloc[0], real_slow=on_real["misses"].iloc[-1])

# %% [markdown]
# Collapsing matters here too: it misses in {glue:text}`real_misses` of the stretches, and the chain
# that reads paths in {glue:text}`real_slow`. Fresh signs add less at this length. They guard
# against a training run that happens to lean on signs, which does more harm on a longer series. We
# added them after one such run missed badly in the [contest](../compare/contest). We also looked at
# the returns before 1988 while choosing that cure, so this table is no held-out test.
#
# No cure of this kind covers all that a model leaves out. Expect larger errors on a long real
# series than on a simulated one.
#
# ## The second opinion
#
# After sampling, the library simulates a thousand series around its answer. It fits a straight line
# from their summaries back to their parameters, and reads the line at the real series. That uses no
# density, and none of the parameters' networks. If the line would move a mean by over one
# standard deviation, the fit warns. We fixed that threshold before this run.

# %% tags=["hide-input"]
figure, panel = plt.subplots(figsize=(7.2, 3.2))
collapsed = fits.index.get_level_values("variant").str.startswith("Collapsed")
for part, mark, colour, label in [
    (~collapsed, "x", ORANGE, "Not collapsed"),
    (collapsed, ".", BLUE, "Collapsed"),
]:
    panel.loglog(fits["gap"][part], fits["opinion"][part], mark, color=colour, label=label, ms=5)
panel.axhline(1, color=GREY, linewidth=0.8)
panel.axvspan(0.5, 1, color=GREY, alpha=0.15, linewidth=0)
panel.set(xlabel="True gap (standard deviations)", ylabel="Second opinion")
for axis in (panel.xaxis, panel.yaxis):
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
figure.legend(loc="outside lower center", ncols=2)
page.figure(
    figure,
    "Every fit to simulated data above, by its worst parameter. Those above the line warn.",
    variants,
    alt="The second opinion rises with the true gap, above a floor of about a third.",
)
KINDS = ["Near (under 0.5)", "Between", "Far off (1 to 2)", "Very far (over 2)"]
kinds = pd.cut(fits["gap"], [0, 0.5, 1, 2, np.inf], labels=KINDS)
warned = pd.DataFrame(
    {
        "second opinion": fits["opinion"] > 1,
        "poor mixing": (fits["r_hat"] >= 1.05) | (fits["ess"] <= 100),
    }
)
warned = warned.assign(either=warned.any(axis=1)).groupby(kinds, observed=False)
alarms = warned.sum().assign(**{"out of": warned.size()})
page.table(
    alarms.rename_axis(None),
    "How many fits warn, by their true gap. The warning of poor mixing is that of lp.fit.",
    variants,
    digits=0,
)
far, near = alarms.iloc[2:].sum(), alarms.iloc[0]
page.finding(
    "Abstract, claim 2",
    "The second opinion warns of most fits whose mean is far from the exact one, and of few others",
    ours=f"the second opinion warns of {far['second opinion']} of {far['out of']} fits that are "
    f"over a standard deviation off, and of {near['second opinion']} of {near['out of']} within a "
    "half",
    holds=far["second opinion"] > far["out of"] / 2
    and near["second opinion"] < near["out of"] / 10,
    fails_if="it misses half of the first, or warns of a tenth of the second",
)

# %% [markdown]
# The second opinion catches the grossest errors, and seldom cries wolf. It misses some of those
# between one and two standard deviations, and nearly all below. So silence does not prove that a
# fit is right. On the [last page](learning), where errors were small, most of its warnings were
# false.
#
# Poor mixing is a weaker guide. It flags most chains that read paths, whether right or wrong.
#
# The check shares the learned filter with the fit. So it cannot see what that filter passes over,
# such as a crash under normal noise, which has [a warning of its own](../compare/robustness).

# %% [markdown]
# ## Exercises
#
# **1.** A chain keeps a share $r$ of its distance from the posterior mean at each sweep, and a
# network adds a bias of 0.05. Where does it settle, at $r = 0.2$ and at $r = 0.99$?

# %% tags=["hide-cell"]
# At 0.05 / (1 - r). Collapsing works by making r small.
for r in (0.2, 0.99):
    print(f"r = {r}: {0.05 * np.sum(r ** np.arange(5000)):.2f}")

# %% [markdown]
# **2.** Fresh signs are valid only if the likelihood ignores the signs. Check that for basic
# volatility, and for volatility with leverage.

# %% tags=["hide-cell"]
# Leverage links a return's sign to the next variance, so there the signs carry information.
signs = np.random.default_rng(0).choice([-1, 1], 500)
for model in (StochasticVolatility(), lp.models.LeveragedVolatility(rho=-0.7)):
    returns = lp.models.simulate(model, 500).y
    change = lp.rqi.loglik(model, returns) - lp.rqi.loglik(model, signs * returns)
    print(f"{type(model).__name__}: {change:.1f}")
