"""SGLD as the authors' code runs it, and how many steps each method gets in equal time."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution, Normal

import latentpath as lp
from latentpath.book import Page
from latentpath.models import LinearGaussian, Model, ScaledVolatility
from latentpath.sgld import Chains

WINDOWS = ("Full", "Weekly", "No buffer", "Buffer")
SHORT_WINDOWS = ("No buffer", "Buffer")
STEP_SIZES = (1, 0.1, 0.01, 0.001)  # the paper's grid for epsilon
_STORED_DRAWS = 1000  # longer chains are thinned to about this many


@dataclasses.dataclass(frozen=True)
class Setup:
    """What a comparison of samplers takes from its page. The defaults are the paper's.

    Attributes:
        full_size: whether the page's level is "paper".
        seed: the page's.
        particles: in a gradient, at full size.
        subsequence: the length of a short window, without its buffers.
        buffer: the length of each of those.
    """

    full_size: bool
    seed: int
    particles: int = 1000
    subsequence: int = 40
    buffer: int = 10

    @classmethod
    def of(cls, page: Page, *sizes: int) -> Self:
        """Return the setup of `page`, with any `sizes` in the order of the attributes."""
        return cls(page.level == "paper", page.seed, *sizes)

    @property
    def particle_count(self) -> int:
        """The `particles`, or a few for the quick level."""
        return self.particles if self.full_size else 20

    def window(self, name: str) -> dict[str, Any]:
        """Return the `subsequence` and `buffer` of one of the `WINDOWS`."""
        subsequence = {"Full": None, "Weekly": "segment"}.get(name, self.subsequence)
        return {"subsequence": subsequence, "buffer": self.buffer if name == "Buffer" else 0}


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


def run_sgld(
    model: Model, y: Any, window: str, epsilon: float, steps: int, setup: Setup, **options: Any
) -> Chains:
    """Run SGLD with the paper's priors and coordinates.

    Args:
        model: as `model_for` returns it.
        y: an array or `Data`.
        window: one of `WINDOWS`.
        epsilon: the step size times the length of the series. The authors' code divides by that
            length, though the paper leaves the division out.
        steps: the length of the chain.
        setup: the page's. At the quick level a window is padded to the series, to compile once.
        options: other keywords of `lp.sgld.sample`.
    """
    length = len(y.y if isinstance(y, lp.models.Data) else y)
    return lp.sgld.sample(
        model,
        y,
        step=epsilon / length,
        steps=steps,
        thin=max(steps // _STORED_DRAWS, 1),
        capacity=None if setup.full_size else length,
        **setup.window(window),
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
