"""The tables of a contest between samplers, from the rows that `at_best_step` chose."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from latentpath.chapters.sgld.experiments.sampler_contests import total_ksd

from latentpath.book.style import GREEK

_CONVERGED = 1.1  # split R-hat
_GRADES = ("gap", "width")


def totals(rows: pd.DataFrame) -> pd.DataFrame:
    """The total log10 KSD, with a row for each chain and a column for each method."""
    by_chain = rows.groupby(["chain", "method"], sort=False)["ksd"].agg(total_ksd)
    return by_chain.unstack(sort=False)


def ksd_table(
    rows: pd.DataFrame, published: Sequence[Sequence[float]], floor: pd.DataFrame
) -> pd.DataFrame:
    """Mean (deviation) over chains [published mean], above the same for exact draws."""
    both = pd.concat([rows, floor.assign(method="Floor")])
    table = both.pivot_table("ksd", ["method", "chain"], "name", sort=False)
    ours = table.assign(total=table.apply(total_ksd, axis=1)).groupby("method", sort=False)
    cells = ours.mean().map("{:.2f}".format) + ours.std().map(" ({:.2f})".format)
    cells.iloc[:-1] += np.vectorize(" [{:.2f}]".format)(published)
    return cells.replace("-", "−", regex=True).rename(columns=GREEK)


def convergence_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Each method's effort, its median gap / width by parameter, and a mark for each chain."""
    gap, width = (rows.pivot_table(n, "method", "name", "median", sort=False) for n in _GRADES)
    by_method = rows.groupby("method", sort=False).first()
    worst = rows.groupby(["method", "chain"], sort=False)["r_hat"].max()
    marks = (worst < _CONVERGED).map({True: "●", False: "○"}).groupby("method").agg("".join)
    has_step = (by_method["steps"] > 1) & (by_method.index != "Gibbs")
    facts = {
        "ε": by_method["epsilon"].map("{:g}".format).where(has_step, "–"),
        "steps": by_method["steps"].map("{:,}".format),
        "converged": marks.str.findall(".{1,5}").str.join(" "),
    }
    cells = gap.map("{:,.1f}".format) + width.map(" / {:,.1f}".format)
    return cells.rename(columns=GREEK).assign(**facts)
