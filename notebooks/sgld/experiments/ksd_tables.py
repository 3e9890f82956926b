"""The tables and the claim that compare samplers by their kernel Stein discrepancy (KSD).

In each function, `rows` has one row for each `method`, `chain` and parameter `name`, with its
log10 `ksd`. And `published` has the paper's means of log10 KSD: a row for each method, in the same
order, with a value for each parameter and then the total.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from latentpath.book.style import GREEK
from latentpath.chapters.sgld.experiments.diagnostics import scores_lower, total_ksd

Published: TypeAlias = Sequence[Sequence[float]]

MAIN_CLAIM = "A buffered sampler draws the best posterior in equal time"
_MAX_R_HAT = 1.1  # the usual threshold of convergence


def total_ksd_by_chain(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the total log10 KSD, with a row for each chain and a column for each method."""
    by_chain = rows.groupby(["chain", "method"], sort=False)["ksd"].agg(total_ksd)
    return by_chain.unstack(sort=False)


def ksd_table(rows: pd.DataFrame, published: Published, exact: pd.DataFrame) -> pd.DataFrame:
    """Return cells of "mean (standard deviation) [published mean]", by method and parameter.

    The last row, "Floor", is for the sets of exact draws whose rows are in `exact`.
    """
    both = pd.concat([rows, exact.assign(method="Floor")])
    table = both.pivot_table("ksd", ["method", "chain"], "name", sort=False)
    ours = table.assign(total=table.apply(total_ksd, axis=1)).groupby("method", sort=False)
    cells = ours.mean().map("{:.2f}".format) + ours.std().map(" ({:.2f})".format)
    cells.iloc[:-1] += np.vectorize(" [{:.2f}]".format)(published)
    return cells.replace("-", "−", regex=True).rename(columns=GREEK)


def convergence_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each method's median "gap / width", step size, steps, and which chains converged.

    The `rows` also need `epsilon`, `steps` and the columns of `compare_with_exact`.
    """
    gap = rows.pivot_table("gap", "method", "name", "median", sort=False)
    width = rows.pivot_table("width", "method", "name", "median", sort=False)
    by_method = rows.groupby("method", sort=False).first()
    converged = rows.groupby(["method", "chain"], sort=False)["r_hat"].max() < _MAX_R_HAT
    marks = converged.map({True: "●", False: "○"}).groupby("method").agg("".join)
    has_step_size = (by_method["steps"] > 1) & (by_method.index != "Gibbs")
    columns = {
        "ε": by_method["epsilon"].map("{:g}".format).where(has_step_size, "–"),
        "steps": by_method["steps"].map("{:,}".format),
        "converged": marks.str.findall(".{1,5}").str.join(" "),  # in groups of five
    }
    cells = gap.map("{:,.1f}".format) + width.map(" / {:,.1f}".format)
    return cells.rename(columns=GREEK).assign(**columns)


def ksd_ranking(
    rows: pd.DataFrame,
    published: Published,
    winners: Sequence[str],
    rivals: Sequence[str],
    *,
    name_methods: bool = False,
) -> dict[str, Any]:
    """Test whether the worst of the `winners` has a lower total KSD than the best of the `rivals`.

    Returns:
        Keywords for `Page.check`. With `name_methods`, our result names the two methods.
    """
    ours = total_ksd_by_chain(rows)
    theirs = pd.Series([row[-1] for row in published], ours.columns)
    winner, rival = ours[winners].mean().idxmax(), ours[rivals].mean().idxmin()
    low, high = theirs[winners].max(), theirs[rivals].min()

    def describe(method: str) -> str:
        score = f"{ours[method].mean():.2f} ± {ours[method].std():.2f}"
        return f"{score} ({method})" if name_methods else score

    return {
        **scores_lower(ours[winner], ours[rival], high - low),
        "published": f"a log₁₀ KSD of {low:.2f} against {high:.2f}",
        "ours": f"{describe(winner)} against {describe(rival)}",
        "fails_if": "the expected winner's KSD is higher, or if we can rule out the published gap",
    }
