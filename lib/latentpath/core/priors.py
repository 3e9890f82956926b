"""Prior densities and draws for a model's parameters."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution, HalfNormal, Normal, TransformedDistribution
from numpyro.distributions.transforms import AffineTransform, biject_to

from latentpath.core.contract import Model, check_names, with_values
from latentpath.core.free_parameters import unconstrain
from latentpath.core.joint import Joint, sample_given
from latentpath.core.laws import log_prob
from latentpath.core.observations import Observations
from latentpath.core.units import from_plain_units
from latentpath.errors import InputError

Priors = Mapping[str, Any]
_FAR_IN_PRIOR = 3.0  # deviations


def log_prior(model: Model, priors: Priors | None = None, fixed: Collection[str] = ()) -> jax.Array:
    """The log prior density at the model's parameters, on their natural scale.

    Args:
        priors: distributions by parameter name, which replace those of `model.prior()`.
        fixed: names of parameters that are known, and so add no term.
    """
    joint = _free_prior(model, priors, fixed)
    return joint.log_prob(model.params)


def sample_prior(
    model: Model, key: jax.Array, priors: Priors | None = None, fixed: Collection[str] = ()
) -> Model:
    """A model whose parameters are one prior draw. Those in `fixed` keep their values."""
    known = {name: model.params[name] for name in fixed}
    return with_values(model, sample_given(_free_prior(model, priors, fixed), key, known))


def priors_near(
    model: Model, names: Collection[str], spread: float, scales: Mapping[str, float]
) -> dict[str, Distribution]:
    """A normal law about each parameter's value, on the unconstrained scale."""
    return {
        name: TransformedDistribution(
            Normal(value, spread * scales.get(name, 1.0)).to_event(value.ndim),
            biject_to(model.constraints()[name]),
        )
        for name, value in unconstrain(model, names).items()
    }


def in_plain_units(law: Distribution) -> Distribution:
    """Mark a default prior as written for data of order one, so that `fit` may move it."""
    law.in_plain_units = True  # type: ignore[attr-defined]
    return law


def priors_in_units(
    model: Model, data: Observations, names: Collection[str]
) -> dict[str, Distribution]:
    """Those of these parameters' default priors that the data's units change."""
    laws = _movable(model, names)
    changes = from_plain_units(model, data) if laws else {}
    return {
        name: TransformedDistribution(law, AffineTransform(c.offset, c.factor, law.support))
        for name, law in laws.items()
        if (c := changes.get(name))
    }


def check_prior_units(
    model: Model, data: Observations, free: Collection[str], priors: Priors | None
) -> None:
    """Refuse a default prior in the wrong units, for a sampler that takes it as it is written."""
    laws = _movable(model, [name for name in free if name not in (priors or {})])
    if not laws or len(data.complete) < 2:
        return
    with np.errstate(all="ignore"):
        guess = model.guess(data.complete)
    for name, law in laws.items():
        gap = abs((value := guess.get(name, np.nan)) - getattr(law, "loc", 0.0))
        if isinstance(law, Normal | HalfNormal) and np.inf > gap > _FAR_IN_PRIOR * law.scale:
            raise InputError(
                f"The default prior for {name} is for data of order one, and all but rules out "
                f"{value:.3g}, which this series suggests. Pass priors, or use lp.fit, whose "
                "defaults follow the data's units."
            )


def _movable(model: Model, names: Collection[str]) -> dict[str, Any]:
    parts = model.prior().parts
    return {n: parts[n] for n in names if getattr(parts.get(n), "in_plain_units", False)}


def _free_prior(model: Model, priors: Priors | None, fixed: Collection[str]) -> Joint:
    parts = {**model.prior().parts, **(priors or {})}
    check_names(model, [*parts, *fixed])
    for name in model.params:
        if name not in parts and name not in fixed:
            raise InputError(
                f"{type(model).__name__} has no prior for {name}: "
                f"pass priors={{{name!r}: a distribution}}, or hold it fixed."
            )
    return Joint(**{name: part for name, part in parts.items() if name not in fixed})


def traceable(model: Model, priors: Priors | None, fixed: Collection[str]) -> dict[str, Any]:
    """A user's priors, checked, as a pytree that compiled code can take."""
    for name, law in (priors or {}).items():
        if not callable(law):
            raise InputError(f"The prior for {name} must be a numpyro distribution, not {law!r}.")
    laws = {
        name: law if isinstance(law, Distribution) else jax.tree_util.Partial(law)
        for name, law in (priors or {}).items()
    }
    with warnings.catch_warnings(), jax.enable_x64(True):
        warnings.filterwarnings("ignore", "Out-of-support")
        joint = _free_prior(model, laws, fixed)
        for name in joint.parts:
            if not np.isfinite(log_prob(joint.part(name, model.params), model.params[name])).all():
                raise InputError(
                    f"The prior rules out the starting value {name} = {model.params[name]}. Start "
                    "the model inside the prior's range."
                )
    return laws
