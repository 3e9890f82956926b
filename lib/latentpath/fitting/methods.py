"""`lp.fit`: each method behind one signature, with defaults that need no tuning."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from latentpath import if2, rqi, sgld, ums
from latentpath.core.contract import Model
from latentpath.core.free_parameters import Fixed, hold_fixed, unconstrain
from latentpath.core.observations import Observations, check_fittable, observe
from latentpath.errors import (
    NumericalError,
    check_choice,
    check_count,
    heard_warnings,
    warn,
)
from latentpath.filters import particle_filter
from latentpath.fitting.by_gengibbs import SAMPLING, TRAINING, by_gengibbs
from latentpath.fitting.by_sgld import by_sgld
from latentpath.fitting.outcome import Outcome, density_error, from_posterior, has_quadrature
from latentpath.fitting.result import Fit
from latentpath.fitting.serving import check_serves

_IF2_DEFAULTS: dict[str, Any] = {
    "starts": 4,
    "particles": 2000,
    "iterations": 100,
    "cooling": 0.2,
    "replicates": 10,
}
_TRIAL_PARTICLES, _TRIAL_DATES = 256, 5000
_FEWEST, _NEAR = 10, 2.0  # observations; a distance on the unconstrained scale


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

    The search starts from the model's own values, or from its `guess` if they are far off.

    Args:
        y: a list, array, Series or DataFrame with one row per date; NaN is a gap.
        method: "rqi" (the exact maximum, for a one-dimensional state), "if2" (a noisy maximum,
            for any model), or one of the Bayesian "sgld", "ums" and "gengibbs". By default the
            first that applies.
        fixed: names of parameters to hold, or a dict of the values to hold them at. With all
            of them fixed, the result is the likelihood at that point.
        settings: further keywords of `rqi.maximise`, `if2.search`, `sgld.sample` or `ums.sample`.
            IF2 runs 4 starts of 2,000 particles for 100 iterations, with cooling 0.2, unless told
            otherwise. Gen-Gibbs takes `priors`, `steps` and `series` for `gengibbs.train`;
            `draws`, `warmup` and `chains` for `gengibbs.sample`; and `networks`, which is
            trained ones, or a file to load them from or else to save them in.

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
        method = _default_method(model, data) if method is None else method
        check_choice("method", method, METHODS)
        run, keywords = METHODS[method]
        for name in settings:
            check_choice(f"setting of {method}", name, keywords)
        check_serves(method, model, data)
        check_fittable(data, free, _FEWEST)
        held = tuple(name for name in model.params if name not in free)
        start = _starting_point(model, data, free, trial=method in ("if2", "sgld"))
        outcome = run(start, data, held, seed, settings)
    fields = outcome._asdict()
    return Fit(
        _states=fields.pop("states"),
        _covariance=fields.pop("covariance"),
        **fields,
        method=method,
        n=int(data.present.sum()),
        fixed=held,
        warnings=tuple(heard),
        description=str(getattr(y, "attrs", {}).get("description", "")),
        _data=data,
    )


def _default_method(model: Model, data: Observations) -> str:
    if has_quadrature(model, data):
        return "rqi"
    if (error := density_error(model, data, of_state=False)) is None:
        return "if2"
    if not error.startswith("NotImplementedError"):  # how numpyro says that a law has no density
        warn(
            f"Asking for the model's density raised {error}, so gengibbs was chosen. If it should "
            'have a density, mend that; if not, pass method="gengibbs".'
        )
    return "gengibbs"


def _by_quadrature(
    model: Model, data: Observations, held: tuple[str, ...], seed: int, settings: dict[str, Any]
) -> Outcome:
    maximum = rqi.maximise(model, data, fixed=held, **settings)
    return Outcome(
        maximum.model,
        maximum.loglik,
        None,
        maximum.sd,
        maximum,
        covariance=maximum.covariance.to_numpy(float),
    )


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


def _keywords(front_door: Callable[..., Any]) -> tuple[str, ...]:
    own = inspect.signature(fit).parameters
    return tuple(name for name in inspect.signature(front_door).parameters if name not in own)


METHODS: dict[str, tuple[Callable[..., Outcome], tuple[str, ...]]] = {
    "rqi": (_by_quadrature, _keywords(rqi.maximise)),
    "if2": (_by_if2, _keywords(if2.search)),
    "sgld": (by_sgld, _keywords(sgld.sample)),
    "ums": (_by_mixture, _keywords(ums.sample)),
    "gengibbs": (by_gengibbs, ("networks", *TRAINING, *SAMPLING)),
}


def _starting_point(model: Model, data: Observations, free: tuple[str, ...], trial: bool) -> Model:
    """Rescue a start in the wrong units, and leave any reasonable one alone.

    Args:
        trial: let a particle filter judge the two, which costs a compilation.
    """
    if not free or len(data.complete) < 2:
        return model
    with np.errstate(divide="ignore"):
        guess = {
            n: v
            for n, v in model.guess(data.complete).items()
            if n in free and np.isfinite(v).all()
        }
    if not guess:
        return model
    guessed = model.replace(**guess)
    if not trial:
        # A default says nothing of the data. A value that the caller chose stands, if it is near.
        defaults: Any = {field.name: field.default_factory for field in dataclasses.fields(model)}
        chosen = all(
            not callable(defaults[n]) or np.any(model.params[n] != defaults[n]()) for n in guess
        )
        points, scales = (
            [unconstrain(m, guess) for m in (model, guessed)],
            model.scales(data.complete),
        )
        near = all(
            np.all(abs(points[0][n] - points[1][n]) < _NEAR * scales.get(n, 1)) for n in guess
        )
        return model if chosen and near else guessed
    head = dataclasses.replace(data.head(_TRIAL_DATES), states=None)

    def rough_loglik(candidate: Model) -> float:
        with heard_warnings(repeat=False):
            try:
                return particle_filter(candidate, head, particles=_TRIAL_PARTICLES).loglik[0]
            except NumericalError:
                return -np.inf

    margin = 0.01 * len(head.y)
    return guessed if rough_loglik(guessed) > rough_loglik(model) + margin else model
