"""How a page's process compiles during a quick build or a test."""

import os

import jax

from latentpath.runtime.compilation_cache import cache_compilations

# Holds the XLA_FLAGS of a process that was started to compile quickly.
FAST_COMPILE_VARIABLE = "LATENTPATH_FAST_COMPILE"


def skip_optimisation(skip: bool) -> None:
    """Halve compile time for code four times as slow, here and in child processes.

    It acts only in a process that was started to compile quickly.
    """
    if os.getenv(FAST_COMPILE_VARIABLE) == os.getenv("XLA_FLAGS", "no flags"):
        jax.config.update("jax_disable_most_optimizations", skip)
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(skip)


def share_cache_with_children() -> None:
    """Turn on the compilation cache, for this process and for any plain Python that it starts."""
    if folder := cache_compilations():
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
