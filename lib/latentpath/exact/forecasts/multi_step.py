"""The exact law of the state and the observation past the end of the series."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to
from scipy.special import ndtr

from latentpath.core.densities import log_emission
from latentpath.core.model import Model, Past, State
from latentpath.core.protocols import HasJumps
from latentpath.core.state_components import primary_component
from latentpath.distributions.operations import fixed_support
from latentpath.errors import NumericalError
from latentpath.exact.forecasts.mixture_cdf import marginal_distributions, mean_below, quantile
from latentpath.exact.forecasts.one_step import allowed_loss, has_cdf, mixture_tails, widened
from latentpath.exact.grids.dependence import reads_last_observation
from latentpath.exact.grids.mesh import Mesh
from latentpath.exact.recursions.blocked_passes import BlockedPasses, bare, passes_of
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.forward_backward import AnyGrid, Forward, space_of
from latentpath.exact.recursions.time_steps import Link, TimeStep, take_rows

_FUTURES, _FUTURE_REACH, _FUTURE_SCALE = 384, 7.0, 1 / 8  # an unseen observation's rule, in sinh
_MIDDLE = ndtr([-1.0, 0.0, 1.0])


class StepForecast(NamedTuple):
    """One date ahead. The observation's `mean` and `sd` are NaN if its law lacks them.

    `tail_mean` is its mean below the last of the `quantiles`, and is found only for returns.
    """

    state_mean: float
    state_sd: float
    mean: float
    sd: float
    tail_mean: float
    quantiles: Any


class FinalDistribution:
    """The filtered law at the last date, from which every forecast starts."""

    def __init__(self, model: Model, series: BlockedSeries, grid: AnyGrid) -> None:
        sweep = BlockedPasses(model, series, grid)
        self._model, self._grid, self._series = sweep.model, grid, series

        def if_last(_: Any, found: Forward, links: Link) -> Any:
            places = np.argwhere(links.real & (links.row == series.length - 1))
            return (found, links, tuple(places[0])) if len(places) else None

        found, links, at = next(filter(None, sweep.forward(if_last)))
        found = jax.device_get(found)._replace(loglik=None)
        self._date = take_rows(links.date, at)
        with jax.enable_x64(True):
            inputs = take_rows(found, at), take_rows(links, at)
            self._masses, self._states = jax.device_get(_filtered(self._model, sweep.grid, *inputs))

    def cloud(self, size: int) -> State:
        """Evenly weighted states, for a forecast that must be simulated."""
        running = np.cumsum(self._masses.clip(0))
        chosen = np.searchsorted(running, (np.arange(size) + 0.5) / size * running[-1])
        return take_rows(self._states, chosen)

    def outlooks(self, horizon: int, covariates: Any, levels: Any) -> Iterator[StepForecast]:
        """Date by date, for as long as they can be had exactly."""
        model, law = self._model, _Law(self._grid, self._date, self._masses)
        if isinstance(model, HasJumps) or not has_cdf(model, self._series, self._grid):
            return
        step_reads, emission_reads = reads_last_observation(model, law.date.past)
        seen = self._series.data.y.reshape(self._series.length, -1)[:, 0]
        returns, middle = self._series.data.signature.returns, None
        how = np.r_[_MIDDLE, levels], np.nanmedian(seen), np.nanstd(seen) or 1.0, returns
        if emission_reads or (step_reads and np.ndim(law.date.y)):
            horizon = 1  # a later date would need the law of more than the state
        for ahead in range(horizon):
            row = None if covariates is None else covariates[ahead]
            try:
                law = _next_law(model, law, row, middle if step_reads else None)
            except NumericalError:
                return
            with jax.enable_x64(True):
                found = jax.device_get(_outlook(model, bare(law.grid), law.masses, law.date, *how))
            middle = found.quantiles[:3]
            yield found._replace(quantiles=found.quantiles[3:])


class _Law(NamedTuple):
    grid: Any
    date: TimeStep
    masses: np.ndarray


def _next_law(model: Model, law: _Law, covariates: Any, middle: Any) -> _Law:
    grid, date, masses = law
    following = date._replace(y=np.full_like(date.y, np.nan), past=Past(date.y, covariates))
    link = Link(date, following, None, None, None, None)  # type: ignore[arg-type]
    with jax.enable_x64(True):
        moved, doubt = jax.device_get(_advance(model, bare(grid), masses, link, middle))
    if not doubt < 100 * allowed_loss(grid):
        raise NumericalError("The sum over an unseen observation did not settle.")
    if abs(moved.sum() - 1) < allowed_loss(grid) / 10:
        return _Law(grid, following, moved / moved.sum())
    wider, margins = widened(grid)
    masses = np.pad(masses.reshape(getattr(grid, "shape", -1)), [(m, m) for m in margins])
    if isinstance(grid, Mesh):
        date = date._replace(corner=date.corner - grid.spacing * margins)
    return _next_law(model, _Law(wider, date, masses.ravel()), covariates, middle)


@jax.jit
def _filtered(model: Model, grid: AnyGrid, forward: Forward, link: Link) -> tuple[Any, State]:
    forward, links = jax.tree.map(lambda a: a[None], (forward, link))
    passes = passes_of(model, grid, links)
    evidence = passes.math.times(passes.predicted(forward, links), forward.factors)
    masses = passes.math.to_plain(passes.math.over(evidence, forward.totals))
    return masses[0], passes.space.states(link.date)


@jax.jit
def _advance(model: Model, grid: AnyGrid, masses: Any, link: Link, middle: Any) -> Any:
    """The next date's masses, and a measure of their error.

    Args:
        middle: three central quantiles of an observation that the step reads and nobody has seen.
    """
    space = space_of(model, grid, link.date)
    weights = jnp.exp(space.log_weights(link.following))
    if middle is None:
        return space.push(masses, link) * weights, 0.0
    states, past = space.states(link.date), link.date.past

    def given(total: jax.Array, future: Any) -> tuple[jax.Array, None]:
        y, weight, half = future
        chances = jnp.exp(jax.vmap(lambda x: log_emission(model, x, y, past))(states)) * weight
        following = link.following._replace(past=link.following.past._replace(y=y))
        pushed = space.push(masses * jnp.nan_to_num(chances), link._replace(following=following))
        return total.at[half].add(pushed * weights), None

    law = model.emission(take_rows(states, 0), past)
    futures = *_futures(law, middle), jnp.arange(_FUTURES) % 2
    even, odd = jax.lax.scan(given, jnp.zeros((2, len(masses))), futures)[0]
    return even + odd, 0.0 if law.is_discrete else jnp.abs(even - odd).sum()


def _futures(law: Any, middle: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Values of an observation, and their weights in a sum or an integral."""
    if law.is_discrete:
        values = jnp.maximum(middle[1] - _FUTURES // 2, 0) + jnp.arange(_FUTURES)
        return values, law.support(values).astype(float)
    transform = biject_to(fixed_support(law) or constraints.real)
    low, centre, high = transform.inv(middle)
    turns, scale = (
        np.linspace(-_FUTURE_REACH, _FUTURE_REACH, _FUTURES),
        (high - low) * _FUTURE_SCALE,
    )
    plain = centre + scale * np.sinh(turns)
    values = transform(plain)
    slopes = jnp.exp(transform.log_abs_det_jacobian(plain, values))
    return values, slopes * scale * np.cosh(turns) * (turns[1] - turns[0])


@jax.jit(static_argnames="returns")
def _outlook(
    model: Model,
    grid: AnyGrid,
    masses: Any,
    date: TimeStep,
    levels: Any,
    centre: Any,
    scale: Any,
    returns: bool,
) -> StepForecast:
    states = space_of(model, grid, date).states(date)
    discrete = model.emission(take_rows(states, 0), date.past).is_discrete

    def moments(x: State) -> jax.Array:
        law = marginal_distributions(model.emission(x, date.past))
        try:
            return jnp.stack([jnp.ravel(law.mean)[0], jnp.ravel(law.variance)[0]]).astype(float)
        except NotImplementedError:
            return jnp.full(2, jnp.nan)

    def mixed(means: jax.Array, variances: Any) -> tuple[Any, Any]:
        mean = masses @ means
        return mean, jnp.sqrt(jnp.maximum(masses @ (variances + (means - mean) ** 2), 0))

    def cdf(y: jax.Array) -> jax.Array:
        return (
            1 - mixture_tails(model, states, masses, date.past, jnp.floor(y) if discrete else y)[1]
        )

    found = jax.vmap(lambda level: quantile(cdf, level, centre, scale, discrete))(levels)
    tail_mean: Any = jnp.nan
    if returns and not discrete:

        def below(y: jax.Array) -> jax.Array:
            return mixture_tails(model, states, masses, date.past, y)[0]

        tail_mean = mean_below(below, found[-1], levels[-1], (found[2] - found[0]) / 2)
    return StepForecast(
        *mixed(primary_component(model, states, 1, grid.held).astype(float), 0.0),
        *mixed(*jax.vmap(moments)(states).T),
        tail_mean,
        found,
    )
