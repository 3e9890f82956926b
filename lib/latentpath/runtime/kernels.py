"""Compiling the inner loops for the CPU, and releasing compiled code when it piles up."""

import functools
import gc
import os
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jax.monitoring

from latentpath.runtime.devices import current_platform, jit

_WIDEST_VECTOR_BITS = 512
# Each kernel has a thread already, and a loop that XLA splits between more loses its vector code.
_PASS_THAT_SPLITS_LOOPS = "cpu-parallel-task-assigner"
_PASS_THAT_DROPS_BARRIERS = "cse_barrier_expander"
_JAXLIB_WITH_SIMPLER_EMITTERS = "0.10."  # later ones refuse that option

_MEMORY_MAPS = Path("/proc/self/maps")
_MAP_LIMIT_FILE = Path("/proc/sys/vm/max_map_count")
_LINUX_DEFAULT_MAP_LIMIT = 65_530
_SHARE_OF_MAP_LIMIT = 0.5  # past this, compiled code is released
_COMPILATIONS_BETWEEN_COUNTS = 4
_COMPILATIONS_BETWEEN_RELEASES = 1000  # on systems whose memory maps cannot be counted


def jit_kernel(
    kernel: Any, static: tuple[str, ...], barriers: bool = False, brief: bool = False
) -> Any:
    """Compile a jitted function again, for the widest vectors that the CPU has.

    JAX takes compiler options only on an outermost `jit`. The pure functions therefore lack them,
    so that users can call those inside their own, and the public functions apply this.

    Args:
        kernel: a function decorated with `jit`.
        static: the names of its static arguments.
        barriers: let an `optimization_barrier` keep two loops apart. XLA otherwise drops it first.
        brief: it runs too briefly to repay the best code, so halve the time that compiling takes.

    Returns:
        The same function, jitted with those options.
    """
    return _with_options(kernel, static, barriers, brief, current_platform())


@functools.cache
def _with_options(
    kernel: Any, static: tuple[str, ...], barriers: bool, brief: bool, platform: str
) -> Any:
    options: dict[str, Any] = {}
    if platform == "cpu":
        # Our list replaces that of XLA_FLAGS, so it must repeat it.
        users = re.findall(r"--xla_disable_hlo_passes=(\S+)", os.getenv("XLA_FLAGS", ""))[-1:]
        disabled = [_PASS_THAT_SPLITS_LOOPS, *users, *[_PASS_THAT_DROPS_BARRIERS] * barriers]
        options["xla_cpu_prefer_vector_width"] = _WIDEST_VECTOR_BITS
        options["xla_disable_hlo_passes"] = ",".join(disabled)
        if barriers:  # these loops make small matrix products, which threads only slow down
            options["xla_cpu_multi_thread_eigen"] = False
        if brief and version("jaxlib").startswith(_JAXLIB_WITH_SIMPLER_EMITTERS):
            options["xla_cpu_use_fusion_emitters"] = False
    return jit(kernel.__wrapped__, static_argnames=static, compiler_options=options)


def release_compiled_code() -> None:
    """Clear JAX's caches if compiled code has piled up, as it does over many series' lengths.

    Each compiled function holds memory maps, and XLA crashes when Linux has none left to give.
    Whatever is needed later is compiled again, or read from the cache on disk.
    """
    recent = _recent_compilations()
    can_count = _MEMORY_MAPS.is_file()
    if len(recent) < (
        _COMPILATIONS_BETWEEN_COUNTS if can_count else _COMPILATIONS_BETWEEN_RELEASES
    ):
        return
    recent.clear()
    if not can_count or _MEMORY_MAPS.read_bytes().count(b"\n") > _SHARE_OF_MAP_LIMIT * _map_limit():
        jax.clear_caches()
        gc.collect()


def _map_limit() -> int:
    """The system's limit, but no more than the default, since compiled code holds memory too."""
    if not _MAP_LIMIT_FILE.is_file():
        return _LINUX_DEFAULT_MAP_LIMIT
    return min(int(_MAP_LIMIT_FILE.read_bytes()), _LINUX_DEFAULT_MAP_LIMIT)


@functools.cache
def _recent_compilations() -> list[str]:
    """A list that gains an item whenever XLA compiles, or loads what it compiled before."""
    events: list[str] = []

    def listen(event: str, *_: Any, **__: Any) -> None:
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return events
