"""The package as a user installs it, away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
# As a downloaded page would, and as `latentpath lab` does before it starts JupyterLab.
IMPORT_A_CHAPTER = "from latentpath.chapters.classics import experiments as e; print(e.__file__)"
LIST_THE_LAB = """
from latentpath.book.session import find_root
from latentpath_builder.lab import notebook, server
print(server.__file__, *notebook.notebooks_from_sources(find_root()))
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_has_all_the_prose_one_builder_and_no_bytecode(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    files = [path.relative_to(ROOT) for path in ROOT.glob("book/**/[!.]*") if path.is_file()]
    prose = {f"latentpath/book/sources/{f.as_posix()}" for f in files if "builder" not in f.parts}
    assert prose - names == set(), "add them to pyproject.toml"
    assert {name.split("/")[0] for name in names if "builder" in name} == {"latentpath_builder"}
    assert [name for name in names if "__pycache__" in name] == []


def test_the_wheel_fits_a_file_and_builds_the_book(wheel, tmp_path, returns, users_flags):
    site = str(tmp_path / "site")
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, wheel], check=True)
    returns.to_csv(tmp_path / "y.csv")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": site}
        if "book" in arguments:
            environment["XLA_FLAGS"] = users_flags
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert run("-c", IMPORT_A_CHAPTER).startswith(site)
    assert json.loads(run("-m", "latentpath", "fit", "y.csv", "--json"))["n"] == 500
    run("-m", "latentpath", "book", "primer", "--out", "book")
    assert "<img" in (tmp_path / "book/notebooks/primer/state_space.html").read_text()
    run("-m", "latentpath", "figure", "rqi", "Figure 4", "--out", "four.pdf")
    assert (tmp_path / "four.pdf").read_bytes().startswith(b"%PDF")
    lab = run("-c", LIST_THE_LAB)
    assert lab.startswith(site)
    assert "sgld/zeros" in lab
    assert len(json.loads(run("-m", "latentpath", "scorecard", "--json"))) > 50
