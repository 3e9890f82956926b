"""`latentpath fit`: from files to printed results and reports."""

import dataclasses
import json
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from latentpath.cli.user_models import model_from_argument
from latentpath.core.inspection import describes_returns
from latentpath.core.model import Model
from latentpath.errors import LatentpathError, heard_warnings
from latentpath.fitting.methods import METHODS, fit
from latentpath.fitting.units_of_returns import UNITS
from latentpath.parallel import parallel_each
from latentpath.reading.reader import ReadOptions, WithCovariates, read_columns
from latentpath.reading.stacked import conditions
from latentpath.report.folder import check_report_folder, describe_output, write_report
from latentpath.report.summary import summary_of
from latentpath.runtime.cluster import Cluster, ClusterLost
from latentpath.runtime.validation import check_choice

_NAMED = 5  # files in a message
_TABLE = "states.csv"


@dataclasses.dataclass(frozen=True)
class Request:
    model: str
    method: str | None
    fixed: dict[str, float]
    seed: int
    reading: dict[str, Any]
    out: Path | None
    unit: str | None = None
    as_json: bool = False


class Answer(NamedTuple):
    """For one file: either a problem, or the rest."""

    problem: str | None
    read: str = ""
    text: str = ""


def fit_files(paths: list[Path], request: Request, scheduler: str | None) -> Iterator[Answer]:
    """In the order given. Files are read and written here, so a cluster needs no shared disk."""
    conditions(request.reading.get("where"))  # a mistake is one line, and not one for each file
    model, slopes = model_from_argument(request.model), bool(request.reading.get("covariates"))
    model.replace(**{n: v for n, v in request.fixed.items() if not slopes or n[:6] != "slope_"})
    for name, value, choices in (
        ("method", request.method, METHODS),
        ("unit", request.unit, UNITS),
    ):
        if value is not None:
            check_choice(name, value, choices)
    folders, inputs = _folders(paths, request.out), set(map(os.path.realpath, paths))
    for folder in filter(None, folders):
        check_report_folder(folder, _TABLE, inputs)

    def answer(job: tuple[Path, Path | None]) -> Answer | ClusterLost:
        path, folder = job
        try:
            cluster.check_alive()
            read = read_for(path, request.reading, describes_returns(model))
            text, files = cluster.run(_fit, model, read, path.name, request)
            if folder is not None:
                write_report(folder, files)
                text += "" if request.as_json else f"\n{describe_output(folder, _TABLE)}"
        except ClusterLost as error:
            return error
        except LatentpathError as error:
            return Answer(str(error) if str(path) in str(error) else f"{path}: {error}")
        return Answer(None, f"Read {path}: {read.y.attrs['description']}.", text)

    with Cluster(scheduler) as cluster:
        jobs = zip(paths, folders, strict=True)
        unfitted = []
        for path, found in zip(paths, parallel_each(answer, jobs, cluster.workers), strict=True):
            if isinstance(found, Answer):
                yield found
            else:
                unfitted.append(str(path))
                loss = found
        if unfitted:
            names = ", ".join(unfitted[:_NAMED] + ["..."] * (len(unfitted) > _NAMED))
            yield Answer(f"{loss} Not fitted: {len(unfitted)} of {len(paths)} files ({names}).")


def read_for(path: Path, reading: dict[str, Any], returns: bool) -> WithCovariates:
    """A model that is not of returns takes prices as they stand."""
    kind = reading["kind"] or (None if returns else "values")
    return read_columns(path, ReadOptions(**reading)._replace(kind=kind))


def _fit(
    model: Model, read: WithCovariates, title: str, request: Request
) -> tuple[str, dict[str, bytes]]:
    how: dict[str, Any] = {"method": request.method, "fixed": request.fixed, "seed": request.seed}
    with heard_warnings(repeat=False):  # they are in the result
        found = fit(model, read.y, covariates=read.covariates, unit=request.unit, **how)
        future = None if found._data.covariates is None else read.future
        files = {} if request.out is None else found._files(title, future)
        if request.as_json:
            return json.dumps(found.to_dict() | {"model": request.model}), files
        return summary_of(found, future), files


def _folders(paths: list[Path], out: Path | None) -> list[Path | None]:
    """One file writes into `out`. Several get a folder each, named after the file."""
    if out is None or len(paths) == 1:
        return [out] * len(paths)
    stems = [path.stem.strip(".") or "series" for path in paths]
    counts, folders = Counter(stem.lower() for stem in stems), []
    for number, stem in enumerate(stems, 1):
        if counts[stem.lower()] > 1:
            stem = f"{stem}-{number}"
            while counts[stem.lower()]:
                stem += "+"
        folders.append(out / stem)
    return list(folders)
