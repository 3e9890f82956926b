"""Buffered SGLD: the front door."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.named_covariates import unnamed_class
from latentpath.core.observations import check_fittable, prepare
from latentpath.core.priors import Priors, check_prior_units
from latentpath.core.randomness import seeded_key
from latentpath.core.transform import ParameterTransform, parameter_values
from latentpath.errors import InputError, NumericalError, warn
from latentpath.parallel import parallel_map, progress_bar, stop_if_interrupted
from latentpath.runtime.kernels import jit_kernel
from latentpath.runtime.validation import check_between, check_count, check_size
from latentpath.sgld.langevin import langevin, start_walker
from latentpath.sgld.target import Anchor, Target, build_target
from latentpath.sgld.variance import anchored, curvature, find_anchor
from latentpath.sgld.windows import plan_windows

_CAPACITY, _STEPS_AT_ONCE = 256, 500
_MOST_REFUSED = 0.1  # of a chain's steps
_FARTHEST = 1e6  # times the distance that the chain's own noise could have carried it


@dataclasses.dataclass(frozen=True)
class Chains:
    """What `sample` drew. Nothing is discarded: use `draws.after`.

    Attributes:
        draws: the parameters on their natural scale. Draw k is the point at which step
            (k + 1) thin took its gradient, so with no thinning the first is the start.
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
    control_variate: bool | Anchor = False,
    precondition: bool | np.ndarray = False,
    coordinates: Mapping[str, str] | None = None,
    priors: Priors | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    capacity: int | None = None,
    devices: Sequence[Any] | None = None,
    covariates: Any = None,
) -> Chains:
    """Algorithm 2 of Aicher et al. `lp.fit(..., method="sgld")` chooses the settings for you.

    Args:
        step: epsilon in their (4). The steps that the paper reports are this times T.
        starts: a model for each chain to start from, in place of `chains` copies of `model`.
        estimator: `ParticleScore()` by default, `KalmanScore()`, or a function of the model, a
            `Window` and a key that returns the weighted score.
        subsequence: the dates whose terms make one gradient. None takes the whole series, and
            "segment" one whole segment.
        buffer: further dates on each side, which inform the states but add no terms.
        control_variate: subtract the same window's gradient at `model`, and add the whole
            series' there. It pays when `model` is near the posterior's peak.
        precondition: scale steps by the posterior's covariance, estimated at `model`. A `step`
            of about 0.1 then suits any units. A matrix F stands for the covariance F F'.
        coordinates: by name, "natural" or "inverse" in place of the default "unconstrained".
        priors: distributions by name, which replace those of `model.prior()`.
        capacity: pad each window to this many rows, so that several settings share one
            compilation. Padding is free for `ParticleScore` on a model with few parameters.
        devices: JAX devices to spread the chains over; by default all. Results do not change.
    """
    check_between("step", step, 0, np.inf)
    draws = check_count("steps", steps, least=check_count("thin", thin)) // thin
    check_size(draws=draws, chains=len(starts) if starts else check_count("chains", chains))
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_prior_units(model, data, free, priors)
    windows = plan_windows(data, subsequence, buffer, capacity)
    target = build_target(model, data, free, estimator, windows, coordinates, priors or {})
    centre = target.transform.vector(model)
    origins = [centre] * check_count("chains", chains)
    if starts is not None:
        if not starts or any(unnamed_class(start) is not unnamed_class(model) for start in starts):
            raise InputError(f"starts must be a list of {type(model).__name__} models.")
        origins = [target.transform.vector(start) for start in starts]
    factor = precondition if isinstance(precondition, np.ndarray) else None
    if factor is None and precondition:
        factor = np.linalg.cholesky(np.linalg.inv(curvature(target, centre, seed)))
    if isinstance(control_variate, Anchor):  # tuning has found it already
        target = anchored(target, control_variate)
    elif control_variate:
        target = anchored(target, find_anchor(target, centre, seed))
    places = list(devices or jax.local_devices())

    with progress_bar("Sampling", len(origins) * draws * thin) as bar:

        def run(chain: int) -> tuple[np.ndarray, int]:
            with jax.enable_x64(target.wide):
                numbers = jax.tree.map(target.y.dtype.type, (origins[chain], step, factor))
                inputs = (target, start_walker(numbers[0]), seeded_key(seed, chain), numbers[2])
                here, walker, key, scale = jax.device_put(inputs, places[chain % len(places)])
                kept, at_once = [], int(np.clip(_STEPS_AT_ONCE // thin, 1, _CAPACITY))
                for done in range(0, draws, at_once):
                    stop_if_interrupted()
                    count = min(at_once, draws - done)
                    walker, points = jit_kernel(langevin, ("capacity",), barriers=True)(
                        here, walker, key, numbers[1], count, thin, scale, capacity=_CAPACITY
                    )
                    kept.append(np.asarray(points, float)[:count])
                    bar.update(count * thin)
                return np.concatenate(kept), int(walker.refused)

        points, refused = map(np.array, zip(*parallel_map(run, range(len(origins))), strict=True))
    diverged = _diverged(target, points, refused, draws * thin, step, factor)
    return as_chains(model, target.transform, points, refused, diverged)


def as_chains(
    model: Model, transform: ParameterTransform, points: np.ndarray, refused: Any, diverged: Any
) -> Chains:
    return Chains(
        Draws(parameter_values(model, transform, points)),
        points,
        transform.names,
        refused,
        diverged,
    )


def _diverged(
    target: Target, points: np.ndarray, refused: np.ndarray, steps: int, step: float, factor: Any
) -> np.ndarray:
    if (refused == steps).all():
        raise NumericalError(
            "The gradient is not finite at the start. Check the model's values against the scale "
            "of the data, and that it reads past.y through past.y_or."
        )
    reach = np.sqrt(2 * step * steps) * (1.0 if factor is None else np.abs(factor).max())
    travelled = np.abs(points - points[:, :1]).max(axis=(1, 2))
    diverged = (refused > _MOST_REFUSED * steps) | (travelled > _FARTHEST * reach)
    if diverged.any():
        warn(
            f"Chain {', '.join(map(str, np.flatnonzero(diverged)))} diverged: it kept leaving the "
            f"parameters' range, or was thrown far off. Divide step ({step:g}) by ten, start "
            "nearer, or pass precondition=True."
        )
    return diverged
