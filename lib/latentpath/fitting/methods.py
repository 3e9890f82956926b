"""`lp.fit`: each method behind one signature, with defaults that need no tuning."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from latentpath import if2, rqi, sgld, ums
from latentpath.errors import (
    NumericalError,
    check_choice,
    check_count,
    heard_warnings,
    warn,
)
from latentpath.filters import particle_filter
from latentpath.fitting.by_sgld import by_sgld
from latentpath.fitting.outcome import Outcome, from_posterior, has_quadrature
from latentpath.fitting.result import Fit
from latentpath.models.base import Model
from latentpath.models.observations import Observations, check_fittable, observe
from latentpath.models.space import Fixed, hold_fixed

_IF2_DEFAULTS: dict[str, Any] = {
    "starts": 4,
    "particles": 2000,
    "iterations": 100,
    "cooling": 0.2,
    "replicates": 10,
}
_TRIAL_PARTICLES, _TRIAL_DATES = 256, 5000


def fit(
    model: Model,
    y: Any,
    *,
    method: str | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    covariates: Any = None,
    **settings: Any,
) -> Fit:
    """Estimate a model's parameters from a series.

    The search starts from the model's own values, or from its `guess` if that is far likelier.

    Args:
        y: a list, array, Series or DataFrame with one row per date; NaN is a gap.
        method: "rqi" (exact, for a one-dimensional state) or "if2" (any model). By default the
            first of these that applies.
        fixed: names of parameters to hold, or a dict of the values to hold them at. With all
            of them fixed, the result is the likelihood at that point.
        settings: further keywords of `rqi.maximise` or `if2.search`. IF2 runs 4 starts of 2,000
            particles for 100 iterations, with cooling 0.2, unless told otherwise.

    >>> import latentpath as lp
    >>> model = lp.models.StochasticVolatility()
    >>> y = lp.models.simulate(model, 500, seed=1).y
    >>> lp.fit(model, y, method="rqi", fixed={"phi": 0.95}).params.shape
    (3, 2)
    """
    check_count("seed", seed, least=0)
    with heard_warnings() as heard:
        data = observe(model, y, covariates)
        model, free = hold_fixed(model, fixed)
        if method is None:
            method = "rqi" if has_quadrature(model, data) else "if2"
        check_choice("method", method, METHODS)
        run, front_door = METHODS[method]
        _check_settings(settings, method, front_door)
        check_fittable(data, free)
        held = tuple(name for name in model.params if name not in free)
        outcome = run(_starting_point(model, data, free), data, held, seed, settings)
    fields = outcome._asdict()
    return Fit(
        _states=fields.pop("states"),
        **fields,
        method=method,
        n=int(data.present.sum()),
        fixed=held,
        warnings=tuple(heard),
        _data=data,
    )


def _by_quadrature(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    maximum = rqi.maximise(model, data, fixed=held, **settings)
    return Outcome(maximum.model, maximum.loglik, None, maximum.sd, maximum)


def _by_if2(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    settings = _IF2_DEFAULTS | settings
    found = None
    if len(held) < len(model.params):
        with heard_warnings(repeat=False) as heard:
            found = if2.search(model, data, fixed=held, seed=seed, **settings)
        model = found.best
        if found.failures:
            warn(heard[0])  # the rest concern the filter, which is about to run again
    # Fresh filters, because the best of several noisy evaluations flatters itself.
    shared = ("particles", "replicates", "resampling", "precision", "workers")
    effort = {name: settings[name] for name in shared if name in settings}
    estimate = particle_filter(model, data, seed=seed, **effort).estimate
    return Outcome(model, estimate.value, estimate.se, {}, found)


def _by_mixture(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    found = ums.sample(model, data, fixed=held, seed=seed, **settings)
    return from_posterior(model, data, found.draws, found)._replace(
        states=found.states[["mean", "sd"]]
    )


METHODS: dict[str, tuple[Callable[..., Outcome], Callable[..., Any]]] = {
    "rqi": (_by_quadrature, rqi.maximise),
    "if2": (_by_if2, if2.search),
    "sgld": (by_sgld, sgld.sample),
    "ums": (_by_mixture, ums.sample),
}


def _check_settings(settings: dict[str, Any], method: str, front_door: Callable[..., Any]) -> None:
    own = inspect.signature(fit).parameters
    known = [name for name in inspect.signature(front_door).parameters if name not in own]
    for name in settings:
        check_choice(f"setting of {method}", name, known)


def _starting_point(model: Model, data: Observations, free: tuple[str, ...]) -> Model:
    """Rescue a start in the wrong units, and leave any reasonable one alone."""
    if not free or len(data.complete) < 2:
        return model
    guess = {n: v for n, v in model.guess(data.complete).items() if n in free}
    if not guess:
        return model
    guessed = model.replace(**guess)
    head = dataclasses.replace(data.head(_TRIAL_DATES), states=None)

    def rough_loglik(candidate: Model) -> float:
        with heard_warnings(repeat=False):
            try:
                return particle_filter(candidate, head, particles=_TRIAL_PARTICLES).loglik[0]
            except NumericalError:
                return -np.inf

    margin = 0.01 * len(head.y)
    return guessed if rough_loglik(guessed) > rough_loglik(model) + margin else model
