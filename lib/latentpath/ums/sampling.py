"""The mixture sampler's front door."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import cast, check_fittable, prepare
from latentpath.core.priors import Priors, check_prior_units, priors_as_pytree
from latentpath.core.transform import parameter_transform, parameter_values
from latentpath.errors import InputError, NumericalError, warn
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.validation import check_choice, check_count, check_size
from latentpath.ums.chain import Chain
from latentpath.ums.problem import Problem, check_model

SCHEMES = ("auto", "plain", "slice")
_POOR_ACCEPTANCE, _TRACKED = 0.4, 9


@dataclasses.dataclass(frozen=True)
class Posterior:
    """What `sample` drew, after its warm-up.

    Attributes:
        draws: of the free parameters.
        states: by date, the posterior `mean` and `sd`, and the Monte Carlo standard error `se`
            of that mean. The last comes from batches of 50 sweeps, and is too small if a state
            takes longer than that to forget.
        tracked: every draw of the states at the rows in `track`, named "x[row]".
        acceptance: by chain, the share of proposed states that were accepted.
        block: by chain, the length of a block. That of the series means the whole path at once.
        mixture_share: the share of observed dates on which the mixture was used.
    """

    draws: Draws = dataclasses.field(repr=False)
    states: pd.DataFrame = dataclasses.field(repr=False)
    tracked: Draws = dataclasses.field(repr=False)
    acceptance: np.ndarray
    block: np.ndarray
    mixture_share: float


def sample(
    model: Model,
    y: Any,
    *,
    draws: int = 2000,
    warmup: int = 1000,
    chains: int = 4,
    scheme: str = "auto",
    correct: bool = True,
    priors: Priors | None = None,
    fixed: Fixed = (),
    track: Sequence[int] | None = None,
    seed: int = 0,
    covariates: Any = None,
    workers: int | None = None,
) -> Posterior:
    """Draw the parameters and the path of a model with an exp-exp likelihood, in float64.

    Args:
        draws: sweeps to keep from each chain.
        warmup: sweeps before those, rounded up to a multiple of 50, which tune the chain.
        scheme: how the path moves. "plain" proposes all of it from the mixture, which stalls on
            long series and sharp likelihoods. "auto" cuts it into blocks as needed, and uses a
            Gaussian centred on the posterior at dates where the mixture is poor. "slice" moves
            one state at a time; it is the baseline, and needs no `exp_exp`.
        correct: accept or reject each proposed path. Without this the draws are approximate.
        priors: distributions by name, which replace those of `model.prior()`.
        track: rows at which to keep every draw of the state; by default nine, evenly spaced.
        workers: threads to use; all cores by default. The result does not depend on it.
    """
    check_choice("scheme", scheme, SCHEMES)
    draws, warmup = check_count("draws", draws), check_count("warmup", warmup, least=0)
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_prior_units(model, data, free, priors)
    check_model(model, data, needs_kernel=scheme != "slice")
    length = len(data.y)
    rows = np.unique(np.linspace(0, length - 1, _TRACKED).astype(int) if track is None else track)
    if len(rows) and (rows.dtype.kind not in "iu" or rows[0] < 0 or rows[-1] >= length):
        raise InputError(f"track must list rows, as whole numbers from 0 to {length - 1}.")
    check_size(draws=draws, chains=check_count("chains", chains), columns=len(free) + len(rows))
    laws = cast(
        priors_as_pytree(model, priors, [n for n in model.params if n not in free]), np.float64
    )
    transform = parameter_transform(model, free)
    with jax.enable_x64(True):
        problem = jax.device_put(Problem(*data.inputs(model, np.float64), transform, laws))
    check_count("seed", seed, least=0)

    with progress_bar("Sampling", chains * (warmup + draws)) as bar:

        def run(number: int) -> Any:
            with jax.enable_x64(True):
                chain = Chain(
                    problem, scheme, correct, rows.astype(int), (seed, number), bar.update
                )
                chain.warm_up(warmup)
                return chain.run(draws), chain.how

        found, how = jax.tree.map(
            lambda *a: np.array(a), *parallel_map(run, range(chains), workers)
        )
    if not np.isfinite(found.mean).all():
        row = int(np.argwhere(~np.isfinite(found.mean))[0, 1])
        raise NumericalError(
            f"The path is not finite at {data.describe_row(row)}; pass correct=True."
        )
    if found.acceptance.min() < _POOR_ACCEPTANCE:
        remedy = 'Use scheme="auto".' if scheme == "plain" else "Allow a longer warmup."
        warn(
            f"Only {found.acceptance.min():.0%} of proposed states were accepted, so the path "
            f"mixes slowly. {remedy}"
        )
    states = {
        "mean": found.mean.mean(axis=0),
        "sd": np.sqrt(found.variance.mean(axis=0) + found.mean.var(axis=0)),
        "se": np.sqrt(found.mean_variance.mean(axis=0) / chains),
    }
    return Posterior(
        Draws(parameter_values(model, transform, found.points)),
        pd.DataFrame(states, data.index),
        Draws({f"x[{row}]": found.tracked[..., column] for column, row in enumerate(rows)}),
        found.acceptance,
        np.minimum(how.block, length) if scheme != "slice" else np.ones(chains, int),
        float(how.mixed[:, data.present].mean()) if scheme != "slice" else 0.0,
    )
