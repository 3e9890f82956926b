"""The exact log posterior of the unconstrained parameters, at many points at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from latentpath.core.free_parameters import Fixed, hold_fixed, to_host
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast, check_fittable, prepare
from latentpath.core.priors import Priors, check_prior_units, log_prior, priors_as_pytree
from latentpath.core.transform import CentredTransform
from latentpath.errors import InputError
from latentpath.exact.grids.sizing import search_tolerance
from latentpath.exact.optimise.objectives import (
    GridObjective,
    KalmanObjective,
    LikelihoodObjective,
    LogPrior,
    centred_transform,
)
from latentpath.exact.optimise.trust_region import inverse_information, trust_region_search
from latentpath.exact.posterior.batch_likelihood import BatchLikelihood
from latentpath.exact.posterior.emulator import Emulated, Emulator
from latentpath.exact.posterior.proposals import StudentProposal
from latentpath.exact.posterior.transport import Transport
from latentpath.exact.posterior.weights import reject_nan
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.exact.recursions.kalman import is_linear
from latentpath.exact.recursions.time_steps import take_rows
from latentpath.runtime.devices import jit

FEWEST_SAMPLER_NODES = 64
_MIN_PROPOSAL_INFORMATION = 0.1  # keeps the first proposal's variances below 10
_POINTS_PER_CALL = 512  # a fixed shape, so that a new count compiles nothing
_MODE_ROUNDS = 20
_MODE_GAIN = 1e-3
_MODE_GRID_TOLERANCE = 1.0
_NEGLIGIBLE_LOG_WEIGHT = 10.0  # below that of a typical point


def prepare_sampler(
    model: Model, y: Any, covariates: Any, fixed: Fixed, priors: Priors | None
) -> tuple[Model, Observations, tuple[str, ...]]:
    """Check a public sampler's arguments, and return the model, the series and the free names."""
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_prior_units(model, data, free, priors)
    return model, data, free


