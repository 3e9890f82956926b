"""Gen-Gibbs, with networks trained for the series at hand or brought by the caller."""

import os
from typing import Any

import numpy as np

from latentpath.core.draws import Draws
from latentpath.core.model import Model
from latentpath.core.observations import Observations
from latentpath.core.units import step_scales
from latentpath.errors import InputError
from latentpath.fitting.densities import has_density
from latentpath.fitting.outcome import Outcome, from_posterior
from latentpath.runtime.archive import check_archive_path
from latentpath.runtime.validation import check_count, check_size

TRAINING, SAMPLING = ("priors", "steps", "series"), ("draws", "warmup", "chains")
_LONGEST, _DATES_SIMULATED, _DATES_DRAWN = 5000, 9e7, 2e6


def by_gengibbs(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    from latentpath import gengibbs  # Flax is slow to import
    from latentpath.gengibbs.networks import ARCHIVE_KIND, network_input
    from latentpath.gengibbs.simulator import training_prior

    sweeps = {name: settings[name] for name in SAMPLING if name in settings}
    for name, count in sweeps.items():  # before the minutes of training
        check_count(name, count, least=0 if name == "warmup" else 1)
    check_size(**{name: count for name, count in sweeps.items() if name != "warmup"})
    free, given = tuple(name for name in model.params if name not in held), settings.get("networks")
    if not free and given is None and has_density(model, data):
        return from_posterior(model, data, Draws({}), None)
    training = {name: settings[name] for name in TRAINING if name in settings}
    if isinstance(given, gengibbs.Networks) or (given is not None and os.path.lexists(given)):
        networks = given if isinstance(given, gengibbs.Networks) else gengibbs.load(given, model)
        if training:
            raise InputError(
                f"The networks are trained already, so leave out {', '.join(training)}."
            )
        if networks.free != free:
            raise InputError(
                f"These networks learn {', '.join(networks.free)}. Hold the other parameters "
                "fixed and no more, or train new ones."
            )
        network_input(networks, model)
    else:
        if given is not None:
            check_archive_path(given, ARCHIVE_KIND)  # before the minutes of training
        training = usual_training(len(data.y)) | training
        scales = step_scales(model, data)
        training["priors"] = training_prior(model, free, training.get("priors"), scales)
        gaps = 1 - data.present.mean()
        networks = gengibbs.train(model, fixed=held, gaps=gaps, seed=seed, **training)
        if given is not None:
            networks.save(given)
    sampling = usual_sweeps(networks, len(data.y)) | sweeps
    found = gengibbs.sample(networks, data, seed=seed, **sampling)
    return from_posterior(model, data, found.draws, found)._replace(states=found.states)


def usual_training(length: int) -> dict[str, int]:
    length = min(length, _LONGEST)
    return {"length": length, "series": int(np.clip(_DATES_SIMULATED / length, 20_000, 90_000))}


def usual_sweeps(networks: Any, length: int) -> dict[str, int]:
    """A chain that reads drawn paths mixes slowly, and needs more."""
    if networks._blur is None:
        return {"draws": int(np.clip(10 * _DATES_DRAWN / length, 200, 2000))}
    return {"draws": int(np.clip(_DATES_DRAWN / length, 100, 500)), "warmup": 25}
