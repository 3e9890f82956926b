"""The exact distribution of the state and the observation beyond the end of the series.

The last filtered masses are moved forward one transition at a time. If the transition reads the
previous observation, as leverage does, a future one is integrated out:

    p(x_{t+1}) = sum_i P(x_t = x_i) integral of p(y | x_i) p(x_{t+1} | x_i, y) dy
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from latentpath.core.densities import log_emission
from latentpath.core.model import Model, Past, State
from latentpath.core.protocols import HasJumps
from latentpath.core.state_components import primary_component
from latentpath.distributions.operations import fixed_support
from latentpath.errors import NumericalError
from latentpath.exact.forecasts.mixture_cdf import (
    marginal_distributions,
    mean_below,
    mixture_tails,
    quantile,
)
from latentpath.exact.forecasts.one_step import has_cdf, max_lost_mass, widened
from latentpath.exact.grids.dependence import reads_last_observation
from latentpath.exact.grids.mesh import AnyGrid, Mesh
from latentpath.exact.grids.scalar_state import transform_to
from latentpath.exact.recursions.blocked_passes import (
    BlockedPasses,
    for_compiled_code,
    passes_for_block,
)
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.forward_backward import FilteredBlock, discretise
from latentpath.exact.recursions.time_steps import StepPair, TimeStep, take_rows
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

_CENTRAL_LEVELS = ndtr([-1.0, 0.0, 1.0])  # their quantiles give an observation's centre and scale

# The rule for a future observation is the trapezoid rule in t, for y = median + scale sinh(t).
_OBSERVATION_NODES = 384
_SINH_LIMIT = 7.0  # the largest t
_SINH_SCALE = 1 / 8  # of the distance between the outer two central quantiles


class StepForecast(NamedTuple):
    """The forecast for one future time step.

    Attributes:
        state_mean: that of the state's primary component.
        state_sd: its standard deviation.
        mean: that of the observation's first entry, or NaN if its distribution gives none.
        sd: its standard deviation, likewise.
        tail_mean: its mean below the last of the `quantiles`. It is found only for returns.
        quantiles: one for each level that was asked for.
    """

    state_mean: float
    state_sd: float
    mean: float
    sd: float
    tail_mean: float
    quantiles: Any


class _StateMasses(NamedTuple):
    """The state's distribution at one time step."""

    grid: Any
    step: TimeStep
    masses: np.ndarray


class FinalDistribution:
    """The filtered distribution at the last time step, from which every forecast starts.

    Args:
        model: at the parameters of interest.
        series: the data.
        grid: one that has passed its checks on them.
    """

    def __init__(self, model: Model, series: BlockedSeries, grid: AnyGrid) -> None:
        passes = BlockedPasses(model, series, grid)
        self._model, self._series = passes.model, series

        def last_step(_: Any, filtered: FilteredBlock, pairs: StepPair) -> Any:
            positions = np.argwhere(pairs.is_real & (pairs.row == series.length - 1))
            if not len(positions):
                return None
            filtered = jax.device_get(filtered)._replace(loglik=None)  # which has other axes
            return take_rows((filtered, pairs), tuple(positions[0]))

        filtered, pair = next(filter(None, passes.forward(last_step)))
        with jax.enable_x64(True):
            kernel = jit_kernel(_filtered_masses, (), brief=True)
            masses, self._states = jax.device_get(kernel(self._model, passes.grid, filtered, pair))
        self._last = _StateMasses(grid, pair.current, masses)

    def particles(self, size: int) -> State:
        """Return `size` equally weighted particles, for a forecast that must be simulated."""
        cumulative = np.cumsum(self._last.masses.clip(0))
        chosen = np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1])
        return take_rows(self._states, chosen)

    def forecasts(self, horizon: int, covariates: Any, levels: Any) -> Iterator[StepForecast]:
        """Yield a forecast for each future time step, for as long as it can be had exactly.

        Args:
            horizon: the most steps.
            covariates: a row for each of them, or None.
            levels: the probabilities of the observation's quantiles.
        """
        model, state, data = self._model, self._last, self._series.data
        if isinstance(model, HasJumps) or not has_cdf(model, self._series, state.grid):
            return
        transition_reads_y, emission_reads_y = reads_last_observation(model, state.step.past)
        if emission_reads_y or (transition_reads_y and np.ndim(state.step.y)):
            horizon = 1  # a later step would need the distribution of more than the state
        y = data.y.reshape(len(data.y), -1)[:, 0]
        bracket = np.nanmedian(y), np.nanstd(y) or 1.0
        levels, central = np.r_[_CENTRAL_LEVELS, levels], None
        summarise = jit_kernel(_summarise, ("returns",), brief=True)
        for ahead in range(horizon):
            row = None if covariates is None else covariates[ahead]
            try:
                state = _predict(model, state, row, central if transition_reads_y else None)
            except NumericalError:
                return
            inputs = state._replace(grid=for_compiled_code(state.grid))
            with jax.enable_x64(True):
                forecast = summarise(model, inputs, levels, bracket, data.signature.returns)
            forecast = jax.device_get(forecast)
            central, wanted = np.split(forecast.quantiles, [len(_CENTRAL_LEVELS)])
            yield forecast._replace(quantiles=wanted)


