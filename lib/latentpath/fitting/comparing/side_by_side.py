"""`lp.compare`: every model on the same observations, and their figures side by side."""

from typing import Any

import numpy as np
import pandas as pd

from latentpath.core.covariate_tables import as_table
from latentpath.core.covariates import check_covariates
from latentpath.core.inspection import describes_returns
from latentpath.core.model import Model
from latentpath.core.observations import Data
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.fitting import criteria
from latentpath.fitting.comparing.backtest import backtest
from latentpath.fitting.comparing.choice import LARGE_COUNT, by_name, suited_to
from latentpath.fitting.comparing.entries import Entry, Task, enter
from latentpath.fitting.comparing.garch import enter_garch
from latentpath.fitting.comparing.result import Comparison
from latentpath.fitting.residuals import CHECKS, diagnose
from latentpath.fitting.screening import ALREADY_SCREENED, attrs_of, screen
from latentpath.models import LinearGaussian, StochasticVolatility
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.validation import check_between, check_count

_TESTS = {"normal_p": "shape", "uncorrelated_p": "correlation", "squares_p": "clustering"}
_FEWEST = 10  # observations, on each side of a holdout


def compare(
    models: Any,
    y: Any,
    *,
    holdout: int = 0,
    level: float = 0.95,
    covariates: Any = None,
    seed: int = 0,
    kind: str | None = None,
    skip_jumps: bool | None = None,
    skip_unchanged: bool | None = None,
) -> Comparison:
    """Fit several models to one series, each as `fit` would. One that fails does not stop the rest.

    Args:
        models: a list of models or their names, a dict of them by label, or None for those that
            suit the series. "garch", "gjr-garch-t" and "constant-variance" come from `arch`.
        y: one value for each date; NaN is a gap.
        holdout: how many of the last dates to keep out of every fit, and forecast one at a time.
        level: of the value at risk that is tested on those dates.
        covariates: one row per date, for every model.
        kind, skip_jumps, skip_unchanged: as in `fit`.

    >>> import latentpath as lp
    >>> y = lp.models.simulate(lp.models.LocalLevel(), 200).y
    >>> lp.compare(["local-level", "linear-gaussian"], y).best
    'local-level'
    """
    check_count("holdout", holdout, least=0)
    check_between("level", level, 0.5, 1)
    check_count("seed", seed, least=0)
    stated = {"kind": kind, "skip_jumps": skip_jumps, "skip_unchanged": skip_unchanged}
    if models is None:
        with heard_warnings(repeat=False):
            models = suited_to(_screened(y, None, returns=bool(kind), **stated)[0])
    named = by_name(models)
    returns = any(isinstance(m, str) or describes_returns(m) for m in named.values())
    with heard_warnings() as heard:
        series, covariates = _screened(y, covariates, returns, **stated)
        task = _task(series, covariates, holdout, seed)
        with progress_bar("Comparing", len(named)) as bar:
            slowest_first = sorted(named, key=lambda name: _cheapness(named[name]))
            found = parallel_map(lambda n: _attempt(named[n], task, bar.update), slowest_first)
        results = dict(zip(slowest_first, found, strict=True))
        entries = {n: entry for n in named if isinstance(entry := results[n], Entry)}
        if len({entry.discrete for entry in entries.values()}) > 1 and series.min() < LARGE_COUNT:
            raise InputError(
                "Some of these models give chances of whole numbers and others densities, so their "
                "likelihoods cannot be compared. Compare each kind apart."
            )
    notes = []
    if len({entry.given_first for entry in entries.values()}) > 1:
        entries = {name: _given_the_first(entry, series) for name, entry in entries.items()}
        notes.append("A diffuse start has no term for the first observation, so no model has here.")
    rows = {n: _row(entry, task, level if returns else None) for n, entry in entries.items()}
    table = pd.DataFrame(
        list(rows.values()), list(rows), None if rows else ["loglik", "aic", "bic"]
    )
    table = table.sort_values("bic", kind="stable")
    table = table.reindex([*table.index, *(name for name in named if name not in rows)])
    own = {name: [w for w in e.warnings if w not in heard] for name, e in entries.items()}
    return Comparison(
        table=table.rename_axis("model"),
        fits={name: entry.fit for name, entry in entries.items() if entry.fit is not None},
        failures={name: why for name in named if isinstance(why := results[name], str)},
        warnings=(*heard, *(f"{name}: {text}" for name in own for text in own[name])),
        holdout=holdout,
        level=level,
        _entries={
            name: entry._replace(warnings=tuple(own[name])) for name, entry in entries.items()
        },
        _series=task.y,
        _notes=tuple(notes),
    )


