"""IF2 with no settings to choose. The stages and their thresholds are ours.

1. Short searches begin at many starts. Their steps go as one over the root of the series' length,
   so that the parameters' random walk goes equally far in one pass.
2. The best of them go on, each parameter with a step in proportion to its own standard error.
   They do so again, with more particles, until they agree.
3. A `surface` through particle filters finishes the best, and gives the standard errors.

Nothing here reads an exact likelihood.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpyro.distributions.transforms import biject_to

from latentpath.core.free_parameters import unconstrain
from latentpath.core.model import Model, initial_value_names
from latentpath.core.observations import Observations, cast
from latentpath.core.protocols import HasProposal
from latentpath.core.starting_values import dispersed_starts, random_starts
from latentpath.core.transform import CentredTransform
from latentpath.core.units import step_scales
from latentpath.errors import InputError, NumericalError, heard_warnings, warn
from latentpath.filters.execution import choose_precision
from latentpath.if2.searching import DEFAULT_STEP, Search, search
from latentpath.if2.single_search import Settings, evaluate, model_at
from latentpath.if2.surface import Surface, climb_surface
from latentpath.parallel import parallel_map

_PARTICLES = 1000
_REPLICATES = 6
_PARTICLE_GROWTH = 4  # few counts, since each compiles
_MAX_PARTICLES = 64_000
# Filters get more particles while one's log-likelihood has a standard deviation above the first of
# a pair, and its particles times time steps stay within the second.
_NOISE_AND_COST = ((0.7, 5e6), (1.5, 3e7))
_PROPOSAL_NOISE = 1.5  # above this, as after an outlier, a filter uses the model's `proposal`
_UNUSABLE_NOISE = 2.5

_REFERENCE_LENGTH = 3000  # observations, for which the default steps of `search` were chosen
_RANDOM_START_STEPS = 3000  # a short series gets random starts too: this many time steps of them
_MAX_RANDOM_STARTS = 16
_PILOT = {"iterations": 20, "cooling": 0.03}  # the steps fall to a quarter
_MAIN = {"iterations": 25, "cooling": 0.03}
_MAIN_STARTS = 4
_MAX_MAIN_ROUNDS = 3
_WALK_IN_ERRORS = 2.0  # how far a parameter's random walk goes in the first main pass
_PROMISING_MARGIN = 2.0  # a search this near the best log-likelihood is continued
_AGREEMENT = 1.0  # in log-likelihood, besides two standard errors
_DISTINCT = 1.5  # a distance between maxima, in large changes of a parameter
_FIRST_SURFACE_STREAM = 2**20  # takes the place of a start's number, and is beyond them all


class Maximum(NamedTuple):
    """The result of `maximise`.

    Attributes:
        search: the last searches. Its `best` is the estimate, and its `doubt` that of all stages.
        transform: coordinates in which the estimate is at `surface.centre`.
        surface: the quadratic about the estimate.
        filter_settings: keywords of a particle filter that is precise enough there.
    """

    search: Search
    transform: CentredTransform
    surface: Surface
    filter_settings: dict[str, Any]


def maximise(
    model: Model, data: Observations, free: tuple[str, ...], seed: int, given: dict[str, Any]
) -> Maximum:
    """Run the three stages.

    Args:
        model: at the first start, and at the values of the fixed parameters.
        data: the checked series.
        free: the parameters to estimate.
        seed: the user's.
        given: the user's settings of the filters. Any `particles` is used throughout.
    """
    fixed, count = [name for name in model.params if name not in free], data.present.sum()
    settings: dict[str, Any] = {"particles": _PARTICLES, "replicates": _REPLICATES} | given
    rounds = itertools.count()

    def run(**stage: Any) -> Search:
        with heard_warnings(repeat=False):
            own_seed = int(np.random.SeedSequence([seed, next(rounds)]).generate_state(1)[0])
            return search(model, data, fixed=fixed, seed=own_seed, **settings | stage)

    def add_particles(noise: float = np.inf) -> bool:
        more = settings["particles"] * _PARTICLE_GROWTH
        is_worth = any(
            noise > least and more * len(data.y) <= most for least, most in _NOISE_AND_COST
        )
        if adds := is_worth and more <= _MAX_PARTICLES and "particles" not in given:
            settings["particles"] = more
        return adds

    starts = valid_starts(model, _starts(model, data, free, seed))
    pilot = found = run(starts=starts, step_scale=step_scale_for(data), **_PILOT)
    if _noise(found, settings["replicates"]) > _PROPOSAL_NOISE and isinstance(model, HasProposal):
        settings.setdefault("guided", True)
    sds = _standard_errors(pilot, data, free)
    for _ in range(_MAX_MAIN_ROUNDS):
        passes = {name: 1 if name in initial_value_names(model) else count for name in free}
        steps = {name: _WALK_IN_ERRORS * sds[name] / np.sqrt(passes[name]) for name in free}
        found = run(starts=promising_starts(found, _MAIN_STARTS), steps=steps, **_MAIN)
        if _starts_agree(found) or not add_particles():
            break

    if not fixed:  # otherwise the labels may be the user's
        models = {start: each.relabelled() for start, each in found.models.items()}
        found = dataclasses.replace(found, best=found.best.relabelled(), models=models)
    filters = _Filters(found.best, data, free, seed, settings)
    while add_particles(noise := filters.noise(found.best)):
        continue
    guess = np.array([sds[name] for name in filters.transform.names]) / filters.transform.scales
    rng, ends = np.random.default_rng(seed), []
    for start in _distinct_ends(found, filters.transform):
        surface = climb_surface(filters.logliks, start, guess, noise, rng)
        ends.append((filters.logliks(np.tile(surface.centre, (16, 1))).mean(), surface))
    surface = max(ends, key=lambda end: np.nan_to_num(end[0], nan=-np.inf))[1]

    doubt = None
    if noise > _UNUSABLE_NOISE:
        doubt = (
            f"IF2 cannot find the maximum: with {settings['particles']:,} particles its "
            f"log-likelihood still has a standard deviation of {noise:.1f}, as after an outlier."
        )
    elif not surface.converged:
        doubt = "IF2 has not converged: the log-likelihood is still rising."
    if pilot.failures:
        number, reason = next(iter(pilot.failures.items()))
        warn(f"{len(pilot.failures)} of {len(starts)} searches failed. Start {number}: {reason}")
    found = dataclasses.replace(found, best=filters.model_at(surface.centre), doubt=doubt)
    return Maximum(found, filters.transform, surface, settings)


def step_scale_for(data: Observations) -> float:
    """Return the `step_scale` of `search` that suits this series' length."""
    return float(np.sqrt(_REFERENCE_LENGTH / data.present.sum()))


