"""The reader's folder of notebooks, in which nothing of theirs is ever overwritten.

`.latentpath-lab.json` holds its `format` and, under `written`, the checksum of each file as we
last wrote it. A file with any other content is the reader's.
"""

import itertools
import json
import os
from pathlib import Path

from latentpath.errors import InputError
from latentpath.runtime.archive import write_atomically
from latentpath.runtime.ownership import check_writable, checksum, writing_to

FORMAT = 1
_MANIFEST = ".latentpath-lab.json"


def refresh(folder: Path, notebooks: dict[str, bytes]) -> list[str]:
    """Bring the folder up to date, and say what was set beside a reader's file."""
    check_writable(folder)
    written, files, said = _written(folder), {}, []
    for name, content in notebooks.items():
        path, new = folder / name, checksum(content)
        found = _checksum_at(path)
        if found is None or (found == written.get(name) != new and not path.is_symlink()):
            files[path] = content
        elif new not in (found, written.get(name)):
            beside = _free_name(path, content)
            files[beside] = content
            said.append(f"Kept your {name}. The book's newer one is beside it, as {beside.name}.")
        written[name] = new
    manifest = json.dumps({"format": FORMAT, "written": written}, indent=1)
    write_atomically(files | {folder / _MANIFEST: manifest.encode()})
    return said


def _written(folder: Path) -> dict[str, str]:
    try:
        stored = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        newer, written = stored["format"] > FORMAT, dict(stored["written"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}  # every file there then counts as the reader's
    if newer:
        raise InputError(f"A later latentpath made {folder}. Upgrade, or give another --folder.")
    return written


def _free_name(path: Path, content: bytes) -> Path:
    names = (path.with_stem(f"{path.stem}-new{n if n > 1 else ''}") for n in itertools.count(1))
    return next(name for name in names if _is_free(name, content))


def _is_free(path: Path, content: bytes) -> bool:
    return not path.is_symlink() and _checksum_at(path) in (None, checksum(content))


def _checksum_at(path: Path) -> str | None:
    """None if nothing is there, and empty for a folder or a broken link."""
    with writing_to(path):
        if path.is_file():
            return checksum(path.read_bytes())
    return "" if os.path.lexists(path) else None
