"""SGLD as the authors' code runs it, and how many steps each method gets in equal time."""

import time
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution, Normal

import latentpath as lp
from latentpath.models import LinearGaussian, Model, ScaledVolatility
from latentpath.sgld import Chains

# By the name of a window: the length of its subsequence, and the buffer on each side.
WINDOWS = {"Full": (None, 0), "Weekly": ("segment", 0), "No buffer": (40, 0), "Buffer": (40, 10)}
SHORT_WINDOWS = ("No buffer", "Buffer")
STEP_SIZES = (1, 0.1, 0.01, 0.001)  # the paper's grid for epsilon
_STORED_DRAWS = 1000  # longer chains are thinned to about this many


class _WideStart:
    """Starts the state from N(0, 10), the default of the authors' code."""

    def initial(self) -> Distribution:
        wide = Normal(jnp.zeros(jnp.shape(self.phi)[:1]), np.sqrt(10.0))
        return wide.to_event(len(wide.batch_shape))


class WideLinear(_WideStart, LinearGaussian):
    """The linear Gaussian model, started from N(0, 10)."""


class WideVolatility(_WideStart, ScaledVolatility):
    """The volatility model, started from N(0, 10)."""


def with_wide_start(model: Model) -> Model:
    """Return `model` started from N(0, 10). GARCH keeps its own start, as in the authors' code."""
    wide = {LinearGaussian: WideLinear, ScaledVolatility: WideVolatility}
    return wide.get(type(model), type(model))(**model.params)


def model_for(window: str, model: Model, full_size: bool) -> Model:
    """Return `model` with a wide start if the `window` is short.

    At the quick level every window gets that start, so that they all share their compiled code.
    """
    return with_wide_start(model) if window in SHORT_WINDOWS or not full_size else model


def particle_count(full_size: bool) -> int:
    """Return the paper's number of particles, or a few for the quick level."""
    return 1000 if full_size else 20


def run_sgld(
    model: Model, y: Any, window: str, epsilon: float, steps: int, full_size: bool, **options: Any
) -> Chains:
    """Run SGLD with the paper's priors and coordinates.

    Args:
        model: as `model_for` returns it.
        y: an array or `Data`.
        window: a key of `WINDOWS`.
        epsilon: the step size times the length of the series. The authors' code divides by that
            length, though the paper leaves the division out.
        steps: the length of the chain.
        full_size: if false, every window is padded to the whole series, to compile only once.
        options: other keywords of `lp.sgld.sample`.
    """
    length = len(y.y if isinstance(y, lp.models.Data) else y)
    subsequence, buffer = WINDOWS[window]
    return lp.sgld.sample(
        model,
        y,
        step=epsilon / length,
        steps=steps,
        thin=max(steps // _STORED_DRAWS, 1),
        subsequence=subsequence,
        buffer=buffer,
        capacity=None if full_size else length,
        **options,
        **lp.sgld.paper_settings(model),
    )


def processor_seconds(function: Callable[..., Any], *arguments: Any) -> float:
    """Return the processor time of `function(*arguments)`."""
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


def steps_in_equal_time(step_seconds: pd.Series, budgets: pd.Series) -> list[int]:
    """Return how many steps fit in the budget, for each entry of `step_seconds` in order.

    Args:
        step_seconds: the time of one step, indexed by problem and method.
        budgets: the seconds that a chain gets, indexed by problem.
    """
    return [round(budgets[problem] / seconds) for (problem, _), seconds in step_seconds.items()]
