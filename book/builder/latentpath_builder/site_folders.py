"""The site's folder and the staging folder. In both, only what a build wrote is ever deleted.

The manifest `.latentpath-site` has a line for each file that the last build wrote: its name, a tab,
and its checksum. While a build is publishing, a name has a line for its old and for its new
content. Version 0.1 listed the names alone.
"""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from latentpath.errors import InputError
from latentpath.runtime.archive import write_atomically
from latentpath.runtime.ownership import (
    FILE_TIME_RESOLUTION,
    check_replaceable,
    check_writable,
    checksum,
    writing_to,
)

CONFIG_FILES = ("_config.yml", "_toc.yml")  # the first files that a build puts in its folder
_MANIFEST = ".latentpath-site"
Manifest: TypeAlias = dict[str, set[str]]  # by file name, the checksums of what a build left there


def check_destination(out: Path) -> None:
    """Refuse a folder that is neither new nor a site of ours, or whose site has been edited."""
    check_writable(out)
    with writing_to(out):
        if out.is_dir() and any(out.iterdir()) and not (out / _MANIFEST).is_file():
            raise InputError(
                f"{out} holds files that are not this book's; give --out a new folder."
            )
        manifest = _read_manifest(out)
        _check_ours(out, manifest.keys(), manifest)


def publish(built: Path, out: Path) -> None:
    """Make `out` hold the site in `built`. Other files there stay as they are."""
    files = {name: (built / name).read_bytes() for name in _file_names(built)}
    new = {name: {checksum(content)} for name, content in files.items()}
    with writing_to(out):
        old = _read_manifest(out)
        _check_ours(out, old.keys() | new.keys(), old)
        _write_manifest(out, old, new)  # after an interruption, a file may be either
        write_atomically({out / name: content for name, content in files.items()})
        for name in old.keys() - new.keys():
            (out / name).unlink(missing_ok=True)
        _write_manifest(out, new)


@contextmanager
def empty_staging_folder(staging: Path) -> Iterator[None]:
    """Empty the folder for a build, and afterwards list what that build has left in it."""

    def list_files() -> None:
        names = _file_names(staging)
        _write_manifest(staging, {n: {checksum((staging / n).read_bytes())} for n in names})

    check_writable(staging)
    with writing_to(staging):
        if (staging / _MANIFEST).is_file():
            _check_ours(staging, _file_names(staging), _read_manifest(staging))
        elif _file_names(staging) and not all((staging / name).is_file() for name in CONFIG_FILES):
            raise InputError(f"The build needs {staging}, which holds other files; move them away.")
        # Subfolders go first, so that after an interruption the rest is still recognised as ours.
        for folder in (*filter(Path.is_dir, staging.glob("*")), staging):
            shutil.rmtree(folder, ignore_errors=True)
        staging.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except Exception:  # but not Ctrl-C, after which other threads may still be writing
        list_files()
        raise
    list_files()


def _file_names(folder: Path) -> list[str]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != _MANIFEST)
    return [path.relative_to(folder).as_posix() for path in files]


def _check_ours(folder: Path, names: Iterable[str], manifest: Manifest) -> None:
    """Refuse if a user's file or link has one of these names, or the name of a folder above one."""

    def is_ours(path: Path) -> bool:
        return checksum(path.read_bytes()) in manifest.get(path.relative_to(folder).as_posix(), ())

    for name in sorted(names):
        for parent in Path(name).parents[:-1]:
            if (folder / parent).is_symlink() or not (folder / parent).is_dir():
                check_replaceable(folder / parent, is_ours=lambda _: False)
        check_replaceable(folder / name, is_ours)


def _read_manifest(folder: Path) -> Manifest:
    file = folder / _MANIFEST
    check_replaceable(file, is_ours=lambda _: True)
    lines = file.read_text("utf-8", "replace").splitlines() if file.exists() else []
    manifest: Manifest = defaultdict(set)
    for line in lines:
        name, _, recorded = line.partition("\t")
        path = folder / name
        if not name or folder not in Path(os.path.normpath(path)).parents:
            continue
        if not recorded and path.is_file():  # version 0.1, which wrote its manifest last
            edited = path.stat().st_mtime > file.stat().st_mtime + FILE_TIME_RESOLUTION
            recorded = "" if edited else checksum(path.read_bytes())
        manifest[name].add(recorded)
    return manifest


def _write_manifest(folder: Path, *manifests: Manifest) -> None:
    lines = {
        f"{name}\t{recorded}\n"
        for manifest in manifests
        for name in manifest
        for recorded in manifest[name]
        if recorded
    }
    write_atomically({folder / _MANIFEST: "".join(sorted(lines)).encode()})
