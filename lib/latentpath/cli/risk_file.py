"""`latentpath risk`: from a file to its risk figures and their report."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from latentpath.cli.fit_files import FitOptions, Output, _check_options, read_file
from latentpath.core.inspection import describes_returns
from latentpath.core.model import Model
from latentpath.errors import InputError, heard_warnings
from latentpath.fitting import Fit, fit
from latentpath.fitting.risk.figures import check_risk_settings, not_returns
from latentpath.fitting.risk.model_choice import SIMPLEST, choose_model
from latentpath.fitting.units_of_returns import calendar_of, known_unit, unit_of
from latentpath.reading.reader import WithCovariates
from latentpath.report.folder import RISK_TABLE, check_report_folder, describe_output, write_report
from latentpath.report.risk_summary import describe_choice, summary_of
from latentpath.runtime.cluster import Cluster

_UNKNOWN_UNIT = (
    "Risk is given in percent, and the size of these returns does not show their unit. Pass --unit "
    "percent or --unit fraction."
)


class RiskOptions(NamedTuple):
    """The flags that are passed on to `Fit.risk`."""

    horizon: int
    level: float
    position: float | None
    simple_returns: bool


def risk_file(
    path: Path, options: FitOptions, wanted: RiskOptions, scheduler: str | None
) -> Output:
    """Fit one file, and compute its risk.

    Args:
        path: the file.
        options: as for `latentpath fit`. With an empty `model`, the data choose one.
        wanted: which figures.
        scheduler: the address of a Dask cluster, or None to use this machine.

    Returns:
        What to print.
    """
    check_risk_settings(wanted.horizon, wanted.level, wanted.position)
    try:
        model = _check_options(options._replace(model=options.model or SIMPLEST))
    except InputError as error:
        lacks_parameter = not options.model and "has no parameter" in str(error)
        hint = " To hold any other, name its model with --model." if lacks_parameter else ""
        raise InputError(f"{error}{hint}") from None
    has_covariates = options.reading["covariates"] or options.reading["state_covariates"]
    if not (describes_returns(model) or has_covariates):  # with them, only a fit can tell
        raise not_returns(model)
    if options.out is not None:
        check_report_folder(options.out, RISK_TABLE, [os.path.realpath(path)])
    read = read_file(path, options.reading, for_returns=True)
    _check_series(read, options, wanted)
    with Cluster(scheduler) as cluster:
        text, files = cluster.run(_risk, model, read, path.name, options, wanted)
    if options.out is not None:
        write_report(options.out, files)
        text += "" if options.as_json else f"\n{describe_output(options.out, RISK_TABLE)}"
    return Output(read=f"Read {path}: {read.y.attrs['description']}.", result=text)


def _check_series(read: WithCovariates, options: FitOptions, wanted: RiskOptions) -> None:
    """Refuse, before any fit, a series whose figures could not be given in percent."""
    y, horizon = read.y, wanted.horizon
    if options.reading["kind"] == "changes" and (wanted.position or not options.unit):
        raise InputError(
            "Changes are not returns, so they give no percentages and no money. For prices drop "
            "--kind; for changes in percentage points pass --unit percent, and no --position."
        )
    is_of_returns = y.attrs["kind"] != "values"  # for any other, the fit has a better message
    if is_of_returns and not unit_of(y, options.unit or known_unit(y), calendar_of(y.index)).name:
        raise InputError(_UNKNOWN_UNIT)
    if read.covariates is not None and (rows := len(_future(read, horizon))) < horizon:
        raise InputError(
            f"The risk needs the covariates at each of the {horizon:,} steps ahead, and the file "
            f"has them for {rows:,}. Add rows with an empty observation to its end."
        )


def _future(read: WithCovariates, horizon: int) -> Any:
    return () if read.future is None else read.future[:horizon]


def _risk(
    model: Model, read: WithCovariates, title: str, options: FitOptions, wanted: RiskOptions
) -> tuple[str, dict[str, bytes]]:
    """Return the text to print, and any report's files. On a cluster, this runs on a worker."""

    def fit_model(start: Model, method: str | None = "rqi", **settings: Any) -> Fit:
        keywords = {name: getattr(options, name) for name in ("fixed", "seed", "unit")} | settings
        with heard_warnings(repeat=False):  # they are in the result
            return fit(start, read.y, covariates=read.covariates, method=method, **keywords)

    name, notes, about_choice = options.model, [], {}
    if name:
        result = fit_model(model, options.method)
    else:
        choice = choose_model(fit_model)
        name, result, notes = choice.name, choice.fit, describe_choice(choice)
        about_choice = {"bic": choice.bic, "z": choice.z, "failures": choice.failures}
        if options.method not in (None, result.method):
            result = fit_model(result.model, options.method)
    if result._data.signature.returns and result._unit.name is None:
        raise InputError(_UNKNOWN_UNIT)
    future = None if read.covariates is None else _future(read, wanted.horizon)
    with heard_warnings(repeat=False) as warnings:
        risk, files = result.risk(**wanted._asdict(), covariates=future, seed=options.seed), {}
        if options.out is not None:
            from latentpath.report.risk_report import report_files  # Matplotlib is slow to import

            files = report_files(risk, title, notes)
        if options.as_json:
            plain = risk.to_dict() | {"model": name, "choice": about_choice or None}
            return json.dumps(plain | {"warnings": [*result.warnings, *warnings]}), files
        return "\n".join([summary_of(risk, notes), *(f"Warning: {w}" for w in warnings)]), files
