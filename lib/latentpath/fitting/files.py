"""`latentpath fit`: from files to printed results and reports."""

import dataclasses
import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from latentpath.archive import write_whole
from latentpath.errors import InputError, LatentpathError, check_choice, heard_warnings
from latentpath.fitting.catalogue import model_named
from latentpath.fitting.methods import METHODS, fit
from latentpath.parallel import Cluster, ClusterLost, parallel_each
from latentpath.reading.reader import read_series
from latentpath.reading.stacked import conditions

_NAMED = 5  # files in a message


@dataclasses.dataclass(frozen=True)
class Request:
    model: str
    method: str | None
    fixed: dict[str, float]
    seed: int
    reading: dict[str, Any]
    out: Path | None


class Answer(NamedTuple):
    """For one file: either a problem, or the rest."""

    problem: str | None
    read: str = ""
    summary: str = ""
    line: str = ""


def fit_files(paths: list[Path], request: Request, scheduler: str | None) -> Iterator[Answer]:
    """In the order given. Files are read and written here, so a cluster needs no shared disk."""
    reading = dict(request.reading)
    conditions(reading.get("where"))  # a mistake in it is one line, and not one for each file
    if model_named(request.model).replace(**request.fixed).observes != "returns":
        reading["kind"] = reading["kind"] or "values"
    if request.method is not None:
        check_choice("method", request.method, METHODS)
    if request.out is not None and request.out.is_file():
        raise InputError(f"{request.out} is a file; give --out a folder.")

    def answer(job: tuple[Path, Path | None]) -> Answer | ClusterLost:
        path, folder = job
        try:
            cluster.check_alive()
            y = read_series(path, **reading)
            if folder and any(
                path.resolve() == (folder / n).resolve() for n in ("states.csv", "report.html")
            ):
                raise InputError("the output would replace it; give --out another folder.")
            summary, line, files = cluster.run(_fit, y, path.name, request)
            if folder is not None:
                write_whole({folder / name: payload for name, payload in files.items()})
                summary += f"\nWrote {folder / 'report.html'} and {folder / 'states.csv'}."
        except ClusterLost as error:
            return error
        except LatentpathError as error:
            return Answer(str(error) if str(path) in str(error) else f"{path}: {error}")
        return Answer(None, f"Read {path}: {y.attrs['description']}.", summary, line)

    with Cluster(scheduler) as cluster:
        jobs = zip(paths, _folders(paths, request.out), strict=True)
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


def _fit(y: pd.Series, title: str, request: Request) -> tuple[str, str, dict[str, bytes]]:
    model = model_named(request.model)
    with heard_warnings(repeat=False):  # they are in the result
        found = fit(model, y, method=request.method, fixed=request.fixed, seed=request.seed)
        files = {} if request.out is None else found._files(title)
    return found.summary(), json.dumps(found.to_dict() | {"model": request.model}), files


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
