"""A fit as a file.

Format 3: `about` holds the `model`, the fit's plain `fields`, and how to rebuild the `index`. The
arrays are the series with its index, and any draws, states and covariance. `marginal`, which
may be absent, holds the log marginal likelihood and its standard error. Format 2 lacks the
`centring`, the stated `skips`, the observation's `columns`, and the number of rows `estimated_on`.
Format 1 also lacks the `unit`, the model's `covariates`, `first`, and the arrays under `known/`.
"""

import os
from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.draws import Draws
from latentpath.core.inspection import inspect_model
from latentpath.core.model import Model
from latentpath.core.observations import Observations, numbered_columns
from latentpath.fitting.centring import Centring
from latentpath.fitting.stored_index import pack_index, unpack_index
from latentpath.models.serialisation import describe_model, rebuild_model
from latentpath.runtime.archive import read_archive, write_archive

FORMAT, _KIND = 3, "fit"
_PLAIN = ("method", "n", "loglik", "loglik_se", "sd", "fixed", "warnings", "description", "unit")
_MARGINAL = ("log_marginal_likelihood", "log_marginal_likelihood_se")
_SERIES = ("y", "covariates", "starts", "states")


def save_fit(fit: Any, path: str | os.PathLike[str]) -> None:
    how, labels = pack_index(fit._data.index)
    arrays = {"index": labels, "moments": fit._states, "covariance": fit._covariance}
    arrays |= {name: getattr(fit._data, name) for name in _SERIES}
    arrays |= {f"draws/{name}": v for name, v in (fit.draws.values if fit.draws else {}).items()}
    arrays |= {f"known/{name}": rows for name, rows in fit._workings.in_hand().items()}
    about = {"model": describe_model(fit.model), "index": how, "bayesian": fit.draws is not None}
    about |= {"first": fit._data.first_observation, "columns": fit._data.columns}
    about |= {"estimated_on": fit._estimated_on, "centring": fit._centring._asdict()}
    about["skips"] = fit._skips
    about["fields"] = {name: getattr(fit, name) for name in _PLAIN}
    about["marginal"] = {name: getattr(fit, name) for name in _MARGINAL}
    write_archive(
        path, _KIND, FORMAT, about, {n: np.asarray(v) for n, v in arrays.items() if v is not None}
    )


def load_fields(path: str | os.PathLike[str], like: Model | None) -> dict[str, Any]:
    about, arrays = read_archive(path, _KIND, FORMAT)
    model, index = (
        rebuild_model(about["model"], like),
        unpack_index(about["index"], arrays["index"]),
    )
    y, covariates, starts, states = (arrays.get(name) for name in _SERIES)
    assert y is not None
    signature = inspect_model(model, y.shape[1:], covariates)
    draws = {n.removeprefix("draws/"): v for n, v in arrays.items() if n.startswith("draws/")}
    moments = arrays.get("moments")
    columns = tuple(about.get("columns", numbered_columns(y[0].size)))
    data = Observations(
        y, covariates, index, signature, starts, states, about.get("first"), columns
    )
    return {
        **{name: tuple(v) if isinstance(v, list) else v for name, v in about["fields"].items()},
        **about.get("marginal", {}),
        "model": model,
        "details": None,
        "draws": Draws(draws) if about["bayesian"] else None,
        "_data": data,
        "_known": {
            n.removeprefix("known/"): v for n, v in arrays.items() if n.startswith("known/")
        },
        "_estimated_on": about.get("estimated_on", len(y)),
        "_skips": about.get("skips", {}),
        "_centring": Centring(**about.get("centring", {})),
        "_states": None if moments is None else pd.DataFrame(moments, index, ["mean", "sd"]),
        "_covariance": arrays.get("covariance"),
    }
