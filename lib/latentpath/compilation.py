"""Keeping compiled code between processes."""

import os
from pathlib import Path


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
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    return path
