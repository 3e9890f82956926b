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
    versions = {name: version(name) for name in ("jax", "jaxlib", "numpy", "numpyro", "scipy")}
    processor, instructions = _processor()
    return {
        "commit": _commit(),
        "hardware": f"{processor}, {instructions}, {cpu_count()} cores, {jax.default_backend()}",
        "versions": {"python": platform.python_version(), **versions},
    }


def same_arithmetic(about: dict[str, Any]) -> bool:
    """Whether a record was made where seeded results should repeat to the last digit."""
    return all(about[key] == describe_machine()[key] for key in ("hardware", "versions"))


def _processor() -> tuple[str, str]:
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
    def git(*arguments: str) -> str:
        folder = Path(latentpath.__file__).parent
        return subprocess.check_output(
            ["git", *arguments], cwd=folder, text=True, stderr=subprocess.DEVNULL
        ).strip()

    try:
        git("ls-files", "--error-unmatch", "__init__.py")  # not some other project's repository
        return git("rev-parse", "--short=12", "HEAD") + "+edits" * bool(git("status", "-s", "."))
    except (OSError, subprocess.CalledProcessError):
        return f"version {latentpath.__version__}"
