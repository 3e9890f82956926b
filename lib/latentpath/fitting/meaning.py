"""The hidden state as what it means for the observation: a volatility, or an expected value."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import constraints
from scipy.special import ndtr

from latentpath.core.densities import past_by_step
from latentpath.core.model import Model, Past, State, is_built_in
from latentpath.core.observations import Observations, cast
from latentpath.distributions.joint import Joint
from latentpath.distributions.shifted import Shifted
from latentpath.distributions.stable import Stable
from latentpath.exact.forecasts.mixture_cdf import marginal_distributions, quantile
from latentpath.exact.recursions.time_steps import example_past, take_rows
from latentpath.fitting.exact_laws import ByGrid
from latentpath.fitting.workings import Workings

_ROOTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
_STANDARD_REACH = 10.0  # half widths, within which a stable law has its central 68%
_HALVINGS = 40
_BLOCK = 2048  # dates in one compiled call, so that a new length compiles nothing


def by_date(workings: Workings, states: pd.DataFrame) -> pd.DataFrame:
    """The `volatility` of returns, or else the `expected` observation, in the series' own unit.

    Volatility is the standard deviation of the return: the root of its mean variance. Each figure
    averages over a normal law with the state's `mean` and `sd`, or over the values of a finite
    state. `states` may hold only the last dates. Its `lower` and `upper`, if it has them, are
    carried over. There is no column if the state's headline does not settle the matter.

    A vector observation's first entry has the plain columns, and every entry has them again with
    its name in front.
    """
    model, data = workings.model, workings.data
    banded, nothing = "lower" in states, pd.DataFrame(index=states.index)
    ends = states[["lower", "upper"] if banded else ["mean", "mean"]].to_numpy()
    if isinstance(workings.exact, ByGrid) and getattr(workings.grid, "finite", False):
        weights = workings.exact.chances.to_numpy()[-len(states) :]
        points = np.broadcast_to(np.arange(weights.shape[1], dtype=float), weights.shape)
    elif any(part.dtype.kind != "f" for part in jax.tree.leaves(data.signature.state)):
        return nothing
    else:
        weights = np.broadcast_to(_WEIGHTS / _WEIGHTS.sum(), (len(states), len(_ROOTS)))
        points = states[["mean"]].to_numpy() + states[["sd"]].to_numpy() * _ROOTS
    try:
        moments = _moments_at(model, data, np.c_[points, ends])
    except NotImplementedError:
        return nothing
    inside = (ends[:, :1] <= points) & (points <= ends[:, 1:]) if banded else None
    entries = [_columns(workings, means, spreads, weights, inside) for means, spreads in moments]
    named = {
        f"{label}_{name}": column
        for label, columns in zip(data.columns, entries, strict=False)
        for name, column in columns.items()
    }
    return pd.DataFrame(entries[0] | named, states.index)


def averaged(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Over an even mixture of `by_date` tables without bands. Volatilities add as squares."""
    powers = [2 if name.endswith("volatility") else 1 for name in tables[0]]
    mean = np.nanmean([table.reindex(columns=tables[0].columns) ** powers for table in tables], 0)
    return pd.DataFrame(mean ** (1 / np.array(powers)), tables[0].index, tables[0].columns)


def _columns(
    workings: Workings, means: np.ndarray, spreads: np.ndarray, weights: np.ndarray, inside: Any
) -> dict[str, np.ndarray]:
    """For one entry of the observation. The last two values of each row are at a band's edges."""
    varies = not np.allclose(spreads, spreads[:, :1], 1e-12, 0, equal_nan=True)
    volatile = workings.data.signature.returns and varies
    name, sizes = ("volatility", spreads) if volatile else ("expected", means)
    inner = sizes[:, :-2]
    counted = weights * np.isfinite(inner)  # a bounded state's normal law spills over its bounds
    if (counted.sum(axis=1) < 0.9).any():
        return {}
    weights, values = counted / counted.sum(axis=1, keepdims=True), np.where(counted > 0, inner, 0)
    if not volatile:
        columns = {name: (weights * values).sum(axis=1)}
    elif np.isnan(means).all():
        columns = {name: _mixed_half_width(workings, values, weights)}
    else:
        columns = {name: np.sqrt((weights * values**2).sum(axis=1))}
    if inside is not None:
        reached = np.c_[np.where(inside, inner, np.nan), sizes[:, -2:]]
        columns[f"{name}_lower"] = np.fmin.reduce(reached, axis=1)
        columns[f"{name}_upper"] = np.fmax.reduce(reached, axis=1)
    return columns


