"""The adapter of Gen-Gibbs, with networks that are trained for the series or supplied by the user.

Flax is slow to import, so each function imports `latentpath.gengibbs` for itself.
"""

import os
from typing import Any

import numpy as np

from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.units import step_scales
from latentpath.errors import InputError
from latentpath.fitting.densities import has_densities
from latentpath.fitting.methods.interface import Estimate, Request, posterior_mean
from latentpath.runtime.archive import check_archive_path
from latentpath.runtime.validation import check_count, check_size

_TRAINING_SETTINGS = ("priors", "steps", "series")
_SAMPLING_SETTINGS = ("draws", "warmup", "chains")
SETTINGS = ("networks", *_TRAINING_SETTINGS, *_SAMPLING_SETTINGS)

_MAX_TRAINING_LENGTH = 5000  # time steps in one simulated series
_TRAINING_BUDGET = 9e7  # simulated series times their length
_SAMPLING_BUDGET = 2e6  # draws times the series' length


def reason_unsupported(model: Model, data: Observations) -> str | None:
    """Return why Gen-Gibbs cannot fit this model to this series, or None if it can."""
    from latentpath.gengibbs import simulator

    return simulator.reason_unsupported(model, data)


def sample(request: Request) -> Estimate:
    """Return the posterior mean for the `request`, with its draws and the state's moments."""
    from latentpath import gengibbs

    model, data, _, seed, settings = request
    sampling = {name: settings[name] for name in _SAMPLING_SETTINGS if name in settings}
    training = {name: settings[name] for name in _TRAINING_SETTINGS if name in settings}
    for name, count in sampling.items():  # before the minutes of training
        check_count(name, count, least=0 if name == "warmup" else 1)
    check_size(**{name: count for name, count in sampling.items() if name != "warmup"})
    given = settings.get("networks")
    if not request.free and given is None and has_densities(model, data):
        return posterior_mean(request, Draws({}))
    if isinstance(given, gengibbs.Networks) or (given is not None and os.path.lexists(given)):
        networks = given if isinstance(given, gengibbs.Networks) else gengibbs.load(given, model)
        _check_trained(networks, request, training)
    else:
        networks = _train(request, training, save_to=given)
    sampling = usual_sweeps(networks, len(data.y)) | sampling
    posterior = gengibbs.sample(networks, data, seed=seed, **sampling)
    return posterior_mean(request, posterior.draws, posterior)._replace(states=posterior.states)


def usual_training(length: int) -> dict[str, int]:
    """Return the default keywords of `gengibbs.train` for a series of this `length`."""
    length = min(length, _MAX_TRAINING_LENGTH)
    return {"length": length, "series": int(np.clip(_TRAINING_BUDGET / length, 20_000, 90_000))}


def usual_sweeps(networks: Any, length: int) -> dict[str, int]:
    """Return the default keywords of `gengibbs.sample` for these networks and series `length`."""
    if not networks._is_collapsed:  # a chain that conditions on sampled paths mixes slowly
        return {"draws": int(np.clip(10 * _SAMPLING_BUDGET / length, 200, 2000))}
    return {"draws": int(np.clip(_SAMPLING_BUDGET / length, 100, 500)), "warmup": 25}


def _check_trained(networks: Any, request: Request, training: dict[str, Any]) -> None:
    """Refuse the user's networks if they were trained for another problem."""
    from latentpath.gengibbs.networks import network_input

    if training:
        raise InputError(f"The networks are trained already, so leave out {', '.join(training)}.")
    if networks.free != request.free:
        raise InputError(
            f"These networks learn {', '.join(networks.free)}. Hold the other parameters "
            "fixed and no more, or train new ones."
        )
    network_input(networks, request.model)  # which raises if the model does not match


def _train(request: Request, training: dict[str, Any], save_to: Any) -> Any:
    """Return networks trained on series like the request's. `save_to` is a path, or None."""
    from latentpath import gengibbs
    from latentpath.gengibbs.networks import ARCHIVE_KIND
    from latentpath.gengibbs.simulator import training_prior

    if save_to is not None:
        check_archive_path(save_to, ARCHIVE_KIND)  # before the minutes of training
    model, data, fixed, seed, _ = request
    priors = training_prior(model, request.free, training.get("priors"), step_scales(model, data))
    training = usual_training(len(data.y)) | training | {"priors": priors}
    missing_share = 1 - data.present.mean()
    networks = gengibbs.train(model, fixed=fixed, gaps=missing_share, seed=seed, **training)
    if save_to is not None:
        networks.save(save_to)
    return networks
