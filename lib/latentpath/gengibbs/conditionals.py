"""Training the parameters' networks, for the samplers in `collapsed` and `uncollapsed`.

Each function takes networks whose filter and backward step are trained, and `points` drawn from
the prior, of shape (series, d). It simulates one series from each point.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from latentpath.core.randomness import seeded_key
from latentpath.gengibbs.batches import (
    SERIES_PER_BATCH,
    Stream,
    finite_rows,
    run_kernel,
    simulate_in_batches,
)
from latentpath.gengibbs.collapsed import simulate_summaries
from latentpath.gengibbs.model_structure import parameter_parts
from latentpath.gengibbs.networks import Networks
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.gengibbs.quantile_training import train_ensemble
from latentpath.gengibbs.uncollapsed import simulate_path_summaries
from latentpath.parallel import parallel_map

_PILOT_SERIES = 16 * SERIES_PER_BATCH
_PILOT_PERTURBATION = 0.6  # in prior standard deviations
_PERTURBATION = 2.25  # k in `collapsed`, in posterior standard deviations
_MAX_PERTURBATION = 1.0  # in prior standard deviations
# With as many inputs as the collapsed networks have, a single one overfits.
_COLLAPSED_MEMBERS = 2
_COLLAPSED_WEIGHT_DECAY = 0.1


def train_collapsed(networks: Networks, points: np.ndarray, steps: int, seed: int) -> Networks:
    """Return the networks with each p(theta_j | theta', s, theta_1, ..., theta_{j-1}) added.

    The perturbation scale is a multiple of the posterior's usual standard deviation. A pilot run
    estimates that, from the residuals of a linear regression of theta on theta' and s.
    """
    assert networks.length is not None
    missing, prior_sd = np.full(networks.length, networks._gaps), networks._simulator.prior.sd

    def simulate_inputs(points: np.ndarray, scale: np.ndarray, stream: Stream) -> np.ndarray:
        perturbed = points + scale * np.random.default_rng([seed, stream]).normal(size=points.shape)
        summaries = simulate_summaries(networks._filter, points, perturbed, missing, seed, stream)
        return np.c_[perturbed, summaries]

    pilot = points[:_PILOT_SERIES]
    pilot_inputs = simulate_inputs(pilot, _PILOT_PERTURBATION * prior_sd, Stream.PILOT)
    pilot_inputs, pilot = finite_rows(pilot_inputs, pilot)
    posterior_sd = (pilot - linear_regression(pilot_inputs, pilot)(pilot_inputs)).std(axis=0)
    scale = np.minimum(_PERTURBATION * posterior_sd, _MAX_PERTURBATION * prior_sd)
    scale = scale.astype(np.float32)

    inputs = simulate_inputs(points, scale, Stream.CONDITIONALS)
    return _train_each(
        dataclasses.replace(networks, _perturbation_scale=scale),
        points,
        lambda column: np.c_[inputs, points[:, :column]],
        steps=4 * steps,
        seed=seed,
        members=_COLLAPSED_MEMBERS,
        decay=_COLLAPSED_WEIGHT_DECAY,
    )


def train_uncollapsed(
    networks: Networks, points: np.ndarray, steps: int, seed: int, true_paths: bool
) -> Networks:
    """Return the networks with each p(theta_j | the other parameters, S_j(x, y)) added.

    The paths are those that the networks draw, unless `true_paths`.
    """
    parts = parameter_parts(networks._simulator)
    shared = networks._filter, networks._backward, np.float32(networks._gaps), true_paths
    static = {"length": networks.length, "stride": networks._stride}

    def simulate(rows: slice, number: int) -> Any:
        key = seeded_key(seed, Stream.CONDITIONALS, number)
        return run_kernel(simulate_path_summaries, *shared, points[rows], key, **static)

    summaries = simulate_in_batches(simulate, len(points))
    return _train_each(
        dataclasses.replace(networks, _parameter_parts=tuple(parts)),
        points,
        lambda column: np.c_[np.delete(points, column, axis=1), summaries[parts[column]]],
        steps=2 * steps,
        seed=seed,
    )


def linear_regression(inputs: np.ndarray, targets: np.ndarray) -> Callable[[Any], np.ndarray]:
    """Fit `targets` to `inputs` by least squares, and return the function that predicts them."""
    mean, sd, intercept = inputs.mean(axis=0), inputs.std(axis=0) + 1e-30, targets.mean(axis=0)
    coefficients = np.linalg.lstsq((inputs - mean) / sd, targets - intercept, rcond=1e-4)[0]
    return lambda new: intercept + (new - mean) / sd @ coefficients


def _train_each(
    networks: Networks, points: np.ndarray, inputs_for: Callable[[int], Any], **settings: Any
) -> Networks:
    """Add a network for each column of `points`. The `settings` go to `train_ensemble`."""

    def train(column: int) -> QuantileNetwork:
        return train_ensemble(*finite_rows(inputs_for(column), points[:, column]), **settings)

    trained = dict(zip(networks.free, parallel_map(train, range(points.shape[1])), strict=True))
    losses = {name: float(network.validation) for name, network in trained.items()}
    return dataclasses.replace(
        networks, validation=networks.validation | losses, _conditionals=trained
    )
