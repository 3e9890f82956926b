"""How good a chain is: its kernel Stein discrepancy (KSD), and its error against exact draws."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpyro.diagnostics import split_gelman_rubin

from latentpath.sgld import stein_discrepancy

_MIN_DRAWS_FOR_R_HAT = 4  # two in each half


def evenly_spaced_rows(length: int, count: int) -> np.ndarray:
    """Return `count` evenly spaced row numbers out of `length`, or all if there are fewer."""
    return np.unique(np.linspace(0, length - 1, count).astype(int))


def log_ksd(points: np.ndarray, gradients: np.ndarray, names: Sequence[str]) -> pd.Series:
    """Return log10 of each parameter's KSD, equation (29), summed over the parameter's entries.

    Args:
        points: draws, of shape (draws, coordinates).
        gradients: of the log posterior at each. If any is not finite, every KSD is infinite.
        names: the parameter that each coordinate belongs to.
    """
    terms = np.full(len(names), np.inf)
    if np.isfinite(gradients).all():
        terms = stein_discrepancy(points, gradients, marginal=True)
    by_coordinate = pd.Series(terms, pd.Index(names, name="name"))
    return np.log10(by_coordinate.groupby("name", sort=False).sum())


def total_ksd(by_parameter: pd.Series) -> float:
    """Return log10 of the total KSD, from log10 of each parameter's."""
    return float(np.log10((10**by_parameter).sum()))


def compare_with_exact(points: np.ndarray, exact: pd.DataFrame) -> pd.DataFrame:
    """Measure one chain against the exact posterior.

    Args:
        points: the chain, of shape (draws, coordinates).
        exact: a row for each coordinate, with its parameter's `name`, and its `mean` and `sd`.

    Returns:
        A row for each parameter. Over its coordinates, `gap` is the root mean square of
        (chain mean - mean) / sd, `width` the median of chain sd / sd, and `r_hat` the largest
        split R-hat, which is infinite for a chain that is too short or never moves.
    """
    r_hat = np.full(points.shape[1], np.inf)
    if len(points) >= _MIN_DRAWS_FOR_R_HAT and np.ptp(points, axis=0).all():
        r_hat = split_gelman_rubin(points[None])
    by_coordinate = exact.assign(
        gap=((points.mean(axis=0) - exact["mean"]) / exact["sd"]) ** 2,
        width=points.std(axis=0) / exact["sd"],
        r_hat=r_hat,
    )
    rules = {"gap": lambda squares: squares.mean() ** 0.5, "width": "median", "r_hat": "max"}
    return by_coordinate.groupby("name", sort=False).agg(rules)


def run_at_best_step_size(
    evaluate: Callable[[float, int], pd.DataFrame], epsilons: Sequence[float], chains: int
) -> pd.DataFrame:
    """Run chain 0 at each step size, and the other chains at the size with the lowest total KSD.

    Args:
        evaluate: maps a step size and a chain's number to a table with a row for each parameter,
            and its log10 KSD in the column `ksd`.
        epsilons: the step sizes.
        chains: how many the best size gets, with chain 0.

    Returns:
        All those tables, with the columns `epsilon`, `chain`, and whether the size was `chosen`.
    """
    tables = {(epsilon, 0): evaluate(epsilon, 0) for epsilon in epsilons}
    best = min(epsilons, key=lambda epsilon: total_ksd(tables[epsilon, 0]["ksd"]))
    tables |= {(best, chain): evaluate(best, chain) for chain in range(1, chains)}
    return pd.concat(
        table.assign(epsilon=float(epsilon), chain=chain, chosen=epsilon == best)
        for (epsilon, chain), table in tables.items()
    )


def scores_lower(lower: pd.Series, higher: pd.Series, published: float = np.inf) -> dict[str, bool]:
    """Test the claim that one sampler's chains score `lower` than another's, `higher`.

    The two tie if their means differ by less than sqrt(sd_1^2 + sd_2^2), with standard deviations
    over chains. A tie refutes the claim if the `published` difference exceeds ours by more than
    that, and otherwise leaves it open.

    Returns:
        The `holds` and `decisive` of `Page.check`.

    >>> scores_lower(pd.Series([1.0, 1.2]), pd.Series([1.1, 1.2]), published=0.8)
    {'holds': False, 'decisive': True}
    """
    difference = higher.mean() - lower.mean()
    margin = np.hypot(lower.std(), higher.std())
    rules_out_published = np.isfinite(published) and published > difference + margin
    decisive = abs(difference) > margin or rules_out_published
    return {"holds": bool(difference > margin), "decisive": bool(decisive)}
