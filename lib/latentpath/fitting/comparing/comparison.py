"""`lp.compare`: several models fitted to the same observations, and ranked."""

from typing import Any

import pandas as pd

from latentpath.core.covariate_tables import as_table
from latentpath.core.covariates import check_covariates
from latentpath.core.model import Model
from latentpath.core.observations import Data
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.fitting import criteria, diagnostics
from latentpath.fitting.comparing import garch
from latentpath.fitting.comparing.backtest import backtest
from latentpath.fitting.comparing.candidates import LARGE_COUNT, any_of_returns, by_label, suited_to
from latentpath.fitting.comparing.evaluation import Evaluation, Task, evaluate
from latentpath.fitting.comparing.result import Comparison
from latentpath.fitting.screening import ALREADY_SCREENED, attrs_of, screen
from latentpath.models import LinearGaussian, StochasticVolatility
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.validation import check_between, check_count

_TEST_BY_COLUMN = {
    "normal_p": diagnostics.NORMALITY,
    "uncorrelated_p": diagnostics.AUTOCORRELATION,
    "squares_p": diagnostics.CLUSTERING,
}
_MIN_TRAINING_OBSERVATIONS = 10
_MAX_ERROR_LENGTH = 300  # characters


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
        y: one value for each time step; NaN is a gap.
        holdout: how many of the last steps to keep out of every fit, and forecast one at a time.
        level: of the value at risk that is tested on those steps.
        covariates: one row per time step, for every model.
        seed: of a Monte Carlo method.
        kind: as in `fit`.
        skip_jumps: as in `fit`.
        skip_unchanged: as in `fit`.

    Returns:
        A table of the models, lowest BIC first, with each one's fit.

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
            models = suited_to(_screen_once(y, None, returns=bool(kind), **stated)[0])
    labelled = by_label(models)
    returns = any_of_returns(labelled.values())
    with heard_warnings() as series_warnings:
        series, covariates = _screen_once(y, covariates, returns, **stated)
        task = _task(series, covariates, holdout, seed)
        entries, failures = _evaluate_all(labelled, task)
    if len({entry.discrete for entry in entries.values()}) > 1 and series.min() < LARGE_COUNT:
        raise InputError(
            "Some of these models give probabilities of whole numbers and others densities, so "
            "their likelihoods cannot be compared. Compare each kind separately."
        )
    notes = []
    if len({entry.conditions_on_first for entry in entries.values()}) > 1:
        entries = {name: _without_first_term(entry, series) for name, entry in entries.items()}
        notes.append(
            "One model has a diffuse start, so every likelihood is conditional on the first "
            "observation."
        )
    warnings = list(series_warnings)
    for name, entry in entries.items():
        own = tuple(text for text in entry.warnings if text not in series_warnings)
        entries[name] = entry._replace(warnings=own)
        warnings += [f"{name}: {text}" for text in own]
    rows = [_row(entry, task, level if returns else None) for entry in entries.values()]
    table = pd.DataFrame(rows, list(entries), None if rows else ["loglik", "aic", "bic"])
    table = table.sort_values("bic", kind="stable")
    return Comparison(
        table=table.reindex([*table.index, *failures]).rename_axis("model"),
        fits={name: entry.fit for name, entry in entries.items() if entry.fit is not None},
        failures=failures,
        warnings=tuple(warnings),
        holdout=holdout,
        level=level,
        _entries=entries,
        _series=task.y,
        _notes=tuple(notes),
    )


def _screen_once(y: Any, covariates: Any, returns: bool, **stated: Any) -> tuple[pd.Series, Any]:
    """Return the rows that a fit would use, and their covariates, so that all models share them."""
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
    length = max(len(y) - holdout, 0)
    training, held_out = y.iloc[:length].count(), y.iloc[length:].count()
    if holdout and (training < _MIN_TRAINING_OBSERVATIONS or not held_out):
        raise InputError(
            f"A holdout of {holdout:,} steps leaves {training:,} observations to fit and "
            f"{held_out:,} to forecast. Leave at least {_MIN_TRAINING_OBSERVATIONS} and 1."
        )
    if holdout and y.attrs.get("kind") == "prices":  # the reader's mean included the holdout
        attrs, y = y.attrs, y - y.iloc[:length].mean()
        y.attrs = attrs
    return Task(y, covariates, length, seed)


def _evaluate_all(
    models: dict[str, Model | str], task: Task
) -> tuple[dict[str, Evaluation], dict[str, str]]:
    """Return, in the order of the `models`, the evaluations and the reason for each failure."""

    def attempt(name: str) -> Evaluation | str:
        model = models[name]
        try:
            with heard_warnings(repeat=False) as warnings:
                entry = (
                    garch.evaluate(model, task) if isinstance(model, str) else evaluate(model, task)
                )
            return entry._replace(warnings=tuple(warnings))
        except LatentpathError as error:
            return str(error)
        except Exception as error:  # in a user's own model, or in arch
            return f"{type(error).__name__}: {' '.join(str(error).split())[:_MAX_ERROR_LENGTH]}"
        finally:
            bar.update()

    slowest_first = sorted(models, key=lambda name: -_rough_cost(models[name]))
    with progress_bar("Comparing", len(models)) as bar:
        results = dict(zip(slowest_first, parallel_map(attempt, slowest_first), strict=True))
    entries = {name: entry for name in models if isinstance(entry := results[name], Evaluation)}
    failures = {name: reason for name in models if isinstance(reason := results[name], str)}
    return entries, failures


def _rough_cost(model: Model | str) -> int:
    """Count the parameters, with two more for leverage. It only orders the work."""
    if isinstance(model, str):
        return 4
    return len(model.params) + (2 if "rho" in model.params else 0)


def _without_first_term(entry: Evaluation, y: pd.Series) -> Evaluation:
    first, logliks = y.notna().to_numpy().argmax(), entry.logliks.copy()
    logliks[first] = 0.0
    return entry._replace(loglik=entry.loglik - entry.logliks[first].item(), logliks=logliks)


def _row(entry: Evaluation, task: Task, level: float | None) -> dict[str, Any]:
    """Return a model's row of the table. `level` is None unless the series is of returns."""
    length, seen = task.training_length, task.y.notna().to_numpy()
    p_values = diagnostics.basic_tests(entry.residuals["residual"].iloc[:length])["p"]
    row: dict[str, Any] = {
        "parameters": entry.parameter_count,
        "loglik": entry.loglik,
        "aic": criteria.aic(entry.loglik, entry.parameter_count),
        "bic": criteria.bic(entry.loglik, entry.parameter_count, int(seen[:length].sum())),
        **{column: p_values[test] for column, test in _TEST_BY_COLUMN.items()},
    }
    if length < len(seen):
        row["log_score"] = entry.logliks[length:].sum() / seen[length:].sum()
        if level is not None:
            probabilities = entry.residuals["probability"].iloc[length:].dropna().to_numpy()
            row |= backtest(probabilities < 1 - level, 1 - level)._asdict()
    return row