def _screened(y: Any, covariates: Any, returns: bool, **stated: Any) -> tuple[pd.Series, Any]:
    """The rows that a fit would use, and their covariates, so that every model has the same."""
    if isinstance(y, Data):
        raise InputError("compare takes one plain series, with no segments or observed states.")
    index = None if isinstance(covariates, dict) else getattr(y, "index", None)
    table = as_table(covariates)
    rows = None if table is None else check_covariates(LinearGaussian(), table, len(y), index)
    data = screen(StochasticVolatility() if returns else LinearGaussian(), y, rows, **stated)
    series = pd.Series(data.y, data.index)
    series.attrs = {**attrs_of(y), **ALREADY_SCREENED}
    if isinstance(table, pd.Series):
        return series, pd.Series(data.covariates, data.index, name=table.name)
    if isinstance(table, pd.DataFrame):
        return series, pd.DataFrame(data.covariates, data.index, table.columns)
    return series, data.covariates


def _task(y: pd.Series, covariates: Any, holdout: int, seed: int) -> Task:
    fitted = max(len(y) - holdout, 0)
    if holdout and min(y.iloc[:fitted].count(), y.iloc[fitted:].count() * _FEWEST) < _FEWEST:
        raise InputError(
            f"A holdout of {holdout:,} dates leaves {y.iloc[:fitted].count():,} observations to "
            f"fit and {y.iloc[fitted:].count():,} to forecast. Leave at least {_FEWEST} and 1."
        )
    if holdout and y.attrs.get("kind") == "prices":  # whose mean was taken over every date
        attrs, y = y.attrs, y - y.iloc[:fitted].mean()
        y.attrs = attrs
    return Task(y, covariates, fitted, seed)


def _cheapness(model: Model | str) -> int:
    return -4 if isinstance(model, str) else -len(model.params) - 2 * ("rho" in model.params)


def _attempt(model: Model | str, task: Task, advance: Any) -> Entry | str:
    try:
        with heard_warnings(repeat=False) as heard:
            entry = enter_garch(model, task) if isinstance(model, str) else enter(model, task)
        return entry._replace(warnings=tuple(heard))
    except LatentpathError as error:
        return str(error)
    except Exception as error:  # in a user's own model, or in arch
        return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
    finally:
        advance()


def _given_the_first(entry: Entry, y: pd.Series) -> Entry:
    first = np.arange(len(y)) == y.notna().to_numpy().argmax()
    return entry._replace(
        loglik=entry.loglik - entry.logliks[first].item(), logliks=entry.logliks * ~first
    )


def _row(entry: Entry, task: Task, level: float | None) -> dict[str, Any]:
    """`level` is None unless the series is of returns."""
    fitted, seen = task.fitted, task.y.notna().to_numpy()
    row: dict[str, Any] = {"parameters": entry.free, "loglik": entry.loglik}
    row["aic"] = criteria.aic(entry.loglik, entry.free)
    row["bic"] = criteria.bic(entry.loglik, entry.free, int(seen[:fitted].sum()))
    chances = diagnose(entry.residuals["residual"].iloc[:fitted])["p"]
    row |= {column: chances[CHECKS[check]] for column, check in _TESTS.items()}
    if fitted == len(seen):
        return row
    row["log_score"] = entry.logliks[fitted:].sum() / seen[fitted:].sum()
    if level is not None:
        places = entry.residuals["probability"].iloc[fitted:].dropna().to_numpy()
        row |= backtest(places < 1 - level, 1 - level)._asdict()
    return row
