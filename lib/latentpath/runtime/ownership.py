"""The one rule for output: a file is replaced only if it is, byte for byte, what we wrote."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from latentpath.errors import InputError

FILE_TIME_RESOLUTION = 2.0  # seconds, the step in which the coarsest file systems keep time


def checksum(content: bytes) -> str:
    """The first 64 bits of the SHA-256 of `content`, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()[:16]


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn an error of the operating system into one line that names `path`."""
    try:
        yield
    except OSError as cause:
        raise InputError(f"Cannot write {path}: {cause.strerror}. Choose another place.") from None


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written in, by a trial that leaves nothing."""
    with writing_to(folder):
        real = Path(os.path.realpath(folder))
        existing = next(path for path in (real, *real.parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"Cannot write {folder}: {existing} is a file. Choose a folder.")
        with tempfile.TemporaryDirectory(dir=existing, prefix=".latentpath-") as trial:
            (trial / real.relative_to(existing)).mkdir(parents=True, exist_ok=True)


def check_replaceable(path: Path, is_ours: Callable[[Path], bool]) -> None:
    """Refuse to write `path` unless nothing is there, or a plain file that `is_ours` accepts."""
    with writing_to(path):
        if path.is_symlink():
            cause = "it is a link, which latentpath did not make"
        elif path.is_dir():
            cause = "it is a folder"
        elif path.exists() and not (path.is_file() and is_ours(path)):
            cause = "that would replace a file that latentpath did not write, or that has changed"
        else:
            return
    raise InputError(f"Cannot write {path}: {cause}. Move it away, or choose another place.")
