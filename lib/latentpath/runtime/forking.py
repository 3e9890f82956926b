"""Refusing to compute in a process that was forked after JAX had started.

A fork copies JAX's runtime without its threads, so the first computation would wait for ever.
Only Linux is checked: elsewhere Python does not fork by default.
"""

import functools
import os
from pathlib import Path

import jax

from latentpath.errors import LatentpathError

_PROCESS = Path("/proc/self")
_FLAGS_FIELD = 6  # of /proc/self/stat, counted from the end of the program's name
_FORKED_WITHOUT_EXEC = 0x40  # the kernel's PF_FORKNOEXEC
_XLA_THREAD = b"tf_"  # begins the name of each thread in XLA's pools


def check_not_forked() -> None:
    """Raise `LatentpathError` if JAX would hang here. All calls but the first are quick."""
    if _runtime_is_inherited(os.getpid()):
        raise LatentpathError(
            "This process was forked after JAX had started in its parent, so JAX would hang. Start "
            'workers with multiprocessing.get_context("spawn"), or use threads.'
        )


@functools.cache
def _runtime_is_inherited(process: int) -> bool:
    """`process` is only the cache's key, so that a forked child asks again."""
    try:
        flags = int((_PROCESS / "stat").read_bytes().rpartition(b")")[2].split()[_FLAGS_FIELD])
        if not flags & _FORKED_WITHOUT_EXEC:
            return False
        before = set((_PROCESS / "task").iterdir())
        jax.devices()  # starts the runtime and its threads, unless JAX thinks it has them
        threads = set((_PROCESS / "task").iterdir())
        names = ((thread / "comm").read_bytes() for thread in threads)
        return threads <= before and not any(name.startswith(_XLA_THREAD) for name in names)
    except OSError:
        return False
