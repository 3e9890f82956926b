"""Keeping compiled code between processes, and not too much of it within one."""

import contextlib
import functools
import gc
import importlib.metadata
import os
from pathlib import Path
from typing import Any

from latentpath.cache_folder import claim, is_private, prune

_MAPS, _MAP_LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_USUAL_LIMIT, _SHARE = 65_530, 0.5
_BETWEEN_LOOKS, _MOST_UNCOUNTED = 4, 1000  # compilations
_HASTY_JAXLIB = "0.10."  # XLA aborts on a flag that it does not know
_HASTY = {
    "XLA_FLAGS": "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 "
    "--xla_disable_hlo_passes=cpu-parallel-task-assigner,reshape-mover,simplify-while-loops,"
    "tree_reduction_rewriter,while-loop-constant-sinking,while-loop-invariant-code-motion",
    "JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS": "false",  # which only a profiler reads
    "JAX_TRACEBACK_IN_LOCATIONS_LIMIT": "0",
    "OPENBLAS_NUM_THREADS": "1",  # its idle threads spin, on a core that another process needs
}


def cache_compilations(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Turn on JAX's persistent cache, so that a later process skips most compiling.

    Call it before any other work. The command line and the book do; the library alone leaves
    JAX's settings as they are. The folder may be deleted at any time. Each call deletes our
    damaged entries, and our oldest beyond a gigabyte. Nothing is deleted in a folder that is
    JAX's own setting.

    Args:
        folder: by default JAX's own setting, then LATENTPATH_CACHE, then the user's cache. Set
            that variable to "off" to keep nothing. If the folder holds other files, one inside
            it is used.

    Returns:
        The folder. None if the cache is off, is at a remote address, cannot be written, or can be
        written by other users, who could then run code as you.
    """
    import jax
    import platformdirs

    of_jax = jax.config.values["jax_compilation_cache_dir"]
    chosen = folder or of_jax or os.getenv("LATENTPATH_CACHE")
    if chosen == "off":
        return None
    if "://" in str(chosen):  # JAX reaches such an address by itself
        jax.config.update("jax_compilation_cache_dir", str(chosen))
        return None
    path = Path(chosen or platformdirs.user_cache_path("latentpath") / "compiled").expanduser()
    is_jaxs = bool(of_jax) and os.path.realpath(path) == os.path.realpath(Path(of_jax).expanduser())
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_private(path):
            if is_jaxs:
                jax.config.update("jax_compilation_cache_dir", None)
            return None
        if not is_jaxs:
            path = claim(path, made_by_us=not chosen)
        if not (os.access(path, os.W_OK) and is_private(path)):
            return None
    except OSError:
        return None
    if not is_jaxs:
        with contextlib.suppress(OSError):  # another process is at it too
            prune(path)
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    return path


def hasty_environment() -> dict[str, str]:
    """Variables that halve a new process's compiling, for work that is too small to repay it.

    There are none if XLA_FLAGS is set already, even to nothing, and none overrides the user's.
    """
    known = importlib.metadata.version("jaxlib").startswith(_HASTY_JAXLIB)
    if not known or "XLA_FLAGS" in os.environ:
        return {}
    return {name: os.getenv(name, value) for name, value in _HASTY.items()}


def skip_optimising(skip: bool) -> None:
    """In a hasty process and its children, halve compiling again, for code four times as slow."""
    import jax

    if os.getenv("XLA_FLAGS") == _HASTY["XLA_FLAGS"]:
        jax.config.update("jax_disable_most_optimizations", skip)
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(skip)


def share_cache_with_children() -> None:
    """So that even a plain `python -c` that this process starts finds what it has compiled."""
    if folder := cache_compilations():
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"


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
