"""Plant one small fault at a time in a copy of the library, and see that a witness catches it.

Run it as `make faults`, or name some: `python tools/plant_faults.py sgld ums`. It needs the data.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from latentpath.parallel import parallel_map

ROOT = Path(__file__).resolve().parents[1]
_BOOK = ("lib", "book", "notebooks", "data", "_config.yml", "_toc.yml")


class Fault(NamedTuple):
    about: str
    paper: str
    file: str
    sound: str
    faulty: str


FAULTS = {
    "if2": Fault(
        "IF2's random walk is 2% too wide",
        "leverage",
        "if2/perturbed.py",
        "scale * steps[name] * noise",
        "1.02 * scale * steps[name] * noise",
    ),
    "rqi": Fault(
        "RQI's Gauss-Hermite weights are 2% off in their exponent",
        "rqi",
        "rqi/recursion.py",
        "np.exp(roots**2 / 2)",
        "np.exp(roots**2 / 2.04)",
    ),
    "sgld": Fault(
        "SGLD loses the buffer after its subsequence",
        "sgld",
        "sgld/windows.py",
        "jnp.minimum(stop + self.buffer, self.series_length)",
        "jnp.minimum(stop, self.series_length)",
    ),
    "ums": Fault(
        "the mixture sampler skips its correction",
        "ums",
        "ums/paths.py",
        "| ~approximation.correct",
        "| True",
    ),
    "gengibbs": Fault(
        "a quantile network's spread is 2% too wide",
        "gengibbs",
        "gengibbs/quantile_network.py",
        "scale * residuals",
        "1.02 * scale * residuals",
    ),
    "model": Fault(
        "the GARCH model's noise is 2% too large",
        "sgld",
        "models/garch.py",
        'Normal(x["x"], self.tau)',
        'Normal(x["x"], 1.02 * self.tau)',
    ),
}


def plant(fault: Fault, root: Path) -> None:
    file = root / "lib/latentpath" / fault.file
    code = file.read_text(encoding="utf-8")
    if code.count(fault.sound) != 1:
        raise ValueError(f"{fault.file} must hold `{fault.sound}` once; update FAULTS.")
    file.write_text(code.replace(fault.sound, fault.faulty), encoding="utf-8")


def is_caught(name: str) -> bool:
    fault = FAULTS[name]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in _BOOK:
            (shutil.copytree if (ROOT / part).is_dir() else shutil.copy)(ROOT / part, copy / part)
        plant(fault, copy)
        variables = os.environ | {"PYTHONPATH": str(copy / "lib")}
        if data := os.environ.get("LATENTPATH_DATA"):
            variables["LATENTPATH_DATA"] = str(Path(data).expanduser().resolve())
        command = [sys.executable, "-m", "latentpath", "book", fault.paper, "--level", "quick"]
        run = subprocess.run(
            command, cwd=copy, env=variables, capture_output=True, text=True, check=False
        )
    # A crash is no proof: the record's own check must object.
    caught = run.returncode != 0 and "The witness of" in run.stderr
    unchecked = [line.strip() for line in run.stdout.splitlines() if "witness" in line]
    said = run.stderr.strip().partition(". The code under")[0] or "; ".join(unchecked)
    print(f"{'caught' if caught else 'MISSED'}: {fault.about}\n  {said}", flush=True)
    return caught


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(FAULTS):
        sys.exit(f"No fault is called {min(unknown)}; choose from {', '.join(FAULTS)}.")
    sys.exit(not all(parallel_map(is_caught, sys.argv[1:] or list(FAULTS))))
