"""`pretrained_filter`, which runs a learned filter on a user's series."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.stats import norm

from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.filters.quantiles import LEVELS, FilteredQuantiles, check_levels, label_quantiles
from latentpath.gengibbs.diagnostics import warn_of_innovations, warn_of_parameters
from latentpath.gengibbs.learned_filter import LearnedFilter
from latentpath.gengibbs.learned_score import LearnedLikelihood
from latentpath.gengibbs.networks import Networks, network_input
from latentpath.gengibbs.quantile_network import KNOTS
from latentpath.gengibbs.simulator import check_plain_series
from latentpath.runtime.devices import jit
from latentpath.runtime.validation import check_count

_QUADRATURE_NODES = 24
_WINDOWS_AT_ONCE = 512
_GRID_NODES = 256


def pretrained_filter(
    networks: Networks,
    model: Model,
    y: Any,
    *,
    levels: Sequence[float] = LEVELS,
    window: int | None = None,
) -> FilteredQuantiles:
    """Approximate the distribution of x_t given y_1..t, with no further training.

    It warns of parameters and observations that lie outside what the networks were trained on.

    Args:
        networks: from `train_filter`, `train` or `load`.
        model: gives the parameters' values. Those that were fixed in training must be the same.
        y: the series, with NaN for a gap.
        levels: of the quantiles to return.
        window: use only this many of the latest observations at each time step. By default, all.

    Returns:
        The state's `mean`, `sd` and `quantiles`, by time step.
    """
    point, data = network_input(networks, model), check_plain_series(model, y)
    if window is not None:
        window = min(check_count("window", window), len(data.y))
    warn_of_parameters(networks, point)
    series = data.y.astype(np.float32)
    with jax.enable_x64(False):
        if networks._rounds is not None:
            likelihood = dataclasses.replace(networks._rounds.likelihood, nodes=_GRID_NODES)
            knots = _filter_on_grid(likelihood, point, series, window)
            return result_from_knots(np.asarray(knots), levels, data)
        knots, innovations = jax.device_get(_filter(networks._filter, point, series, window))
    warn_of_innovations(innovations, networks._innovation_range, data)
    return result_from_knots(knots, levels, data)


def result_from_knots(
    knots: np.ndarray, levels: Sequence[float], data: Observations
) -> FilteredQuantiles:
    """Return a filter's result at these `levels`, from its quantiles at the `knots`, (T, 13).

    The mean and standard deviation come from Gauss-Hermite quadrature over the normal score.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
    weights = weights / weights.sum()
    quantile_function = make_interp_spline(KNOTS, knots.T, k=1, check_finite=False)
    at_nodes = quantile_function(nodes).T
    mean = at_nodes @ weights
    sd = np.sqrt((at_nodes - mean[:, None]) ** 2 @ weights)
    quantiles = quantile_function(norm.ppf(check_levels(levels))).T
    return label_quantiles(mean, sd, quantiles, levels, data)


@jit(static_argnames="window")
def _filter(learned: LearnedFilter, point: jax.Array, y: jax.Array, window: int | None) -> Any:
    filtered = _in_windows(lambda part: learned.run(point, part), y, window)
    return filtered.quantiles(), filtered.innovation


@jit(static_argnames="window")
def _filter_on_grid(
    likelihood: LearnedLikelihood, point: jax.Array, y: jax.Array, window: int | None
) -> jax.Array:
    """The quantiles at the knots. Between nodes, the state is linear in its normal score."""
    x = likelihood.grid
    masses = _in_windows(lambda part: likelihood.filter(point, part)[0], y, window)
    scores = jax.scipy.special.ndtri(masses.cumsum(axis=1).clip(1e-6, 1 - 1e-6))
    return jax.vmap(lambda row: jnp.interp(KNOTS, row, x + (x[1] - x[0]) / 2))(scores)


def _in_windows(run: Callable[[jax.Array], Any], y: jax.Array, window: int | None) -> Any:
    """What a filter gives for each time step, if it starts anew `window` steps before."""
    if window is None:
        return run(y)

    def at_end(last: jax.Array) -> Any:
        recent = jax.lax.dynamic_slice(y, (last + 1 - window,), (window,))
        return jax.tree.map(lambda rows: rows[-1], run(recent))

    late = jax.lax.map(at_end, jnp.arange(window - 1, len(y)), batch_size=_WINDOWS_AT_ONCE)
    return jax.tree.map(lambda early, rest: jnp.r_[early[: window - 1], rest], run(y), late)
