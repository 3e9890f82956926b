"""The adapter of Gen-Gibbs, with networks that are trained for the series or supplied by the user.

Flax is slow to import, so each function imports `latentpath.gengibbs` for itself.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.protocols import HasSummaries
from latentpath.core.units import step_scales
from latentpath.errors import InputError
from latentpath.fitting.densities import has_densities
from latentpath.fitting.methods.interface import Estimate, Request, posterior_mean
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
    path = None if isinstance(given, gengibbs.Networks) else given
    networks = gengibbs.load(path, model) if path is not None and os.path.lexists(path) else given
    if not isinstance(networks, gengibbs.Networks):
        networks = _train(request, training, path, None)
    elif networks.length is None and path is not None:  # training stopped after its filter
        networks = _train(request, training, path, networks)
    else:
        _check_trained(networks, request, training)
    sampling = usual_sweeps(networks, len(data.y)) | sampling
    if path is not None and os.access(Path(path).parent, os.W_OK):
        sampling["save"] = path
    posterior = gengibbs.sample(networks, data, seed=seed, **sampling)
    return posterior_mean(request, posterior.draws, posterior)._replace(states=posterior.states)


def usual_training(length: int) -> dict[str, int]:
    """Return the default keywords of an amortised `gengibbs.train` for this `length`."""
    length = min(length, _MAX_TRAINING_LENGTH)
    return {"length": length, "series": int(np.clip(_TRAINING_BUDGET / length, 20_000, 90_000))}


def usual_sweeps(networks: Any, length: int) -> dict[str, int]:
    """Return the default keywords of `gengibbs.sample` for these networks and series `length`."""
    if networks._rounds is not None:  # it samples until its chains have mixed
        return {}
    if not networks._is_collapsed:  # a chain that conditions on sampled paths mixes slowly
        return {"draws": int(np.clip(10 * _SAMPLING_BUDGET / length, 200, 2000))}
    return {"draws": int(np.clip(_SAMPLING_BUDGET / length, 100, 500)), "warmup": 25}


def _check_trained(networks: Any, request: Request, training: dict[str, Any]) -> None:
    """Refuse the user's networks if they were trained for another problem."""
    from latentpath.gengibbs.networks import network_input
    from latentpath.gengibbs.training import has_priors

    rounds = networks._rounds
    same = {"steps": rounds.steps, "series": rounds.series} if rounds else {}
    other = [name for name in training if name != "priors" and same.get(name) != training[name]]
    if training.get("priors") and not has_priors(networks, training["priors"]):
        other.append("priors")
    if other:
        raise InputError(f"The networks are trained already, so leave out {', '.join(other)}.")
    if networks.free != request.free:
        raise InputError(
            f"These networks learn {', '.join(networks.free)}. Hold the other parameters "
            "fixed and no more, or train new ones."
        )
    network_input(networks, request.model)  # which raises if the model does not match


def _train(request: Request, training: dict[str, Any], path: Any, reuse: Any) -> Any:
    """Return networks trained on series like the request's, and keep them at any `path`."""
    from latentpath import gengibbs
    from latentpath.gengibbs.rounds import check_length
    from latentpath.gengibbs.simulator import training_prior

    model, data, fixed, seed, _ = request
    priors = training_prior(model, request.free, training.get("priors"), step_scales(model, data))
    usual: dict[str, Any] = usual_training(len(data.y))
    if request.free and not isinstance(model, HasSummaries):  # so it trains in rounds
        check_length(len(data.y))
        usual = {"length": len(data.y)}
    from_the_data = {"priors": priors, "gaps": 1 - data.present.mean()}
    settings: dict[str, Any] = usual | training | from_the_data
    return gengibbs.train(model, fixed=fixed, reuse=reuse, save=path, seed=seed, **settings)
