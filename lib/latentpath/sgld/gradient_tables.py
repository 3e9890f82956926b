"""Many gradient estimates at once, to study their error or to feed the Stein discrepancy."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from latentpath.core.free_parameters import Fixed, flatten_parameters, hold_fixed
from latentpath.core.model import Model
from latentpath.core.observations import first_bad_row, prepare
from latentpath.core.priors import Priors
from latentpath.errors import NumericalError
from latentpath.runtime.validation import check_count
from latentpath.sgld.stochastic_gradient import stochastic_gradient
from latentpath.sgld.windows import plan_windows


def gradients(
    model: Model,
    y: Any,
    *,
    estimator: Any = None,
    subsequence: int | str | None = 40,
    buffer: int = 10,
    replicates: int = 1,
    starts: Any = None,
    seed: int = 0,
    capacity: int | None = None,
    covariates: Any = None,
) -> pd.DataFrame:
    """Buffered estimates of the score at `model`: equation (7) of Aicher et al.

    For a subsequence S, and the window W that adds its buffers, the estimate is::

        sum over t in S of  E[grad log p(x_t, y_t | x_{t-1}) | y in W] / Pr(t in S)

    Args:
        model: holds the parameter values.
        y: the series.
        estimator: computes the expectations, as for `sample`.
        subsequence: the length of S, as for `sample`.
        buffer: the further time steps on each side of S.
        replicates: how many subsequences to draw at random, if `starts` is not given.
        starts: the rows at which subsequences start (or the numbers of segments), or "all".
        seed: for the subsequences and the particles.
        capacity: the rows to pad each window to, as for `sample`.
        covariates: a row for each time step, if the model reads any.

    Returns:
        A row for each estimate, indexed by its `start`, and a column for each entry of each
        parameter. Derivatives are on the parameters' natural scale.

    Examples:
        >>> from latentpath.models import LinearGaussian
        >>> gradients(LinearGaussian(), np.zeros(50), subsequence=48, starts="all").shape
        (3, 4)
    """
    model, data = prepare(model, y, covariates)
    windows = plan_windows(data, subsequence, buffer, capacity)
    natural = dict.fromkeys(model.params, "natural")
    gradient = stochastic_gradient(model, data, list(natural), estimator, windows, natural, None)
    count = int(windows.count)
    if starts is None:
        generator = np.random.default_rng(check_count("seed", seed, least=0))
        starts = generator.integers(count, size=check_count("replicates", replicates))
    starts = np.arange(count) if isinstance(starts, str) and starts == "all" else np.ravel(starts)
    scores, _ = gradient.evaluate(gradient.transform.vector(model), starts, seed)
    if (row := first_bad_row(scores)) is not None:
        raise NumericalError(
            f"The gradient is not finite on the subsequence that starts at {starts[row]}. Check "
            "the data there, and that the model reads past.y through past.y_or."
        )
    # The model at the vector (1, 2, ...) shows which column each entry of a parameter comes from.
    # Entries that are not in the vector, above a Cholesky factor's diagonal, are zero.
    with jax.enable_x64(True):
        numbered, _ = gradient.transform.model_at(model, jnp.arange(1.0, scores.shape[1] + 1))
    positions = flatten_parameters(numbered.params)
    columns = {name: scores[:, int(number) - 1] for name, number in positions.items() if number}
    return pd.DataFrame(columns, pd.Index(starts, name="start"))


def posterior_gradients(
    model: Model,
    y: Any,
    points: Any,
    *,
    estimator: Any = None,
    subsequence: int | str | None = None,
    buffer: int = 0,
    starts: Any = 0,
    coordinates: Mapping[str, str] | None = None,
    priors: Priors | None = None,
    fixed: Fixed = (),
    seed: int = 0,
    covariates: Any = None,
) -> np.ndarray:
    """The gradient of the log posterior at each of many points, for `stein_discrepancy`.

    Args:
        model: holds the values of the fixed parameters.
        y: the series.
        points: of shape (n, d), in the chain's coordinates, as in one chain of `Chains.points`.
        estimator: of the score, as for `sample`.
        subsequence: as for `sample`. The default is the whole series, as in section 5.3.1 of
            Aicher et al.
        buffer: the further time steps on each side of a subsequence.
        starts: the row at which the subsequence starts: one for all points, or one for each.
        coordinates: those that `sample` was given.
        priors: those that `sample` was given.
        fixed: what `sample` was given.
        seed: for the particles.
        covariates: a row for each time step, if the model reads any.

    Returns:
        The gradients in the same coordinates, of shape (n, d). They include the log Jacobian's.
    """
    model, data = prepare(model, y, covariates)
    model, free = hold_fixed(model, fixed)
    windows = plan_windows(data, subsequence, buffer)
    gradient = stochastic_gradient(model, data, free, estimator, windows, coordinates, priors or {})
    result = gradient.evaluate(points, starts, seed).sum(axis=0)
    if (row := first_bad_row(result)) is not None:
        raise NumericalError(f"The gradient is not finite at point {row}; check that it is valid.")
    return result
