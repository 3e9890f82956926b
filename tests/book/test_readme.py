"""Each figure in the README is the one that the book's records give."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from latentpath_builder.stored_claims import stored_claims

ROOT = Path(__file__).parents[2]
README = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())


def quoted(chapter, page):
    """The numbers that a page quotes, which `--update` stores with its claims."""
    assert stored_claims(ROOT, chapter) is not None, f"run `latentpath book {chapter} --update`"
    numbers = json.loads((ROOT / "notebooks" / chapter / "numbers.json").read_text("utf-8"))
    return numbers[page]


def record(chapter, name):
    return pd.read_csv(ROOT / "data/results" / chapter / f"{name}.csv")


@pytest.mark.parametrize(
    ("chapter", "page", "sentence"),
    [
        ("leverage", "lecture", "which costs {lag_cost} in log-likelihood"),
        ("rqi", "union", "holds the path {plug_in}% of the time, and the band union {union}%"),
        (
            "gengibbs",
            "learning",
            "typically {typical} standard deviations from exact, and {largest} at worst",
        ),
        (
            "risk",
            "backtests",
            "{due} times. Our skewed model's was breached {skewed} times, the basic model's "
            "{basic}, and skewed-t GJR-GARCH's {skewed_garch}.",
        ),
        ("speed", "benchmarks", "typically {typical} times, {narrowest} at worst"),
        ("speed", "benchmarks", "| IF2, against pypomp | {search} times |"),
        (
            "speed",
            "benchmarks",
            "{exact_lead} times for basic volatility, {drift_lead} for drifting leverage",
        ),
        ("speed", "samplers", "{for_sigma} times for σ, but {for_state} for a single state"),
        ("speed", "practice", "{usual_ratio} times as long as one fit, and {worst_ratio} at worst"),
    ],
)
def test_a_number_that_a_page_quotes(chapter, page, sentence):
    assert sentence.format(**quoted(chapter, page)) in README


def test_the_time_of_a_fit_and_of_a_report():
    seconds = record("speed", "exact_fits").query("task == 'S&P 500'")["seconds"].median()
    assert f"returns takes {seconds:.1f} seconds once compiled" in README
    ratios = record("speed", "cold_starts").iloc[1:].eval("seconds / arch")
    assert (
        f"{ratios.median():.1f} times as long as `arch`'s GARCH, and {ratios.max():.1f} at"
        in README
    )


def test_the_lead_over_stochvol():
    runs = record("speed", "richer_draws").query("name == 'sigma' and draws == 4000")
    leads = runs.eval("ess / seconds / (peer_ess / peer_seconds)").groupby(runs["race"]).mean()
    sentence = "{:.0f} times for basic volatility, {:.0f} with t noise, {:.0f} with leverage"
    assert sentence.format(*leads[["Basic", "Student t", "Leverage"]]) in README


def test_the_number_of_classic_fits():
    published = [claim for claim in stored_claims(ROOT, "classics") if claim.outcome]
    assert re.search(r"(\d+) are classic fits", README)[1] == str(len(published))
