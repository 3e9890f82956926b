"""Where one series' posterior lies under the learned densities, which are trained again there.

This only tells a round where to simulate. All positions are in the prior scores z of
`learned_score`, so the log posterior is the log-likelihood less |z|^2 / 2.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from latentpath.errors import NumericalError
from latentpath.gengibbs.batches import Stream, run_kernel
from latentpath.gengibbs.density_training import train_densities
from latentpath.gengibbs.joint_quantiles import JointQuantiles, generate_each
from latentpath.gengibbs.learned_score import Evaluation, LearnedLikelihood
from latentpath.gengibbs.simulator import Simulator
from latentpath.gengibbs.step_densities import StepDensities
from latentpath.parallel import parallel_map
from latentpath.runtime.devices import jit

_NODE_COUNTS = (64, 96, 128, 192, 256, 384)  # each compiles once
_SMOOTHED_RADIUS = 5.0  # in standard deviations of the smoothed state, at any time step
_USUAL_RADIUS = 3.5  # in those of the state before any data, for the simulated series' sake
_MAX_SPACING = 1.3  # over an `Evaluation.resolution`; a normal density's sum is then off by 2e-5
_UNUSABLE_SPACING = 2.5
_RANGE_QUANTILE = 0.1  # of the prior, whose state may pass either end of the densities' range
_RANGE_MARGIN = 0.1  # of the grid's width, at each end of the densities' range

_MAX_SCORE = 8.0  # a prior score beyond this is ruled out
_SEARCH_STEPS = 40
_MAX_SEARCHES = 4
_MIN_INFORMATION = 0.5  # in any direction; the prior alone has 1
_TRAINING_POINTS = 4096
_TRAINING_SPREAD = 3.0  # in posterior standard deviations
_MIN_TRAINING_SPREAD = 0.3  # in prior standard deviations; a slope is learned from a wide base
_MAX_TRAINING_SPREAD = 1.4
_MAX_TRAININGS = 4
_MAX_MOVE = 0.8  # of the mode, in the training points' standard deviations
_OUTWARD = np.array([-1, 1], np.float32)  # the direction of a range's two ends


class Region(NamedTuple):
    """A normal approximation to the posterior under the learned densities.

    Attributes:
        likelihood: with densities that were trained around it, and a grid that suits it.
        mean: shape (d,).
        factor: F, where F F' is the covariance.
    """

    likelihood: LearnedLikelihood
    mean: np.ndarray
    factor: np.ndarray


def untuned_likelihood(
    simulator: Simulator, prior: JointQuantiles, densities: StepDensities
) -> LearnedLikelihood:
    """Return the likelihood of these densities, on a grid that no series has shaped yet."""
    return LearnedLikelihood(
        simulator, prior, densities, densities.scaling.state_range, _NODE_COUNTS[0]
    )


def find_region(
    likelihood: LearnedLikelihood, y: np.ndarray, start: Any, steps: int, seed: int, number: int
) -> Region:
    """Find the mode and train the densities around it, until it stays where they were trained.

    Args:
        likelihood: from the whole prior, or from an earlier round.
        y: the series.
        start: where the search begins.
        steps: of Adam, for each density.
        seed: the user's.
        number: that of the round, from 1.
    """
    rng = np.random.default_rng([seed, Stream.REGION, number])
    region, needed = _normal_approximation(likelihood, y, start)
    for attempt in range(_MAX_TRAININGS):
        likelihood, centre, factor = region
        axes, sds, _ = np.linalg.svd(factor)
        spread = axes * (_TRAINING_SPREAD * sds).clip(_MIN_TRAINING_SPREAD, _MAX_TRAINING_SPREAD)
        scores = centre + rng.standard_normal((_TRAINING_POINTS, len(centre))) @ spread.T
        points = generate_each(likelihood.prior, scores)
        states = needed + _RANGE_MARGIN * np.ptp(needed) * _OUTWARD
        stream = number * _MAX_TRAININGS + attempt
        densities = train_densities(likelihood.simulator, points, states, steps, seed, stream)
        likelihood = dataclasses.replace(likelihood, densities=densities, ends=needed)
        region, needed = _normal_approximation(likelihood, y, centre)
        has_stayed = np.abs(np.linalg.solve(spread, region.mean - centre)).max() < _MAX_MOVE
        if has_stayed and ((needed - states) * _OUTWARD).max() < _RANGE_MARGIN * np.ptp(needed):
            break
    return region


def state_range(simulator: Simulator, points: np.ndarray, length: int) -> tuple[float, float]:
    """Return the states between which a series of this `length` stays, at most of the `points`."""
    lows, highs = run_kernel(_usual_ranges, simulator, points, np.float32(length))
    low, high = np.nanquantile(lows, _RANGE_QUANTILE), np.nanquantile(highs, 1 - _RANGE_QUANTILE)
    return float(low), float(high)


@jit
def _usual_ranges(simulator: Simulator, points: jax.Array, length: jax.Array) -> Any:
    """By point, the extremes of its AR(1) approximation at the first time step and the last."""
    dynamics = jax.vmap(simulator.linear_dynamics)(points)
    coefficient = dynamics.coefficient.clip(-1 + 1e-6, 1 - 1e-6)
    decay = jnp.stack([jnp.ones_like(coefficient), jnp.abs(coefficient) ** length])
    means = decay * dynamics.initial_mean + (1 - decay) * dynamics.intercept / (1 - coefficient)
    added = dynamics.noise_sd**2 * (1 - decay**2) / (1 - coefficient**2)
    radii = _USUAL_RADIUS * jnp.sqrt((decay * dynamics.initial_sd) ** 2 + added)
    return (means - radii).min(axis=0), (means + radii).max(axis=0)


def _normal_approximation(
    likelihood: LearnedLikelihood, y: np.ndarray, z: np.ndarray
) -> tuple[Region, np.ndarray]:
    """The mode from a start at `z`, and the curvature there, on a grid that is fitted to them.

    The range of states that they need comes too. It may pass that of the densities.
    """
    needed = _needed_states(likelihood, y, z)
    for _ in range(_MAX_SEARCHES):
        ends = needed.clip(*likelihood.densities.scaling.state_range)
        likelihood = dataclasses.replace(likelihood, ends=ends)
        z = _mode(likelihood, y, z)
        needed = _needed_states(likelihood, y, z)
        factor, nearby = _covariance_factor(likelihood, y, z)
        change = np.abs(needed.clip(*likelihood.densities.scaling.state_range) - ends).max()
        if change < _RANGE_MARGIN * np.ptp(ends) / 2:
            if (nodes := _nodes_for(likelihood, nearby)) == likelihood.nodes:
                break
            likelihood = dataclasses.replace(likelihood, nodes=nodes)
    return Region(likelihood, z, factor), needed


def _needed_states(likelihood: LearnedLikelihood, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The lowest and highest state that this series reaches at `z`, or a simulated one would."""
    found, point = likelihood.evaluate(z, y), generate_each(likelihood.prior, z[None])
    radius = _SMOOTHED_RADIUS * np.sqrt(found.variance.clip(0))
    usual = state_range(likelihood.simulator, point, len(y))
    reached = np.r_[found.mean - radius, found.mean + radius, usual]
    return np.array([np.nanmin(reached), np.nanmax(reached)], np.float32)