def _mixed_half_width(workings: Workings, widths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the central 68% of a mixture of stable laws, given that of each."""
    with jax.enable_x64(True):
        state = jax.tree.map(jnp.zeros_like, workings.data.signature.state)
        points, chances = _standard_cdf(
            cast(workings.model, float), state, example_past(workings.data)
        )
    ends = []
    for level in ndtr([-1.0, 1.0]):
        low, high = _STANDARD_REACH * np.outer([-1, 1], widths.max(axis=1))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = np.interp(middle[:, None] / widths.clip(1e-300), points, chances)
            short = (weights * below).sum(axis=1) < level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        ends.append(middle)
    return (ends[1] - ends[0]) / 2


@jax.jit
def _standard_cdf(model: Model, x: State, past: Past) -> tuple[Any, jax.Array]:
    """A table of a stable emission's distribution function, in units of its half width."""
    law = _unshifted(model.emission(x, past))
    points = np.sinh(np.linspace(-8, 8, 1601))
    return points / _half_width(law), Stable(law.alpha, law.beta).cdf(points)


def _unshifted(law: Any) -> Any:
    return law.base if isinstance(law, Shifted) else law


def noun(data: Observations) -> str:
    """For the observation."""
    support = data.signature.support
    if support is constraints.boolean:
        return "outcome"
    if support is constraints.nonnegative_integer:
        return "count"
    return "duration" if support is constraints.positive else "value"


def half_life(model: Model, data: Observations) -> float | None:
    """In steps, from the share of a gap between two likely states that one step keeps."""
    if is_built_in(model) and np.ndim(model.params.get("phi", [])) == 0:
        kept = abs(model.params["phi"])
    elif getattr(data.signature.state, "shape", None) == ():
        try:
            with jax.enable_x64(True):
                kept = abs(float(_kept(cast(model, np.float64), example_past(data))))
        except NotImplementedError:
            return None
    else:
        return None
    if np.isnan(kept):
        return None
    if kept > 1 - 1e-9:
        return float("inf")
    return float(np.log(0.5) / np.log(kept)) if kept else 0.0


@jax.jit
def _kept(model: Any, past: Past) -> jax.Array:
    law = model.initial()
    if law.support is constraints.boolean:
        pair = jnp.arange(2)
    elif law.is_discrete:
        raise NotImplementedError  # numbered categories have no distance
    else:
        pair = law.mean + jnp.sqrt(law.variance) * jnp.array([0.0, 0.5])
    means = jax.vmap(lambda x: model.transition(x, past).mean)(pair)
    return (means[1] - means[0]) / (pair[1] - pair[0])


def _moments_at(model: Model, data: Observations, values: np.ndarray) -> np.ndarray:
    """By entry, the observation's mean and deviation for each value of the headline."""
    y, context = cast((data.y[-len(values) - 1 :], data.context), np.float64)
    context = take_rows(context, slice(-len(y), None))
    past, blocks = take_rows(past_by_step(y, context, np), slice(-len(values), None)), []
    others = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), data.signature.state)
    held = tuple(model.constant_states())
    with jax.enable_x64(True):
        for first in range(0, len(values), _BLOCK):
            rows = np.minimum(first + np.arange(_BLOCK), len(values) - 1)
            inputs = others, values[rows], take_rows(past, rows), held
            blocks.append(np.asarray(_moments(cast(model, np.float64), *inputs)))
    return np.moveaxis(np.concatenate(blocks)[: len(values)], (-2, -1), (0, 1))


@jax.jit(static_argnames="held")
def _moments(model: Model, others: State, values: Any, past: Past, held: tuple[str, ...]) -> Any:
    def with_headline(rest: State, value: jax.Array) -> State:
        if not isinstance(initial := model.initial(), Joint):
            return rest.ravel().at[0].set(value.astype(rest.dtype)).reshape(rest.shape)
        name = [name for name in initial.parts if name not in held][-1]
        part = rest[name]
        return rest | {name: part.ravel().at[0].set(value.astype(part.dtype)).reshape(part.shape)}

    def given(x: State, past: Past) -> jax.Array:
        law = marginal_distributions(model.emission(x, past))
        if isinstance(plain := _unshifted(law), Stable):
            return jnp.stack([jnp.nan, plain.scale * _half_width(plain)])[None]
        moments = jnp.broadcast_arrays(law.mean, jnp.sqrt(law.variance), jnp.zeros(law.batch_shape))
        return jnp.stack([jnp.ravel(moment) for moment in moments[:2]], axis=1)

    def at(value: jax.Array, past: Past) -> jax.Array:
        found = given(with_headline(others, value), past)
        if sum(part.size for part in jax.tree.leaves(others)) == 1:
            return found
        moved = given(with_headline(jax.tree.map(lambda part: part + 1, others), value), past)
        return jnp.where(moved == found, found, jnp.nan)

    return jax.vmap(jax.vmap(at, (0, None)))(values, past)


def _half_width(law: Stable) -> jax.Array:
    """Of the central 68% at a scale of one, which stands for a deviation that does not exist."""
    cdf = Stable(law.alpha, law.beta).cdf
    low, high = jax.vmap(lambda level: quantile(cdf, level, 0.0, 1.0, False))(ndtr([-1.0, 1.0]))
    return (high - low) / 2