def _predict(model: Model, state: _StateMasses, covariates: Any, central: Any) -> _StateMasses:
    """One step ahead, on a wider grid if need be. `central` is as for `_propagate`."""
    grid, step, masses = state
    following = step._replace(y=np.full_like(step.y, np.nan), past=Past(step.y, covariates))
    inputs = for_compiled_code(grid), masses, StepPair(step, following), central
    with jax.enable_x64(True):
        moved, error = jax.device_get(_propagate(model, *inputs))
    if not error < 100 * max_lost_mass(grid):
        raise NumericalError("The integral over a future observation did not converge.")
    if abs(moved.sum() - 1) < max_lost_mass(grid) / 10:
        return _StateMasses(grid, following, moved / moved.sum())
    wider, added = widened(grid)
    if isinstance(grid, Mesh):
        step = step._replace(corner=step.corner - grid.spacing * added)
        masses = masses.reshape(grid.shape)
    masses = np.pad(masses, [(count, count) for count in added]).ravel()
    return _predict(model, _StateMasses(wider, step, masses), covariates, central)


@jit
def _filtered_masses(
    model: Model, grid: AnyGrid, filtered: FilteredBlock, pair: StepPair
) -> tuple[jax.Array, State]:
    """The filtered mass and the state at each node, for one time step."""
    filtered, pairs = jax.tree.map(lambda leaf: leaf[None], (filtered, pair))
    passes = passes_for_block(model, grid, pairs)
    ops = passes.arithmetic
    masses = ops.multiply(passes.predicted(filtered, pairs), filtered.likelihoods)
    masses = ops.to_plain(ops.divide(masses, filtered.normalisers))
    return masses[0], passes.quadrature.states(pair.current)


@jit
def _propagate(model: Model, grid: AnyGrid, masses: Any, pair: StepPair, central: Any) -> Any:
    """The next time step's masses, and an estimate of their error.

    `central` holds the three central quantiles of a future observation that the transition reads,
    or is None. The error is the difference between the even and the odd nodes of its rule.
    """
    quadrature = discretise(model, grid, pair.current)
    weights = jnp.exp(quadrature.log_weights(pair.following))
    if central is None:
        return quadrature.propagate(masses, pair) * weights, 0.0
    states, past = quadrature.states(pair.current), pair.current.past

    def add_node(totals: jax.Array, node: Any) -> tuple[jax.Array, None]:
        y, weight, parity = node
        densities = jnp.exp(jax.vmap(lambda x: log_emission(model, x, y, past))(states))
        following = pair.following._replace(past=pair.following.past._replace(y=y))
        joint = masses * jnp.nan_to_num(densities * weight)
        density = quadrature.propagate(joint, pair._replace(following=following))
        return totals.at[parity].add(density * weights), None

    emission = model.emission(take_rows(states, 0), past)
    nodes = *_observation_rule(emission, central), jnp.arange(_OBSERVATION_NODES) % 2
    even, odd = jax.lax.scan(add_node, jnp.zeros((2, len(masses))), nodes)[0]
    return even + odd, 0.0 if emission.is_discrete else jnp.abs(even - odd).sum()


def _observation_rule(emission: Any, central: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Values of an observation, and their weights in a sum or an integral."""
    if emission.is_discrete:
        first = jnp.maximum(central[1] - _OBSERVATION_NODES // 2, 0)
        values = first + jnp.arange(_OBSERVATION_NODES)
        return values, emission.support(values).astype(float)
    transform = transform_to(fixed_support(emission))
    low, median, high = transform.inv(central)
    t = np.linspace(-_SINH_LIMIT, _SINH_LIMIT, _OBSERVATION_NODES)
    scale = (high - low) * _SINH_SCALE
    points = median + scale * np.sinh(t)
    values = transform(points)
    jacobian = jnp.exp(transform.log_abs_det_jacobian(points, values))
    return values, jacobian * scale * np.cosh(t) * (t[1] - t[0])


@jit(static_argnames="returns")
def _summarise(
    model: Model, state: _StateMasses, levels: Any, bracket: tuple[Any, Any], returns: bool
) -> StepForecast:
    """`levels` begins with the central ones. `bracket` is the centre and scale for `quantile`."""
    grid, step, masses = state
    states = discretise(model, grid, step).states(step)
    discrete = model.emission(take_rows(states, 0), step.past).is_discrete

    def emission_moments(x: State) -> jax.Array:
        marginal = marginal_distributions(model.emission(x, step.past))
        try:
            moments = [jnp.ravel(marginal.mean)[0], jnp.ravel(marginal.variance)[0]]
        except NotImplementedError:
            return jnp.full(2, jnp.nan)
        return jnp.stack(moments).astype(float)

    def mixture_mean_and_sd(means: jax.Array, variances: Any) -> tuple[Any, Any]:
        mean = masses @ means
        return mean, jnp.sqrt(jnp.maximum(masses @ (variances + (means - mean) ** 2), 0))

    def tails(y: jax.Array) -> jax.Array:
        return mixture_tails(model, states, masses, step.past, jnp.floor(y) if discrete else y)

    def quantile_at(level: jax.Array) -> jax.Array:
        return quantile(lambda y: 1 - tails(y)[1], level, *bracket, discrete)

    quantiles, tail_mean = jax.vmap(quantile_at)(levels), jnp.nan
    if returns and not discrete:
        scale = (quantiles[2] - quantiles[0]) / 2
        tail_mean = mean_below(lambda y: tails(y)[0], quantiles[-1], levels[-1], scale)
    return StepForecast(
        *mixture_mean_and_sd(primary_component(model, states, 1, grid.held).astype(float), 0.0),
        *mixture_mean_and_sd(*jax.vmap(emission_moments)(states).T),
        tail_mean,
        quantiles,
    )