class TransformedPrior:
    """The prior's log density over unconstrained coordinates, with the Jacobian included.

    Args:
        transform: from a point to a model.
        model: values that the prior must allow.
        priors: distributions by parameter name, which replace those of `model.prior()`.
    """

    def __init__(self, transform: CentredTransform, model: Model, priors: Priors | None) -> None:
        held = tuple(name for name in model.params if name not in transform.names)
        self._arguments = transform, cast(priors_as_pytree(model, priors, held), np.float64), held

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient at one `point`."""
        with jax.enable_x64(True):
            value, gradient = jax.device_get(_log_prior_and_gradient(*self._arguments, point))
        return float(value), gradient

    def models_and_values(self, points: np.ndarray) -> tuple[Model, np.ndarray]:
        """Return an unchecked model with a row for each of the `points`, and the log prior."""
        calls = -(-len(points) // _POINTS_PER_CALL)
        padded = np.resize(points, (calls, _POINTS_PER_CALL, points.shape[1]))
        with jax.enable_x64(True):
            parts = [_models_and_log_priors(*self._arguments, part) for part in padded]
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(points)], *parts)


class Mode(NamedTuple):
    """The posterior's mode.

    Attributes:
        model: at the mode.
        log_posterior: there, up to the constant p(y).
        proposal: centred there, with the inverse information as its covariance.
        grid: one that suits the mode, or None for a linear Gaussian model.
    """

    model: Model
    log_posterior: float
    proposal: StudentProposal
    grid: Any


def find_mode(
    transform: CentredTransform,
    series: BlockedSeries,
    prior: LogPrior,
    rounds: int,
    target_gain: float,
    grid_tolerance: float,
) -> Mode:
    """Search for the posterior's mode.

    Args:
        transform: from a point to a model. The search starts at its centre.
        series: the data.
        prior: takes a point, and returns the log prior and its gradient.
        rounds: as for `trust_region_search`.
        target_gain: likewise.
        grid_tolerance: that of the result's grid.
    """
    model, data = transform.model, series.data
    objective: LikelihoodObjective = (
        KalmanObjective(transform, data)
        if is_linear(model, data)
        else GridObjective(transform, series, search_tolerance(model, data))
    )
    objective.log_prior = prior
    search = trust_region_search(objective, objective.evaluate(), rounds, target_gain)
    mode, information = search.iterate, search.information
    covariance, grid = inverse_information(information, _MIN_PROPOSAL_INFORMATION), None
    if isinstance(objective, GridObjective):
        grid = objective.suggest_grid(grid_tolerance, FEWEST_SAMPLER_NODES)
    proposal = StudentProposal(mode.point, covariance)
    return Mode(objective.model_at(mode.point), mode.value, proposal, grid)


class LogPosterior:
    """log p(u) + log p(y | u) for unconstrained parameters u. Making one finds its mode.

    Args:
        model: where the search for the mode starts.
        data: the series.
        free: the names of the parameters in u.
        priors: distributions by parameter name, which replace those of `model.prior()`.
        rng: for the emulator's tests.
        progress: called with the number of points just evaluated exactly.

    Attributes:
        prior: a `TransformedPrior`.
        likelihood: a `BatchLikelihood`.
        mode: a `Mode`.
        laplace: the `Transport` of the normal approximation at the mode.
        emulator: an `Emulator` of the likelihood, which starts in those coordinates.
    """

    def __init__(
        self,
        model: Model,
        data: Observations,
        free: tuple[str, ...],
        priors: Priors | None,
        rng: np.random.Generator,
        progress: Callable[[int], Any],
    ) -> None:
        transform, series = centred_transform(model, free, data), BlockedSeries(data)
        self.prior = TransformedPrior(transform, model, priors)
        settings = _MODE_ROUNDS, _MODE_GAIN, _MODE_GRID_TOLERANCE
        self.mode = find_mode(transform, series, self.prior.value_and_gradient, *settings)
        self.likelihood = BatchLikelihood(series, self.mode.grid, progress)
        self.laplace = Transport.linear(self.mode.proposal.centre, self.mode.proposal.covariance)
        self.emulator = Emulator(self._exact_logliks, self.laplace, rng)

    def __call__(self, points: np.ndarray, expected: np.ndarray, rough: bool = False) -> Emulated:
        """Return the log posterior at each of the `points`, and NaN where no grid will do.

        Args:
            points: independent and random, of shape (n, d).
            expected: what each would give if its importance weight were typical. A value far below
                that is computed less accurately.
            rough: allow errors that would do for fitting a proposal.
        """
        models, log_priors = self.prior.models_and_values(points)
        in_support = np.flatnonzero(np.isfinite(log_priors))
        valid = [row for row in in_support if _passes_own_checks(models, row)]
        values, error = np.full(len(points), -np.inf), 0.0
        if valid:
            negligible = (expected - _NEGLIGIBLE_LOG_WEIGHT - log_priors)[valid]
            emulate = self.emulator.roughly if rough else self.emulator
            logliks, error = emulate(points[valid], negligible)
            values[valid] = log_priors[valid] + logliks
        return Emulated(values, error)

    def approximate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the emulator's mean and standard deviation for the log posterior, unchecked."""
        mean, sd = self.emulator.predict(points)
        return reject_nan(mean + self.prior.models_and_values(points)[1]), sd

    def _exact_logliks(self, points: np.ndarray, negligible: np.ndarray) -> np.ndarray:
        return self.likelihood(self.prior.models_and_values(points)[0], points, negligible)


def _passes_own_checks(models: Model, row: Any) -> bool:
    """A model may have checks beyond its constraints, such as that a matrix is stable."""
    if type(models).__post_init__ is Model.__post_init__:
        return True
    try:
        to_host(take_rows(models, row))
    except InputError:
        return False
    return True


def _log_prior(transform: CentredTransform, priors: Any, held: Any, point: jax.Array) -> jax.Array:
    return log_prior(transform.model_at(point), priors, held) + transform.log_jacobian(point)


_log_prior_and_gradient = jit(jax.value_and_grad(_log_prior, 3), static_argnums=2)


@jit(static_argnames="held")
def _models_and_log_priors(transform: CentredTransform, priors: Any, held: Any, points: Any) -> Any:
    def at(point: jax.Array) -> tuple[Model, jax.Array]:
        return transform.model_at(point), _log_prior(transform, priors, held, point)

    return jax.vmap(at)(points)
