"""A fit as a file.

Format 3: `about` holds the `model`, the fit's plain `fields`, and how to rebuild the `index`. The
arrays are the series with its index, and any draws, states and covariance. `marginal`, which
may be absent, holds the log marginal likelihood and its standard error. Format 2 lacks the
`centring`, the stated `skips`, the observation's `columns`, and the number of rows `estimated_on`.
Format 1 also lacks the `unit`, the model's `covariates`, `first`, and the arrays under `known/`.
"""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.inspection import inspect_model
from latentpath.core.model import Model
from latentpath.core.observations import Observations, numbered_columns
from latentpath.fitting.preparation.centring import Centring
from latentpath.fitting.storage.index import pack_index, unpack_index
from latentpath.models.serialisation import describe_model, rebuild_model
from latentpath.runtime.archive import read_archive, write_archive

if TYPE_CHECKING:
    from latentpath.fitting.result import Fit

_KIND = "fit"
_FORMAT = 3
_FIELDS = ("method", "n", "loglik", "loglik_se", "sd", "fixed", "warnings", "description", "unit")
_MARGINAL_FIELDS = ("log_marginal_likelihood", "log_marginal_likelihood_se")
_SERIES_ARRAYS = ("y", "covariates", "starts", "states")


def save_fit(fit: "Fit", path: str | os.PathLike[str]) -> None:
    """Write the `fit` and its series to the file `path`."""
    index_description, labels = pack_index(fit._data.index)
    about = {
        "model": describe_model(fit.model),
        "index": index_description,
        "bayesian": fit.draws is not None,
        "first": fit._data.first_observation,
        "columns": fit._data.columns,
        "estimated_on": fit._estimated_on,
        "centring": fit._centring._asdict(),
        "skips": fit._skips,
        "fields": {name: getattr(fit, name) for name in _FIELDS},
        "marginal": {name: getattr(fit, name) for name in _MARGINAL_FIELDS},
    }
    arrays = {"index": labels, "moments": fit._states, "covariance": fit._covariance}
    arrays |= {name: getattr(fit._data, name) for name in _SERIES_ARRAYS}
    arrays |= {f"draws/{name}": v for name, v in (fit.draws.values if fit.draws else {}).items()}
    arrays |= {f"known/{name}": rows for name, rows in fit._inference.results_so_far().items()}
    present = {name: np.asarray(array) for name, array in arrays.items() if array is not None}
    write_archive(path, _KIND, _FORMAT, about, present)


def load_fields(path: str | os.PathLike[str], like: Model | None) -> dict[str, Any]:
    """Return the keywords of `Fit` from a file. `like` is an instance of a user's own model."""
    about, arrays = read_archive(path, _KIND, _FORMAT)

    def under(prefix: str) -> dict[str, np.ndarray]:
        return {n.removeprefix(prefix): v for n, v in arrays.items() if n.startswith(prefix)}

    model = rebuild_model(about["model"], like)
    index = unpack_index(about["index"], arrays["index"])
    y, covariates, starts, states = (arrays.get(name) for name in _SERIES_ARRAYS)
    assert y is not None
    signature = inspect_model(model, y.shape[1:], covariates)
    first, columns = about.get("first"), tuple(about.get("columns", numbered_columns(y[0].size)))
    moments = arrays.get("moments")
    return {
        **{name: tuple(v) if isinstance(v, list) else v for name, v in about["fields"].items()},
        **about.get("marginal", {}),
        "model": model,
        "details": None,
        "draws": Draws(under("draws/")) if about["bayesian"] else None,
        "_data": Observations(y, covariates, index, signature, starts, states, first, columns),
        "_known": under("known/"),
        "_estimated_on": about.get("estimated_on", len(y)),
        "_skips": about.get("skips", {}),
        "_centring": Centring(**about.get("centring", {})),
        "_states": None if moments is None else pd.DataFrame(moments, index, ["mean", "sd"]),
        "_covariance": arrays.get("covariance"),
    }
