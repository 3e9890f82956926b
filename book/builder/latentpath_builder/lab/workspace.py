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


def update_workspace(folder: Path, notebooks: dict[str, bytes]) -> list[str]:
    """Bring the reader's folder up to date.

    Args:
        folder: it need not exist.
        notebooks: the book's present files, by name.

    Returns:
        A message for each newer notebook that was put beside one that the reader has changed.
    """
    check_writable(folder)
    written = _read_manifest(folder)
    files, messages = {}, []
    for name, content in notebooks.items():
        path = folder / name
        on_disk, previous, new = _checksum_at(path), written.get(name), checksum(content)
        is_untouched = on_disk == previous and not path.is_symlink()
        if on_disk is None or (is_untouched and new != previous):
            files[path] = content
        elif new not in (on_disk, previous):
            beside = _unused_name(path, content)
            files[beside] = content
            messages.append(
                f"Kept your {name}. The book's newer one is beside it, as {beside.name}."
            )
        written[name] = new
    manifest = json.dumps({"format": FORMAT, "written": written}, indent=1)
    write_atomically(files | {folder / _MANIFEST: manifest.encode()})
    return messages


def _read_manifest(folder: Path) -> dict[str, str]:
    try:
        manifest = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        is_newer, written = manifest["format"] > FORMAT, dict(manifest["written"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}  # every file there then counts as the reader's
    if is_newer:
        raise InputError(f"A later latentpath made {folder}. Upgrade, or give another --folder.")
    return written


def _unused_name(path: Path, content: bytes) -> Path:
    """Return the first of NAME-new, NAME-new2 and so on that is free, or has this content."""
    suffixes = itertools.chain(["new"], (f"new{number}" for number in itertools.count(2)))
    candidates = (path.with_stem(f"{path.stem}-{suffix}") for suffix in suffixes)
    return next(
        candidate
        for candidate in candidates
        if not candidate.is_symlink() and _checksum_at(candidate) in (None, checksum(content))
    )


def _checksum_at(path: Path) -> str | None:
    """Return None if nothing is there, and an empty string for a folder or a broken link."""
    with writing_to(path):
        if path.is_file():
            return checksum(path.read_bytes())
    return "" if os.path.lexists(path) else None
