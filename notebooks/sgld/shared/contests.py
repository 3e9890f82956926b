import functools

import numpy as np
import pandas as pd
from latentpath.chapters.sgld.experiments.sampler_contests import against_exact, at_best_step

import latentpath as lp


def attempt(contest: str, method: str, steps: int, epsilon: float, chain: int) -> pd.DataFrame:
    model, y = CONTESTS[contest][0], series(contest)
    with lp.errors.heard_warnings(repeat=False):  # a step that is too large loses the search
        found = run(model, method, y if steps > 1 else y[:1000], epsilon, steps or 1, chain)
    kept = found.points[0, found.points.shape[1] // 3 :]
    graded = kept[np.unique(np.linspace(0, len(kept) - 1, 400).astype(int))]
    exact = exact_posteriors.table.query("contest == @contest and chain == 0")
    table = against_exact(kept, exact).join(squared_errors(model, found))
    return table.assign(ksd=discrepancy(contest, graded), diverged=found.diverged[0])


@page.experiment(
    units=len(ENTRIES),
    steps=STEPS,
    epsilons=(1, 0.1, 0.01, 0.001),
    chains=5,
    quick={"steps": [10] * len(ENTRIES), "epsilons": (0.01,), "chains": 2},
    noise={"ksd": 0.5},
    witness_slack=1e-4,
)
def contests(unit: int, steps: list, epsilons: tuple, chains: int) -> pd.DataFrame:
    (contest, method), count = ENTRIES[unit], steps[unit]
    tried = epsilons[-1:] if method == "Gibbs" or count < 2 else epsilons
    table = at_best_step(functools.partial(attempt, contest, method, count), tried, chains)
    return table.assign(contest=contest, method=method, steps=count)


BARE, BUFFERED = "No buffer, PF", "Buffer, PF"
results = dict(iter(contests.table.query("chosen").groupby("contest")))
