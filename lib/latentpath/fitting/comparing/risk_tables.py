"""Every model's daily value at risk and expected shortfall, and the table of their tests."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from latentpath.fitting.comparing.backtest import backtest
from latentpath.fitting.comparing.losses import diebold_mariano, quantile_loss
from latentpath.fitting.comparing.shortfall import shortfall_test

USUAL_LEVELS = (0.99, 0.975, 0.95)


def daily_table(
    held_out: pd.Series, risks: Mapping[str, np.ndarray], levels: tuple[float, ...]
) -> pd.DataFrame:
    """Return `Comparison.daily`.

    Args:
        held_out: the returns.
        risks: by model, its value at risk and expected shortfall, of shape (steps, levels, 2).
        levels: in the order of those arrays.
    """
    tables = [
        pd.DataFrame(
            {
                "model": name,
                "level": level,
                "loss": 0.0 - held_out.to_numpy(),
                "value_at_risk": risk[:, column, 0],
                "expected_shortfall": risk[:, column, 1],
                "breach": -held_out.to_numpy() > risk[:, column, 0],
            },
            held_out.index,
        )
        for column, level in enumerate(levels)
        for name, risk in risks.items()
    ]
    return pd.concat(tables)


def backtest_table(daily: pd.DataFrame) -> pd.DataFrame:
    """Return `Comparison.backtests`, from the `daily` table."""
    rows = {}
    for level, at_level in daily.dropna(subset="loss").groupby("level", sort=False):
        by_model = dict(list(at_level.groupby("model", sort=False)))
        losses = {name: daily_quantile_loss(days) for name, days in by_model.items()}
        lowest = min(losses.values(), key=np.mean)
        for name, days in by_model.items():
            breaches = days[days["breach"]]
            ratios = (breaches["loss"] / breaches["expected_shortfall"]).to_numpy()
            rows[level, name] = {
                "expected": len(days) * round(1 - level, 12),
                **backtest(days["breach"].to_numpy(), 1 - level)._asdict(),
                **shortfall_test(ratios)._asdict(),
                "quantile_loss": losses[name].mean(),
                "diebold_mariano_p": diebold_mariano(losses[name] - lowest).p,
            }
    index = pd.MultiIndex.from_tuples(rows, names=["level", "model"])
    return pd.DataFrame(list(rows.values()), index)


def daily_quantile_loss(days: pd.DataFrame) -> np.ndarray:
    """Return the quantile loss of each of these rows of the daily table, less its gaps."""
    days = days.dropna(subset="loss")
    return quantile_loss(*(days[name].to_numpy() for name in ("loss", "value_at_risk", "level")))
