"""What a record says about where it was computed."""

import functools
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from joblib import cpu_count

import latentpath


@functools.cache
def describe_machine() -> dict[str, Any]:
    """Return the library's `commit`, the `hardware`, and the `versions` of numerical packages."""
    versions = {name: version(name) for name in ("jax", "jaxlib", "numpy", "numpyro", "scipy")}
    processor, instructions = _processor()
    return {
        "commit": _commit(),
        "hardware": f"{processor}, {instructions}, {cpu_count()} cores, {jax.default_backend()}",
        "versions": {"python": platform.python_version(), **versions},
    }


def is_same_machine(about: dict[str, Any]) -> bool:
    """Whether a record has this hardware and these versions, so that it should repeat exactly."""
    return all(about[key] == describe_machine()[key] for key in ("hardware", "versions"))


def _processor() -> tuple[str, str]:
    """Return the processor's name and its widest vector instructions, which affect rounding."""
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    except OSError:
        lines = []
    fields = {
        key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)
    }
    name = fields.get("model name") or platform.processor() or "unknown processor"
    if "cpu family" in fields:
        name += f" (family {fields['cpu family']}, model {fields.get('model')})"
    widest = [flag for flag in ("avx512f", "avx2") if flag in fields.get("flags", "").split()]
    return name, widest[0] if widest else platform.machine()


def _commit() -> str:
    """Return the library's Git commit, or its version if it is not in a clone."""

    def git(*arguments: str) -> str:
        folder = Path(latentpath.__file__).parent
        return subprocess.check_output(
            ["git", *arguments], cwd=folder, text=True, stderr=subprocess.DEVNULL
        ).strip()

    try:
        git("ls-files", "--error-unmatch", "__init__.py")  # not some other project's repository
        commit = git("rev-parse", "--short=12", "HEAD")
        return f"{commit}+edits" if git("status", "-s", ".") else commit
    except (OSError, subprocess.CalledProcessError):
        return f"version {latentpath.__version__}"
