"""Holding a contest between samplers: the choice of a step, a chain's grades, and a ranking."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpyro.diagnostics import split_gelman_rubin

from latentpath.sgld import stein_discrepancy

_SHORTEST_CHAIN = 4


def at_best_step(
    attempt: Callable[[float, int], pd.DataFrame], epsilons: Sequence[float], chains: int
) -> pd.DataFrame:
    """Chain 0 tries each step size, and the one with the lowest KSD gets the other chains.

    Args:
        attempt: from a step size and a chain's number, a row for each parameter with its log10
            `ksd`. The result adds `epsilon`, `chain`, and whether the step was `chosen`.
    """
    tables = {(epsilon, 0): attempt(epsilon, 0) for epsilon in epsilons}
    best = min(epsilons, key=lambda epsilon: total_ksd(tables[epsilon, 0]["ksd"]))
    tables |= {(best, chain): attempt(best, chain) for chain in range(1, chains)}
    return pd.concat(
        table.assign(epsilon=float(epsilon), chain=chain, chosen=epsilon == best)
        for (epsilon, chain), table in tables.items()
    )


def total_ksd(by_parameter: pd.Series) -> float:
    """The log10 of a sum, from the log10 of its terms."""
    return float(np.log10((10**by_parameter).sum()))


def log_ksd(points: np.ndarray, gradients: np.ndarray, names: Sequence[str]) -> pd.Series:
    """By parameter, summed over its entries. It is infinite where a gradient is not finite."""
    terms = np.full(len(names), np.inf)
    if np.isfinite(gradients).all():
        terms = stein_discrepancy(points, gradients, marginal=True)
    return np.log10(
        pd.Series(terms, pd.Index(names, name="name")).groupby("name", sort=False).sum()
    )


def against_exact(points: np.ndarray, exact: pd.DataFrame) -> pd.DataFrame:
    """One chain's grades by parameter, given each coordinate's `name`, `mean` and `sd`.

    `gap` is the root mean square miss of the mean in exact deviations, `width` the typical ratio
    of the deviations, and `r_hat` the worst split R-hat.
    """
    r_hat = np.full(points.shape[1], np.inf)
    if len(points) >= _SHORTEST_CHAIN and np.ptp(points, axis=0).all():
        r_hat = split_gelman_rubin(points[None])
    grades = exact.assign(
        gap=((points.mean(axis=0) - exact["mean"]) / exact["sd"]) ** 2,
        width=points.std(axis=0) / exact["sd"],
        r_hat=r_hat,
    )
    rules = {"gap": lambda squares: squares.mean() ** 0.5, "width": "median", "r_hat": "max"}
    return grades.groupby("name", sort=False).agg(rules)


def ranking(lower: pd.Series, higher: pd.Series, published: float = np.inf) -> dict[str, Any]:
    """The `holds` and `decisive` of the claim that one sampler's chains score below another's.

    A gap within the chains' spread is a tie. A tie refutes the claim if the `published` gap lies
    beyond that spread, and otherwise leaves it open.

    >>> ranking(pd.Series([1.0, 1.2]), pd.Series([1.1, 1.2]), published=0.8)
    {'holds': False, 'decisive': True}
    """
    gap, spread = higher.mean() - lower.mean(), np.hypot(lower.std(), higher.std())
    decisive = abs(gap) > spread or (np.isfinite(published) and published > gap + spread)
    return {"holds": bool(gap > spread), "decisive": bool(decisive)}
