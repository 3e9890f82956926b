"""`train_filter` and `train`, which make a model's networks from its simulations alone."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.priors import Priors
from latentpath.core.protocols import HasSummaries
from latentpath.errors import InputError
from latentpath.gengibbs.batches import SERIES_PER_BATCH
from latentpath.gengibbs.conditionals import train_collapsed, train_uncollapsed
from latentpath.gengibbs.filter_training import fit_backward, fit_filter
from latentpath.gengibbs.model_structure import likelihood_ignores_signs
from latentpath.gengibbs.networks import Networks, network_input
from latentpath.gengibbs.simulator import (
    Simulator,
    build_simulator,
    check_supported,
    training_prior,
)
from latentpath.runtime.kernels import release_compiled_code
from latentpath.runtime.validation import check_count, check_size

_ADDITIONS = ("collapsing", "fresh signs", "learned paths", "thinning")
_MIN_LENGTH = 8
_MIN_THINNED_LENGTH = 50
_MAX_STRIDE = 8
_SAME_PRIOR_TOLERANCE = 0.05  # for its mean and standard deviation, as a share of the latter


def train_filter(
    model: Model,
    *,
    priors: Priors | None = None,
    fixed: Fixed = (),
    steps: int = 1500,
    seed: int = 0,
) -> Networks:
    """Train one filter for every parameter value that the prior allows.

    Args:
        model: has one continuous state and one observation. It is only simulated.
        priors: distributions by name. They must be narrow enough to simulate from. The default
            is the model's `training_prior`, or else a normal distribution about each parameter's
            value with standard deviation 0.75, on the unconstrained scale.
        fixed: parameters to hold fixed: their names, or values by name.
        steps: of Adam, each on 128 newly simulated series of 96 time steps.
        seed: for the simulations and the initial weights.

    Returns:
        Networks for `pretrained_filter`, or for `train` to reuse.
    """
    with jax.enable_x64(False):
        return fit_filter(*_prepare(model, priors, fixed, steps, seed), steps, seed)


def train(
    model: Model,
    length: int,
    *,
    priors: Priors | None = None,
    fixed: Fixed = (),
    steps: int = 1500,
    series: int = 90_000,
    gaps: float = 0.0,
    without: str | Sequence[str] = (),
    reuse: Networks | None = None,
    seed: int = 0,
) -> Networks:
    """Train the filter, the backward step and each parameter's conditional, for `sample`.

    By default the conditionals are collapsed: they read averages over the path, and not one drawn
    path. A model with its own `summaries` needs a path, so it is never collapsed.

    Args:
        model: as in `train_filter`.
        length: of the series that the networks are meant for.
        priors: as in `train_filter`.
        fixed: as in `train_filter`.
        steps: of Adam, for the filter. The other networks take two or four times as many.
        series: simulations of that length, from which the conditionals learn.
        gaps: the share of their observations to leave out.
        without: our additions to leave out, to see what they are worth. "collapsing" is described
            above. "fresh signs" randomises the observations' signs at each collapsed sweep, if
            the likelihood ignores them. The other two matter only without collapsing: "learned
            paths" trains on paths that the networks drew, and "thinning" shows the state's
            parameters only every few states.
        reuse: networks for the same model and prior, whose filter need not be trained again.
        seed: for the simulations and the initial weights.

    Returns:
        Networks for `sample` and `pretrained_filter`.
    """
    check_count("length", length, least=_MIN_LENGTH)
    batches = math.ceil(check_count("series", series) / SERIES_PER_BATCH)
    check_size(length=length, series_at_once=SERIES_PER_BATCH)
    if not 0 <= gaps < 1:
        raise InputError(f"gaps is a share from 0 up to 1, not {gaps!r}.")
    without = [without] if isinstance(without, str) else list(without)
    if unknown := [name for name in without if name not in _ADDITIONS]:
        raise InputError(f"without takes {', '.join(map(repr, _ADDITIONS))}; not {unknown[0]!r}.")
    release_compiled_code()
    with jax.enable_x64(False):
        model, simulator, points = _prepare(model, priors, fixed, steps, seed)
        if reuse is None:
            networks = fit_filter(model, simulator, points, steps, seed)
        else:
            networks = _reuse_filter(reuse, model, simulator)
        backward, memory = fit_backward(networks._filter, points, steps, seed)
        networks = dataclasses.replace(
            networks,
            length=length,
            validation=networks.validation | {"backward": float(backward.validation)},
            _backward=backward,
            _gaps=float(gaps),
        )
        if not networks.free:
            return networks
        points = np.resize(points, (batches * SERIES_PER_BATCH, points.shape[1]))

        if "collapsing" not in without and not isinstance(model, HasSummaries):
            randomise = "fresh signs" not in without and likelihood_ignores_signs(
                networks._simulator
            )
            simulator = dataclasses.replace(networks._simulator, randomise_signs=randomise)
            networks = dataclasses.replace(networks, _simulator=simulator)
            return train_collapsed(networks, points, steps, seed)
        if "thinning" not in without:
            max_stride = np.clip(length // _MIN_THINNED_LENGTH, 1, _MAX_STRIDE)
            networks = dataclasses.replace(networks, _stride=int(np.clip(memory, 1, max_stride)))
        return train_uncollapsed(networks, points, steps, seed, "learned paths" in without)


def _prepare(
    model: Model, priors: Priors | None, fixed: Fixed, steps: int, seed: int
) -> tuple[Model, Simulator, np.ndarray]:
    """Check the settings. Return the model with its fixed values, its simulator and prior draws."""
    check_supported(model)
    check_count("steps", steps)
    model, free = hold_fixed(model, fixed)
    return model, *build_simulator(model, free, training_prior(model, free, priors, {}), seed)


def _reuse_filter(reuse: Networks, model: Model, simulator: Simulator) -> Networks:
    """The filter of `reuse` alone, if it was trained for this model and the simulator's prior."""
    if not isinstance(reuse, Networks) or reuse.free != tuple(simulator.transform.names):
        raise InputError("reuse needs networks from train or load, with the same parameters free.")
    network_input(reuse, model)
    old, new = reuse._simulator.prior, simulator.prior
    if (np.abs([old.mean - new.mean, old.sd - new.sd]) > _SAME_PRIOR_TOLERANCE * new.sd).any():
        raise InputError("The networks to reuse had another prior. Pass that one, or train anew.")
    validation = {"filter": reuse.validation["filter"]}
    return Networks(model, reuse.free, None, validation, *reuse._filter, reuse._innovation_range)
