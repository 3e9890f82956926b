"""Keeping compiled code on disk, so that the next process starts faster."""

import contextlib
import os
from pathlib import Path

import jax
import platformdirs

from latentpath.runtime.cache_folder import claim_folder, is_private, prune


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
    jax_setting = jax.config.values["jax_compilation_cache_dir"]
    chosen = folder or jax_setting or os.getenv("LATENTPATH_CACHE")
    if chosen == "off":
        return None
    if "://" in str(chosen):  # JAX reaches such an address by itself
        jax.config.update("jax_compilation_cache_dir", str(chosen))
        return None
    path = Path(chosen or platformdirs.user_cache_path("latentpath") / "compiled").expanduser()
    is_jax_folder = bool(jax_setting) and os.path.realpath(path) == os.path.realpath(
        Path(jax_setting).expanduser()
    )
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_private(path):
            if is_jax_folder:
                jax.config.update("jax_compilation_cache_dir", None)
            return None
        if not is_jax_folder:
            path = claim_folder(path, made_by_us=not chosen)
        if not (os.access(path, os.W_OK) and is_private(path)):
            return None
    except OSError:
        return None
    if not is_jax_folder:
        with contextlib.suppress(OSError):  # another process is at it too
            prune(path)
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    return path
