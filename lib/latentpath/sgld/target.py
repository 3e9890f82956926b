"""A posterior as a chain sees it: through estimates of its gradient."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from latentpath.core.densities import as_context
from latentpath.core.diffuse import is_diffuse, starting_from
from latentpath.core.free_parameters import Fixed, flatten_parameters, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast, prepare
from latentpath.core.priors import Priors, log_prior, priors_as_pytree
from latentpath.core.protocols import HasJumps
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import ParameterTransform, parameter_transform
from latentpath.errors import InputError, NumericalError, warn
from latentpath.filters.execution import check_has_proposal, choose_precision
from latentpath.filters.kalman import is_linear_gaussian
from latentpath.filters.score import KalmanScore, ParticleScore, Window
from latentpath.filters.steady_score import fastest_form
from latentpath.parallel import parallel_map
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_count
from latentpath.sgld.moving_bounds import describe_moving_bounds
from latentpath.sgld.windows import Windows, plan_windows

_AT_ONCE = 64  # windows in one compiled call


class Anchor(NamedTuple):
    """A control variate: a point, and the whole series' gradient there."""

    point: Any
    whole: Any
    by_window: Any = None  # exact gradients on a partition; otherwise they are found anew
    chances: Any = None  # of drawing each of those windows


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """Called with a point and a key, it estimates the gradient of the log posterior there.

    Attributes:
        priors: None leaves the likelihood alone.
    """

    model: Model
    y: Any
    covariates: Any
    estimator: Any
    windows: Windows
    transform: ParameterTransform
    priors: Any
    anchor: Anchor | None = None

    @property
    def wide(self) -> bool:
        return self.y.dtype == np.float64

    def __call__(self, point: jax.Array, key: jax.Array) -> jax.Array:
        keys = jax.random.split(key)
        choice = jax.random.randint(keys[0], (), 0, self.windows.choices(len(self.y)), jnp.int32)
        if self.anchor is not None and self.anchor.chances is not None:
            choice = jax.random.categorical(keys[0], jnp.log(self.anchor.chances)).astype(jnp.int32)
        return self.on_window(point, choice, keys[1]) + self.prior_gradient(point)

    def on_window(self, point: jax.Array, choice: jax.Array, key: jax.Array) -> jax.Array:
        window = self.windows.cut(self.y, self.covariates, choice)
        local = self._started_on(window, choice)

        def at(point: jax.Array) -> jax.Array:
            model, pull_back = jax.vjp(lambda u: self.transform.model_at(local, u)[0], point)
            return pull_back(self.estimator(model, window, key))[0]

        if self.anchor is None:
            return at(point)
        centre, whole, by_window, chances = self.anchor
        if by_window is not None:
            return whole + (at(point) - by_window[choice]) / (len(chances) * chances[choice])
        here, there = jax.lax.map(at, jnp.stack([point, centre]))
        return whole + here - there

    def _started_on(self, window: Window, choice: jax.Array) -> Model:
        """A state with a diffuse start never returns to it, so a window starts from its own."""
        if not is_diffuse(self.model):
            return self.model
        row = jnp.argmin(jnp.isnan(window.y))
        covariates = jax.tree.map(lambda rows: rows[row], as_context(window.covariates).covariates)
        anew = starting_from(self.model, window.y[row], covariates)
        keep = jnp.isnan(window.y[row]) | (self.windows.span(choice)[0] <= self.windows.buffer + 1)
        return jax.tree.map(lambda old, new: jnp.where(keep, old, new), self.model, anew)

    def prior_gradient(self, point: jax.Array) -> jax.Array:
        def density(point: jax.Array) -> jax.Array:
            model, log_jacobian = self.transform.model_at(self.model, point)
            fixed = [name for name in model.params if name not in self.transform.names]
            return log_prior(model, self.priors, fixed) + log_jacobian

        if self.priors is None:
            return jnp.zeros_like(point)
        height, gradient = jax.value_and_grad(density)(point)
        return jnp.where(jnp.isfinite(height), gradient, jnp.nan)

    def evaluate(self, points: Any, choices: Any, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The likelihood's part and the prior's, a row for each point or choice of window."""
        points, choices = np.atleast_2d(points), np.atleast_1d(choices)
        count = max(len(points), len(choices))
        points = np.broadcast_to(points.astype(self.y.dtype), (count, points.shape[1]))
        choices = np.broadcast_to(choices.astype(np.int32), count)

        def batch(first: int) -> Any:
            rows, size = (
                np.minimum(first + np.arange(_AT_ONCE), count - 1),
                min(_AT_ONCE, count - first),
            )
            with jax.enable_x64(self.wide):
                found = jit_kernel(_evaluate, ())(
                    self, points[rows], choices[rows], size, seeded_key(seed, first)
                )
                return np.asarray(found, float)[:, :size]

        found = np.concatenate(parallel_map(batch, range(0, count, _AT_ONCE)), axis=1)
        return found[0], found[1]


@jax.jit
def _evaluate(target: Target, points: Any, choices: Any, count: Any, key: jax.Array) -> jax.Array:
    def one(row: jax.Array, found: jax.Array) -> jax.Array:
        gradient = target.on_window(points[row], choices[row], jax.random.fold_in(key, row))
        return found.at[:, row].set(jnp.stack([gradient, target.prior_gradient(points[row])]))

    return jax.lax.fori_loop(0, count, one, jnp.zeros((2, *points.shape), points.dtype))


def build_target(
    model: Model,
    data: Observations,
    free: Sequence[str],
    estimator: Any,
    windows: Windows,
    coordinates: Mapping[str, str] | None,
    priors: Priors | None,
) -> Target:
    data.require_hidden_state("SGLD")
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to sample; free one.")
    estimator, dtype = ParticleScore() if estimator is None else estimator, np.dtype(np.float64)
    if isinstance(estimator, ParticleScore):
        check_has_proposal(model, estimator.guided)
        dtype = choose_precision(None, model, data)
        if estimator.smoother != "genealogy":
            data.require_noisy_state(f"The {estimator.smoother} smoother")
    elif isinstance(estimator, KalmanScore):
        with jax.enable_x64(True):
            if not is_linear_gaussian(*data.head(256).inputs(model, dtype)):
                name = type(model).__name__
                raise InputError(f"{name} is not linear Gaussian, so use ParticleScore.")
    elif not callable(estimator):
        raise InputError(
            f"estimator must be a score estimator, such as ParticleScore(), not {estimator!r}."
        )
    elif jax.tree_util.all_leaves([estimator]):
        estimator = jax.tree_util.Partial(estimator)
    follows_jumps = isinstance(model, HasJumps) and hasattr(estimator, "grid")
    if not follows_jumps and (problem := describe_moving_bounds(model, data, free)):
        if priors is not None:
            raise InputError(problem)
        warn(problem)  # in a table of gradients, the other columns stand
    estimator = fastest_form(estimator, model, data)
    fixed = [name for name in model.params if name not in free]
    laws = None if priors is None else cast(priors_as_pytree(model, priors, fixed), dtype)
    transform = parameter_transform(model, free, coordinates)
    with jax.enable_x64(dtype == np.float64):
        # Placed once, since copying a long series would cost more than a step.
        return jax.device_put(
            Target(*data.inputs(model, dtype), estimator, windows, transform, laws)
        )


def gradients(
    model: Model,
    y: Any,
    *,
    estimator: Any = None,
    subsequence: int | str | None = 40,
    buffer: int = 10,
    replicates: int = 1,
    starts: Any = None,
    seed: int = 0,
    capacity: int | None = None,
    covariates: Any = None,
) -> pd.DataFrame:
    """Buffered estimates of the score, on the parameters' natural scale: (7) of Aicher et al.

    Returns a row for each estimate, indexed by its `start`. Arguments are those of `sample`.

    Args:
        starts: the rows at which subsequences start (or the numbers of segments), or "all". By
            default `replicates` of them, at random.

    >>> from latentpath.models import LinearGaussian
    >>> gradients(LinearGaussian(), np.zeros(50), subsequence=48, starts="all").shape
    (3, 4)
    """
    model, data = prepare(model, y, covariates)
    windows = plan_windows(data, subsequence, buffer, capacity)
    natural = dict.fromkeys(model.params, "natural")
    target = build_target(model, data, list(model.params), estimator, windows, natural, None)
    choices = int(windows.choices(len(data.y)))
    if starts is None:
        generator = np.random.default_rng(check_count("seed", seed, least=0))
        starts = generator.integers(choices, size=check_count("replicates", replicates))
    starts = np.arange(choices) if isinstance(starts, str) and starts == "all" else np.ravel(starts)
    if starts.dtype.kind not in "iu" or starts.min() < 0 or starts.max() >= choices:
        raise InputError(f'starts must be "all", or whole numbers from 0 to {choices - 1}.')
    found = target.evaluate(target.transform.vector(model), starts, seed)[0]
    if not np.isfinite(found).all():
        start = starts[np.argwhere(~np.isfinite(found))[0, 0]]
        raise NumericalError(
            f"The gradient is not finite on the subsequence that starts at {start}. Check the "
            "data there, and that the model reads past.y through past.y_or."
        )
    with jax.enable_x64(True):
        # Passing each entry's position through the transform tells where it lies in its parameter.
        places = target.transform.model_at(model, jnp.arange(1.0, found.shape[1] + 1))[0].params
    columns = {name: found[:, int(at) - 1] for name, at in flatten_parameters(places).items() if at}
    return pd.DataFrame(columns, pd.Index(starts, name="start"))


def posterior_gradients(
    model: Model,
    y: Any,
    points: Any,
    *,
    estimator: Any = None,
    subsequence: int | str | None = None,
    buffer: int = 0,
    starts: Any = 0,
    coordinates: Mapping[str, str] | None = None,
    priors: Priors | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    covariates: Any = None,
) -> np.ndarray:
    """The gradient of the log posterior at each row of `points`, for `stein_discrepancy`.

    `points` are in the chain's coordinates, as in `Chains.points`. By default each gradient uses
    the whole series; `starts` gives each point a subsequence of its own.
    """
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    windows = plan_windows(data, subsequence, buffer)
    target = build_target(model, data, free, estimator, windows, coordinates, priors or {})
    found = np.add(*target.evaluate(points, starts, seed))
    if not np.isfinite(found).all():
        row = np.argwhere(~np.isfinite(found))[0, 0]
        raise NumericalError(f"The gradient is not finite at point {row}; check that it is valid.")
    return found
