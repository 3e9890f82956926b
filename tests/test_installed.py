"""The package as a user installs it, away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_fits_a_file_and_builds_the_book(tmp_path, returns, users_flags):
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*install, tmp_path / "site", ROOT], check=True, capture_output=True)
    returns.to_csv(tmp_path / "y.csv")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        if "book" in arguments:
            environment["XLA_FLAGS"] = users_flags
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert str(tmp_path) in run("-c", "import latentpath; print(latentpath.__file__)")
    assert json.loads(run("-m", "latentpath", "fit", "y.csv", "--json"))["n"] == 500
    run("-m", "latentpath", "book", "primer", "--out", "book")
    assert "<img" in (tmp_path / "book/notebooks/primer/state_space.html").read_text()
    from_the_wheel = "from latentpath_builder.lab import notebook, find_root as root;"
    assert "sgld/zeros" in run("-c", f"{from_the_wheel} print(*notebook.from_sources(root()))")
    assert len(json.loads(run("-m", "latentpath", "scorecard", "--json"))) > 50
