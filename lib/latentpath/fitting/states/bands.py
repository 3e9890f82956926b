"""Simultaneous bands for a state's whole path, where `rqi.band` does not apply."""

import numpy as np
import pandas as pd
from scipy.special import ndtri


def scaled_band(states: pd.DataFrame, scale: float) -> pd.DataFrame:
    """Return `lower` and `upper`: the `mean` of the `states`, less and plus `scale` times `sd`."""
    mean, sd = states["mean"], states["sd"]
    return pd.DataFrame({"lower": mean - scale * sd, "upper": mean + scale * sd})


def bonferroni_band(states: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return a band that holds normal `states` with a probability of at least `level`."""
    return scaled_band(states, -ndtri((1 - level) / (2 * len(states))))


def band_from_paths(
    states: pd.DataFrame, paths: np.ndarray, level: float, own_moments: bool = False
) -> pd.DataFrame:
    """Return the `scaled_band` that holds a given share of sampled paths: the sup-t band.

    Args:
        states: the smoothed `mean` and `sd`.
        paths: of shape (T, paths).
        level: the share.
        own_moments: standardise the paths by their own moments, which may be off the exact ones.
    """
    mean, sd = states["mean"].to_numpy(), states["sd"].to_numpy()
    if own_moments:
        mean, sd = paths.mean(axis=1), paths.std(axis=1)
    distances = np.abs(paths.T - mean) / np.where(sd > 0, sd, np.inf)
    return scaled_band(states, np.quantile(distances.max(axis=1), level))


def finite_state_band(probabilities: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return a conservative band for a finite state, by the union bound.

    It leaves out the least likely cells of the table, while their total stays under 1 - `level`.

    Args:
        probabilities: of each value at each time step, of shape (T, values).
        level: the least probability with which the band holds the whole path.
    """
    table = probabilities.fillna(1.0).to_numpy()
    ordered = np.sort(table, axis=None)
    kept = table >= ordered[np.searchsorted(ordered.cumsum(), 1 - level)]
    kept[np.arange(len(table)), table.argmax(axis=1)] = True
    lower, upper = kept.argmax(axis=1), kept.shape[1] - 1 - kept[:, ::-1].argmax(axis=1)
    return pd.DataFrame({"lower": lower, "upper": upper}, probabilities.index, dtype=float)