def _mode(likelihood: LearnedLikelihood, y: np.ndarray, start: np.ndarray) -> np.ndarray:
    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        found = likelihood.evaluate(z, y)
        if not np.isfinite([found.loglik, *found.score]).all():
            return float(np.finfo(np.float32).max), z
        return z @ z / 2 - float(found.loglik), z - found.score

    box = [(-_MAX_SCORE, _MAX_SCORE)] * len(start)
    limits = {"maxfun": _SEARCH_STEPS + 5 * len(start), "ftol": 1e-6, "maxls": 6}
    return minimize(objective, start, method="L-BFGS-B", jac=True, bounds=box, options=limits).x


def _covariance_factor(
    likelihood: LearnedLikelihood, y: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, list[Evaluation]]:
    """By differences of the score, a standard deviation either way. Those evaluations come too."""
    factor = np.eye(len(z)) * min(10 / np.sqrt(len(y)), 1.0)
    for _ in range(2):
        points = z + np.r_[factor.T, -factor.T]
        nearby = parallel_map(lambda point: likelihood.evaluate(point, y), points)
        above, below = np.split(np.array([each.score for each in nearby], float) - points, 2)
        information = np.linalg.solve(factor.T, (below - above) / 2)
        if not np.isfinite(information).all():
            raise NumericalError(
                "The learned likelihood is not finite near its mode. Check the priors against the "
                "scale of the data, or use a method that evaluates the densities, such as if2."
            )
        precisions, axes = np.linalg.eigh((information + information.T) / 2)
        factor = axes / np.sqrt(precisions.clip(_MIN_INFORMATION))
    return factor, nearby


def _nodes_for(likelihood: LearnedLikelihood, nearby: list[Evaluation]) -> int:
    """The fewest nodes that resolve the state at most of these, and no fewer than there are."""
    resolution = np.quantile([each.resolution for each in nearby], 0.25)
    spacing = np.ptp(likelihood.ends) / (likelihood.nodes - 1) / resolution
    if likelihood.nodes == _NODE_COUNTS[-1] and not spacing < _UNUSABLE_SPACING:
        raise NumericalError(
            "The state's range is too wide for its steps, or for the noise, so the learned "
            "densities cannot follow it. Use rqi-bayes or sgld if the model has densities."
        )
    wanted = likelihood.nodes * max(spacing / _MAX_SPACING, 1)
    return next((count for count in _NODE_COUNTS if count >= wanted), _NODE_COUNTS[-1])
