"""`lp.compare`: several models fitted to the same observations, and ranked."""

from typing import Any

import pandas as pd

from latentpath.core.covariate_tables import column_names, is_state_label, join_covariates
from latentpath.core.model import Model
from latentpath.errors import InputError, LatentpathError, heard_warnings
from latentpath.fitting import criteria, diagnostics
from latentpath.fitting.comparing import garch
from latentpath.fitting.comparing.backtest import Backtest
from latentpath.fitting.comparing.candidates import LARGE_COUNT, any_of_returns, by_label, suited_to
from latentpath.fitting.comparing.evaluation import Evaluation, evaluate
from latentpath.fitting.comparing.result import Comparison
from latentpath.fitting.comparing.risk_tables import USUAL_LEVELS, backtest_table, daily_table
from latentpath.fitting.comparing.task import Task, make_task
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.validation import check_between, check_count

_TEST_BY_COLUMN = {
    "normal_p": diagnostics.NORMALITY,
    "uncorrelated_p": diagnostics.AUTOCORRELATION,
    "squares_p": diagnostics.CLUSTERING,
}
_MAX_ERROR_LENGTH = 300  # characters


def compare(
    models: Any,
    y: Any,
    *,
    holdout: int = 0,
    window: int | None = None,
    refit: int | None = None,
    level: float = 0.95,
    covariates: Any = None,
    state_covariates: Any = None,
    seed: int = 0,
    kind: str | None = None,
    skip_jumps: bool | None = None,
    skip_unchanged: bool | None = None,
) -> Comparison:
    """Fit several models to one series, each as `fit` would. One that fails does not stop the rest.

    Args:
        models: a list of models or their names, a dict of them by label, or None for those that
            suit the series. "garch", "gjr-garch-t", "gjr-garch-skew-t" and "constant-variance"
            come from `arch`.
        y: one value for each time step; NaN is a gap.
        holdout: how many of the last steps to forecast one at a time, each from earlier ones alone.
        window: how many of the steps before its first forecast each fit gets. By default all.
        refit: fit again after every so many held-out steps. By default there is one fit.
        level: of the value at risk in the table and the plot. 0.99, 0.975 and 0.95 are tested too.
        covariates: one row per time step, for every model.
        state_covariates: as in `fit`. The models from `arch` do without them.
        seed: of a Monte Carlo method.
        kind: as in `fit`.
        skip_jumps: as in `fit`.
        skip_unchanged: as in `fit`.

    Returns:
        A table of the models, lowest BIC first, with each one's first fit and its backtests.

    >>> import latentpath as lp
    >>> y = lp.models.simulate(lp.models.LocalLevel(), 200).y
    >>> lp.compare(["local-level", "linear-gaussian"], y).best
    'local-level'
    """
    check_count("holdout", holdout, least=0)
    for name, steps in ("window", window), ("refit", refit):
        if steps is not None and check_count(name, steps) and not holdout:
            raise InputError(f"--{name} ({name}=) needs steps to forecast: give a holdout too.")
    check_between("level", level, 0.5, 1)
    check_count("seed", seed, least=0)
    stated = {"kind": kind, "skip_jumps": skip_jumps, "skip_unchanged": skip_unchanged}
    covariates = join_covariates(covariates, state_covariates)
    if models is None:
        with heard_warnings(repeat=False):
            models = suited_to(make_task(y, None, bool(kind), stated).y)
    labelled = by_label(models)
    returns = any_of_returns(labelled.values())
    levels = tuple(sorted({*USUAL_LEVELS, level}, reverse=True)) if returns and holdout else ()
    with heard_warnings() as series_warnings:
        task = make_task(y, covariates, returns, stated, holdout, window, refit)
        entries, failures = _evaluate_all(labelled, task, levels, seed)
    series = task.y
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
    peers = [name for name, entry in entries.items() if entry.fit is None]
    if peers and covariates is not None and any(map(is_state_label, column_names(covariates))):
        notes.append(f"The state covariates play no part in {', '.join(peers)}.")
    warnings = list(series_warnings)
    for name, entry in entries.items():
        own = tuple(text for text in entry.warnings if text not in series_warnings)
        entries[name] = entry._replace(warnings=own)
        warnings += [f"{name}: {text}" for text in own]
    rows = [_row(entry, task) for entry in entries.values()]
    table = pd.DataFrame(rows, list(entries), None if rows else ["loglik", "aic", "bic"])
    table = table.sort_values("bic", kind="stable")
    daily = backtests = None
    if levels and entries:
        risks = {name: entries[name].risk for name in table.index}
        daily = daily_table(series.iloc[task.training_length :], risks, levels)
        backtests = backtest_table(daily)
        table = table.join(backtests.loc[level, list(Backtest._fields)])
    return Comparison(
        table=table.reindex([*table.index, *failures]).rename_axis("model"),
        fits={name: entry.fit for name, entry in entries.items() if entry.fit is not None},
        failures=failures,
        warnings=tuple(warnings),
        holdout=holdout,
        window=window,
        refit=refit,
        level=level,
        backtests=backtests,
        daily=daily,
        _entries=entries,
        _series=task.y,
        _notes=tuple(notes),
    )


def _evaluate_all(
    models: dict[str, Model | str], task: Task, levels: tuple[float, ...], seed: int
) -> tuple[dict[str, Evaluation], dict[str, str]]:
    """Return, in the order of the `models`, the evaluations and the reason for each failure."""

    def attempt(name: str) -> Evaluation | str:
        model = models[name]
        try:
            with heard_warnings(repeat=False) as warnings:
                if isinstance(model, str):
                    entry = garch.evaluate(model, task, levels, bar.update)
                else:
                    entry = evaluate(model, task, levels, bar.update, seed)
            return entry._replace(warnings=tuple(warnings))
        except LatentpathError as error:
            return str(error)
        except Exception as error:  # in a user's own model, or in arch
            return f"{type(error).__name__}: {' '.join(str(error).split())[:_MAX_ERROR_LENGTH]}"

    slowest_first = sorted(models, key=lambda name: -_rough_cost(models[name]))
    with progress_bar("Comparing", len(models) * len(task.origins)) as bar:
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


def _row(entry: Evaluation, task: Task) -> dict[str, Any]:
    """Return a model's row of the table, less its backtest."""
    length, seen = task.training_length, task.y.notna().to_numpy()
    p_values = diagnostics.basic_tests(entry.residuals)["p"]
    row: dict[str, Any] = {
        "parameters": entry.parameter_count,
        "loglik": entry.loglik,
        "aic": criteria.aic(entry.loglik, entry.parameter_count),
        "bic": criteria.bic(entry.loglik, entry.parameter_count, int(seen[:length].sum())),
        **{column: p_values[test] for column, test in _TEST_BY_COLUMN.items()},
    }
    if length < len(seen):
        row["log_score"] = entry.logliks[length:][seen[length:]].mean()
    return row
