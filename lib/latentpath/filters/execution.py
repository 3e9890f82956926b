"""How particle methods run: in which precision, on which cores, and what a failure means."""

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
from latentpath.runtime.validation import check_choice

# float32 keeps seven digits; leave the noise in a series at least three of them.
_LARGEST_LEVEL_TO_NOISE = 1e4
_LARGEST_COUNT = 1000  # here float32 costs a date's log density about 0.0005
_CLOSEST_TO_BOUND = 1e-5  # relative; nearer than this, 1 - phi has two digits left
_FLOAT32_SCALES = (1e-12, 1e12)
_COLLAPSED_ESS = 2.0  # below this, one particle carries the whole estimate


def choose_precision(precision: str | None, model: Model, data: Observations) -> np.dtype:
    """float32, unless the caller, JAX's x64 mode, the data or a parameter calls for float64."""
    if precision is not None:
        check_choice("precision", precision, ("float32", "float64"))
        return np.dtype(precision)
    columns = data.y.reshape(len(data.y), -1).T
    wide = jax.enable_x64.value or _hugs_a_bound(model) or any(map(needs_float64, columns))
    return np.dtype(np.float64 if wide or _has_large_counts(model, data) else np.float32)


def _has_large_counts(model: Model, data: Observations) -> bool:
    """A count's log density is a small difference between terms of size n log n."""
    numbers = jax.tree.leaves((data.y, model, data.covariates))  # a number of trials may be in any
    return data.signature.discrete and any(np.any(abs(n) > _LARGEST_COUNT) for n in numbers)


def _hugs_a_bound(model: Model) -> bool:
    return any(
        np.any(np.abs(model.params[name] - bound) < _CLOSEST_TO_BOUND * np.abs(bound))
        for name, constraint in model.constraints().items()
        for bound in bounds(constraint)
        if bound is not None
    )


def needs_float64(column: np.ndarray) -> bool:
    seen = column[~np.isnan(column)]
    if not seen.any():
        return False
    level, changes = np.abs(seen).mean(), np.abs(np.diff(seen))
    faint = changes.any() and level > _LARGEST_LEVEL_TO_NOISE * changes.mean()
    return faint or not _FLOAT32_SCALES[0] < level < _FLOAT32_SCALES[1]


def run_replicates(
    run: Callable[[jax.Array], Any], keys: Sequence[jax.Array], dtype: np.dtype, workers: int | None
) -> Any:
    """`run` on each key, stacked on the host: a thread each on a CPU, one batch elsewhere."""
    if jax.default_backend() != "cpu":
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
    if guided and not isinstance(model, HasProposal):
        raise InputError(
            f"{type(model).__name__} has no method proposal(self, x, y, past); define it, or use "
            "the bootstrap filter (guided=False)."
        )


def check_loglik(loglik_by_date: np.ndarray, data: Observations) -> None:
    """Name the first date at which a filter failed. Dates are on the last axis."""
    by_date = np.atleast_2d(loglik_by_date).T
    if np.isfinite(by_date).all():
        return
    row, replicate = np.argwhere(~np.isfinite(by_date))[0]
    if np.isneginf(by_date[row, replicate]):
        raise NumericalError(
            f"Every particle is impossible at {data.describe_row(row)}. Check that observation, or use "
            "more particles or a model with wider tails."
        )
    raise NumericalError(
        f"The model's density is NaN or infinite at {data.describe_row(row)}. Check its formulas and "
        "parameters, and that it reads past.y through past.y_or."
    )


def describe_collapse(ess: np.ndarray, data: Observations) -> str | None:
    """A warning's text if most replicates (the first axis) lost all but one particle somewhere."""
    typical = np.median(ess, axis=0)
    rows = np.flatnonzero(typical < _COLLAPSED_ESS)
    if len(rows) == 0:
        return None
    others = f" and at {len(rows) - 1} later dates" if len(rows) > 1 else ""
    return (
        f"The effective sample size collapsed to {typical[rows[0]]:.1f} at {data.describe_row(rows[0])}"
        f"{others}, so the likelihood is probably too low. Check the data there, or use more "
        "particles or a guided filter."
    )
