"""The stochastic gradient of the log posterior: lines 3 to 5 of Algorithm 2 of Aicher et al."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.densities import as_context
from latentpath.core.diffuse import is_diffuse, starting_from
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast
from latentpath.core.priors import Priors, log_prior, priors_as_pytree
from latentpath.core.protocols import HasJumps
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import ParameterTransform, parameter_transform
from latentpath.errors import InputError, warn
from latentpath.exact.window_score import QuadratureScore
from latentpath.filters.execution import check_has_proposal, choose_precision
from latentpath.filters.kalman import is_linear_gaussian
from latentpath.filters.score import KalmanScore, ParticleScore, Window
from latentpath.filters.time_invariant_score import fastest_estimator
from latentpath.parallel import parallel_map
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel
from latentpath.sgld.moving_support import describe_moving_support
from latentpath.sgld.windows import Windows

_BATCH_SIZE = 64  # windows in one compiled call; it fixes the random keys too
_TIME_STEPS_CHECKED = 256  # for linearity


class ControlVariate(NamedTuple):
    """A reference point u0 at which the whole series' score G(u0) is known. Not in the paper.

    With g_k the estimate from window k, a chain uses G(u0) + g_k(u) - g_k(u0) in place of g_k(u).
    Near u0 most of the variation between windows cancels, and so does the buffer's bias.

    The last two fields add importance sampling over the K windows of a partition. Window k is then
    drawn with probability p_k, and the estimate is G(u0) + (g_k(u) - g_k(u0)) / (K p_k).

    Attributes:
        point: u0, of shape (d,).
        full_score: G(u0), of shape (d,).
        window_scores: each g_k(u0), of shape (K, d). If None, every step recomputes its own.
        probabilities: each p_k, of shape (K,). If None, windows are drawn uniformly.
    """

    point: Any
    full_score: Any
    window_scores: Any = None
    probabilities: Any = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StochasticGradient:
    """An estimator of the log posterior's gradient. Make one with `stochastic_gradient`.

    It is a pytree, which `langevin` calls. A *point* is a vector of the d free parameters in the
    coordinates of `transform`, and every gradient is with respect to it.

    Attributes:
        model: supplies the fixed parameters.
        y: the whole series. Its dtype is that of all the arithmetic.
        covariates: the series' covariates or `Context`, or None.
        estimator: gives a window's weighted score, as `ParticleScore` does.
        windows: those to choose among.
        transform: the map between points and models.
        priors: by parameter name, or None for the gradient of the log-likelihood alone.
        control_variate: None, unless set by `with_control_variate`.
    """

    model: Model
    y: Any
    covariates: Any
    estimator: Any
    windows: Windows
    transform: ParameterTransform
    priors: Any
    control_variate: ControlVariate | None = None

    @property
    def is_float64(self) -> bool:
        """Whether it must run under `jax.enable_x64`."""
        return self.y.dtype == np.float64

    def __call__(self, point: jax.Array, key: jax.Array) -> jax.Array:
        """Return the estimate at `point`, from a window drawn with `key`."""
        window_key, score_key = jax.random.split(key)
        control = self.control_variate
        if control is None or control.probabilities is None:
            index = jax.random.randint(window_key, (), 0, self.windows.count, jnp.int32)
        else:
            log_probabilities = jnp.log(control.probabilities)
            index = jax.random.categorical(window_key, log_probabilities).astype(jnp.int32)
        return self.score(point, index, score_key) + self.prior_gradient(point)

    def score(self, point: jax.Array, index: jax.Array, key: jax.Array) -> jax.Array:
        """Return equation (7) at `point` from window number `index`, with any control variate."""
        window = self.windows.extract(self.y, self.covariates, index)
        started = self._model_for(window, index)

        def window_score(at: jax.Array) -> jax.Array:
            # The estimator differentiates in the model's parameters; the chain rule does the rest.
            model, pull_back = jax.vjp(lambda u: self.transform.model_at(started, u)[0], at)
            return pull_back(self.estimator(model, window, key))[0]

        if (control := self.control_variate) is None:
            return window_score(point)
        if control.window_scores is None:
            # Both use the same key, so that particle noise partly cancels too.
            at_point, at_reference = jax.lax.map(window_score, jnp.stack([point, control.point]))
            return control.full_score + at_point - at_reference
        difference = window_score(point) - control.window_scores[index]
        return control.full_score + difference / (self.windows.count * control.probabilities[index])

    def prior_gradient(self, point: jax.Array) -> jax.Array:
        """Return the gradient of the log prior and log Jacobian; NaN if `point` is ruled out."""
        if self.priors is None:
            return jnp.zeros_like(point)
        fixed = [name for name in self.model.params if name not in self.transform.names]

        def log_density(at: jax.Array) -> jax.Array:
            model, log_jacobian = self.transform.model_at(self.model, at)
            return log_prior(model, self.priors, fixed) + log_jacobian

        value, gradient = jax.value_and_grad(log_density)(point)
        return jnp.where(jnp.isfinite(value), gradient, jnp.nan)

    def evaluate(self, points: Any, indices: Any, seed: int) -> np.ndarray:
        """Evaluate at chosen points and windows, in parallel. Call it outside compiled code.

        Args:
            points: of shape (n, d), or (d,) for the same point throughout.
            indices: the windows' numbers, of shape (n,), or one number for all.
            seed: row i gets the same key in any call with the same seed.

        Returns:
            An array of shape (2, n, d): the `score` and then the `prior_gradient` of each row.
        """
        points, indices = np.atleast_2d(points), np.atleast_1d(indices)
        count = int(self.windows.count)
        if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= count:
            raise InputError(f"starts must be whole numbers from 0 to {count - 1}.")
        total = max(len(points), len(indices))
        points = np.broadcast_to(points.astype(self.y.dtype), (total, points.shape[1]))
        indices = np.broadcast_to(indices.astype(np.int32), total)

        def batch(first: int) -> np.ndarray:
            rows = np.minimum(first + np.arange(_BATCH_SIZE), total - 1)  # padded to one shape
            size, kernel = min(_BATCH_SIZE, total - first), jit_kernel(_evaluate_batch, ())
            with jax.enable_x64(self.is_float64):
                result = kernel(self, points[rows], indices[rows], size, seeded_key(seed, first))
                return np.asarray(result, float)[:, :size]

        return np.concatenate(parallel_map(batch, range(0, total, _BATCH_SIZE)), axis=1)

    def with_control_variate(self, control: ControlVariate) -> Self:
        """Return a copy that uses `control`, and a partition if that has a probability for each."""
        windows = self.windows if control.probabilities is None else self.windows.partition()
        with jax.enable_x64(self.is_float64):
            windows, control = jax.device_put((windows, cast(control, self.y.dtype)))
        return dataclasses.replace(self, windows=windows, control_variate=control)

    def _model_for(self, window: Window, index: jax.Array) -> Model:
        """Return the model, with any diffuse start moved to the window's first observation.

        The paper starts each window from the stationary distribution, which such a state lacks.
        """
        if not is_diffuse(self.model):
            return self.model
        first = jnp.argmin(jnp.isnan(window.y))
        table = as_context(window.covariates).covariates
        covariates = jax.tree.map(lambda rows: rows[first], table)
        moved = starting_from(self.model, window.y[first], covariates)
        opens_series = self.windows.span(index)[0] <= self.windows.buffer + 1
        keep = jnp.isnan(window.y[first]) | opens_series
        return jax.tree.map(lambda old, new: jnp.where(keep, old, new), self.model, moved)


@jit
def _evaluate_batch(
    gradient: StochasticGradient, points: Any, indices: Any, size: Any, key: jax.Array
) -> jax.Array:
    """Return `evaluate` for the first `size` rows, and zeros for the padding after them."""

    def fill_row(row: jax.Array, result: jax.Array) -> jax.Array:
        score = gradient.score(points[row], indices[row], jax.random.fold_in(key, row))
        return result.at[:, row].set(jnp.stack([score, gradient.prior_gradient(points[row])]))

    return jax.lax.fori_loop(0, size, fill_row, jnp.zeros((2, *points.shape), points.dtype))


def stochastic_gradient(
    model: Model,
    data: Observations,
    free: Sequence[str],
    estimator: Any,
    windows: Windows,
    coordinates: Mapping[str, str] | None,
    priors: Priors | None,
) -> StochasticGradient:
    """Check that SGLD and the estimator suit the model, and assemble the gradient.

    Args:
        model: holds the values of the fixed parameters.
        data: the checked series.
        free: the names of the parameters to differentiate in.
        estimator: as for `sample`.
        windows: from `plan_windows`.
        coordinates: as for `sample`.
        priors: those that replace the model's own, so {} keeps them all. None leaves the prior out.

    Returns:
        The gradient, with its arrays on the default device.
    """
    data.require_hidden_state("SGLD")
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to sample; free one.")
    estimator, dtype = _check_estimator(estimator, model, data)
    handles_jumps = isinstance(model, HasJumps) and isinstance(estimator, QuadratureScore)
    if not handles_jumps and (problem := describe_moving_support(model, data, free)):
        if priors is not None:
            raise InputError(problem)
        warn(problem)  # in a table of scores, the other columns are still right
    estimator = fastest_estimator(estimator, model, data)
    fixed = [name for name in model.params if name not in free]
    if priors is not None:
        priors = cast(priors_as_pytree(model, priors, fixed), dtype)
    transform = parameter_transform(model, free, coordinates)
    gradient = StochasticGradient(*data.inputs(model, dtype), estimator, windows, transform, priors)
    with jax.enable_x64(gradient.is_float64):
        return jax.device_put(gradient)  # once, since copying a long series costs more than a step


def _check_estimator(estimator: Any, model: Model, data: Observations) -> tuple[Any, Any]:
    """Return a user's `estimator` as a pytree, and the dtype to run it in."""
    estimator = ParticleScore() if estimator is None else estimator
    if isinstance(estimator, ParticleScore):
        check_has_proposal(model, estimator.guided)
        if estimator.smoother != "genealogy":
            data.require_noisy_state(f"The {estimator.smoother} smoother")
        return estimator, choose_precision(None, model, data)
    if isinstance(estimator, KalmanScore):
        with jax.enable_x64(True):
            if not is_linear_gaussian(*data.head(_TIME_STEPS_CHECKED).inputs(model, np.float64)):
                name = type(model).__name__
                raise InputError(f"{name} is not linear Gaussian, so use ParticleScore.")
    elif not callable(estimator):
        raise InputError(
            f"estimator must be a score estimator, such as ParticleScore(), not {estimator!r}."
        )
    elif jax.tree_util.all_leaves([estimator]):  # a plain function
        estimator = jax.tree_util.Partial(estimator)
    return estimator, np.float64
