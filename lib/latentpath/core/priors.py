"""Prior densities and draws for a model's parameters."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution, HalfNormal, Normal, TransformedDistribution
from numpyro.distributions.transforms import AffineTransform, biject_to

from latentpath.core.free_parameters import unconstrain
from latentpath.core.model import Model, check_names, with_values
from latentpath.core.observations import Observations
from latentpath.core.units import changes_from_unit_scale
from latentpath.distributions.joint import Joint, sample_given
from latentpath.distributions.operations import log_prob
from latentpath.errors import InputError

Priors = Mapping[str, Any]
_MAX_PRIOR_SDS = 3.0  # from a default prior's centre to the value that the data suggest


def log_prior(model: Model, priors: Priors | None = None, fixed: Collection[str] = ()) -> jax.Array:
    """The log prior density at the model's parameters, on their natural scale.

    Args:
        model: the parameter values, and the default prior.
        priors: distributions by parameter name, which replace those of `model.prior()`.
        fixed: names of parameters that are known, and so add no term.

    Returns:
        A scalar, which JAX can differentiate.
    """
    return _prior_of_free(model, priors, fixed).log_prob(model.params)


def sample_prior(
    model: Model, key: jax.Array, priors: Priors | None = None, fixed: Collection[str] = ()
) -> Model:
    """Draw the parameters from their prior.

    Args:
        model: gives the default prior.
        key: a JAX random key.
        priors: distributions by parameter name, which replace those of `model.prior()`.
        fixed: names of parameters that keep their values.

    Returns:
        The model at the drawn values.
    """
    known = {name: model.params[name] for name in fixed}
    return with_values(model, sample_given(_prior_of_free(model, priors, fixed), key, known))


def normal_priors_about(
    model: Model, names: Collection[str], spread: float, scales: Mapping[str, float]
) -> dict[str, Distribution]:
    """Return priors that are normal about the model's values, on the unconstrained scale.

    Each has the standard deviation `spread` times its entry in `scales`, by default 1.
    """
    return {
        name: TransformedDistribution(
            Normal(value, spread * scales.get(name, 1.0)).to_event(value.ndim),
            biject_to(model.constraints()[name]),
        )
        for name, value in unconstrain(model, names).items()
    }


def for_unit_scale(prior: Distribution) -> Distribution:
    """Mark a default prior as written for data of order one, so that `fit` may rescale it."""
    prior.for_unit_scale = True  # type: ignore[attr-defined]
    return prior


def rescaled_priors(
    model: Model, data: Observations, names: Collection[str]
) -> dict[str, Distribution]:
    """Return those of these parameters' default priors that change, moved to the data's units."""
    priors = _unit_scale_priors(model, names)
    changes = changes_from_unit_scale(model, data) if priors else {}
    return {
        name: TransformedDistribution(
            prior, AffineTransform(change.offset, change.factor, prior.support)
        )
        for name, prior in priors.items()
        if (change := changes.get(name))
    }


def check_prior_units(
    model: Model, data: Observations, free: Collection[str], priors: Priors | None
) -> None:
    """Refuse a default prior in the wrong units, for a sampler that takes it as it is written."""
    defaults = _unit_scale_priors(model, [name for name in free if name not in (priors or {})])
    if not defaults or len(data.complete) < 2:
        return
    with np.errstate(all="ignore"):
        guess = model.guess(data.complete)
    for name, prior in defaults.items():
        if not isinstance(prior, Normal | HalfNormal):
            continue
        value = guess.get(name, np.nan)
        distance = abs(value - (prior.loc if isinstance(prior, Normal) else 0.0))
        if np.inf > distance > _MAX_PRIOR_SDS * prior.scale:
            raise InputError(
                f"The default prior for {name} is for data of order one, and all but rules out "
                f"{value:.3g}, which this series suggests. Pass priors, or use lp.fit, whose "
                "defaults follow the data's units."
            )


def priors_as_pytree(model: Model, priors: Priors | None, fixed: Collection[str]) -> dict[str, Any]:
    """Return a user's priors in a form that compiled code can take.

    It refuses a free parameter with no prior, and a starting value that its prior rules out.
    """
    for name, prior in (priors or {}).items():
        if not callable(prior):
            raise InputError(f"The prior for {name} must be a numpyro distribution, not {prior!r}.")
    pytree = {
        name: prior if isinstance(prior, Distribution) else jax.tree_util.Partial(prior)
        for name, prior in (priors or {}).items()
    }
    with warnings.catch_warnings(), jax.enable_x64(True):
        warnings.filterwarnings("ignore", "Out-of-support")
        joint = _prior_of_free(model, pytree, fixed)
        for name in joint.parts:
            if not np.isfinite(log_prob(joint.part(name, model.params), model.params[name])).all():
                raise InputError(
                    f"The prior rules out the starting value {name} = {model.params[name]}. Start "
                    "the model inside the prior's range."
                )
    return pytree


def _unit_scale_priors(model: Model, names: Collection[str]) -> dict[str, Any]:
    parts = model.prior().parts
    return {n: parts[n] for n in names if getattr(parts.get(n), "for_unit_scale", False)}


def _prior_of_free(model: Model, priors: Priors | None, fixed: Collection[str]) -> Joint:
    parts = {**model.prior().parts, **(priors or {})}
    check_names(model, [*parts, *fixed])
    for name in model.params:
        if name not in parts and name not in fixed:
            raise InputError(
                f"{type(model).__name__} has no prior for {name}: "
                f"pass priors={{{name!r}: a distribution}}, or hold it fixed."
            )
    return Joint(**{name: part for name, part in parts.items() if name not in fixed})
