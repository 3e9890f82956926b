"""Environment variables that halve compile time, for the quick level and the tests."""

import importlib.metadata
import os

from latentpath.book.compile_settings import FAST_COMPILE_VARIABLE

_KNOWN_JAXLIB = "0.10."  # XLA aborts on a flag that it does not know
_XLA_FLAGS = (
    "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 "
    "--xla_disable_hlo_passes=cpu-parallel-task-assigner,reshape-mover,simplify-while-loops,"
    "tree_reduction_rewriter,while-loop-constant-sinking,while-loop-invariant-code-motion"
)
_VARIABLES = {
    "XLA_FLAGS": _XLA_FLAGS,
    FAST_COMPILE_VARIABLE: _XLA_FLAGS,
    "JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS": "false",  # which only a profiler reads
    "JAX_TRACEBACK_IN_LOCATIONS_LIMIT": "0",
    "OPENBLAS_NUM_THREADS": "1",  # its idle threads spin, on a core that another process needs
}


def fast_compile_environment() -> dict[str, str]:
    """Return the variables for a new process whose work is too small to repay optimising.

    There are none if XLA_FLAGS is set already, even to nothing, and none overrides the user's.
    """
    known = importlib.metadata.version("jaxlib").startswith(_KNOWN_JAXLIB)
    if not known or "XLA_FLAGS" in os.environ:
        return {}
    return {name: os.getenv(name, value) for name, value in _VARIABLES.items()}
