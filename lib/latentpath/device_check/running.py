"""Running the `parts` on each device, and keeping their record."""

import contextlib
import csv
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from joblib import cpu_count

from latentpath.device_check.parts import PARTS, Trial
from latentpath.errors import InputError, heard_warnings
from latentpath.runtime.ownership import check_writable
from latentpath.runtime.timing import timed
from latentpath.runtime.validation import check_choice, check_count

_BRIEF_SECONDS = 5.0  # a quicker part is run again, so that its time has no first call's overhead


class Row(NamedTuple):
    """One part's result on one device.

    Attributes:
        part: its name.
        scale: the factor on its size.
        platform: "cpu", "gpu" or "tpu".
        device: the kind of card, or the number of cores.
        jax: that package's version.
        passed: whether the `error` is `allowed`. The part's docstring has their unit.
        error: against the exact answer.
        allowed: the most that passes.
        seconds: of running, without compiling.
        compiling: the seconds of that.
        note: what it warned of, or why it failed.
    """

    part: str
    scale: int
    platform: str
    device: str
    jax: str
    passed: bool = False
    error: float = np.nan
    allowed: float = np.nan
    seconds: float = np.nan
    compiling: float = np.nan
    note: str = ""


def check_devices(parts: Sequence[str] = (), scale: int = 1) -> Iterator[Row]:
    """Yield a row for each of the `parts`, or else all, on any GPU and then on the CPU."""
    check_count("scale", scale)
    for name in parts:
        check_choice("part", name, PARTS)
    cpu = jax.devices("cpu")[0]
    for name in parts or PARTS:
        with _default_device(cpu):
            trial = PARTS[name](scale)
        for device in dict.fromkeys([jax.devices()[0], cpu]):
            kind = f"{cpu_count()} cores" if device == cpu else device.device_kind
            with _default_device(device):
                measured = _measure(trial)
            yield Row(name, scale, device.platform, kind, jax.__version__, **measured)


def record_checks(
    parts: Sequence[str], scale: int, file: Path, report: Callable[[str], None]
) -> bool:
    """Add each row to a CSV `file` as it ends, and `report` it. Return whether all passed."""
    header = ",".join(Row._fields).encode()
    if file.exists() and not (file.is_file() and file.read_bytes().startswith(header)):
        raise InputError(f"{file} is not a record of this command. Give --out another name.")
    check_writable(file.parent)
    passed = True
    for row in check_devices(parts, scale):
        with file.open("a", encoding="utf-8", newline="") as stream:
            csv.writer(stream).writerows([row] if stream.tell() else [Row._fields, row])
        passed &= row.passed
        report(
            f"{row.part} on the {row.platform.upper()}: {'passed' if row.passed else 'FAILED'}, "
            f"error {row.error:.2g} of {row.allowed:.2g} allowed, {row.seconds:.3g} s and "
            f"{row.compiling:.0f} s of compiling. {row.note}".strip()
        )
    return passed


def _measure(trial: Trial) -> dict[str, Any]:
    work, grade = trial
    try:
        with heard_warnings(repeat=False) as warnings:
            first = timed(work)
            last = timed(work) if first.running < _BRIEF_SECONDS else first
        error, allowed = map(float, grade(last.result))
    except Exception as failure:  # such as a card that is out of memory; the other parts may pass
        return {"note": f"{type(failure).__name__}: {failure}".splitlines()[0]}
    return {
        "passed": error <= allowed,
        "error": error,
        "allowed": allowed,
        "seconds": last.running,
        "compiling": first.compiling,
        "note": " ".join(dict.fromkeys(warnings)),
    }


@contextlib.contextmanager
def _default_device(device: Any) -> Iterator[None]:
    """Unlike `jax.default_device`, this reaches other threads."""
    earlier = jax.config.jax_default_device  # type: ignore[attr-defined]
    jax.config.update("jax_default_device", device)
    try:
        yield
    finally:
        jax.config.update("jax_default_device", earlier)
