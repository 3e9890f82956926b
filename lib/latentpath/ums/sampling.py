"""`sample`, the mixture sampler's public function, and its result."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.free_parameters import Fixed, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import Observations, cast, check_fittable, prepare
from latentpath.core.priors import Priors, check_prior_units, priors_as_pytree
from latentpath.core.transform import parameter_transform, parameter_values
from latentpath.errors import InputError, NumericalError, warn
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.validation import check_choice, check_count, check_size
from latentpath.ums.applicability import reason_unsupported
from latentpath.ums.chain import Chain, Run
from latentpath.ums.paths import Approximation
from latentpath.ums.target import Target

SCHEMES = ("auto", "plain", "slice")
_POOR_ACCEPTANCE = 0.4  # below this, `sample` warns
_DEFAULT_TRACKED_ROWS = 9


@dataclasses.dataclass(frozen=True)
class Posterior:
    """What `sample` drew, after its warm-up.

    Attributes:
        draws: of the free parameters.
        states: by time step, the posterior `mean` and `sd`, and the Monte Carlo standard error
            `se` of that mean. The last comes from the means of batches of 50 sweeps, and is too
            small if a state's autocorrelation lasts longer than that.
        tracked: every draw of the states at the rows in `track`, named "x[row]".
        acceptance: by chain, the share of proposed states that were accepted.
        block: by chain, the length of a block. That of the series means the whole path at once.
        mixture_share: the share of observed time steps at which the mixture was used.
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
        model: its state is a scalar Gaussian autoregression, and it has a method `exp_exp`. The
            chains start near its parameters.
        y: the series, with NaN for a gap.
        draws: sweeps to keep from each chain.
        warmup: sweeps before those, rounded up to a multiple of 50, which tune the chain.
        chains: how many independent chains to run.
        scheme: how the path moves. "plain" proposes all of it from the mixture, which stalls on
            long series and sharp likelihoods. "auto" cuts it into blocks as needed, and uses a
            Gaussian centred on the posterior at time steps where the mixture is poor. "slice"
            moves one state at a time; it is the baseline, and needs no `exp_exp`.
        correct: accept or reject each proposed path by Metropolis-Hastings. Without this the
            draws are approximate.
        priors: distributions by name, which replace those of `model.prior()`.
        fixed: parameters to hold fixed: their names, or values by name.
        track: rows at which to keep every draw of the state; by default nine, evenly spaced.
        seed: the same seed gives the same draws.
        covariates: a row for each time step, if the model reads them.
        workers: threads to use; all cores by default. The result does not depend on it.

    Returns:
        The draws of the parameters, the moments of the path, and how well the path moved.
    """
    check_choice("scheme", scheme, SCHEMES)
    draws, warmup = check_count("draws", draws), check_count("warmup", warmup, least=0)
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    check_fittable(data, free)
    check_prior_units(model, data, free, priors)
    data.require_hidden_state("The mixture sampler")
    uses_slice = scheme == "slice"
    if reason := reason_unsupported(model, data, needs_kernel=not uses_slice):
        raise InputError(f"{reason} Use if2 or sgld, or rqi if its state is one number.")
    rows = _tracked_rows(track, len(data.y))
    check_size(draws=draws, chains=check_count("chains", chains), columns=len(free) + len(rows))
    held = [name for name in model.params if name not in free]
    all_priors = cast(priors_as_pytree(model, priors, held), np.float64)
    transform = parameter_transform(model, free)
    with jax.enable_x64(True):
        target = jax.device_put(Target(*data.inputs(model, np.float64), transform, all_priors))
    check_count("seed", seed, least=0)

    with progress_bar("Sampling", chains * (warmup + draws)) as bar:

        def run_chain(number: int) -> tuple[Run, Approximation]:
            with jax.enable_x64(True):
                chain = Chain(target, scheme, correct, rows, (seed, number), bar.update)
                chain.warm_up(warmup)
                return chain.run(draws), chain.approximation

        results = parallel_map(run_chain, range(chains), workers)
    # Each field gains a first axis for the chains.
    runs, approximations = jax.tree.map(lambda *by_chain: np.array(by_chain), *results)
    _check_runs(runs, data, scheme)
    states = {
        "mean": runs.mean.mean(axis=0),
        "sd": np.sqrt(runs.variance.mean(axis=0) + runs.mean.var(axis=0)),
        "se": np.sqrt(runs.variance_of_mean.mean(axis=0) / chains),
    }
    block_lengths = np.minimum(approximations.block_length, len(data.y))
    mixture_share = float(approximations.uses_mixture[:, data.present].mean())
    return Posterior(
        Draws(parameter_values(model, transform, runs.points)),
        pd.DataFrame(states, data.index),
        Draws({f"x[{row}]": runs.tracked[..., column] for column, row in enumerate(rows)}),
        runs.acceptance,
        np.ones(chains, int) if uses_slice else block_lengths,
        0.0 if uses_slice else mixture_share,
    )


def _tracked_rows(track: Sequence[int] | None, length: int) -> np.ndarray:
    evenly_spaced = np.linspace(0, length - 1, _DEFAULT_TRACKED_ROWS).astype(int)
    rows = np.unique(evenly_spaced if track is None else track)
    if len(rows) and (rows.dtype.kind not in "iu" or rows[0] < 0 or rows[-1] >= length):
        raise InputError(f"track must list rows, as whole numbers from 0 to {length - 1}.")
    return rows.astype(int)


def _check_runs(runs: Any, data: Observations, scheme: str) -> None:
    """Refuse a path that is not finite, and warn of one that seldom moved."""
    if not np.isfinite(runs.mean).all():
        _, row = np.argwhere(~np.isfinite(runs.mean))[0]
        raise NumericalError(
            f"The path is not finite at {data.describe_row(int(row))}; pass correct=True."
        )
    if runs.acceptance.min() < _POOR_ACCEPTANCE:
        remedy = 'Use scheme="auto".' if scheme == "plain" else "Allow a longer warmup."
        warn(
            f"Only {runs.acceptance.min():.0%} of proposed states were accepted, so the path "
            f"mixes slowly. {remedy}"
        )
