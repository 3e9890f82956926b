"""`train_filter` and `train`, which make a model's networks from its simulations alone."""

import dataclasses
import os
from collections.abc import Sequence

import jax
import numpy as np

from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.priors import Priors
from latentpath.core.protocols import HasSummaries
from latentpath.errors import InputError
from latentpath.gengibbs.batches import SERIES_PER_BATCH, whole_batches
from latentpath.gengibbs.conditionals import train_collapsed, train_uncollapsed
from latentpath.gengibbs.filter_training import fit_backward, fit_filter
from latentpath.gengibbs.model_structure import likelihood_ignores_signs
from latentpath.gengibbs.networks import ARCHIVE_KIND, Networks, network_input
from latentpath.gengibbs.rounds import train_for_rounds
from latentpath.gengibbs.simulator import (
    Simulator,
    build_simulator,
    check_supported,
    training_prior,
)
from latentpath.runtime.archive import check_archive_path
from latentpath.runtime.kernels import release_compiled_code
from latentpath.runtime.validation import check_count, check_size

USUAL_STEPS = 1500
_AMORTISED_SERIES = 90_000
_ADDITIONS = ("rounds", "collapsing", "fresh signs", "learned paths", "thinning")
_MIN_LENGTH = 8
_MIN_THINNED_LENGTH = 50
_MAX_STRIDE = 8
_SAME_PRIOR_TOLERANCE = 0.05  # for its mean and standard deviation, as a share of the latter


def train_filter(
    model: Model,
    *,
    priors: Priors | None = None,
    fixed: Fixed = (),
    steps: int = USUAL_STEPS,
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
    steps: int = USUAL_STEPS,
    series: int | None = None,
    gaps: float = 0.0,
    without: str | Sequence[str] = (),
    reuse: Networks | None = None,
    save: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> Networks:
    """Train the networks that serve any series from a model and a prior, for `sample`.

    By default they are the densities of one time step. `sample` then trains the rest in rounds,
    near the posterior of the series that it is given.

    Without rounds the networks are *amortised*: a recurrent filter, a backward step and each
    parameter's conditional, all trained here over the whole prior. That takes minutes. Each series
    is then quick, but may be off by a posterior standard deviation or more. A model with its own
    `summaries`, or with no free parameter, always gets such networks.

    Args:
        model: as in `train_filter`.
        length: of the series that the networks are meant for.
        priors: as in `train_filter`.
        fixed: as in `train_filter`.
        steps: of Adam, for the densities or the filter. The other networks' follow from it.
        series: simulations from which the conditionals learn. By default 768 to 3,072 in a round,
            by the length, or 90,000 if amortised.
        gaps: the share of their observations to leave out, if amortised.
        without: our additions to leave out, to see what they are worth. Leaving out any of them
            leaves out "rounds". Without "collapsing", the conditionals read one drawn path.
            "fresh signs" randomises the observations' signs at each collapsed sweep, if the
            likelihood ignores them. The other two matter only without collapsing: "learned
            paths" trains on paths that the networks drew, and "thinning" shows the state's
            parameters only every few states.
        reuse: networks for the same model and prior, whose filter need not be trained again.
        save: a file to write after each stage. After an interruption, `load` it for `reuse`.
        seed: for the simulations and the initial weights.

    Returns:
        Networks for `sample` and `pretrained_filter`.
    """
    check_count("length", length, least=_MIN_LENGTH)
    count = _AMORTISED_SERIES if series is None else check_count("series", series)
    check_size(length=length, series_at_once=SERIES_PER_BATCH)
    if not 0 <= gaps < 1:
        raise InputError(f"gaps is a share from 0 up to 1, not {gaps!r}.")
    without = [without] if isinstance(without, str) else list(without)
    if unknown := [name for name in without if name not in _ADDITIONS]:
        raise InputError(f"without takes {', '.join(map(repr, _ADDITIONS))}; not {unknown[0]!r}.")
    if save is not None:
        check_archive_path(save, ARCHIVE_KIND)  # before the minutes of training

    def saved(networks: Networks) -> Networks:
        if save is not None:
            networks.save(save)
        return networks

    release_compiled_code()
    with jax.enable_x64(False):
        model, simulator, points = _prepare(model, priors, fixed, steps, seed)
        networks = Networks(model, tuple(simulator.transform.names), None, {}, simulator)
        if reuse is not None:
            networks = _reuse_filter(reuse, networks)
        if networks.free and not without and not isinstance(model, HasSummaries):
            rounds = train_for_rounds(networks._simulator, points, length, steps, series, seed)
            return saved(dataclasses.replace(networks, length=length, _rounds=rounds))
        if networks._filter_weights is None:
            networks = saved(fit_filter(model, simulator, points, steps, seed))
        networks = dataclasses.replace(networks, length=length, _gaps=float(gaps))
        return saved(_train_amortised(networks, points, count, without, steps, seed))


def has_priors(networks: Networks, priors: Priors) -> bool:
    """Whether the `networks` were trained on these `priors`, which may be for some parameters."""
    with jax.enable_x64(False):
        held = [name for name in networks.model.params if name not in networks.free]
        simulator = _prepare(networks.model, priors, held, 1, 0)[1]
    given = np.isin(networks.free, list(priors))
    return not _prior_differs(networks._simulator, simulator)[given].any()


def _train_amortised(
    networks: Networks, points: np.ndarray, series: int, without: list[str], steps: int, seed: int
) -> Networks:
    """Add the backward step and the conditionals to `networks` that have a filter and a length."""
    assert networks.length is not None
    max_stride = np.clip(networks.length // _MIN_THINNED_LENGTH, 1, _MAX_STRIDE)
    backward, memory = fit_backward(networks._filter, points, steps, seed)
    validation = networks.validation | {"backward": float(backward.validation)}
    networks = dataclasses.replace(networks, validation=validation, _backward=backward)
    if not networks.free:
        return networks
    points = np.resize(points, (whole_batches(series), points.shape[1]))

    if "collapsing" not in without and not isinstance(networks.model, HasSummaries):
        randomise = "fresh signs" not in without and likelihood_ignores_signs(networks._simulator)
        simulator = dataclasses.replace(networks._simulator, randomise_signs=randomise)
        networks = dataclasses.replace(networks, _simulator=simulator)
        return train_collapsed(networks, points, steps, seed)
    if "thinning" not in without:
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


def _reuse_filter(reuse: Networks, untrained: Networks) -> Networks:
    """The filter of `reuse` alone, if it was trained for the model and prior of `untrained`."""
    if not isinstance(reuse, Networks) or reuse.free != untrained.free:
        raise InputError("reuse needs networks from train or load, with the same parameters free.")
    network_input(reuse, untrained.model)
    if _prior_differs(reuse._simulator, untrained._simulator).any():
        raise InputError("The networks to reuse had another prior. Pass that one, or train anew.")
    if reuse._filter_weights is None:
        return untrained
    validation = {"filter": reuse.validation["filter"]}
    return Networks(
        untrained.model, reuse.free, None, validation, *reuse._filter, reuse._innovation_range
    )


def _prior_differs(old: Simulator, new: Simulator) -> np.ndarray:
    """By parameter, whether the two priors differ in their mean or standard deviation."""
    changes = np.abs([old.prior.mean - new.prior.mean, old.prior.sd - new.prior.sd])
    return (changes > _SAME_PRIOR_TOLERANCE * new.prior.sd).any(axis=0)
