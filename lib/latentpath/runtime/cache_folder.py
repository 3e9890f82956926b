"""The folder of compiled code: whether it is safe to use, and pruning it if it is our own.

JAX's `jax_compilation_cache_max_size` is no substitute. It reads the whole folder, under a lock,
for each entry that it writes, and fails on any entry that was written without that setting.
"""

import contextlib
import importlib
import os
import re
import stat
import time
import zlib
from pathlib import Path

from latentpath.runtime.ownership import FILE_TIME_RESOLUTION

_MAX_BYTES = 2**30
_ROOT_ID = 0  # as a user, and as a group, which a container gives to any user
_MARKER_FILE = ".latentpath-pruned"  # marks a folder as ours; its time is that of the last pruning
_SUBFOLDER = "latentpath-compiled"
_ENTRY_NAME = re.compile(r".+-[0-9a-f]{64}-cache")  # JAX's name for a function and its hash
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD_MODULES = ("compression.zstd", "zstandard")  # JAX prefers either to zlib


def is_private(folder: Path) -> bool:
    """Whether no other user can put code in the folder, or put another folder in its place."""
    if os.name != "posix":  # Windows keeps this in access lists, and not in these bits
        return True
    real = folder.resolve()
    status = real.stat()
    if status.st_uid not in (os.getuid(), _ROOT_ID) or status.st_mode & stat.S_IWOTH:
        return False
    if status.st_mode & stat.S_IWGRP and not _is_personal_group(status.st_gid):
        return False
    modes = (parent.stat().st_mode for parent in real.parents)
    return not any(mode & stat.S_IWOTH and not mode & stat.S_ISVTX for mode in modes)


def _is_personal_group(number: int) -> bool:
    """Many systems give each user a group of their own, which may write to all their folders."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return False
    return number != _ROOT_ID and group.gr_name == user and set(group.gr_mem) <= {user}


def claim_folder(folder: Path, made_by_us: bool) -> Path:
    """Mark a folder as ours, so that `prune` may delete from it.

    Args:
        folder: where the cache should go.
        made_by_us: it is our default folder, so that whatever it holds is ours.

    Returns:
        That folder, or a new one inside it if it holds someone else's files.
    """
    names = {path.name for path in folder.iterdir()}
    if names and _MARKER_FILE not in names and not made_by_us:
        folder = folder / _SUBFOLDER
        folder.mkdir(mode=0o700, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        (folder / _MARKER_FILE).touch(exist_ok=False)
        os.utime(folder / _MARKER_FILE, (0, 0))
    return folder


def prune(folder: Path) -> None:
    """In a claimed folder, delete JAX's damaged entries, and its oldest beyond a gigabyte.

    A kill can cut an entry short. JAX would warn of it in every process, and never repair it.
    """
    marker, started = folder / _MARKER_FILE, time.time() - FILE_TIME_RESOLUTION
    checked, total = marker.stat().st_mtime, 0
    entries = [
        (path.lstat(), path) for path in folder.iterdir() if _ENTRY_NAME.fullmatch(path.name)
    ]
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        if not stat.S_ISREG(status.st_mode):
            continue
        total += status.st_size
        unchecked = max(status.st_mtime, status.st_ctime) >= checked
        if total > _MAX_BYTES or (unchecked and _is_damaged(entry.read_bytes())):
            entry.unlink(missing_ok=True)
    os.utime(marker, (started, started))


def _is_damaged(packed: bytes) -> bool:
    """Whether an entry fails to decompress. One whose decompressor is absent counts as sound."""
    for name in _ZSTD_MODULES if packed.startswith(_ZSTD_MAGIC) else [zlib.__name__]:
        try:
            importlib.import_module(name).decompress(packed)
        except ImportError:
            continue
        except Exception:  # each decompressor has its own error
            return True
        break
    return False