def valid_starts(model: Model, starts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the model's own values, as an empty dict, and those `starts` that it accepts."""
    valid: list[dict[str, Any]] = [{}]
    for start in starts:
        try:
            model.replace(**start)
        except InputError:
            continue
        valid.append(start)
    return valid


def promising_starts(found: Search, count: int) -> list[dict[str, Any]]:
    """Return `count` starts for the next round: the end points that may be as good as the best."""
    return [found.models[start].params for start in np.resize(_promising(found), count)]


def _promising(found: Search) -> list[int]:
    ends = found.estimates.sort_values("loglik", ascending=False)
    margin = _PROMISING_MARGIN + 2 * ends["loglik_se"].astype(float).fillna(0.0)
    return list(ends.index[ends["loglik"] + margin >= ends["loglik"].iloc[0]])


def _starts(model: Model, data: Observations, free: tuple[str, ...], seed: int) -> list[Any]:
    """A short series often has several maxima, and a search on it is cheap."""
    own = [
        {name: value for name, value in start.items() if name in free}
        for start in model.other_starts(data.complete)
    ]
    count = min(_RANDOM_START_STEPS // len(data.y), _MAX_RANDOM_STARTS)
    random = random_starts(model, free, count, np.random.default_rng(seed))
    return [start for start in (*dispersed_starts(model, free), *own, *random) if start]


def _noise(found: Search, replicates: int) -> float:
    """The standard deviation of one filter's log-likelihood, where the searches did best."""
    errors = found.estimates["loglik_se"].astype(float).loc[_promising(found)]
    return float(errors.fillna(0.0).mean() * np.sqrt(replicates))


def _standard_errors(pilot: Search, data: Observations, free: tuple[str, ...]) -> dict[str, float]:
    """Rough ones on the unconstrained scale, from the spread of the best pilots' swarms.

    A random walk with steps s, seen with information i at each time step, is known to a variance
    v = s / sqrt(i). The standard error 1 / sqrt(T i) is therefore v / (s sqrt(T)).
    """
    scales, sds = step_scales(pilot.best, data), {}
    walk = (
        DEFAULT_STEP * np.sqrt(_REFERENCE_LENGTH) * _PILOT["cooling"] ** (_PILOT["iterations"] / 50)
    )
    for name in free:
        scale = scales.get(name, 1.0)
        inverse = biject_to(pilot.best.constraints()[name]).inv
        swarms = [np.asarray(inverse(pilot.swarms[start][name])) for start in _promising(pilot)]
        variance = np.mean([swarm.var(axis=0).mean() for swarm in swarms])
        sd = np.nan_to_num(variance / (walk * scale), nan=scale)
        sds[name] = float(np.clip(sd, scale / np.sqrt(data.present.sum()), scale / 2))
    return sds


def _starts_agree(found: Search) -> bool:
    """Whether a second search ends as high as the best."""
    ends = found.estimates.nlargest(2, "loglik")
    error = np.linalg.norm(ends["loglik_se"].astype(float).fillna(0.0))
    return bool(np.ptp(ends["loglik"]) < _AGREEMENT + 2 * error)


def _distinct_ends(found: Search, transform: CentredTransform) -> list[np.ndarray]:
    """The best search's end, and any other's that is nearly as high and far from those."""
    ends: list[np.ndarray] = []
    for start in _promising(found):
        vector = transform.vector(found.models[start])
        if all(np.abs(vector - end).max() > _DISTINCT for end in ends):
            ends.append(vector)
    return ends


class _Filters:
    """Particle filters at vectors about `centre`. They read `settings` anew at each call."""

    def __init__(
        self, centre: Model, data: Observations, free: Any, seed: int, settings: dict[str, Any]
    ) -> None:
        self.transform = CentredTransform.at(
            cast(centre, np.float64), free, step_scales(centre, data)
        )
        self._centre, self._data, self._seed, self._settings = centre, data, seed, settings
        self._dtype = choose_precision(settings.get("precision"), centre, data)
        self._shapes = {name: u.shape for name, u in unconstrain(centre, sorted(free)).items()}
        self._streams = itertools.count(_FIRST_SURFACE_STREAM)

    def model_at(self, vector: np.ndarray) -> Model:
        """Return the model at a `vector`."""
        entries = self.transform.origin + self.transform.scales * vector
        names = np.array(self.transform.names)
        point = {name: entries[names == name].reshape(s) for name, s in self._shapes.items()}
        return model_at(self._centre, point, self._dtype)

    def logliks(self, vectors: np.ndarray) -> np.ndarray:
        """Run one filter at each of the `vectors`. A failure gives NaN."""
        given = self._settings
        filters = given.get("resampling", "systematic"), given.get("guided", False)
        settings = Settings(given["particles"], 0, {}, 1.0, 1, *filters, self._seed, self._dtype)

        def run(job: tuple[np.ndarray, int]) -> float:
            try:
                return evaluate(self.model_at(job[0]), self._data, settings, job[1])[0].value
            except (InputError, NumericalError):
                return np.nan

        jobs = zip(vectors, self._streams, strict=False)
        return np.array(parallel_map(run, jobs, given.get("workers")))

    def noise(self, model: Model) -> float:
        """Return the standard deviation of one filter's log-likelihood at `model`."""
        return float(
            np.nanstd(self.logliks(np.tile(self.transform.vector(model), (16, 1))), ddof=1)
        )
