import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from latentpath.chapters.sgld.experiments.contest_tables import convergence_table, ksd_table, totals
from latentpath.chapters.sgld.experiments.sampler_contests import ranking

from latentpath.book.style import GREEK

floors = dict(iter(exact_posteriors.table.groupby("contest")))
# Means of log10 KSD: the paper's Tables C.1 to C.5, by parameter and then in total.
PUBLISHED = {
    "T = 1,000": [
        [0.09, -0.02, -0.16, 0.51],
        [0.01, 0.07, 0.20, 0.64],
        [0.38, 0.10, 0.44, 0.85],
        [1.53, -0.08, -0.04, 1.55],
        [1.55, -0.04, 0.10, 1.58],
        [0.18, 0.02, 0.04, 0.61],
        [0.27, 0.09, -0.11, 0.68],
    ],
    "T = 1,000,000": [
        [3.91, 3.43, 3.52, 4.23],
        [4.51, 4.21, 3.65, 4.85],
        [4.77, 4.11, 3.55, 4.92],
        [4.64, 3.25, 2.83, 4.68],
        [4.64, 3.19, 3.12, 4.68],
        [3.04, 1.57, 2.68, 3.25],
        [3.26, 1.70, 2.87, 3.43],
    ],
    "5 dimensions": [
        [1.74, 2.09, 1.64, 2.35],
        [1.78, 1.97, 1.44, 2.28],
        [0.84, 1.97, 1.40, 2.10],
        [1.18, 1.74, 1.44, 2.01],
    ],
    "10 dimensions": [
        [1.79, 2.13, 2.12, 2.52],
        [1.84, 2.40, 2.26, 2.71],
        [1.04, 2.08, 2.07, 2.39],
        [1.60, 2.37, 2.20, 2.64],
    ],
    "Volatility": [[0.68, 0.38, 0.44, 1.12], [1.49, -0.01, 0.09, 1.53], [0.35, 0.23, 0.21, 0.81]],
    "GARCH": [
        [0.29, 0.18, 0.04, 0.55, 0.97],
        [0.07, -0.15, -0.38, 0.56, 0.77],
        [-0.27, -0.69, -0.72, 0.12, 0.39],
    ],
}


SCALES = ["sigma", "tau"]
OUR_SETTINGS = {"5 dimensions", "10 dimensions", "GARCH"}  # their priors, and GARCH's start
UNMIXED = (
    "GARCH's windows start from the model's own law, which leaves little bias for a buffer to "
    "remove. And at the best step that does not run away, no chain has converged."
)
WHY = {
    ("Table 2", "T = 1,000,000"): "Our Gibbs sampler reaches the posterior within its budget, and "
    "beats every Langevin sampler. How many sweeps fit in that time depends on the code, and ours "
    "is not the authors'. The other six rank much as in the paper.",
    ("Table C.4", "Volatility"): "A tie, which more computing would not break. Some of the full "
    "gradient's chains diverge at its chosen step size, and that widens their spread past the gap.",
    ("Figure C.6", "GARCH"): UNMIXED,
    ("Table C.5", "GARCH"): UNMIXED,
}


def beside_the_paper(contest: str) -> pd.DataFrame:
    return ksd_table(results[contest], PUBLISHED[contest], floors[contest])


def judge(item: str, claim: str, contests: list[str], tests: list[dict], **facts: str) -> None:
    holds = all(test["holds"] for test in tests)
    page.check(
        item,
        claim,
        holds=holds,
        decisive=holds or any(test["decisive"] and not test["holds"] for test in tests),
        why=WHY.get((item, *contests), ""),
        stand_in=bool({*contests} & OUR_SETTINGS),
        main="A buffered sampler draws the best posterior in equal time",
        **facts,
    )


def rank(item: str, contest: str, claim: str, winners: list[str], rivals: list[str]) -> None:
    """Whether the worst of the winners has a lower KSD than the best of the rivals."""
    ours = totals(results[contest])
    theirs = pd.Series([row[-1] for row in PUBLISHED[contest]], ours.columns)
    winner, rival = ours[winners].mean().idxmax(), ours[rivals].mean().idxmin()
    low, high = theirs[winners].max(), theirs[rivals].min()
    judge(
        item,
        f"{contest}: {claim}",
        [contest],
        [ranking(ours[winner], ours[rival], high - low)],
        published=f"{low:.2f} against {high:.2f}",
        ours=" against ".join(
            f"{ours[m].mean():.2f} ± {ours[m].std():.2f}" for m in (winner, rival)
        ),
        fails_if="it is the higher, or ties where the published gap would have shown",
    )


def tabulate(item: str, contest: str) -> None:
    page.table(
        beside_the_paper(contest),
        f"{item}, {contest}. Log₁₀ KSD: our mean (deviation) over chains [published mean]. Each "
        f"chain had {BUDGETS[contest]:.0f} seconds.",
        contests,
        exact_posteriors,
    )
    page.table(
        convergence_table(results[contest]),
        f"{contest}, against the exact posterior: gap / width, and whether each chain converged.",
        contests,
    )
    if "Full, KF" in CONTESTS[contest][2] or "dimensions" in contest:
        rank(item, contest, "a buffer lowers the KSD of the particle sampler", [BUFFERED], [BARE])
    else:
        rank(item, contest, "the buffered sampler has the lowest KSD", [BUFFERED], SCALAR[2:5:2])


def plot(item: str, panels: list[tuple[str, str]], columns: int, tested: dict[str, list]) -> None:
    lines = len(panels) // columns
    figure, axes = plt.subplots(lines, columns, figsize=(7.2, 1.0 + 2.2 * lines))
    for panel, (contest, name) in zip(axes.ravel(), panels, strict=True):
        rows = results[contest][results[contest]["name"] == name]
        seconds = np.arange(1, 11) / 10 * BUDGETS[contest]
        for method, curve in rows.groupby("method", sort=False)[MOMENTS].median().iterrows():
            window, _, kind = method.partition(", ")
            place = [*WINDOWS, "Gibbs"].index(window)
            look, colour = "sdo^"[place] + ("--" if kind == "KF" else "-"), (2, 1, 0, 4)[place]
            panel.semilogy(seconds, curve, look, color=f"C{colour}", ms=2.5, label=method)
        panel.set(title=f"{contest}: {GREEK[name]}", xlabel="Seconds")
    axes.ravel()[0].set_ylabel("Squared error")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    page.figure(
        figure,
        f"{item}. Squared error of the running posterior mean against the true value: the median "
        "over chains.",
        contests,
        alt="Error against time for each method. Those without a buffer mostly level off higher.",
    )
    tests, ours = [], []
    for contest, names in tested.items():
        rows = results[contest][results[contest]["name"].isin(names)].eval("square = gap ** 2")
        gaps = rows.pivot_table("square", "chain", "method") ** 0.5
        tests.append(ranking(np.log2(gaps[BUFFERED]), np.log2(gaps[BARE]), published=1.0))
        typical = gaps.median()
        ours.append(f"{typical[BARE]:.1f} deviations against {typical[BUFFERED]:.1f} ({contest})")
    which = " and ".join(GREEK[name] for name in names)
    judge(
        item,
        f"Without a buffer, the particle sampler ends further from the exact mean of {which}",
        list(tested),
        tests,
        published="a bias at B = 0",
        ours="; ".join(ours),
        fails_if="it ends nearer, or ties where twice as far would have shown",
    )
