"""The hidden state on the observation's scale: as a volatility, or as an expected value.

    volatility_t = sqrt(E[Var(y_t | x_t)])        expected_t = E[E(y_t | x_t)]

The outer expectation is over a normal distribution with the state's mean and standard deviation,
by Gauss-Hermite quadrature, or over the values of a finite state. Stable noise has no variance, so
its volatility is half the width of the central 68% of the mixture over x_t.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import ndtr

from latentpath.core.densities import past_by_step
from latentpath.core.model import Model, Past, State
from latentpath.core.observations import Observations, cast
from latentpath.distributions.joint import Joint
from latentpath.distributions.shifted import Shifted
from latentpath.distributions.stable import Stable
from latentpath.errors import NumericalError
from latentpath.exact.forecasts.mixture_cdf import marginal_distributions, quantile
from latentpath.exact.recursions.time_steps import example_past, take_rows
from latentpath.fitting.states.exact_engines import GridEngine
from latentpath.fitting.states.inference import StateInference
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
_MIN_VALID_WEIGHT = 0.9  # on the nodes that are within a bounded state's range
_BLOCK_LENGTH = 2048  # time steps in one compiled call, so that a new length compiles nothing
_ONE_SD_LEVELS = ndtr([-1.0, 1.0])  # the ends of the central 68%
_BRACKET = 10.0  # half widths, within which a stable distribution has its central 68%
_BISECTIONS = 40
_MAX_VOLATILITY = 100.0  # times the largest return


def on_observation_scale(inference: StateInference, states: pd.DataFrame) -> pd.DataFrame:
    """Convert the state's moments to the `volatility` of returns, or else the `expected` value.

    Args:
        inference: gives the model and the series.
        states: the primary entry's `mean` and `sd`, for the whole series or its last steps. If it
            has a band's `lower` and `upper`, so has the result, as in `volatility_lower`.

    Returns:
        A table in the series' own unit, with no columns if the primary entry does not determine
        them. A vector observation's first entry has the plain columns, and every entry has them
        again with its name in front.
    """
    data, empty = inference.data, pd.DataFrame(index=states.index)
    has_band = "lower" in states
    edges = states[["lower", "upper"] if has_band else ["mean", "mean"]].to_numpy()
    if isinstance(inference.exact, GridEngine) and inference.has_finite_grid:
        weights = inference.exact.probabilities.to_numpy()[-len(states) :]
        nodes = np.broadcast_to(np.arange(weights.shape[1], dtype=float), weights.shape)
    elif any(part.dtype.kind != "f" for part in jax.tree.leaves(data.signature.state)):
        return empty
    else:
        weights = np.broadcast_to(_WEIGHTS / _WEIGHTS.sum(), (len(states), len(_NODES)))
        nodes = states[["mean"]].to_numpy() + states[["sd"]].to_numpy() * _NODES
    try:
        moments = _emission_moments(inference.model, data, np.c_[nodes, edges])
    except NotImplementedError:
        return empty
    in_band = (edges[:, :1] <= nodes) & (nodes <= edges[:, 1:]) if has_band else None
    by_entry = [_columns(inference, means, sds, weights, in_band) for means, sds in moments]
    return pd.DataFrame(merge_entries(by_entry, data), states.index)


def merge_entries(by_entry: list[dict[str, Any]], data: Observations) -> dict[str, Any]:
    """Return the first entry's columns, and then each entry's with its name in `data` in front."""
    return by_entry[0] | {
        f"{label}_{name}": column
        for label, columns in zip(data.columns, by_entry, strict=False)
        for name, column in columns.items()
    }


def check_volatility(table: pd.DataFrame, data: Observations, remedy: str) -> None:
    """Refuse a `volatility` column, if the `table` has one, that is far above every return."""
    if "volatility" not in table:
        return
    if not np.all(table["volatility"] < _MAX_VOLATILITY * np.nanmax(np.abs(data.y))):
        raise NumericalError(
            f"The fitted model's volatility is over {_MAX_VOLATILITY:.0f} times the largest "
            f"return, so it does not describe this series. {remedy}"
        )


def _columns(
    inference: StateInference, means: np.ndarray, sds: np.ndarray, weights: np.ndarray, in_band: Any
) -> dict[str, np.ndarray]:
    """Average the emission's moments over the state, for one entry of the observation.

    Args:
        inference: gives the model and the series.
        means: at each node and then at the band's two edges, of shape (T, nodes + 2).
        sds: likewise.
        weights: of the nodes, of shape (T, nodes).
        in_band: whether each node is inside the band, or None if there is no band.
    """
    sd_varies = not np.allclose(sds, sds[:, :1], rtol=1e-12, atol=0, equal_nan=True)
    is_volatility = inference.data.signature.returns and sd_varies
    name, values = ("volatility", sds) if is_volatility else ("expected", means)
    at_nodes, at_edges = values[:, :-2], values[:, -2:]
    weights = np.where(np.isfinite(at_nodes), weights, 0.0)
    total = weights.sum(axis=1, keepdims=True)
    if (total < _MIN_VALID_WEIGHT).any():
        return {}
    weights, valid = weights / total, np.where(weights > 0, at_nodes, 0)
    if not is_volatility:
        columns = {name: (weights * valid).sum(axis=1)}
    elif np.isnan(means).all():
        columns = {name: _stable_mixture_half_width(inference, valid, weights)}
    else:
        columns = {name: np.sqrt((weights * valid**2).sum(axis=1))}
    if in_band is not None:  # the map need not be monotonic, so look inside the band too
        reached = np.c_[np.where(in_band, at_nodes, np.nan), at_edges]
        columns[f"{name}_lower"] = np.fmin.reduce(reached, axis=1)
        columns[f"{name}_upper"] = np.fmax.reduce(reached, axis=1)
    return columns


def _emission_moments(model: Model, data: Observations, primary: np.ndarray) -> np.ndarray:
    """Return the emission's mean and standard deviation, of shape (entries, 2, steps, values).

    `primary` holds values of the primary entry for the series' last steps, as (steps, values).
    """
    steps = len(primary)
    y, context = cast((data.y[-steps - 1 :], data.context), np.float64)
    context = take_rows(context, slice(-len(y), None))
    past = take_rows(past_by_step(y, context, np), slice(-steps, None))
    zeros = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), data.signature.state)
    constant_parts, blocks = tuple(model.constant_states()), []
    kernel = jit_kernel(_block_moments, ("constant_parts",), brief=True)
    with jax.enable_x64(True):
        for first in range(0, steps, _BLOCK_LENGTH):
            rows = np.minimum(first + np.arange(_BLOCK_LENGTH), steps - 1)
            inputs = zeros, primary[rows], take_rows(past, rows), constant_parts
            blocks.append(np.asarray(kernel(cast(model, np.float64), *inputs)))
    return np.moveaxis(np.concatenate(blocks)[:steps], (-2, -1), (0, 1))


@jit(static_argnames="constant_parts")
def _block_moments(
    model: Model, zeros: State, primary: Any, past: Past, constant_parts: tuple[str, ...]
) -> Any:
    """Return (steps, values, entries, 2). A moment that reads more than the primary is NaN."""

    def set_first(part: jax.Array, value: jax.Array) -> jax.Array:
        return part.ravel().at[0].set(value.astype(part.dtype)).reshape(part.shape)

    def with_primary(state: State, value: jax.Array) -> State:
        if not isinstance(initial := model.initial(), Joint):
            return set_first(state, value)
        name = [name for name in initial.parts if name not in constant_parts][-1]
        return state | {name: set_first(state[name], value)}

    def moments_given(x: State, past: Past) -> jax.Array:
        emission = marginal_distributions(model.emission(x, past))
        if isinstance(base := _unshifted(emission), Stable):
            return jnp.stack([jnp.nan, base.scale * _half_width(base)])[None]
        batch = jnp.zeros(emission.batch_shape)
        mean, sd, _ = jnp.broadcast_arrays(emission.mean, jnp.sqrt(emission.variance), batch)
        return jnp.stack([jnp.ravel(mean), jnp.ravel(sd)], axis=1)

    def moments_at(value: jax.Array, past: Past) -> jax.Array:
        moments = moments_given(with_primary(zeros, value), past)
        if sum(part.size for part in jax.tree.leaves(zeros)) == 1:
            return moments
        ones = jax.tree.map(lambda part: part + 1, zeros)
        again = moments_given(with_primary(ones, value), past)
        return jnp.where(again == moments, moments, jnp.nan)

    return jax.vmap(jax.vmap(moments_at, (0, None)))(primary, past)


def _stable_mixture_half_width(
    inference: StateInference, half_widths: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return each time step's half width for a mixture with these components, by bisection."""
    with jax.enable_x64(True):
        state = jax.tree.map(jnp.zeros_like, inference.data.signature.state)
        model, past = cast(inference.model, float), example_past(inference.data)
        points, cdf = _stable_cdf_table(model, state, past)
    quantiles = []
    for level in _ONE_SD_LEVELS:
        low, high = _BRACKET * np.outer([-1, 1], half_widths.max(axis=1))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = np.interp(middle[:, None] / half_widths.clip(1e-300), points, cdf)
            too_low = (weights * below).sum(axis=1) < level
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        quantiles.append(middle)
    return (quantiles[1] - quantiles[0]) / 2


@jit
def _stable_cdf_table(model: Model, x: State, past: Past) -> tuple[Any, jax.Array]:
    """Return points in units of the half width, and a stable emission's CDF at them."""
    emission = _unshifted(model.emission(x, past))
    points = np.sinh(np.linspace(-8, 8, 1601))
    return points / _half_width(emission), Stable(emission.alpha, emission.beta).cdf(points)


def _half_width(stable: Stable) -> jax.Array:
    """Return half the width of the central 68%, at a scale of one."""
    cdf = Stable(stable.alpha, stable.beta).cdf
    low, high = jax.vmap(lambda level: quantile(cdf, level, 0.0, 1.0, False))(_ONE_SD_LEVELS)
    return (high - low) / 2


def _unshifted(distribution: Any) -> Any:
    return distribution.base if isinstance(distribution, Shifted) else distribution
