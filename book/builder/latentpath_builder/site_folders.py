"""The site's folder and the stage on which it is built. Only what a build wrote is deleted there.

`.latentpath-site` has a line for each file that the last build wrote: its name, a tab, and its
checksum. While a build is publishing, a name has a line for its old and for its new content.
Version 0.1 listed the names alone.
"""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from latentpath.errors import InputError
from latentpath.runtime.archive import write_atomically
from latentpath.runtime.ownership import (
    FILE_TIME_RESOLUTION,
    check_replaceable,
    check_writable,
    checksum,
    writing_to,
)

SETTINGS = ("_config.yml", "_toc.yml")  # the first files on a stage
_MANIFEST = ".latentpath-site"


def check_destination(out: Path) -> None:
    """Refuse a folder that is neither new nor a site of ours, or whose site has been edited."""
    check_writable(out)
    with writing_to(out):
        if out.is_dir() and any(out.iterdir()) and not (out / _MANIFEST).is_file():
            raise InputError(
                f"{out} holds files that are not this book's; give --out a new folder."
            )
        written = _written(out)
        _check_replaceable(out, written, written)


def publish(built: Path, out: Path) -> None:
    """Make `out` hold the site in `built`. Other files there stay as they are."""
    files = {name: (built / name).read_bytes() for name in _names_in(built)}
    new = {name: checksum(content) for name, content in files.items()}
    with writing_to(out):
        old = _written(out)
        _check_replaceable(out, old.keys() | new.keys(), old)
        _record(out, [*((name, known) for name in old for known in old[name]), *new.items()])
        write_atomically({out / name: content for name, content in files.items()})
        for name in old.keys() - new.keys():
            (out / name).unlink(missing_ok=True)
        _record(out, new.items())


@contextmanager
def emptied_stage(stage: Path) -> Iterator[None]:
    """Empty the folder for a build, and afterwards list what that build has left in it."""

    def record() -> None:
        _record(stage, ((name, checksum((stage / name).read_bytes())) for name in _names_in(stage)))

    check_writable(stage)
    with writing_to(stage):
        if (stage / _MANIFEST).is_file():
            _check_replaceable(stage, _names_in(stage), _written(stage))
        elif _names_in(stage) and not all((stage / name).is_file() for name in SETTINGS):
            raise InputError(f"The build needs {stage}, which holds other files; move them away.")
        # Folders go first, so that a stage is still known for ours if this is interrupted.
        for folder in (*filter(Path.is_dir, stage.glob("*")), stage):
            shutil.rmtree(folder, ignore_errors=True)
        stage.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except Exception:  # but not Ctrl-C, after which other threads may still be writing
        record()
        raise
    record()


def _names_in(folder: Path) -> list[str]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != _MANIFEST)
    return [path.relative_to(folder).as_posix() for path in files]


def _check_replaceable(out: Path, names: Iterable[str], written: dict[str, set[str]]) -> None:
    for name in sorted(names):
        known = written.get(name, set())
        for folder in Path(name).parents[:-1]:
            if (out / folder).is_symlink() or not (out / folder).is_dir():
                check_replaceable(out / folder, lambda _: False)
        check_replaceable(out / name, lambda path: checksum(path.read_bytes()) in known)  # noqa: B023


def _written(out: Path) -> dict[str, set[str]]:
    """By name, the checksums of what we may have left there."""
    manifest = out / _MANIFEST
    check_replaceable(manifest, lambda _: True)
    lines = manifest.read_text("utf-8", "replace").splitlines() if manifest.exists() else []
    written: dict[str, set[str]] = defaultdict(set)
    for name, _, known in (line.partition("\t") for line in lines):
        path = out / name
        if not name or out not in Path(os.path.normpath(path)).parents:
            continue
        if not known and path.is_file():  # version 0.1 wrote its list last
            edited = path.stat().st_mtime > manifest.stat().st_mtime + FILE_TIME_RESOLUTION
            known = "" if edited else checksum(path.read_bytes())
        written[name].add(known)
    return written


def _record(out: Path, checksums: Iterable[tuple[str, str]]) -> None:
    lines = sorted({f"{name}\t{known}\n" for name, known in checksums if known})
    write_atomically({out / _MANIFEST: "".join(lines).encode()})
