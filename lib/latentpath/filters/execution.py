"""Running a particle method: its precision, its threads, and messages for its failures."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.model import Model, bounds
from latentpath.core.observations import Observations
from latentpath.core.protocols import HasProposal
from latentpath.errors import InputError, NumericalError
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.devices import current_platform
from latentpath.runtime.validation import check_choice

# The limits of float32, which keeps seven digits.
_MAX_LEVEL_TO_NOISE = 1e4  # leaves three digits for a series' changes
_MAX_COUNT = 1000  # here rounding costs one observation's log density about 0.0005
_MIN_DISTANCE_TO_BOUND = 1e-5  # relative; any nearer, and 1 - phi has two digits left
_MIN_LEVEL = 1e-12
_MAX_LEVEL = 1e12

_COLLAPSED_ESS = 2.0  # below this, one particle carries the whole estimate


def choose_precision(precision: str | None, model: Model, data: Observations) -> np.dtype:
    """Return the dtype in which to filter `data`: the caller's `precision`, if that is not None.

    The default is float32, unless JAX is in x64 mode, or the data or a parameter needs more digits.
    """
    if precision is not None:
        check_choice("precision", precision, ("float32", "float64"))
        return np.dtype(precision)
    columns = data.y.reshape(len(data.y), -1).T
    use_float64 = (
        jax.enable_x64.value
        or _is_near_a_bound(model)
        or any(map(needs_float64, columns))
        or _has_large_counts(model, data)
    )
    return np.dtype(np.float64 if use_float64 else np.float32)


def needs_float64(column: np.ndarray) -> bool:
    """Whether a series needs float64: its level is extreme, or far larger than its changes."""
    observed = column[~np.isnan(column)]
    if not observed.any():
        return False
    level, changes = np.abs(observed).mean(), np.abs(np.diff(observed))
    has_tiny_changes = changes.any() and level > _MAX_LEVEL_TO_NOISE * changes.mean()
    return has_tiny_changes or not _MIN_LEVEL < level < _MAX_LEVEL


def _has_large_counts(model: Model, data: Observations) -> bool:
    """The log density of a count n is a small difference between terms of size n log n."""
    numbers = jax.tree.leaves((data.y, model, data.covariates))  # any may hold a number of trials
    return data.signature.discrete and any(np.any(abs(n) > _MAX_COUNT) for n in numbers)


def _is_near_a_bound(model: Model) -> bool:
    return any(
        np.any(np.abs(model.params[name] - bound) < _MIN_DISTANCE_TO_BOUND * np.abs(bound))
        for name, constraint in model.constraints().items()
        for bound in bounds(constraint)
        if bound is not None
    )


def run_replicates(
    run: Callable[[jax.Array], Any], keys: Sequence[jax.Array], dtype: np.dtype, workers: int | None
) -> Any:
    """Call `run` once for each key: on threads on a CPU, and as one batch on an accelerator.

    Args:
        run: takes a random key, and returns a pytree of arrays.
        keys: one for each replicate.
        dtype: the precision to run in.
        workers: the number of threads, or None for all cores.

    Returns:
        The same pytree of NumPy arrays, with replicates on a new first axis.
    """
    if current_platform() != "cpu":
        with jax.enable_x64(dtype == np.float64):
            return jax.device_get(jax.vmap(run)(jnp.stack(list(keys))))

    with progress_bar("Filtering", len(keys)) as bar:

        def on_thread(key: jax.Array) -> Any:
            with jax.enable_x64(dtype == np.float64):
                result = jax.device_get(run(key))
            bar.update()
            return result

        results = parallel_map(on_thread, keys, workers)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


def check_has_proposal(model: Model, guided: bool) -> None:
    """Refuse a `guided` filter for a model that has no `proposal`."""
    if guided and not isinstance(model, HasProposal):
        raise InputError(
            f"{type(model).__name__} has no method proposal(self, x, y, past); define it, or use "
            "the bootstrap filter (guided=False)."
        )


def check_loglik(loglik_by_step: np.ndarray, data: Observations) -> None:
    """Raise `NumericalError` at the first time step whose log-likelihood is not finite.

    Args:
        loglik_by_step: of shape (T,) or (replicates, T).
        data: the series, which names the step in the message.
    """
    terms = np.atleast_2d(loglik_by_step).T
    if np.isfinite(terms).all():
        return
    row, replicate = np.argwhere(~np.isfinite(terms))[0]
    where = data.describe_row(row)
    if np.isneginf(terms[row, replicate]):
        raise NumericalError(
            f"Every particle is impossible at {where}. Check that observation, or use more "
            "particles or a model with wider tails."
        )
    raise NumericalError(
        f"The model's density is NaN or infinite at {where}. Check its formulas and parameters, "
        "and that it reads past.y through past.y_or."
    )


def describe_collapse(ess: np.ndarray, data: Observations) -> str | None:
    """Return a warning if at some step most replicates put nearly all weight on one particle.

    Args:
        ess: the effective sample sizes, of shape (replicates, T).
        data: the series, which names the step in the message.
    """
    median = np.median(ess, axis=0)
    rows = np.flatnonzero(median < _COLLAPSED_ESS)
    if len(rows) == 0:
        return None
    others = f" and at {len(rows) - 1} later time steps" if len(rows) > 1 else ""
    return (
        f"The effective sample size collapsed to {median[rows[0]]:.1f} at "
        f"{data.describe_row(rows[0])}{others}, so the likelihood is probably too low. Check the "
        "data there, or use more particles or a guided filter."
    )
