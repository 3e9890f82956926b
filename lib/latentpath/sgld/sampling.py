"""Buffered SGLD, Algorithm 2 of Aicher et al.: the public sampler and its result."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.named_covariates import unnamed_class
from latentpath.core.observations import cast, check_fittable, prepare
from latentpath.core.priors import Priors, check_prior_units
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import parameter_values
from latentpath.errors import InputError, NumericalError, warn
from latentpath.parallel import parallel_map, progress_bar, stop_if_interrupted
from latentpath.runtime.devices import current_platform
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_between, check_count, check_size
from latentpath.sgld.langevin import langevin, start_walker
from latentpath.sgld.stochastic_gradient import ControlVariate, stochastic_gradient
from latentpath.sgld.variance_reduction import (
    control_variate_at,
    covariance_factor,
    estimate_information,
)
from latentpath.sgld.windows import plan_windows

# A chain runs in short compiled calls, so that it can show progress and be interrupted.
_STEPS_PER_CALL = 500
_MAX_DRAWS_PER_CALL = 256
# A chain has diverged if it exceeds either of these.
_MAX_REFUSED_SHARE = 0.1  # of its steps
_MAX_DISTANCE = 1e6  # in standard deviations of the sum of all its injected noise


@dataclasses.dataclass(frozen=True)
class Chains:
    """The result of `sample` or `blocked_gibbs`. No warm-up is discarded: use `draws.after`.

    Attributes:
        draws: the parameters on their natural scale. Draw k of `sample` is the point at which
            step (k + 1) thin took its gradient, so with no thinning the first is the start.
        points: the same in the chain's coordinates, of shape (chain, draw, coordinate).
        names: the parameter that each coordinate belongs to.
        refused: by chain, the steps that were undone because they left the parameters' range.
        diverged: by chain, whether its draws are useless. That also raises a warning.
    """

    draws: Draws
    points: np.ndarray = dataclasses.field(repr=False)
    names: list[str] = dataclasses.field(repr=False)
    refused: np.ndarray
    diverged: np.ndarray


def sample(
    model: Model,
    y: Any,
    *,
    step: float,
    steps: int = 1000,
    thin: int = 1,
    chains: int = 4,
    starts: Sequence[Model] | None = None,
    estimator: Any = None,
    subsequence: int | str | None = 40,
    buffer: int = 10,
    control_variate: bool | ControlVariate = False,
    precondition: bool | np.ndarray = False,
    coordinates: Mapping[str, str] | None = None,
    priors: Priors | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    capacity: int | None = None,
    devices: Sequence[Any] | None = None,
    covariates: Any = None,
) -> Chains:
    """Draw the parameters from their posterior, approximately: Algorithm 2 of Aicher et al.

    Each step picks a subsequence at random, estimates the score from it by equation (7) (see
    `gradients`), and moves by equation (4)::

        u <- u + step (estimated score + grad log prior) + N(0, 2 step)

    There is no Metropolis correction, so the step size and the buffer each leave a bias. The
    default subsequence, buffer and number of particles are those of the paper's section 5.3. The
    options `control_variate` and `precondition` are ours. `lp.fit(..., method="sgld")` chooses the
    settings for you.

    Args:
        model: where the chains start. It also holds the values of the fixed parameters.
        y: the series.
        step: the step size, epsilon in (4). Those that the paper reports are this times T.
        steps: how many each chain takes.
        thin: the steps taken for each draw kept.
        chains: how many to run.
        starts: a model for each chain to start from, in place of `chains` copies of `model`.
        estimator: `ParticleScore()` by default, `KalmanScore()`, `lp.rqi.QuadratureScore(grid)`,
            or a function of the model, a `Window` and a key that returns the weighted score.
        subsequence: S, the number of time steps whose terms make one gradient. None takes the
            whole series, and "segment" one whole segment.
        buffer: B, the further time steps on each side, which inform the states but add no terms.
        control_variate: subtract the same window's gradient at `model`, and add the whole
            series' there. It pays when `model` is near the posterior mode.
        precondition: scale steps by the posterior's covariance, estimated at `model`. A `step`
            of about 0.1 then suits any units. A matrix F stands for the covariance F F'.
        coordinates: by name, "natural" or "inverse" in place of the default "unconstrained".
        priors: distributions by name, which replace those of `model.prior()`.
        fixed: names of parameters to hold, or a dict of the values to hold them at.
        seed: fixes every random draw.
        capacity: pad each window to this many rows, so that several settings share one
            compilation. Padding is free for `ParticleScore` on a model with few parameters.
        devices: JAX devices to spread the chains over; by default all. Results do not change.
        covariates: a row for each time step, if the model reads any.

    Returns:
        The chains, with `steps // thin` draws each.

    Raises:
        NumericalError: no chain has a finite gradient at its start.
    """
    check_between("step", step, 0, np.inf)
    draws = check_count("steps", steps, least=check_count("thin", thin)) // thin
    check_count("chains", chains)
    check_size(draws=draws, chains=len(starts) if starts else chains)
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_prior_units(model, data, free, priors)
    windows = plan_windows(data, subsequence, buffer, capacity)
    gradient = stochastic_gradient(model, data, free, estimator, windows, coordinates, priors or {})
    transform = gradient.transform
    centre = transform.vector(model)
    if starts is None:
        initial_points = [centre] * chains
    elif starts and all(unnamed_class(start) is unnamed_class(model) for start in starts):
        initial_points = [transform.vector(start) for start in starts]
    else:
        raise InputError(f"starts must be a list of {type(model).__name__} models.")

    factor = precondition if isinstance(precondition, np.ndarray) else None
    if factor is None and precondition:
        factor = covariance_factor(estimate_information(gradient, centre, seed))
    if isinstance(control_variate, ControlVariate):  # from `tune`
        gradient = gradient.with_control_variate(control_variate)
    elif control_variate:
        gradient = gradient.with_control_variate(control_variate_at(gradient, centre, seed))

    devices = list(devices or jax.local_devices(backend=current_platform()))
    draws_per_call = int(np.clip(_STEPS_PER_CALL // thin, 1, _MAX_DRAWS_PER_CALL))
    advance = jit_kernel(langevin, ("capacity",), barriers=True)

    def run_chain(chain: int) -> tuple[np.ndarray, int]:
        with jax.enable_x64(gradient.is_float64):
            start, size, matrix = cast((initial_points[chain], step, factor), gradient.y.dtype)
            inputs = (gradient, start_walker(start), seeded_key(seed, chain), matrix)
            estimate, walker, key, matrix = jax.device_put(inputs, devices[chain % len(devices)])
            batches = []
            for done in range(0, draws, draws_per_call):
                stop_if_interrupted()
                count = min(draws_per_call, draws - done)
                walker, batch = advance(
                    estimate, walker, key, size, count, thin, matrix, capacity=_MAX_DRAWS_PER_CALL
                )
                batches.append(np.asarray(batch, float)[:count])
                bar.update(count * thin)
            return np.concatenate(batches), int(walker.refused)

    with progress_bar("Sampling", len(initial_points) * draws * thin) as bar:
        results = parallel_map(run_chain, range(len(initial_points)))
    points, refused = map(np.array, zip(*results, strict=True))
    diverged = _check_divergence(points, refused, draws * thin, step, factor)
    values = parameter_values(model, transform, points)
    return Chains(Draws(values), points, transform.names, refused, diverged)


def _check_divergence(
    points: np.ndarray, refused: np.ndarray, steps: int, step: float, factor: np.ndarray | None
) -> np.ndarray:
    """Return whether each chain diverged, and warn if any did. Raise if none ever moved."""
    if (refused == steps).all():
        raise NumericalError(
            "The gradient is not finite at the start. Check the model's values against the scale "
            "of the data, and that it reads past.y through past.y_or."
        )
    noise_sd = np.sqrt(2 * step * steps) * (1.0 if factor is None else np.abs(factor).max())
    distance = np.abs(points - points[:, :1]).max(axis=(1, 2))
    diverged = (refused > _MAX_REFUSED_SHARE * steps) | (distance > _MAX_DISTANCE * noise_sd)
    if diverged.any():
        warn(
            f"Chain {', '.join(map(str, np.flatnonzero(diverged)))} diverged: it kept leaving the "
            f"parameters' range, or jumped very far. Divide step ({step:g}) by ten, start "
            "nearer, or pass precondition=True."
        )
    return diverged
