"""`latentpath fit`: from files to printed results and reports."""

import importlib
import json
import os
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from latentpath.cli.user_models import model_from_argument
from latentpath.core.inspection import describes_returns
from latentpath.core.model import Model
from latentpath.errors import LatentpathError, heard_warnings
from latentpath.fitting import fit
from latentpath.fitting.methods.registry import METHODS
from latentpath.fitting.units_of_returns import UNITS
from latentpath.parallel import parallel_each
from latentpath.reading.job import conditions
from latentpath.reading.reader import ReadOptions, WithCovariates, read_columns
from latentpath.report.fit_summary import summary_of
from latentpath.report.folder import FIT_TABLE, check_report_folder, describe_output, write_report
from latentpath.runtime.cluster import Cluster, ClusterLost
from latentpath.runtime.validation import check_choice

_MAX_FILES_NAMED = 5  # in one message


class FitOptions(NamedTuple):
    """The flags of `latentpath fit`. `fixed` is from `--set`, and `reading` is for the reader."""

    model: str
    method: str | None
    fixed: dict[str, float]
    seed: int
    reading: dict[str, Any]
    out: Path | None
    unit: str | None
    as_json: bool


class Output(NamedTuple):
    """What to print for one file: an `error`, or else what was `read` and the `result`."""

    error: str | None = None
    read: str = ""
    result: str = ""


def fit_files(paths: list[Path], options: FitOptions, scheduler: str | None) -> Iterator[Output]:
    """Fit the files in parallel. They are read and written here, so workers need no shared disk.

    Args:
        paths: the files.
        options: the same for all.
        scheduler: the address of a Dask cluster, or None to use this machine.

    Yields:
        Each file's output, in the order given. Files lost with a cluster share one last error.
    """
    model = _check_options(options)
    folders, inputs = _folders(paths, options.out), set(map(os.path.realpath, paths))
    for folder in filter(None, folders):
        check_report_folder(folder, FIT_TABLE, inputs)
    if options.out is not None:  # Matplotlib is slow to import, so do that while the fit compiles
        report_module = "latentpath.report.fit_report"
        threading.Thread(target=importlib.import_module, args=(report_module,)).start()

    def fit_file(job: tuple[Path, Path | None]) -> Output | ClusterLost:
        path, folder = job
        try:
            cluster.check_alive()
            read = read_file(path, options.reading, describes_returns(model))
            text, files = cluster.run(_fit, model, read, path.name, options)
            if folder is not None:
                write_report(folder, files)
                text += "" if options.as_json else f"\n{describe_output(folder, FIT_TABLE)}"
        except ClusterLost as error:
            return error
        except LatentpathError as error:
            return Output(error=str(error) if str(path) in str(error) else f"{path}: {error}")
        return Output(read=f"Read {path}: {read.y.attrs['description']}.", result=text)

    with Cluster(scheduler) as cluster:
        outputs = parallel_each(fit_file, zip(paths, folders, strict=True), cluster.workers)
        unfitted = []
        for path, output in zip(paths, outputs, strict=True):
            if isinstance(output, Output):
                yield output
            else:
                unfitted.append(str(path))
                loss = output
        if unfitted:
            more = ", ..." if len(unfitted) > _MAX_FILES_NAMED else ""
            names = ", ".join(unfitted[:_MAX_FILES_NAMED]) + more
            yield Output(f"{loss} Not fitted: {len(unfitted)} of {len(paths)} files ({names}).")


def read_file(path: Path, reading: dict[str, Any], for_returns: bool) -> WithCovariates:
    """Read `path` with the keywords in `reading`. Unless `for_returns`, prices stay as they are."""
    kind = reading["kind"] or (None if for_returns else "values")
    return read_columns(path, ReadOptions(**reading)._replace(kind=kind))


def _check_options(options: FitOptions) -> Model:
    """Return the model. A mistake found here gets one line, and not one for each file."""
    conditions(options.reading.get("where"))
    model, fixed = model_from_argument(options.model), options.fixed
    for flag, prefix in ("covariates", "slope_"), ("state_covariates", "state_slope_"):
        if options.reading.get(flag):  # whose slopes the model does not have yet
            fixed = {name: value for name, value in fixed.items() if not name.startswith(prefix)}
    model.replace(**fixed)
    if options.method is not None:
        check_choice("method", options.method, METHODS)
    if options.unit is not None:
        check_choice("unit", options.unit, UNITS)
    return model


def _fit(
    model: Model, read: WithCovariates, title: str, options: FitOptions
) -> tuple[str, dict[str, bytes]]:
    """Return the text to print, and any report's files. On a cluster, this runs on a worker."""
    keywords = {name: getattr(options, name) for name in ("method", "fixed", "seed", "unit")}
    with heard_warnings(repeat=False):  # they are in the result
        result = fit(model, read.y, covariates=read.covariates, **keywords)
        future, files = None if result._data.covariates is None else read.future, {}
        if options.out is not None:
            from latentpath.report.fit_report import report_files  # Matplotlib is slow to import

            files = report_files(result, title, future)
        if options.as_json:
            return json.dumps(result.to_dict() | {"model": options.model}), files
        return summary_of(result, future), files


def _folders(paths: list[Path], out: Path | None) -> list[Path | None]:
    """Return `out` for one file. Several get a folder each in it, named after the file."""
    if out is None or len(paths) == 1:
        return [out] * len(paths)
    stems = [path.stem.strip(".") or "series" for path in paths]
    counts = Counter(stem.lower() for stem in stems)  # a file system may ignore case
    folders: list[Path | None] = []
    for number, stem in enumerate(stems, 1):
        if counts[stem.lower()] > 1:
            stem = f"{stem}-{number}"
            while counts[stem.lower()]:
                stem += "+"
        folders.append(out / stem)
    return folders
