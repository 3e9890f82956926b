import jax
import numpy as np
import pandas as pd
from latentpath.chapters.sgld.experiments.garch_with_outliers import garch_likelihood_with_outliers
from latentpath.chapters.sgld.experiments.sampler_contests import against_exact, total_ksd

import latentpath as lp
from latentpath.models import Data


def attempt(
    minutes: pd.Series, entry: int, steps: list, epsilon: float, chain: int
) -> pd.DataFrame:
    (name, method), (train, test) = ENTRIES[entry], split(minutes)
    with lp.errors.heard_warnings(repeat=False):  # a step that is too large loses the search
        found = run(name, method, train, epsilon, steps[entry], seed + chain)
    kept = found.points[0, (dropped := found.points.shape[1] // 3) :]
    table = pd.DataFrame({"name": found.names, "mean": kept.mean(axis=0), "sd": kept.std(axis=0)})
    r_hat = against_exact(kept, table)["r_hat"]
    table = table.set_index("name").add_prefix("chain_").assign(r_hat=r_hat)
    table = table.join(found.draws.after(dropped).summary()[["mean", "sd"]])
    runaway = found.diverged[0] or not table.loc["tau", "mean"] < 10 * train.y.std()
    table = table.assign(model=name, method=method, epsilon=float(epsilon), chain=chain)
    table = table.assign(steps=steps[entry], runaway=runaway)
    if found.diverged[0]:
        return table.assign(ksd=np.inf)
    graded = kept[np.unique(np.linspace(0, len(kept) - 1, GRADED).astype(int))]
    table = table.join(discrepancy(referee(MODELS[name], train), graded))
    return table if runaway else table.assign(held_out=held_out(name, table["mean"], test))


def held_out(name: str, values: pd.Series, test: Data) -> float:
    fitted = MODELS[name].replace(**values)
    if name == "Volatility":
        return lp.rqi.loglik(fitted, test, tolerance=0.1)
    with jax.enable_x64(True):
        return float(garch_likelihood_with_outliers(test.y, test.segments)(fitted))


EPSILONS = (1, 0.1, 0.01, 0.001)
CHAINS = {"data": MINUTES, "units": 4 * len(ENTRIES), "steps": STEPS, "noise": {"ksd": 0.5}}
QUICK = {"units": range(3, 4 * len(ENTRIES), 4), "steps": [4] * len(ENTRIES)}


@page.experiment(**CHAINS, quick=QUICK, witness_slack=0.01)
def minute_trials(minutes: pd.Series, unit: int, steps: list) -> pd.DataFrame:
    return attempt(minutes, unit // 4, steps, EPSILONS[unit % 4], 0)


keys = ["model", "method", "epsilon"]
trials = minute_trials.table.groupby(keys).agg({"ksd": total_ksd, "runaway": "any"})
ranked = trials.reset_index().sort_values(["runaway", "ksd"]).groupby(keys[:2])["epsilon"].first()


@page.experiment(**CHAINS, epsilons=[ranked[e] for e in ENTRIES], quick=QUICK, witness_slack=0.01)
def minute_chains(minutes: pd.Series, unit: int, steps: list, epsilons: list) -> pd.DataFrame:
    return attempt(minutes, unit // 4, steps, epsilons[unit // 4], 1 + unit % 4)


results = pd.concat([minute_trials.table.merge(ranked.reset_index()), minute_chains.table])
