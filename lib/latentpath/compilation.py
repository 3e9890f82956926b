"""Keeping compiled code between processes, and not too much of it within one."""

import functools
import gc
import os
from pathlib import Path
from typing import Any

_MAPS, _MAP_LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_USUAL_LIMIT, _SHARE = 65_530, 0.5
_BETWEEN_LOOKS, _MOST_UNCOUNTED = 4, 1000  # compilations


def cache_compilations(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Turn on JAX's persistent cache, so that a later process skips most compiling.

    Call it before any other work. The command line and the book do; the library alone leaves
    JAX's settings as they are. The folder may be deleted at any time.

    Args:
        folder: by default JAX's own setting, then LATENTPATH_CACHE, then the user's cache. Set
            that variable to "off" to keep nothing.

    Returns:
        The folder, or None if the cache is off or cannot be written.
    """
    import jax
    import platformdirs

    chosen = (
        folder or jax.config.values["jax_compilation_cache_dir"] or os.getenv("LATENTPATH_CACHE")
    )
    if chosen == "off":
        return None
    path = Path(chosen or platformdirs.user_cache_path("latentpath") / "compiled").expanduser()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # what is in it gets run
    except OSError:
        return None
    if not os.access(path, os.W_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    return path


def make_room() -> None:
    """Drop the process's compiled code when it has piled up, as it does over many lengths.

    Each piece holds memory maps, and XLA crashes when Linux has none left to give. Whatever is
    needed again is compiled again, or read from the cache on disk.
    """
    import jax

    compiled = _compilations()
    if len(compiled) < (_BETWEEN_LOOKS if _MAPS.is_file() else _MOST_UNCOUNTED):
        return
    compiled.clear()
    if not _MAPS.is_file() or _MAPS.read_bytes().count(b"\n") > _SHARE * _map_limit():
        jax.clear_caches()
        gc.collect()


def _map_limit() -> int:
    """No more than the usual one, since compiled code holds memory too."""
    return min(int(_MAP_LIMIT.read_bytes()), _USUAL_LIMIT) if _MAP_LIMIT.is_file() else _USUAL_LIMIT


@functools.cache
def _compilations() -> list[str]:
    """A list that gains an item whenever XLA compiles, or loads what it compiled before."""
    import jax.monitoring

    seen: list[str] = []

    def listen(event: str, *_: Any, **__: Any) -> None:
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return seen
